#include "kernels/contour/history.hpp"

#include <new>

#include "kernels/base/require.hpp"

namespace neqdmft {
namespace {

constexpr int kMaxRows = 1 << 24;
constexpr int kAlignment = 4;  // rows start on cache lines

int checked_steps(int steps, int nodes, int orbitals) {
  require(steps >= 0 && nodes >= 0 && orbitals >= 1, "sizes must not be negative");
  require(orbitals <= 4096 && (steps + 1.0 + nodes) * orbitals <= kMaxRows, "too large a function");
  return steps;
}

void require_step(const History& history, int step, int width) {
  require(step >= 0 && step < width && width <= history.steps + 1, "the step is off the grid");
}

}  // namespace

BlockRows::BlockRows(int count, int width, int orbitals) : orbitals_(orbitals) {
  std::vector<std::size_t> starts{0};
  for (int i = 0; i < count; ++i) {
    const int length = (width == kTriangular ? i + 1 : width) * orbitals;
    for (int a = 0; a < orbitals; ++a)
      starts.push_back(starts.back() + (length + kAlignment - 1) / kAlignment * kAlignment);
  }
  // calloc leaves pages untouched until a step writes to them.
  std::size_t bytes = (starts.back() + kAlignment) * sizeof(Scalar);
  memory_.reset(std::calloc(bytes, 1));
  void* aligned = memory_.get();
  if (!aligned) throw std::bad_alloc();
  std::align(kAlignment * sizeof(Scalar), 1, aligned, bytes);
  starts.pop_back();
  for (const std::size_t start : starts) rows_.push_back(static_cast<Scalar*>(aligned) + start);
}

History::History(int step_count, int node_count, int orbital_count)
    : steps(checked_steps(step_count, node_count, orbital_count)),
      nodes(node_count),
      orbitals(orbital_count),
      spectral(steps + 1, BlockRows::kTriangular, orbitals),
      keldysh(steps + 1, BlockRows::kTriangular, orbitals),
      mixed(steps + 1, nodes, orbitals) {}

[[gnu::flatten]] void History::store(int step, int width, const Scalar* slice) {
  require_step(*this, step, width);
  with_block_size(orbitals, [&]<int D>(std::integral_constant<int, D>) {
    const auto at = [&](int index) { return Block<double, D>::load(orbitals, slice, index); };
    for (int j = 0; j <= step; ++j) {
      const auto greater = at(j), lesser = at(width + j);
      spectral.set(step, j, greater - lesser);
      keldysh.set(step, j, greater + lesser);
    }
    for (int m = 0; m < nodes; ++m) mixed.set(step, m, at(2 * width + m));
  });
}

TwoTime::TwoTime(const History& function, const History& conjugate)
    : direct(function), mirror(conjugate) {
  require(direct.steps == mirror.steps && direct.nodes == mirror.nodes &&
              direct.orbitals == mirror.orbitals,
          "a function and its conjugate must have one shape");
}

[[gnu::flatten]] void TwoTime::load(int step, int width, Scalar* slice) const {
  require_step(direct, step, width);
  with_block_size(direct.orbitals, [&]<int D>(std::integral_constant<int, D>) {
    for (int j = 0; j < width; ++j) {
      const auto spectral = get<D>(&History::spectral, step, j);
      const auto keldysh = get<D>(&History::keldysh, step, j);
      (0.5 * (keldysh + spectral)).store(slice, j);
      (0.5 * (keldysh - spectral)).store(slice, width + j);
    }
    for (int m = 0; m < direct.nodes; ++m) direct.mixed.get<D>(step, m).store(slice, 2 * width + m);
  });
}

}  // namespace neqdmft
