#include "kernels/contour/quadrature.hpp"

#include "kernels/base/require.hpp"

namespace neqdmft {
namespace {

using Polynomial = std::array<long double, kMaxOrder>;

Polynomial lagrange(int points, int point, int origin) {
  Polynomial polynomial{1};
  for (int root = 0; root < points; ++root) {
    if (root == point) continue;
    for (int power = points - 1; power >= 0; --power) {
      const long double lower = power > 0 ? polynomial[power - 1] : 0;
      polynomial[power] = (lower + (origin - root) * polynomial[power]) / (point - root);
    }
  }
  return polynomial;
}

}  // namespace

Quadrature::Quadrature(int order) : order_(order) {
  require(order >= 1 && order <= kMaxOrder, "the order must be from 1 to 10");
  for (int point = 0; point < order; ++point) {
    long double integral = 0;
    for (int origin = 0; origin < span(); ++origin) {
      const Polynomial polynomial = lagrange(order, point, origin);
      for (int power = 0; power < order; ++power) {
        taylor_[origin][point][power] = static_cast<double>(polynomial[power]);
        integral += polynomial[power] / (power + 1);
      }
      integrals_[origin + 1][point] = static_cast<double>(integral);
    }
  }
  // Gregory's rule is the sum of Adams-Moulton steps.
  double sum = 0;
  for (int back = 0; back < order && order > 1; ++back) {
    adams_[back] = window(span() - 1, span(), span() - back);
    sum += adams_[back];
    ends_[back] = sum - 1;
  }
}

}  // namespace neqdmft
