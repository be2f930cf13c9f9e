// Deals modes out to SIMD lanes and threads, and sums their solutions.
#pragma once

#include <cmath>
#include <deque>

#include "kernels/contour/column.hpp"
#include "kernels/contour/equations.hpp"
#include "kernels/contour/sweep.hpp"

namespace neqdmft {

// One mode in each lane.
template <class V>
struct ModePack {
  Complex<V> weight;
  Series<V> energies;
  Series<V> resolvents;
};

template <class V, int D>
class ModePacks {
 public:
  ModePacks(const Grid& grid, const Modes& modes)
      : grid_(grid), count_(modes.count), orbitals_(modes.orbitals) {
    for (int first = 0; first < count_; first += kLanes<V>) {
      ModePack<V>& pack = packs_.emplace_back(ModePack<V>{
          {}, Series<V>(grid.steps + 2, orbitals_), Series<V>(grid.frequencies(), orbitals_)});
      for (int index = 0; index < lanes(first); ++index)
        set_lane(pack.weight, index, {modes.weights[first + index], 0});
      fill_lanes(first, modes.energies, grid.steps + 2, pack.energies);
    }
  }

  int size() const { return static_cast<int>(packs_.size()); }

  void set_resolvents(const Scalar* resolvents) {
    for (int p = 0; p < size(); ++p)
      fill_lanes(p * kLanes<V>, resolvents, grid_.frequencies(), packs_[p].resolvents);
  }

  // equation_for(index, pack, solution, scratch) gives the equation that fills a pack's solution.
  template <class EquationFor>
  void solve(int step, const TwoTime& kernel, const ModeOutput& output,
             const EquationFor& equation_for) {
    const int parts = std::min(thread_count(), size());
    while (static_cast<int>(workers_.size()) < parts) workers_.emplace_back(grid_, orbitals_);
    parallel_for(parts, [&](int part) {
      Worker& worker = workers_[part];
      while (static_cast<int>(worker.sums.size()) < output.moments)
        worker.sums.emplace_back(grid_, orbitals_);
      for (Column<V>& sum : worker.sums) sum.clear(grid_, step);
      worker.at_edge = worker.at_tip = 0;
      for (int p = size() * part / parts; p < size() * (part + 1) / parts; ++p) {
        worker.sweep.solve(kernel, step,
                           equation_for(p, packs_[p], worker.solution, worker.scratch));
        accumulate(step, packs_[p], output.moments, worker);
        report(step, p * kLanes<V>, worker.solution, output);
        if (grid_.first(step) > 0) weigh_ends(packs_[p], worker);
      }
    });
    if (grid_.first(step) > 0 && output.edges) {
      double at_edge = 0, at_tip = 0;
      for (int part = 0; part < parts; ++part)
        at_edge += workers_[part].at_edge, at_tip += workers_[part].at_tip;
      output.edges[0] = kernel.direct.edge(edge_times());
      output.edges[1] = at_tip > 0 ? std::sqrt(at_edge / at_tip) : 0;
    }
    for (int part = 0; part < parts; ++part)
      for (int moment = 0; moment < output.moments; ++moment)
        add_to_slice<D>(
            grid_, step, workers_[part].sums[moment],
            [](const Complex<V>& z) { return sum_of_lanes(z); },
            output.sums + moment * slice_entries(step));
  }

 private:
  struct Worker {
    Worker(const Grid& grid, int orbitals)
        : sweep(grid, orbitals), solution(grid, orbitals), scratch(grid.widest(), orbitals) {}
    Sweep<V, D> sweep;
    Column<V> solution;
    Series<V> scratch;
    std::vector<Column<V>> sums;
    double at_edge = 0, at_tip = 0;
  };

  // Enough of the window's oldest times that they cannot all lie at a node of an oscillation.
  int edge_times() const { return std::max(grid_.window / 16, 8); }

  // Adds the largest |X_k^R|^2 near either end of the window, with the weight of each k.
  [[gnu::noinline]] void weigh_ends(const ModePack<V>& pack, Worker& worker) const {
    const int count = edge_times() * orbitals_, tip = grid_.widest() * orbitals_ - count;
    for (const auto& [first, sum] : {std::pair{0, &worker.at_edge}, {tip, &worker.at_tip}}) {
      V largest{};
      for (int b = 0; b < orbitals_; ++b) {
        for (int row = first; row < first + count; ++row) {
          const Complex<V>& z = worker.solution.spectral.column(b)[row];
          const V size = z.re * z.re + z.im * z.im;
          largest = size > largest ? size : largest;
        }
      }
      *sum += sum_of_lanes(Complex<V>{largest * pack.weight.re, {}}).re;
    }
  }

  int lanes(int first) const { return std::min(kLanes<V>, count_ - first); }
  std::ptrdiff_t slice_entries(int step) const {
    return static_cast<std::ptrdiff_t>(grid_.slice_length(step)) * orbitals_ * orbitals_;
  }

  void fill_lanes(int first, const Scalar* array, int times, Series<V>& series) const {
    const int d = orbitals_;
    array += static_cast<std::ptrdiff_t>(first) * times * d * d;
    for (int index = 0; index < lanes(first); ++index)
      for (int row = 0; row < times * d; ++row)
        for (int b = 0; b < d; ++b) set_lane(series.column(b)[row], index, *array++);
  }

  [[gnu::flatten]] void accumulate(int step, const ModePack<V>& pack, int moments,
                                   Worker& worker) const {
    // X^K(t, t) is anti-Hermitian, which the march keeps only to its order.
    const int first = grid_.first(step);
    const auto equal_time = worker.solution.keldysh.template get<D>(step - first);
    worker.solution.keldysh.set(step - first, 0.5 * (equal_time - adjoint(equal_time)));

    const auto now = pack.energies.template get<D>(step);
    const auto add = [&](Series<V> Column<V>::* part, int index, int time) {
      auto x = (worker.solution.*part).template get<D>(index);
      x.scale(pack.weight.re);
      (worker.sums[0].*part).add(index, x);
      if (moments == 1) return;
      const auto scaled = pack.energies.template get<D>(time) * x;
      (worker.sums[1].*part).add(index, scaled);
      (worker.sums[2].*part).add(index, x * now);
      (worker.sums[3].*part).add(index, scaled * now);
    };
    for (int j = 0; j < grid_.width(step); ++j) add(&Column<V>::spectral, j, first + j);
    for (int j = 0; j < grid_.width(step); ++j) add(&Column<V>::keldysh, j, first + j);
    for (int m = 0; m < grid_.nodes(); ++m) add(&Column<V>::mixed, m, grid_.steps + 1);
  }

  void report(int step, int first, const Column<V>& solution, const ModeOutput& output) const {
    const auto equal_time = solution.keldysh.template get<D>(step - grid_.first(step));
    for (int index = 0; index < lanes(first); ++index) {
      const auto pick = [index](const Complex<V>& z) { return lane(z, index); };
      const std::ptrdiff_t mode = first + index;
      equal_time.each([&](int a, int b) {
        output.keldysh[(mode * orbitals_ + a) * orbitals_ + b] += pick(equal_time(a, b));
      });
      if (output.each)
        add_to_slice<D>(grid_, step, solution, pick, output.each + mode * slice_entries(step));
    }
  }

  const Grid& grid_;
  int count_, orbitals_;
  std::vector<ModePack<V>> packs_;
  std::deque<Worker> workers_;
};

// Makes the Equation<V, D> that suits the modes: packs pay once most lanes are full.
template <class Base, template <class, int> class Equation>
std::unique_ptr<Base> create_for_modes(const Grid& grid, const Modes& modes) {
  const auto create = [&]<class V>(V) {
    return with_block_size<V>(modes.orbitals,
                              [&]<int D>(std::integral_constant<int, D>) -> std::unique_ptr<Base> {
                                return std::make_unique<Equation<V, D>>(grid, modes);
                              });
  };
  return 2 * modes.count <= kPackWidth ? create(0.0) : create(Pack{});
}

}  // namespace neqdmft
