// The exact LM step for periodic masks.
//
// A periodic mask folds a few voxels onto each other, and onto no others. Each such group has
// its own data: in row m, coil c measures  Σ_v phases[m, member_v] · coils[c, v] · x_v[frame_m].
// So the step splits into small dense systems.
#pragma once

#include "step/jacobian.hpp"

namespace bf {

// Voxels are sorted by group. A group's matrix is dense, with unknown i of its voxel v at
// i · (its voxels) + v. The matrices lie `stride` values apart.
struct Groups {
  const Index* starts;  // (count + 1): where each group's voxels begin
  Index count, stride;
  int unknowns;

  Index voxels() const { return starts[count]; }
  Index size(Index group) const { return starts[group + 1] - starts[group]; }
};

template <class T>
struct Folded {
  const Index* frames;            // (rows)
  const Complex<double>* phases;  // (rows, cell)
  Index rows, cell, coil_count;
  const Index* members;          // (voxels): each voxel's place in its cell
  const Complex<double>* coils;  // (coil_count, voxels), or null for one uniform coil
  const Complex<T>* data;        // (groups, coil_count, rows)
};

// The model is x = rho · signal. Writes the residual model − data, shaped like the data, each
// group's ‖residual‖², the gradient Re(Jᴴ Aᴴ residual) as (unknowns, voxels), and the matrices.
template <class T>
void linearise_groups(const Groups& groups, const Folded<T>& folded, const Jacobian<T>& jacobian,
                      const Complex<double>* rho, Complex<T>* residual, double* costs,
                      double* gradient, double* matrices);

class GroupHessian : public Hessian {
 public:
  GroupHessian(const Groups& groups, const double* matrices)
      : Hessian(groups.unknowns, groups.voxels()), groups_(groups), matrices_(matrices) {}

  void apply(const double* in, double* out) override;

  // Solves (H + diag(damping)) step = rhs by Cholesky. An unknown that is not `free` stays 0.
  void solve(const double* damping, const bool* free, const double* rhs, double* step) const;

  // The diagonal of the inverse of H + diag(damping).
  void variances(const double* damping, double* out) const;

  // Each voxel's own block of H, as (voxels, unknowns, unknowns).
  void blocks(double* out) const;

 private:
  const Groups groups_;
  const double* const matrices_;
};

}  // namespace bf
