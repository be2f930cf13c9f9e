#include <cmath>

#include "kernels/base/threads.hpp"
#include "kernels/contour/equations.hpp"
#include "kernels/contour/slices.hpp"
#include "tests/check.hpp"

namespace neqdmft {
namespace {

constexpr double kStep = 0.1;

// A slice of a driven function with a Gaussian memory, and no mixed part.
std::vector<Scalar> slice_of(const Grid& grid, int step, int d) {
  const int width = grid.width(step);
  std::vector<Scalar> slice(grid.slice_length(step) * d * d);
  for (int j = 0; j < width; ++j) {
    const double t = kStep * step, s = kStep * (grid.first(step) + j), lag = t - s;
    const double size =
        std::exp(-2 * lag * lag) * (1 + 0.2 * std::sin(t)) * (1 + 0.2 * std::sin(s));
    for (int a = 0; a < d; ++a) {
      for (int b = 0; b < d; ++b) {
        const Scalar value{(a == b ? 1 : 0.1) * size * std::sin(-0.3 * lag),
                           (a == b ? -1 : -0.1) * size * std::cos(0.3 * lag)};
        slice[(j * d + a) * d + b] = 1.2 * value;
        slice[((width + j) * d + a) * d + b] = -0.5 * value;
      }
    }
  }
  return slice;
}

Grid grid_of(int steps, int window) {
  const Scalar zero{};
  const auto map = [&] { return NodeMap(1, 1, &zero); };
  return {steps, kStep, Quadrature(4), map(), map(), map(), map(), window};
}

void fill(History& history, const Grid& grid, Range steps) {
  for (int step = steps.begin; step < steps.end; ++step) {
    if (step > 3) history.extrapolate(step, std::min(step, 6));
    history.store(step, grid.width(step), slice_of(grid, step, history.orbitals).data());
  }
}

// G^K(t, t) of each mode at the last step, after saving and restoring Sigma on the way.
std::vector<Scalar> last_densities(int steps, int d, int count, Storage storage) {
  const Grid grid = grid_of(steps, storage.window);
  History early(70, 1, d, storage), sigma(steps, 1, d, storage);
  fill(early, grid, {0, 71});
  sigma.restore(early.stored(70));
  fill(sigma, grid, {71, steps + 1});
  const std::vector<double> weights(count, 1);
  const std::vector<Scalar> h(count * (steps + 2) * d * d);
  std::vector<Scalar> sums(grid.slice_length(steps) * d * d), keldysh(count * d * d);
  double edges[2];
  Dyson::create(grid, {count, d, weights.data(), h.data()})
      ->solve(steps, h.data(), TwoTime(sigma, sigma), 0,
              {1, sums.data(), keldysh.data(), nullptr, edges});
  return keldysh;
}

TEST(dyson_finds_the_same_in_every_storage) {
  set_thread_count(2);
  for (const auto& [d, count] : {std::pair{1, 1}, {1, 9}, {3, 1}, {5, 1}}) {
    const int steps = d == 1 ? 400 : 135;
    const std::vector<Scalar> dense = last_densities(steps, d, count, {});
    CHECK(std::abs(dense[0].im) > 0.1);
    for (const Storage storage : {Storage{1e-8, 0}, Storage{0, 120}}) {
      const std::vector<Scalar> other = last_densities(steps, d, count, storage);
      CHECK_BELOW(largest_difference(other.data(), dense.data(), std::ssize(dense)), 1e-7);
    }
  }
}

TEST(compressed_rows_are_read_to_the_tolerance) {
  const Grid grid = grid_of(140, 0);
  History history(140, 1, 2, {1e-6, 0});
  fill(history, grid, {0, 141});
  double error = 0;
  for (int step = 0; step <= 140; ++step) {
    const std::vector<Scalar> exact = slice_of(grid, step, 2);
    std::vector<Scalar> read(exact.size());
    TwoTime(history, history).load(step, grid.width(step), read.data());
    error = std::max(error, largest_difference(read.data(), exact.data(), std::ssize(exact)));
  }
  CHECK(error > 0);
  CHECK_BELOW(error, 1e-6 * 1.7 * 1.44);
}

TEST(blocks_that_reach_outside_are_not_restored) {
  const Grid grid = grid_of(140, 0);
  History history(140, 1, 1, {1e-6, 0});
  fill(history, grid, {0, 141});
  for (std::size_t i = 0; i < history.stored(140).keldysh.blocks.size(); ++i) {
    StoredHistory damaged = history.stored(140);
    damaged.keldysh.blocks[i] += 40;
    CHECK(testing::throws<std::invalid_argument>([&] { history.restore(damaged); }));
  }
}

}  // namespace
}  // namespace neqdmft
