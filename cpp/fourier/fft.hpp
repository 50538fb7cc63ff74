// Plain transforms: FFTW, or Eigen's FFT where the build found no FFTW.
#pragma once

#include <memory>
#include <vector>

#include "runtime/types.hpp"

namespace bf {

const char* fft_library();

// `batch` row-major transforms of shape `sides`, `distance` elements apart. They are neither
// centred nor scaled. Threads may share one.
template <class T>
class Fft {
 public:
  Fft(const std::vector<Index>& sides, Index batch, Index distance, bool inverse);
  ~Fft();

  // Both arrays are aligned like a Buffer and do not overlap. `in` is left as it is.
  void operator()(const Complex<T>* in, Complex<T>* out) const;

 private:
  struct Plan;
  std::unique_ptr<Plan> plan_;
};

}  // namespace bf
