#pragma once

#include "kernels/contour/grid.hpp"

namespace neqdmft {

// X(z, t_n) for all z on the contour: minus the adjoint of slice n of X's conjugate.
template <class V>
struct Column {
  Column(const Grid& grid, int orbitals)
      : spectral(grid.widest(), orbitals),
        keldysh(grid.widest(), orbitals),
        mixed(grid.nodes(), orbitals) {}

  void clear(const Grid& grid, int step) {
    spectral.clear(grid.width(step));
    keldysh.clear(grid.width(step));
    mixed.clear(grid.nodes());
  }

  Series<V> spectral, keldysh, mixed;
};

template <int D>
[[gnu::flatten]] void read_slice(const Grid& grid, int step, const Scalar* slice,
                                 Column<double>& column) {
  const int width = grid.width(step), d = column.mixed.orbitals();
  const auto at = [&](int index) {
    return -1.0 * adjoint(Block<double, D>::load(d, slice, index));
  };
  for (int j = 0; j < width; ++j) {
    const auto greater = at(j), lesser = at(width + j);
    column.spectral.set(j, greater - lesser);
    column.keldysh.set(j, greater + lesser);
  }
  for (int m = 0; m < grid.nodes(); ++m) column.mixed.set(m, at(2 * width + m));
}

// Adds a column to a slice; `pick` turns an entry into one number, such as that of one lane.
template <int D, class V, class Pick>
[[gnu::flatten]] void add_to_slice(const Grid& grid, int step, const Column<V>& column,
                                   const Pick& pick, Scalar* slice) {
  const int width = grid.width(step);
  const auto add = [&](int index, const Block<V, D>& value) {
    const int d = value.size();
    value.each([&](int a, int b) {
      slice[(static_cast<std::ptrdiff_t>(index) * d + a) * d + b] += -1.0 * conj(pick(value(b, a)));
    });
  };
  for (int j = 0; j < width; ++j) {
    const auto spectral = column.spectral.template get<D>(j);
    const auto keldysh = column.keldysh.template get<D>(j);
    add(j, 0.5 * (keldysh + spectral));
    add(width + j, 0.5 * (keldysh - spectral));
  }
  if (grid.first(step) > 0) return;
  for (int m = 0; m < grid.nodes(); ++m) add(2 * width + m, column.mixed.template get<D>(m));
}

}  // namespace neqdmft
