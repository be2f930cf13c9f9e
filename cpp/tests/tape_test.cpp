#include "kernels/contour/tape.hpp"

#include "tests/check.hpp"

namespace neqdmft {
namespace {

using Number = std::complex<double>;
constexpr int kSteps = 13, kNodes = 3;  // so that slices end within a pack

Grid small_grid() {
  const std::vector<Scalar> zeros(kNodes * kNodes);
  const auto map = [&](int rows) { return NodeMap(rows, kNodes, zeros.data()); };
  return {kSteps, 0.1, Quadrature(4), map(kNodes), map(kNodes), map(kNodes), map(1)};
}

// Y(t, t') = c(t) X(t, t') X(t', t) f(t') + X(t, t'), with X^> = -X^<* = x(t, t').
TEST(a_tape_serves_every_step) {
  const Grid grid = small_grid();
  const auto x = [](int step, int j) { return Number(0.1 * step, 1 - 0.2 * j); };
  History given(kSteps, kNodes, 1), found(kSteps, kNodes, 1);
  std::vector<Number> c(kSteps + 2), tips(kSteps + 2);
  std::vector<double> f(kSteps + 2);
  for (int step = 0; step <= kSteps; ++step) {
    std::vector<Number> slice(2 * (step + 1) + kNodes);
    for (int j = 0; j <= step; ++j) slice[j] = x(step, j), slice[step + 1 + j] = -conj(x(step, j));
    given.store(step, step + 1, as_scalars(slice.data()));
    c[step] = {1.0 * step, -2}, f[step] = 3.0 - step;
  }
  const auto line = [](std::vector<Number>& values) {
    return Timeline{reinterpret_cast<double*>(values.data()), 2, true};
  };

  Tape tape(grid);
  const int forth = tape.load(given), back = tape.reversed(forth, -1);
  const int loop = tape.scaled(tape.product_of_slices(forth, back), tape.constant({1, 0}), &f[0]);
  const int y = tape.sum_of_slices(tape.multiple(tape.read(line(c)), loop), forth);
  tape.store(found, y);
  tape.write(line(tips), tape.lesser_at_equal_times(y));

  for (int step = 4; step <= kSteps; ++step) {
    tape.run({0, tape.size()}, step);
    std::vector<Number> slice(grid.slice_length(step));
    TwoTime(found, found).load(step, step + 1, as_scalars(slice.data()));
    for (int j = 0; j <= step; ++j) {
      const Number z = x(step, j);
      CHECK_BELOW(std::abs(slice[j] - (c[step] * z * z * f[j] + z)), 1e-12);
    }
    const Number z = conj(x(step, step));
    CHECK_BELOW(std::abs(tips[step] - (c[step] * z * z * f[step] - z)), 1e-12);
  }
}

TEST(a_tape_refuses_what_does_not_fit) {
  const Grid grid = small_grid();
  Tape tape(grid);
  const History matrices(kSteps, kNodes, 2);
  CHECK(testing::throws<std::invalid_argument>([&] { tape.load(matrices); }));
  CHECK(testing::throws<std::invalid_argument>([&] { tape.sum_of_slices(0, 0); }));
  for (const int step : {3, kSteps + 1})
    CHECK(testing::throws<std::invalid_argument>([&] { tape.run({0, 0}, step); }));
}

}  // namespace
}  // namespace neqdmft
