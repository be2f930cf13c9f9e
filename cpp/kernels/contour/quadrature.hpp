#pragma once

#include <array>

namespace neqdmft {

inline constexpr int kMaxOrder = 10;

// Integration rules on an even grid of unit spacing, with errors of the given order. All come
// from the polynomial through a window of `order` neighbouring points.
class Quadrature {
 public:
  explicit Quadrature(int order);

  int order() const { return order_; }
  // The index of a window's last point.
  int span() const { return order_ - 1; }

  // The weight of a window's `point` in the integral from point `from` to point `to`.
  double window(int from, int to, int point) const {
    return integrals_[to][point] - integrals_[from][point];
  }
  // Adams-Moulton: the weight of the value `back` points ago in the integral over the last step.
  double adams(int back) const { return adams_[back]; }
  // Gregory: what is added to the weight 1 at this distance from either end.
  double end_correction(int distance) const { return distance < span() ? ends_[distance] : 0; }
  // The coefficient of x^power in the Lagrange polynomial of `point`, with x = 0 at `origin`.
  double taylor(int origin, int point, int power) const { return taylor_[origin][point][power]; }

  // The weight of `point` in the integral from 0 to `end`. Short ones use all the first window.
  double weight(int end, int point) const {
    if (end <= span()) return integrals_[end][point];
    return 1 + end_correction(point) + end_correction(end - point);
  }

 private:
  template <class T>
  using Table = std::array<T, kMaxOrder>;

  int order_;
  Table<Table<double>> integrals_{};
  Table<Table<Table<double>>> taylor_{};
  Table<double> adams_{}, ends_{};
};

}  // namespace neqdmft
