// Factoring normal equations that may be singular.
#pragma once

#include <Eigen/Cholesky>

namespace bf {

// Takes an unknown out of a system, so that it solves to its right-hand side.
template <class Matrix>
void pin(Matrix& system, Eigen::Index unknown) {
  system.row(unknown).setZero();
  system.col(unknown).setZero();
  system(unknown, unknown) = 1;
}

// Adds as little to the diagonal as rounding makes necessary. An unknown that has no effect at all
// is pinned, and a system that is not finite becomes the identity.
template <class Matrix>
Eigen::LLT<Matrix> cholesky(Matrix& system) {
  for (Eigen::Index i = 0; i < system.rows(); ++i) {
    if (!(system(i, i) > 1e-280)) pin(system, i);
  }
  Eigen::LLT<Matrix> factor(system);
  for (double lift = 1e-14; factor.info() != Eigen::Success && lift < 1e3; lift *= 100) {
    system.diagonal() *= 1 + lift;
    factor.compute(system);
  }
  if (factor.info() != Eigen::Success || !factor.matrixLLT().diagonal().allFinite()) {
    factor.compute(system.setIdentity());
  }
  return factor;
}

}  // namespace bf
