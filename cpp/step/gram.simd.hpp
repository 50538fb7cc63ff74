// The Gram matrix of an aliasing group's columns.
#pragma once

#include "runtime/vector.simd.hpp"

namespace bf::BF_ISA {

inline void gram(Index rows, Index columns, const double* re, const double* im, double* out_re,
                 double* out_im) {
  constexpr int kTile = 4;  // rows of the result whose sums stay in registers
  for (Index i = 0; i < columns; i += kTile) {
    for (Index j = 0; j < i + kTile; j += kLanes<double>) {
      Vec<double> sum_re[kTile] = {}, sum_im[kTile] = {};
      for (Index at = 0; at < rows * columns; at += columns) {
        const Vec<double> b_re = load(re + at + j), b_im = load(im + at + j);
#pragma GCC unroll 4
        for (int t = 0; t < kTile; ++t) {
          const double a_re = re[at + i + t], a_im = im[at + i + t];
          sum_re[t] = sum_re[t] + a_re * b_re + a_im * b_im;
          sum_im[t] = sum_im[t] + a_re * b_im - a_im * b_re;
        }
      }
      for (int t = 0; t < kTile; ++t) {
        store(out_re + (i + t) * columns + j, sum_re[t]);
        store(out_im + (i + t) * columns + j, sum_im[t]);
      }
    }
  }
}

}  // namespace bf::BF_ISA
