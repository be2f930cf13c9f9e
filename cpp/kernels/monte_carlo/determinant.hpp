// The determinant of a matrix A that gains and loses rows and columns, each time in O(n²).
#pragma once

#include <cmath>
#include <vector>

#include "kernels/base/lanes.hpp"

namespace neqdmft::monte_carlo {

inline double magnitude(const Scalar& z) { return std::sqrt(z.re * z.re + z.im * z.im); }

// Memory is allocated only when the matrix outgrows all earlier ones by some margin.
class Determinant {
 public:
  static constexpr int kMostAtOnce = 2;

  Determinant() { reserve(kMostAtOnce); }

  // Like an assignment, but in O(n²) however large either matrix has been.
  void assign(const Determinant& other);

  int size() const { return size_; }
  Scalar phase() const { return (1 / magnitude(value_)) * value_; }
  // det A over the determinant of another matrix; either may lie beyond the range of a double.
  Scalar ratio_to(const Determinant& other) const;
  // The largest relative change of the inverse that a periodic recomputation has made.
  double drift() const { return drift_; }

  // Writing within size() must be followed by recompute().
  Scalar& entry(int row, int column) { return matrix_[row * stride_ + column]; }
  const Scalar& entry(int row, int column) const { return matrix_[row * stride_ + column]; }
  Scalar inverse(int column, int row) const { return inverse_.get(column * stride_ + row); }

  double squared_norm_of_inverse() const;

  // Makes room for entries up to this size. Write those of one or two new rows and columns, and
  // then ask for the factor by which they change |det A|.
  void reserve(int size);
  double propose_insertion(int count);
  void accept_insertion();

  // The indices must fall. The last row and column take the place of each in turn.
  double removal_ratio(int count, const int* rows, const int* columns) const;
  void remove(int count, const int* rows, const int* columns);

  // Multiplies one entry, and returns the factor by which that changes |det A|.
  double scale_entry(int row, int column, double factor);

  // Inverts the first entries from scratch, in O(n³). If they are singular, det A is 0, false is
  // returned, and the next call must be this one again.
  bool recompute(int size);

 private:
  // Real and imaginary parts apart, in rows that are zero from size() to the end of their pack.
  struct Split {
    std::vector<double> re, im;
    Scalar get(int index) const { return {re[index], im[index]}; }
    void set(int index, const Scalar& z) { re[index] = z.re, im[index] = z.im; }
  };

  void add_row(Split& target, int to, const Scalar& factor, const Split& source, int from) const;
  void clear_row(Split& target, int row) const;
  void subtract_outer_product(int count);
  void swap_rows(int a, int b);
  void swap_columns(int a, int b);
  void multiply_value(const Scalar& factor);
  void count_update();

  int size_ = 0, stride_ = 0, pending_ = 0;
  std::vector<Scalar> matrix_;
  Split inverse_, previous_;
  Split left_, right_;  // the two factors of an update, kMostAtOnce rows each
  Scalar schur_[kMostAtOnce][kMostAtOnce];
  std::vector<int> pivots_;
  Scalar value_{1, 0};
  int exponent_ = 0, updates_ = 0, period_ = 64;
  double drift_ = 0;
};

}  // namespace neqdmft::monte_carlo
