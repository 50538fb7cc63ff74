#include "signal/table.hpp"

#include <Eigen/Core>
#include <array>

#include "runtime/parallel.hpp"

namespace bf {
namespace {

// The four B-splines that reach a position, and their derivatives.
struct Taps {
  Index first;
  std::array<double, 4> value, slope;

  Taps(double position, Index side) {
    position = position > 1 ? std::min(position, side - 2.0) : 1.0;
    first = std::min(static_cast<Index>(position), side - 3) - 1;
    const double t = position - first - 1, u = 1 - t;
    value = {u * u * u / 6, 2.0 / 3 - t * t * (1 - t / 2), 2.0 / 3 - u * u * (1 - u / 2),
             t * t * t / 6};
    slope = {-u * u / 2, t * (1.5 * t - 2), u * (2 - 1.5 * u), t * t / 2};
  }
};

// A node near a voxel, with its weight in the value and in each derivative.
template <int Rows>
struct Corner {
  Index node;
  std::array<double, Rows> weights;
};

// Fills the 4^axes corners around a position, one axis after the other.
template <int Rows>
void surround(const std::vector<Index>& sides, const double* position, Index stride,
              Corner<Rows>* corners) {
  corners[0].node = 0;
  corners[0].weights.fill(1);
  for (int axis = 0, count = 1; axis < static_cast<int>(sides.size()); ++axis, count *= 4) {
    const Taps taps(position[axis * stride], sides[axis]);
    for (int at = 4 * count - 1; at >= 0; --at) {
      Corner<Rows> corner = corners[at / 4];
      corner.node = corner.node * sides[axis] + taps.first + at % 4;
      for (int row = 0; row < Rows; ++row) {
        corner.weights[row] *= (row == 1 + axis ? taps.slope : taps.value)[at % 4];
      }
      corners[at] = corner;
    }
  }
}

template <class T, int Rows>
void interpolate_rows(const Complex<double>* coefficients, const std::vector<Index>& sides,
                      Index channels, const double* positions, Index voxels, Complex<T>* out) {
  constexpr Index kTile = 32;  // voxels whose results are gathered, and then written in rows
  const Index count = Index(1) << 2 * sides.size();
  struct Scratch {
    Buffer<Corner<Rows>> corners;
    Buffer<Complex<T>> tile;
  };
  const auto make = [&] {
    return Scratch{Buffer<Corner<Rows>>(count), Buffer<Complex<T>>(Rows * channels * kTile)};
  };
  parallel_with(blocks_of(voxels, kTile), make, [&](Index block, Scratch& scratch) {
    auto& [corners, tile] = scratch;
    const Index first = block * kTile, size = std::min(kTile, voxels - first);
    for (Index v = 0; v < size; ++v) {
      surround(sides, positions + first + v, voxels, corners.data());
      for (Index c = 0; c < channels; ++c) {
        Eigen::Array<double, 2, Rows> sums = decltype(sums)::Zero();
        for (Index corner = 0; corner < count; ++corner) {
          const auto& [node, weights] = corners[corner];
          const Eigen::Array2d parts(
              reinterpret_cast<const double*>(coefficients + node * channels + c));
          for (int row = 0; row < Rows; ++row) sums.col(row) += weights[row] * parts;
        }
        for (int row = 0; row < Rows; ++row) {
          tile[(row * channels + c) * kTile + v] = {T(sums(0, row)), T(sums(1, row))};
        }
      }
    }
    for (Index row = 0; row < Rows * channels; ++row) {
      std::copy_n(&tile[row * kTile], size, out + row * voxels + first);
    }
  });
}

}  // namespace

template <class T>
void interpolate(const Complex<double>* coefficients, const std::vector<Index>& sides,
                 Index channels, const double* positions, Index voxels, int slopes,
                 Complex<T>* out) {
  constexpr std::array kBySlopes{interpolate_rows<T, 1>, interpolate_rows<T, 2>,
                                 interpolate_rows<T, 3>, interpolate_rows<T, 4>,
                                 interpolate_rows<T, 5>};
  kBySlopes[slopes](coefficients, sides, channels, positions, voxels, out);
}

template void interpolate(const Complex<double>*, const std::vector<Index>&, Index, const double*,
                          Index, int, Complex<float>*);
template void interpolate(const Complex<double>*, const std::vector<Index>&, Index, const double*,
                          Index, int, Complex<double>*);

}  // namespace bf
