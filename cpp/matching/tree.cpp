#include "matching/tree.hpp"

#include <Eigen/Core>
#include <numeric>

#include "runtime/isa.hpp"
#include "runtime/parallel.hpp"

namespace bf {
namespace {

using Vector = Eigen::VectorXd;
using Id = std::int32_t;

struct Points {
  const double* data;
  Index rank;

  Eigen::Map<const Vector> operator[](Id id) const { return {data + id * rank, rank}; }
};

// Halves [first, last) across its longest extent until the parts hold at most `size` points.
// All but the last are full. Appends the end of each part.
void split(const Points& points, Id* first, Id* last, Index size, std::vector<Id*>& ends) {
  const Index count = last - first;
  if (count <= size) return ends.push_back(last);
  const auto farthest = [&](Id from) {
    std::pair<double, Id> best{-1, from};
    for (Index i = 0; i < count; i += 1 + count / 256) {
      best = std::max(best, {(points[first[i]] - points[from]).squaredNorm(), first[i]});
    }
    return best.second;
  };
  const Id one = farthest(*first);
  const Vector direction = points[farthest(one)] - points[one];
  std::vector<std::pair<double, Id>> along(count);
  for (Index i = 0; i < count; ++i) along[i] = {points[first[i]].dot(direction), first[i]};
  const Index half = blocks_of(count, size) / 2 * size;
  std::nth_element(along.begin(), along.begin() + half, along.end());
  for (Index i = 0; i < count; ++i) first[i] = along[i].second;
  split(points, first, first + half, size, ends);
  split(points, first + half, last, size, ends);
}

// The axis of a cone around the points, and the cosine and sine of its half-angle.
Vector enclose(const Points& points, const Id* first, const Id* last, double& cos, double& sin) {
  Vector axis = Vector::Zero(points.rank);
  for (const Id* id = first; id < last; ++id) axis += points[*id];
  if (axis.norm() == 0) axis[0] = 1;
  axis.normalize();
  double chord = 0;  // keeps its digits for a narrow cone, as a cosine would not
  for (const Id* id = first; id < last; ++id) {
    const double norm = points[*id].norm();
    if (norm > 0) chord = std::max(chord, (points[*id] / norm - axis).squaredNorm());
  }
  const double angle = 2 * std::asin(std::min(1.0, std::sqrt(chord) / 2));
  cos = std::cos(angle);
  sin = std::sin(angle);
  return axis;
}

}  // namespace

Tree::Tree(const double* atoms, const double* coordinates, Index count, Index length, Index rank)
    : atoms_(atoms), length_(length), rank_(rank) {
  std::vector<Id> ids(count);
  std::iota(ids.begin(), ids.end(), 0);
  axes_.reserve((count / (kFanOut - 1) + 8) * rank * kFanOut);
  build(coordinates, ids.data(), ids.data() + count);
}

Id Tree::build(const double* coordinates, Id* first, Id* last) {
  const Points points{coordinates, rank_};
  const Index index = static_cast<Index>(nodes_.size());
  nodes_.emplace_back();
  axes_.resize(axes_.size() + rank_ * kFanOut);

  Index size = 1;
  while (size * kFanOut < last - first) size *= kFanOut;
  std::vector<Id*> ends;
  if (size > 1) {
    split(points, first, last, size, ends);
  } else {
    for (Id* id = first; id < last; ++id) ends.push_back(id + 1);
  }

  TreeNode node{};
  node.leaf = size == 1;
  for (Id* end : ends) {
    const int slot = node.size++;
    const Vector axis =
        node.leaf ? points[*first] : enclose(points, first, end, node.cos[slot], node.sin[slot]);
    for (Index d = 0; d < rank_; ++d) axes_[(index * rank_ + d) * kFanOut + slot] = axis[d];
    node.child[slot] = node.leaf ? *first : build(coordinates, first, end);
    if (node.leaf) {
      const double whole = Points{atoms_, length_}[*first].squaredNorm();
      node.outside[slot] = std::sqrt(std::abs(whole - axis.squaredNorm()) + 1e-14 * whole);
    } else {
      const double* below = nodes_[node.child[slot]].outside;
      node.outside[slot] = *std::max_element(below, below + kFanOut);
    }
    first = end;
  }
  nodes_[index] = node;
  return static_cast<Id>(index);
}

Index Tree::search(const double* full, const double* leading, const double* outside, Index count,
                   int parts, Index* atoms, double* products) const {
  const TreeView view{nodes_.data(), axes_.data(), atoms_, rank_, length_};
  const auto kernel = kernels().search;
  // Similar queries open the same cones, so searching them in turn keeps those in the cache.
  std::vector<std::pair<Index, Index>> order(count);
  const auto query = [&](Index i) {
    return Query{full + i * parts * length_, leading + i * parts * rank_, parts, outside[i]};
  };
  parallel_ranges(count, 256, [&](Index first, Index last) {
    for (Index i = first; i < last; ++i) order[i] = {kernels().nearest_leaf(view, query(i)), i};
  });
  std::sort(order.begin(), order.end());

  std::vector<Index> scored(count);
  parallel_ranges(count, 16, [&](Index first, Index last) {
    for (Index place = first; place < last; ++place) {
      const Index i = order[place].second;
      const Match match = kernel(view, query(i));
      atoms[i] = match.atom;
      std::copy_n(match.products, parts, products + i * parts);
      scored[i] = match.scored;
    }
  });
  return std::accumulate(scored.begin(), scored.end(), Index{0});
}

}  // namespace bf
