// The matrix products in which nearly all time is spent. For one problem they are vectorised
// along the matrix's rows and bound by bandwidth; for a pack of problems, across the pack and
// bound by the rate of multiply-adds.
#pragma once

#include "kernels/base/series.hpp"

namespace neqdmft {

// A matrix as the addresses of its rows, which may differ in length.
using Rows = const Scalar* const*;

struct Range {
  int begin, end;
  int size() const { return end - begin; }
};

// out(i) += sum_j matrix(i, j) x(j), for i in `rows` and j in `columns`, both counted in blocks.
template <class V>
void add_product(Rows matrix, Range rows, Range columns, const Series<V>& x, Series<V>& out);

// out(j) += sum_i matrix(i, j)^dagger x(i), over the same ranges.
template <class V>
void add_adjoint_product(Rows matrix, Range rows, Range columns, const Series<V>& x,
                         Series<V>& out);

// How many threads a product of this many blocks is worth; packs are threaded further out.
template <class V>
int threads_for_product(double blocks, int orbitals);

}  // namespace neqdmft
