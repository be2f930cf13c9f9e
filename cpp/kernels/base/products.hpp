// The matrix products in which nearly all time is spent. For one problem they are vectorised
// along the matrix's rows and bound by bandwidth; for a pack of problems, across the pack and
// bound by the rate of multiply-adds.
#pragma once

#include "kernels/base/series.hpp"

namespace neqdmft {

// A matrix as the addresses of its rows, which may differ in length.
using Rows = const Scalar* const*;

// out(i) += sum_j matrix(i, j) x(j), for i in `rows` and j in `columns`.
template <class V>
void add_product(Rows matrix, Range rows, Range columns, Columns<const Complex<V>> x,
                 Columns<Complex<V>> out);

// out(j) += sum_i conj(matrix(i, j)) x(i), over the same ranges.
template <class V>
void add_adjoint_product(Rows matrix, Range rows, Range columns, Columns<const Complex<V>> x,
                         Columns<Complex<V>> out);

// The same two with the ranges counted in orbital blocks.
template <class V>
void add_product(Rows matrix, Range rows, Range columns, const Series<V>& x, Series<V>& out) {
  const int d = x.orbitals();
  add_product<V>(matrix, rows.times(d), columns.times(d), x.columns(), out.columns());
}

template <class V>
void add_adjoint_product(Rows matrix, Range rows, Range columns, const Series<V>& x,
                         Series<V>& out) {
  const int d = x.orbitals();
  add_adjoint_product<V>(matrix, rows.times(d), columns.times(d), x.columns(), out.columns());
}

// How many threads this many multiplications are worth; packs are threaded further out.
template <class V>
int threads_for_product(double multiplications);

}  // namespace neqdmft
