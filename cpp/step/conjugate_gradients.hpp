// The LM step by preconditioned conjugate gradients.
#pragma once

#include "fourier/convolution.hpp"
#include "step/jacobian.hpp"
#include "step/penalty.hpp"

namespace bf {

// (hessian + diag(damping) + penalty) · step = rhs, for the unknowns that are `free`.
struct StepSystem {
  Hessian& hessian;
  const double* blocks;   // (voxels, unknowns, unknowns): each voxel's own block of the Hessian
  const double* damping;  // (unknowns, voxels)
  const bool* free;       // (unknowns, voxels)
  const Penalty* penalty = nullptr;

  // The preconditioner whitens each voxel with its block. Between the two halves of that, this
  // filter can undo the density of the sampling. It takes two unknowns in each complex channel.
  Convolution<float>* filter = nullptr;

  Index size() const {
    return hessian.unknowns * hessian.voxels + (penalty ? penalty->channels * penalty->extra() : 0);
  }
};

struct StepReport {
  int iterations;
  double decrease;  // of the quadratic  stepᵀ · matrix · step − 2 rhsᵀ · step
};

// Stops when the preconditioned residual has shrunk by `tolerance`, or when an iteration lowers
// the quadratic by less than `negligible`.
StepReport conjugate_gradients(const StepSystem& system, const double* rhs, double tolerance,
                               double negligible, int most_iterations, double* step);

}  // namespace bf
