// Batches of off-grid transforms in the plane, in single precision, with an error near 1e-5.
//
// The method is finufft's (Barnett, Magland and af Klinteberg, SIAM J Sci Comput 41:C479, 2019): a
// grid twice as fine, and the exponential of a semicircle as the window. But four transforms share
// each cell, so that a point's window is found once for all, and each of its taps is one vector.
#pragma once

#include "runtime/types.hpp"

namespace bf {

constexpr Index kWindowTaps = 6;
constexpr Index kWindowSteps = 512;  // of its table, across one cell
constexpr Index kCellChannels = 4;
constexpr double kMostRadians = 4;

// A point on the fine grid, along each axis.
struct Spot {
  std::int32_t first[2];  // the first cell that its window touches
  float step[2];          // its place in the window's table
};

// Some points on a fine grid. It has kWindowTaps more rows and columns, which repeat the first.
struct GridTask {
  Index columns;
  Complex<float>* cells;  // (rows, columns, kCellChannels)
  const float* window;    // (kWindowSteps + 2, 8): the taps at each step
  const Spot* spots;
  Index points;
  Complex<float>* values;  // (points, kCellChannels)
};

struct Plane {
  Index sides[2];
  Index fine[2];          // at least twice the sides, and at least 16
  const double* radians;  // (points, 2), within ±kMostRadians
  Index points;
};

// values(ω) = Σ_r images(r) exp(−i ω·r), with r = index − side / 2. The batch is the first axis.
void to_points(const Plane& plane, Index batch, const Complex<float>* images,
               Complex<float>* values);

// The adjoint of to_points.
void to_grid(const Plane& plane, Index batch, const Complex<float>* values, Complex<float>* images);

}  // namespace bf
