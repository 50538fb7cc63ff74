#include "fourier/centred.hpp"

#include "fourier/fft.hpp"
#include "runtime/parallel.hpp"

namespace bf {
namespace {

constexpr Index kLines = 8;  // transformed together; their elements share cache lines

// Transforms the middle axis of (outer, side, inner), which may be in place.
template <class T>
void transform_axis(const Complex<T>* in, Complex<T>* out, Index outer, Index side, Index inner,
                    bool inverse) {
  const Index distance = round_up(side, kLines), centre = side / 2, lines = outer * inner;
  const Fft<T> fft({side}, kLines, distance, inverse);
  const T scale = T(1 / std::sqrt(double(side)));
  parallel_with(
      blocks_of(lines, kLines), [&] { return Buffer<Complex<T>>(2 * kLines * distance); },
      [&](Index block, Buffer<Complex<T>>& scratch) {
        Complex<T>*before = scratch.data(), *after = before + kLines * distance;
        const Index count = std::min(kLines, lines - block * kLines);
        Index starts[kLines];
        for (Index l = 0; l < count; ++l) {
          const Index line = block * kLines + l;
          starts[l] = line / inner * inner * side + line % inner;
        }
        const auto each = [&](const auto& copy) {
          for (Index i = 0; i < side; ++i) {
            const Index rolled = i < centre ? i + side - centre : i - centre;
            for (Index l = 0; l < count; ++l) copy(starts[l] + i * inner, l * distance + rolled);
          }
        };
        each([&](Index there, Index here) { before[here] = in[there]; });
        fft(before, after);
        each([&](Index there, Index here) { out[there] = after[here] * scale; });
      });
}

}  // namespace

template <class T>
void centred_fft(const Complex<T>* in, Complex<T>* out, Index batch, const Sides& sides,
                 bool inverse) {
  transform_axis(in, out, batch * sides[0] * sides[1], sides[2], 1, inverse);
  if (sides[1] > 1) transform_axis(out, out, batch * sides[0], sides[1], sides[2], inverse);
  if (sides[0] > 1) transform_axis(out, out, batch, sides[0], sides[1] * sides[2], inverse);
}

template void centred_fft(const Complex<float>*, Complex<float>*, Index, const Sides&, bool);
template void centred_fft(const Complex<double>*, Complex<double>*, Index, const Sides&, bool);

}  // namespace bf
