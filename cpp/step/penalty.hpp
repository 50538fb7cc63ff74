// The quadratic that stands for a total-variation prior during one LM step.
//
// The prior sees a few channels, each a field over `sites`: the voxels, and then the auxiliary
// slopes of TGV. Its terms are differences of up to four sites, and it is
//   Σ_t weights[t] · d_tᵀ · metric · d_t,    d_t[c] = Σ_j taps[t, j] · field_c[places[t, j]].
// At a voxel, field_c is scales[c] times the unknown `rows[c]`.
#pragma once

#include <vector>

#include "runtime/types.hpp"

namespace bf {

struct Penalty {
  static constexpr int kTaps = 4;

  const std::int32_t* places;  // (terms, kTaps)
  const double* taps;          // (terms, kTaps)
  const double* weights;       // (terms)
  const double* metric;        // (channels, channels)
  const Index* rows;           // (channels)
  const double* scales;        // (channels, voxels)
  Index terms, sites, voxels;
  int channels, unknowns;

  // A vector is the unknowns (unknowns, voxels), followed by (channels, extra()).
  Index extra() const { return sites - voxels; }

  // Adds the product with the quadratic's matrix. `scratch` is resized as needed.
  void add_product(const double* in, double* out, std::vector<double>& scratch) const;

  // Σ_t weights[t] · taps² at each site: the factor of `metric` in the site's own block.
  std::vector<double> diagonal() const;
};

}  // namespace bf
