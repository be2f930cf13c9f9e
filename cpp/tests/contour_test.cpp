#include <cmath>

#include "kernels/base/threads.hpp"
#include "kernels/contour/equations.hpp"
#include "tests/check.hpp"

namespace neqdmft {
namespace {

using Number = std::complex<double>;
constexpr Number kI{0, 1};

TEST(weights_integrate_polynomials_below_the_order) {
  for (int order = 2; order <= kMaxOrder; ++order) {
    const Quadrature rule(order);
    for (int end = 0; end < 3 * order; ++end) {
      for (int power = 0; power < order - 1; ++power) {
        double sum = 0;
        for (int j = 0; j <= std::max(end, rule.span()); ++j)
          sum += rule.weight(end, j) * std::pow(0.1 * j, power);
        CHECK_BELOW(std::abs(0.1 * sum - std::pow(0.1 * end, power + 1) / (power + 1)), 1e-10);
      }
    }
  }
}

TEST(fourth_order_has_the_weights_of_the_review) {
  const Quadrature rule(4);
  const double expected[] = {3. / 8, 7. / 6, 23. / 24, 1, 1, 23. / 24, 7. / 6, 3. / 8};
  for (int j = 0; j <= 7; ++j) CHECK_BELOW(std::abs(rule.weight(7, j) - expected[j]), 1e-15);
}

// The largest error in G^R(t_max, t') of levels at 0.1 k that are each coupled by v to one at 0.7.
// The retarded part needs no imaginary time, so the maps are zero.
double two_level_error(int steps, int order, int count) {
  constexpr double kBath = 0.7, kCoupling = 0.9, kTime = 3;
  const Scalar zero{};
  const auto map = [&] { return NodeMap(1, 1, &zero); };
  const Grid grid{steps, kTime / steps, Quadrature(order), map(), map(), map(), map()};
  History sigma(steps, 1, 1);
  for (int n = 0; n <= steps; ++n) {
    std::vector<Number> slice(2 * (n + 1) + 1);
    for (int j = 0; j <= n; ++j)
      slice[j] = -kI * kCoupling * kCoupling * std::exp(-kI * kBath * grid.dt * (1.0 * n - j));
    sigma.store(n, n + 1, as_scalars(slice.data()));
  }
  std::vector<Number> energies;
  for (int k = 0; k < count; ++k) energies.insert(energies.end(), steps + 2, 0.1 * k);
  const std::vector<double> weights(count, 1);
  const int length = grid.slice_length(steps);
  std::vector<Number> h(steps + 1), sums(length), keldysh(count), each(count * length);
  Dyson::create(grid, {count, 1, weights.data(), as_scalars(energies.data())})
      ->solve(steps, as_scalars(h.data()), TwoTime(sigma, sigma), 0,
              {1, as_scalars(sums.data()), as_scalars(keldysh.data()), as_scalars(each.data())});

  double error = 0;
  for (int k = 0; k < count; ++k) {
    const double mean = (0.1 * k + kBath) / 2, half = (0.1 * k - kBath) / 2;
    const double rabi = std::hypot(half, kCoupling);
    for (int j = 0; j <= steps; ++j) {
      const double t = (steps - j) * grid.dt;
      const Number exact = -kI * std::exp(-kI * mean * t) *
                           (std::cos(rabi * t) - kI * half / rabi * std::sin(rabi * t));
      const double miss = std::abs(each[k * length + j] - each[k * length + steps + 1 + j] - exact);
      if (!(miss <= error)) error = miss;
    }
  }
  return error;
}

TEST(dyson_converges_at_its_order_for_one_mode_and_for_packs) {
  for (const int count : {1, 11})
    for (const int order : {2, 4, 6}) {
      const double ratio = two_level_error(40, order, count) / two_level_error(80, order, count);
      CHECK_BELOW(std::abs(std::log2(ratio) - order), 0.3);
    }
}

TEST(dyson_is_accurate_over_several_panels_on_threads) {
  set_thread_count(3);
  CHECK_BELOW(two_level_error(401, 8, 1), 1e-12);
  CHECK_BELOW(two_level_error(401, 8, 19), 1e-12);
}

TEST(histories_refuse_steps_off_the_grid) {
  History history(3, 1, 1);
  const std::vector<Scalar> slice(20);
  CHECK(testing::throws<std::invalid_argument>([&] { history.store(4, 5, slice.data()); }));
  CHECK(testing::throws<std::invalid_argument>([&] { history.extrapolate(2, 3); }));
  CHECK(testing::throws<std::invalid_argument>([] { History(-1, 1, 1); }));
}

}  // namespace
}  // namespace neqdmft
