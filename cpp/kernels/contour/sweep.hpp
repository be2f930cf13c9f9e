// Solves an equation that holds a contour convolution K * Z for one column Z(., t_n).
//
// By the Langreth rules, with S = Z^> - Z^< and K_S likewise,
//
//   (K * Z)_S(t)   =  int_{t_n}^t K_S(t, s) S(s)
//   (K * Z)(tau)   = -int_0^{t_n} K(tau, s) S(s) + int K^M(tau - tau') Z(tau')
//   (K * Z)^K(t)   =  int_0^t K_S(t, s) Z^K(s) - int_0^{t_n} K^K(t, s) S(s)
//                     - 2i int K(t, tau) Z(tau).
//
// Each line needs only those above it and the history of K, never that of Z. An *equation* has
// the closures spectral() and keldysh() (see march.hpp), and mixed(y), which is given the first
// term of the second line in y and leaves Z(tau) there. If K^K has a term in delta(t - s), the
// equation adds that to the third line in add_contact(source).
#pragma once

#include <cmath>

#include "kernels/base/threads.hpp"
#include "kernels/contour/march.hpp"

namespace neqdmft {

// Applies the grid's imaginary-time maps.
template <class V>
class NodeTransform {
 public:
  explicit NodeTransform(const Grid& grid) : line_(length(grid), 1), image_(length(grid), 1) {}
  static int length(const Grid& grid) { return std::max({grid.nodes(), grid.frequencies(), 1}); }
  void operator()(const NodeMap& map, const Series<V>& x, Series<V>& out) {
    map.apply(x, out, line_, image_);
  }
  void operator()(const NodeMap& map, Series<V>& x) { (*this)(map, x, x); }

 private:
  Series<V> line_, image_;
};

template <class V, int D>
class Sweep {
 public:
  Sweep(const Grid& grid, int orbitals)
      : grid_(grid),
        orbitals_(orbitals),
        march_(grid, orbitals),
        transform_(grid),
        source_(grid.steps + 1, orbitals),
        weighted_(grid.steps + 1, orbitals),
        negated_(grid.steps + 1, orbitals),
        mixed_(NodeTransform<V>::length(grid) + 1, orbitals) {}

  template <class Equation>
  void solve(const TwoTime& kernel, int step, Equation&& equation) {
    const int width = grid_.width(step), nodes = grid_.nodes();
    source_.clear(width);
    march_.backward(kernel, step, source_, equation.spectral());
    weigh(step, march_.values());

    mixed_.clear(nodes);
    add_adjoint_product(kernel.mirror.mixed.rows(), {0, width}, {0, nodes}, weighted_, mixed_);
    equation.mixed(mixed_, transform_);
    transform_(grid_.overlap, mixed_);

    source_.clear(width);
    add_product(kernel.direct.mixed.rows(), {0, width}, {0, nodes}, mixed_, source_);
    add_keldysh_source(kernel, width);
    if constexpr (requires { equation.add_contact(source_); }) equation.add_contact(source_);
    march_.forward(kernel, width - 1, source_, equation.keldysh());
  }

 private:
  static constexpr int kTile = D == 1 ? 8 : 4;

  [[gnu::flatten]] void weigh(int step, const Series<V>& spectral) {
    for (int j = 0, width = grid_.width(step); j < width; ++j) {
      const auto value = grid_.dt * grid_.quadrature.weight(step, j) * spectral.template get<D>(j);
      weighted_.set(j, value);
      negated_.set(j, -1.0 * value);
    }
  }

  // source(t) -= int K^K(t, s) S(s), reading each stored row once for both of its uses.
  void add_keldysh_source(const TwoTime& kernel, int width) {
    const int parts = threads_for_product<V>(1.0 * width * width, orbitals_);
    while (static_cast<int>(shares_.size()) < parts - 1)
      shares_.emplace_back(grid_.steps + 1, orbitals_);
    const auto cut = [&](int part) {  // equal areas of the triangle
      if (part == parts) return width;
      return static_cast<int>(width * std::sqrt(1.0 * part / parts)) / kTile * kTile;
    };
    parallel_for(parts, [&](int part) {
      Series<V>& sum = part + 1 == parts ? source_ : shares_[part];
      const int end = cut(part + 1);
      if (part + 1 < parts) sum.clear(end);
      for (int tile = cut(part); tile < end; tile += kTile)
        add_keldysh_rows(kernel, {tile, std::min(tile + kTile, end)}, sum);
    });
    for (int part = 0; part + 1 < parts; ++part)
      for (int j = 0, end = cut(part + 1); j < end; ++j)
        source_.add(j, shares_[part].template get<D>(j));
  }

  [[gnu::flatten]] void add_keldysh_rows(const TwoTime& kernel, Range rows, Series<V>& sum) const {
    add_product(kernel.direct.keldysh.rows(), rows, {0, rows.begin}, negated_, sum);
    add_adjoint_product(kernel.mirror.keldysh.rows(), rows, {0, rows.begin}, weighted_, sum);
    for (int i = rows.begin; i < rows.end; ++i) {
      Block<V, D> value(orbitals_);
      for (int j = rows.begin; j <= i; ++j)
        value.add_product(kernel.direct.keldysh.get<D>(i, j), negated_.template get<D>(j));
      for (int j = i + 1; j < rows.end; ++j)
        value.add_product(adjoint(kernel.mirror.keldysh.get<D>(j, i)),
                          weighted_.template get<D>(j));
      sum.add(i, value);
    }
  }

  const Grid& grid_;
  int orbitals_;
  March<V, D> march_;
  NodeTransform<V> transform_;
  Series<V> source_, weighted_, negated_, mixed_;
  std::vector<Series<V>> shares_;
};

}  // namespace neqdmft
