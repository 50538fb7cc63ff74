#include "step/groups.hpp"

#include "runtime/isa.hpp"
#include "runtime/parallel.hpp"
#include "step/cholesky.hpp"

namespace bf {
namespace {

using Z = Complex<double>;

// The columns B[m, row · size + v] = phases[m, member_v] · signals[row, frame_m, v] of one group.
class Columns {
 public:
  Columns(Index rows, Index most)
      : re(rows * most), im(rows * most), gram_re(most * most), gram_im(most * most) {}

  template <class T>
  void fill(const Folded<T>& folded, const Jacobian<T>& jacobian, Index first, Index size) {
    const Index used = (1 + jacobian.slopes) * size;
    width = round_up(used, 8);
    for (Index m = 0; m < folded.rows; ++m) {
      const Z* phases = folded.phases + m * folded.cell;
      Index at = m * width;
      for (int row = 0; row <= jacobian.slopes; ++row) {
        const Complex<T>* signal = jacobian.at(row, folded.frames[m]) + first;
        __builtin_prefetch(signal + 2 * size);  // for the next groups
        __builtin_prefetch(signal + 2 * size + 4);
        for (Index v = 0; v < size; ++v, ++at) {
          const Z value = phases[folded.members[first + v]] * Z(signal[v]);
          re[at] = value.real();
          im[at] = value.imag();
        }
      }
      for (; at < (m + 1) * width; ++at) re[at] = im[at] = 0;
    }
    kernels().gram(folded.rows, width, re.data(), im.data(), gram_re.data(), gram_im.data());
  }

  Z operator()(Index m, Index column) const {
    return {re[m * width + column], im[m * width + column]};
  }

  Z product(Index a, Index b) const {
    return a >= b ? Z(gram_re[a * width + b], gram_im[a * width + b]) : std::conj(product(b, a));
  }

 private:
  Buffer<double> re, im, gram_re, gram_im;
  Index width = 0;
};

// Calls visit(place in the group's matrix, place in an array (unknowns, voxels)).
template <class Visit>
void each_unknown(const Groups& groups, Index group, const Visit& visit) {
  const Index size = groups.size(group), first = groups.starts[group];
  for (int i = 0; i < groups.unknowns; ++i) {
    for (Index v = 0; v < size; ++v) visit(i * size + v, i * groups.voxels() + first + v);
  }
}

// Runs body(group, its matrix) for the groups that have voxels.
template <class Body>
void each_matrix(const Groups& groups, const double* matrices, const Body& body) {
  parallel_ranges(groups.count, 16, [&](Index first, Index last) {
    for (Index group = first; group < last; ++group) {
      const Index n = groups.unknowns * groups.size(group);
      if (n) body(group, Eigen::Map<const Eigen::MatrixXd>(matrices + group * groups.stride, n, n));
    }
  });
}

}  // namespace

template <class T>
void linearise_groups(const Groups& groups, const Folded<T>& folded, const Jacobian<T>& jacobian,
                      const Z* rho, Complex<T>* residual, double* costs, double* gradient,
                      double* matrices) {
  const Index voxels = jacobian.voxels, most = round_up((1 + jacobian.slopes) * folded.cell, 8);
  struct Scratch {
    Columns columns;
    Buffer<Z> seen, back, slopes, overlap;
  };
  const auto make = [&] {
    using Values = Buffer<Z>;
    return Scratch{Columns(folded.rows, most), Values(folded.cell), Values(folded.cell),
                   Values(most), Values(folded.cell * folded.cell)};
  };
  parallel_with(groups.count, make, [&](Index group, Scratch& scratch) {
    auto& [columns, seen, back, slopes, overlap] = scratch;
    const Index first = groups.starts[group], size = groups.size(group);
    const auto coil = [&](Index c, Index v) {
      return folded.coils ? folded.coils[c * voxels + first + v] : Z(1);
    };
    columns.fill(folded, jacobian, first, size);

    // The residual, and its product with each column.
    double cost = 0;
    std::fill_n(slopes.data(), most, 0);
    for (Index m = 0; m < folded.rows; ++m) {
      for (Index v = 0; v < size; ++v) {
        seen[v] = columns(m, v) * rho[first + v];
        back[v] = 0;
      }
      for (Index c = 0; c < folded.coil_count; ++c) {
        const Index at = (group * folded.coil_count + c) * folded.rows + m;
        Z miss = -Z(folded.data[at]);
        for (Index v = 0; v < size; ++v) miss += coil(c, v) * seen[v];
        for (Index v = 0; v < size; ++v) back[v] += std::conj(coil(c, v)) * miss;
        residual[at] = Complex<T>(miss);
        cost += miss.real() * miss.real() + miss.imag() * miss.imag();
      }
      for (Index column = 0; column < (1 + jacobian.slopes) * size; column += size) {
        for (Index v = 0; v < size; ++v) {
          slopes[column + v] += std::conj(columns(m, column + v)) * back[v];
        }
      }
    }
    costs[group] = cost;

    // The coils enter the matrix only through their overlap between two voxels.
    for (Index v = 0; v < size; ++v) {
      for (Index u = 0; u < size; ++u) {
        Z& sum = overlap[v * size + u] = 0;
        for (Index c = 0; c < folded.coil_count; ++c) sum += std::conj(coil(c, v)) * coil(c, u);
      }
    }
    double* matrix = matrices + group * groups.stride;
    const Index n = groups.unknowns * size;
    for (int i = 0; i < groups.unknowns; ++i) {
      for (Index v = 0; v < size; ++v) {
        const Z left = std::conj(jacobian.weights[i * voxels + first + v]);
        const Index a = jacobian.row(i) * size + v, p = i * size + v;
        gradient[i * voxels + first + v] = (left * slopes[a]).real();
        for (int j = 0; j <= i; ++j) {
          for (Index u = 0; u < size; ++u) {
            const Z right = jacobian.weights[j * voxels + first + u] * overlap[v * size + u];
            const Index q = j * size + u;
            matrix[p * n + q] = matrix[q * n + p] =
                (left * columns.product(a, jacobian.row(j) * size + u) * right).real();
          }
        }
      }
    }
  });
}

void GroupHessian::apply(const double* in, double* out) {
  each_matrix(groups_, matrices_, [&](Index group, const auto& matrix) {
    Eigen::VectorXd x(matrix.rows());
    each_unknown(groups_, group, [&](Index here, Index there) { x[here] = in[there]; });
    const Eigen::VectorXd y = matrix * x;
    each_unknown(groups_, group, [&](Index here, Index there) { out[there] = y[here]; });
  });
}

void GroupHessian::solve(const double* damping, const bool* free, const double* rhs,
                         double* step) const {
  each_matrix(groups_, matrices_, [&](Index group, const auto& matrix) {
    Eigen::MatrixXd system = matrix;
    Eigen::VectorXd x(matrix.rows());
    each_unknown(groups_, group, [&](Index here, Index there) {
      system(here, here) += damping[there];
      x[here] = free[there] ? rhs[there] : 0;
      if (!free[there]) pin(system, here);
    });
    x = cholesky(system).solve(x);
    each_unknown(groups_, group, [&](Index here, Index there) { step[there] = x[here]; });
  });
}

void GroupHessian::variances(const double* damping, double* out) const {
  each_matrix(groups_, matrices_, [&](Index group, const auto& matrix) {
    Eigen::MatrixXd system = matrix;
    each_unknown(groups_, group,
                 [&](Index here, Index there) { system(here, here) += damping[there]; });
    Eigen::MatrixXd root = Eigen::MatrixXd::Identity(matrix.rows(), matrix.rows());
    cholesky(system).matrixL().solveInPlace(root);
    each_unknown(groups_, group,
                 [&](Index here, Index there) { out[there] = root.col(here).squaredNorm(); });
  });
}

void GroupHessian::blocks(double* out) const {
  each_matrix(groups_, matrices_, [&](Index group, const auto& matrix) {
    const Index size = groups_.size(group);
    double* to = out + groups_.starts[group] * unknowns * unknowns;
    for (Index v = 0; v < size; ++v) {
      for (int i = 0; i < unknowns; ++i) {
        for (int j = 0; j < unknowns; ++j) *to++ = matrix(i * size + v, j * size + v);
      }
    }
  });
}

template void linearise_groups(const Groups&, const Folded<float>&, const Jacobian<float>&,
                               const Z*, Complex<float>*, double*, double*, double*);
template void linearise_groups(const Groups&, const Folded<double>&, const Jacobian<double>&,
                               const Z*, Complex<double>*, double*, double*, double*);

}  // namespace bf
