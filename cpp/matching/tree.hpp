// Exact dictionary search that skips most atoms.
//
// Atoms are real unit vectors; a complex one has its parts side by side. A query is one vector q,
// scored a·q, or two, scored √((a·q₁)² + (a·q₂)²), which is the modulus of a complex product.
// The atoms' leading coordinates sit in a tree of cones. No atom in a cone of half-angle R whose
// axis is θ from the query scores above cos(θ − R), so most cones are never opened. An atom that
// might win is scored in full. Everything is in double precision.
#pragma once

#include <vector>

#include "runtime/types.hpp"

namespace bf {

constexpr int kFanOut = 16;

struct TreeNode {
  double cos[kFanOut], sin[kFanOut];  // of each child's half-angle
  double outside[kFanOut];            // the most that its atoms have outside their coordinates
  std::int32_t child[kFanOut];        // nodes, or atoms in a leaf
  int size;
  bool leaf;
};

struct TreeView {
  const TreeNode* nodes;
  const double* axes;   // (nodes, rank, kFanOut): the cones' axes, or the atoms' coordinates
  const double* atoms;  // (atoms, length)
  Index rank, length;
};

struct Query {
  const double* full;     // (parts, length)
  const double* leading;  // (parts, rank)
  int parts;
  double outside;  // at least the norm of what `leading` leaves out of `full`
};

struct Match {
  Index atom;  // the first of those with the best score
  double products[2];
  Index scored;  // how many cones and atoms were scored
};

class Tree {
 public:
  // `coordinates` is (count, rank), in an orthonormal basis. The tree keeps the pointer `atoms`,
  // (count, length).
  Tree(const double* atoms, const double* coordinates, Index count, Index length, Index rank);

  // The arguments are those of Query and Match, with `count` rows. Returns the sum of `scored`.
  Index search(const double* full, const double* leading, const double* outside, Index count,
               int parts, Index* atoms, double* products) const;

  Index length() const { return length_; }
  Index rank() const { return rank_; }

 private:
  std::int32_t build(const double* coordinates, std::int32_t* first, std::int32_t* last);

  const double* atoms_;
  Index length_, rank_;
  std::vector<TreeNode> nodes_;
  std::vector<double> axes_;
};

}  // namespace bf
