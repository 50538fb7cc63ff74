// The project's transform on the grid.
#pragma once

#include <array>

#include "runtime/types.hpp"

namespace bf {

using Sides = std::array<Index, 3>;  // a 2D image has a leading side of 1

// y(k) = N^(−1/2) Σ x(r) exp(∓2πi Σ (k − n/2)(r − n/2) / n), with n/2 rounded down, for each of
// `batch` images.
template <class T>
void centred_fft(const Complex<T>* in, Complex<T>* out, Index batch, const Sides& sides,
                 bool inverse);

}  // namespace bf
