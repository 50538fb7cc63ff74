#include "step/penalty.hpp"

#include "runtime/parallel.hpp"

namespace bf {

void Penalty::add_product(const double* in, double* out, std::vector<double>& scratch) const {
  scratch.resize(2 * channels * sites);
  double *fields = scratch.data(), *sums = fields + channels * sites;
  const Index after = unknowns * voxels;
  parallel_for(channels, threads(), [&](Index c, int) {
    double *field = fields + c * sites, *sum = sums + c * sites;
    for (Index v = 0; v < voxels; ++v) field[v] = scales[c * voxels + v] * in[rows[c] * voxels + v];
    std::copy_n(in + after + c * extra(), extra(), field + voxels);
    std::fill_n(sum, sites, 0);
    for (Index t = 0; t < terms; ++t) {
      double difference = 0;
      for (Index j = t * kTaps; j < (t + 1) * kTaps; ++j) difference += taps[j] * field[places[j]];
      difference *= weights[t];
      for (Index j = t * kTaps; j < (t + 1) * kTaps; ++j) sum[places[j]] += taps[j] * difference;
    }
  });
  parallel_for(channels, threads(), [&](Index c, int) {
    for (int other = 0; other < channels; ++other) {
      const double mix = metric[c * channels + other], *sum = sums + other * sites;
      double *to = out + rows[c] * voxels, *to_extra = out + after + c * extra();
      for (Index v = 0; v < voxels; ++v) to[v] += mix * scales[c * voxels + v] * sum[v];
      for (Index e = 0; e < extra(); ++e) to_extra[e] += mix * sum[voxels + e];
    }
  });
}

std::vector<double> Penalty::diagonal() const {
  std::vector<double> sums(sites);
  for (Index j = 0; j < terms * kTaps; ++j)
    sums[places[j]] += weights[j / kTaps] * taps[j] * taps[j];
  return sums;
}

}  // namespace bf
