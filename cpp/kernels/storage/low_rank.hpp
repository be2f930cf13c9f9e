// A block of a large matrix, kept as left^dagger right with few rows in either factor.
//
// It grows by strips of rows. A strip is projected on the orthonormal rows of `right`, and what is
// left of it adds new ones, by pivoted Gram-Schmidt. Earlier rows stay as they are, so errors do
// not add up, and the work is matrix products. Leading columns and last rows that are negligible
// are not kept at all.
#pragma once

#include "kernels/storage/block_rows.hpp"

namespace neqdmft {

// Rows of equal length, one after the other in memory.
class RowList {
 public:
  explicit RowList(int length = 0, int capacity = 0) { lay_out(capacity, 0, length); }
  RowList(RowList&&) = default;
  RowList& operator=(RowList&&) = default;

  int size() const { return static_cast<int>(addresses_.size()); }
  Rows rows() const { return addresses_.data(); }
  Scalar* operator[](int k) { return addresses_[k]; }

  // Adds a row of zeros, and returns it.
  Scalar* add();
  // Puts zeros before and after each row.
  void pad(int before, int after) {
    if (before + after > 0) lay_out(size(), before, after);
  }
  void shrink() { lay_out(size(), 0, 0); }

 private:
  void lay_out(int capacity, int before, int after);

  int length_ = 0;
  AlignedVector<Scalar> numbers_;
  std::vector<Scalar*> addresses_;
};

class LowRank {
 public:
  // An empty block, whose first row and last column lie next to this point of the diagonal.
  explicit LowRank(int corner) : rows_{corner, corner}, columns_{corner, corner} {}
  // `factors` holds the rows of left, and then those of right.
  LowRank(Range rows, Range columns, int rank, const Scalar* factors);

  // Takes in further rows, from a first column on, and changes no entry by more than `tolerance`.
  void append(Rows matrix, Range rows, int first_column, double tolerance);
  // Lowers the rank, at a further error of `tolerance`. No rows can be appended after it.
  void finish(double tolerance);

  Range rows() const { return rows_; }
  Range columns() const { return columns_; }
  int rank() const { return right_.size(); }
  void copy_factors(std::vector<Scalar>& factors) const;

  Scalar at(int row, int column) const;
  void add_row(int row, Scalar* out) const;

  // As in products.hpp, with the rows before `end`.
  template <class V>
  void add_product(int end, const Series<V>& x, Series<V>& out) const;
  template <class V>
  void add_adjoint_product(int end, const Series<V>& x, Series<V>& out) const;

 private:
  Range rows_, columns_;
  RowList left_, right_;
};

}  // namespace neqdmft
