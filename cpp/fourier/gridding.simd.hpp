// Between points and the cells around them.
#pragma once

#include "fourier/gridding.hpp"
#include "runtime/vector.simd.hpp"

namespace bf::BF_ISA {

// The channels of a cell, or a row of the window's table, on any instruction set.
typedef float Eight __attribute__((vector_size(32), aligned(4), may_alias));

// The first cell that a point touches, and the window's taps from there along each axis.
struct Footprint {
  Eight* corner;
  Eight taps[2];

  BF_INLINE Footprint(const GridTask& task, Index point) {
    const Spot& spot = task.spots[point];
    corner = reinterpret_cast<Eight*>(task.cells) + spot.first[0] * task.columns + spot.first[1];
    for (int axis = 0; axis < 2; ++axis) {
      const int step = int(spot.step[axis]);
      const Eight* row = reinterpret_cast<const Eight*>(task.window) + step;
      taps[axis] = row[0] + (spot.step[axis] - float(step)) * (row[1] - row[0]);
    }
  }
};

inline void spread(const GridTask& given) {
  const GridTask task = given;  // a copy, which the stores cannot change
  for (Index point = 0; point < task.points; ++point) {
    const Footprint at(task, point);
    Eight across[kWindowTaps];
    for (Index x = 0; x < kWindowTaps; ++x) {
      across[x] = reinterpret_cast<const Eight*>(task.values)[point] * at.taps[1][x];
    }
    for (Index y = 0; y < kWindowTaps; ++y) {
      for (Index x = 0; x < kWindowTaps; ++x) {
        at.corner[y * task.columns + x] += across[x] * at.taps[0][y];
      }
    }
  }
}

inline void collect(const GridTask& given) {
  const GridTask task = given;
  for (Index point = 0; point < task.points; ++point) {
    const Footprint at(task, point);
    Eight across[kWindowTaps] = {}, total = {};
    for (Index y = 0; y < kWindowTaps; ++y) {
      for (Index x = 0; x < kWindowTaps; ++x) {
        across[x] += at.corner[y * task.columns + x] * at.taps[0][y];
      }
    }
    for (Index x = 0; x < kWindowTaps; ++x) total += across[x] * at.taps[1][x];
    reinterpret_cast<Eight*>(task.values)[point] = total;
  }
}

}  // namespace bf::BF_ISA
