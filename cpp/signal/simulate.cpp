#include "signal/simulate.hpp"

#include "runtime/isa.hpp"
#include "runtime/parallel.hpp"

namespace bf {
namespace {

bool all_real(const Complex<double>* values, Index count) {
  return !values || std::all_of(values, values + count, [](auto z) { return z.imag() == 0; });
}

bool all_equal(const double* values, Index count, double value) {
  return std::all_of(values, values + count, [=](double x) { return x == value; });
}

// Every task writes to every frame. So threads would all wait for the same pages of a new array,
// unless they first share out the work of mapping them.
template <class T>
void map_pages(T* values, Index count) {
  constexpr Index kPage = 4096 / sizeof(T);
  parallel_ranges(count, 1024 * kPage, [&](Index first, Index last) {
    for (Index i = first; i < last; i += kPage) values[i] = 0;
  });
}

}  // namespace

template <class T>
void simulate(const Train& train, const double* tissue, Index voxels,
              Complex<T>* const (&outputs)[kOutputs]) {
  if (voxels == 0) return;
  const bool real = !outputs[1 + kB0] && all_equal(tissue + kB0 * voxels, voxels, 0) &&
                    all_real(train.turn, train.pulses) && all_real(train.receiver, train.pulses);

  std::vector<Complex<T>> rotations;
  const double b1 = tissue[kB1 * voxels];
  if (all_equal(tissue + kB1 * voxels, voxels, b1)) {
    for (Index slice = 0; slice < train.profile_size; ++slice) {
      for (Index pulse = 0; pulse < train.pulses; ++pulse) {
        rotations.emplace_back(std::polar(1.0, b1 * train.profile[slice] * train.flip_rad[pulse]));
      }
    }
  }

  for (Complex<T>* output : outputs) {
    if (output) map_pages(output, train.frames * voxels);
  }
  const bool fisp = train.kind == SequenceKind::kFisp;
  const Index size = fisp || train.pulses * train.profile_size > 10000 ? 16 : 64;
  const auto kernel = kernels<T>().simulate;
  parallel_with(
      blocks_of(voxels, size),
      [&] { return Buffer<char>(fisp ? fisp_states(train.pulses) * kOutputs * kAlignment : 0); },
      [&](Index block, Buffer<char>& states) {
        SignalTask<T> task{tissue,
                           voxels,
                           block * size,
                           std::min(voxels, (block + 1) * size),
                           {},
                           real,
                           rotations.empty() ? nullptr : rotations.data(),
                           states.data()};
        std::copy_n(outputs, kOutputs, task.outputs);
        kernel(train, task);
      });
}

template void simulate(const Train&, const double*, Index, Complex<float>* const (&)[kOutputs]);
template void simulate(const Train&, const double*, Index, Complex<double>* const (&)[kOutputs]);

}  // namespace bf
