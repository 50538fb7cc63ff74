// Subspace signals from a table, at a cost that does not depend on the number of frames.
#pragma once

#include <vector>

#include "runtime/types.hpp"

namespace bf {

// Evaluates a cubic B-spline on a uniform grid of one to four axes.
//   coefficients  (*sides, channels)
//   positions     (axes, voxels) in grid steps, clamped to [1, side − 2]
//   out           (1 + slopes, channels, voxels): the values, then the derivatives per grid step
//                 along the first `slopes` axes
template <class T>
void interpolate(const Complex<double>* coefficients, const std::vector<Index>& sides,
                 Index channels, const double* positions, Index voxels, int slopes,
                 Complex<T>* out);

}  // namespace bf
