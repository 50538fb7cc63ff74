#include "fourier/fft.hpp"

#ifdef BF_HAVE_FFTW
#include <fftw3.h>

#include <mutex>
#include <stdexcept>
#else
#include <unsupported/Eigen/FFT>
#endif

namespace bf {

#ifdef BF_HAVE_FFTW

const char* fft_library() { return fftw_version; }

namespace {

std::mutex planner;  // only execution is thread-safe

template <class T>
struct Fftw;
template <>
struct Fftw<float> {
  using Value = fftwf_complex;
  static constexpr auto plan = fftwf_plan_many_dft;
  static constexpr auto execute = fftwf_execute_dft;
  static constexpr auto destroy = fftwf_destroy_plan;
  fftwf_plan handle;
};
template <>
struct Fftw<double> {
  using Value = fftw_complex;
  static constexpr auto plan = fftw_plan_many_dft;
  static constexpr auto execute = fftw_execute_dft;
  static constexpr auto destroy = fftw_destroy_plan;
  fftw_plan handle;
};

template <class T>
auto* values(const Complex<T>* data) {
  return reinterpret_cast<typename Fftw<T>::Value*>(const_cast<Complex<T>*>(data));
}

}  // namespace

template <class T>
struct Fft<T>::Plan : Fftw<T> {};

// An estimated plan is the same in every run, so the rounding is too. It also never touches its
// arrays, which only show their alignment.
template <class T>
Fft<T>::Fft(const std::vector<Index>& sides, Index batch, Index distance, bool inverse)
    : plan_(new Plan) {
  const std::vector<int> n(sides.begin(), sides.end());
  const Buffer<Complex<T>> in(1), out(1);
  const std::lock_guard lock(planner);
  plan_->handle = Plan::plan(int(n.size()), n.data(), int(batch), values(in.data()), nullptr, 1,
                             int(distance), values(out.data()), nullptr, 1, int(distance),
                             inverse ? FFTW_BACKWARD : FFTW_FORWARD, FFTW_ESTIMATE);
  if (!plan_->handle) throw std::runtime_error("FFTW could not plan a transform");
}

template <class T>
Fft<T>::~Fft() {
  const std::lock_guard lock(planner);
  Plan::destroy(plan_->handle);
}

template <class T>
void Fft<T>::operator()(const Complex<T>* in, Complex<T>* out) const {
  Plan::execute(plan_->handle, values(in), values(out));
}

#else

const char* fft_library() { return "Eigen (FFTW was not found at build time; it is faster)"; }

template <class T>
struct Fft<T>::Plan {
  std::vector<Index> sides;
  Index batch, distance;
  bool inverse;
};

template <class T>
Fft<T>::Fft(const std::vector<Index>& sides, Index batch, Index distance, bool inverse)
    : plan_(new Plan{sides, batch, distance, inverse}) {}

template <class T>
Fft<T>::~Fft() = default;

template <class T>
void Fft<T>::operator()(const Complex<T>* in, Complex<T>* out) const {
  thread_local Eigen::FFT<T> fft({}, Eigen::FFT<T>::Unscaled);
  thread_local std::vector<Complex<T>> line, result;
  Index size = 1;
  for (const Index side : plan_->sides) size *= side;
  for (Index item = 0; item < plan_->batch; ++item) {
    Complex<T>* image = out + item * plan_->distance;
    std::copy_n(in + item * plan_->distance, size, image);
    Index stride = size;
    for (const Index side : plan_->sides) {
      stride /= side;
      if (side == 1) continue;
      line.resize(side);
      result.resize(side);
      for (Index index = 0; index < size / side; ++index) {
        Complex<T>* first = image + index / stride * stride * side + index % stride;
        for (Index i = 0; i < side; ++i) line[i] = first[i * stride];
        plan_->inverse ? fft.inv(result.data(), line.data(), side)
                       : fft.fwd(result.data(), line.data(), side);
        for (Index i = 0; i < side; ++i) first[i * stride] = result[i];
      }
    }
  }
}

#endif

template class Fft<float>;
template class Fft<double>;

}  // namespace bf
