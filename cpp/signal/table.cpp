#include "signal/table.hpp"

#include <array>

#include "runtime/parallel.hpp"

namespace bf {
namespace {

// The four B-splines that reach a position, and their derivatives.
struct Taps {
  Index first = 0;
  std::array<double, 4> value{}, slope{};

  Taps() = default;
  Taps(double position, Index side) {
    position = position > 1 ? std::min(position, side - 2.0) : 1.0;
    first = std::min(static_cast<Index>(position), side - 3) - 1;
    const double t = position - first - 1, u = 1 - t;
    value = {u * u * u / 6, 2.0 / 3 - t * t * (1 - t / 2), 2.0 / 3 - u * u * (1 - u / 2),
             t * t * t / 6};
    slope = {-u * u / 2, t * (1.5 * t - 2), u * (2 - 1.5 * u), t * t / 2};
  }
};

}  // namespace

template <class T>
void interpolate(const Complex<double>* coefficients, const std::vector<Index>& sides,
                 Index channels, const double* positions, Index voxels, int slopes,
                 Complex<T>* out) {
  const int axes = static_cast<int>(sides.size());
  const Index rows = (1 + slopes) * channels;
  parallel_ranges(voxels, 256, [&](Index first, Index last) {
    std::vector<Complex<double>> sums(rows);
    std::array<Taps, 4> taps;
    for (Index voxel = first; voxel < last; ++voxel) {
      for (int axis = 0; axis < axes; ++axis) {
        taps[axis] = Taps(positions[axis * voxels + voxel], sides[axis]);
      }
      std::fill(sums.begin(), sums.end(), 0);
      for (int corner = 0; corner < 1 << 2 * axes; ++corner) {
        std::array<double, 5> weights{1, 1, 1, 1, 1};
        Index node = 0;
        for (int axis = 0; axis < axes; ++axis) {
          const int tap = corner >> 2 * (axes - 1 - axis) & 3;
          node = node * sides[axis] + taps[axis].first + tap;
          for (int w = 0; w <= slopes; ++w) {
            weights[w] *= w == 1 + axis ? taps[axis].slope[tap] : taps[axis].value[tap];
          }
        }
        const Complex<double>* from = coefficients + node * channels;
        for (int w = 0; w <= slopes; ++w) {
          for (Index c = 0; c < channels; ++c) sums[w * channels + c] += weights[w] * from[c];
        }
      }
      for (Index row = 0; row < rows; ++row) out[row * voxels + voxel] = Complex<T>(sums[row]);
    }
  });
}

template void interpolate(const Complex<double>*, const std::vector<Index>&, Index, const double*,
                          Index, int, Complex<float>*);
template void interpolate(const Complex<double>*, const std::vector<Index>&, Index, const double*,
                          Index, int, Complex<double>*);

}  // namespace bf
