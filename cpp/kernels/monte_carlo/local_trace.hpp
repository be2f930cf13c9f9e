// The product of a site's propagators and operators once around the contour, cut open at a point.
#pragma once

#include <vector>

#include "kernels/monte_carlo/operators.hpp"

namespace neqdmft::monte_carlo {

// The operator 2f annihilates the flavour f = block × orbitals + orbital, and 2f + 1 creates it.
struct LocalSpace {
  int blocks, orbitals;
  std::vector<int> sizes;        // of the sectors of states
  std::vector<int> targets;      // by operator, then sector; −1 if it annihilates the sector
  std::vector<Scalar> matrices;  // in that order, each with axes (target, source)
};

// The first tables are the elements of the sectors' propagators. With a `probed` block, the cut is
// closed by each of its creators; with −1 it is left open, which gives the density matrix.
class LocalTrace {
 public:
  // Laid out like the operators' matrices, `commutators` stand in for the operator without a line
  // to give a second set of values after the first. They are needed if a block is probed.
  LocalTrace(const Tables& tables, const LocalSpace& space, int probed, const Scalar* commutators);

  int value_count() const { return probed_ < 0 ? offsets_.back() : 2 * space_.orbitals; }

  // Multiplies all but the two propagators that touch a cut with `earlier` operators before it.
  // Returns false if no sector gets through.
  bool open(const Operators& operators, int earlier, bool for_values);

  // Returns the sum of the absolute elements of the whole product, and adds to `values` if given.
  double close(const Point& cut, Scalar* values = nullptr);

 private:
  struct Path {
    int first, last;  // sectors
  };

  int target(int kind, int sector) const { return space_.targets[kind * sectors_ + sector]; }
  const Scalar* matrix(int kind, int sector, bool commutator = false) const {
    const Scalar* all = commutator ? commutators_ : space_.matrices.data();
    return all + matrix_offsets_[kind * sectors_ + sector];
  }
  int creator(int orbital) const { return 2 * (probed_ * space_.orbitals + orbital) + 1; }
  bool closes(const Path& path) const;
  void propagate(int sector, const Lookup& lookup, Scalar* matrix) const;
  void read(const Path& path, const Scalar* product, Scalar* values) const;

  const Tables& tables_;
  const LocalSpace& space_;
  const Scalar* const commutators_;
  const int probed_, sectors_;
  int variants_ = 1;
  std::vector<int> offsets_, matrix_offsets_;
  int area_;  // of the largest matrix
  bool scalar_;
  const Operator *next_ = nullptr, *previous_ = nullptr;
  std::vector<Path> paths_;
  std::vector<Scalar> middles_, work_;  // by path and variant; four matrices
};

}  // namespace neqdmft::monte_carlo
