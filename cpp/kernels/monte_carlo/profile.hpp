// A function of two contour times between any point and a list of others, as SIMD packs.
#pragma once

#include "kernels/monte_carlo/tables.hpp"

namespace neqdmft::monte_carlo {

using Packs = std::vector<Complex<Pack>>;

inline Scalar get(const Complex<Pack>* packs, int index) {
  const auto* parts = reinterpret_cast<const double*>(&packs[index / kPackWidth]);
  return {parts[index % kPackWidth], parts[kPackWidth + index % kPackWidth]};
}

inline void put(Complex<Pack>* packs, int index, const Scalar& value) {
  auto* parts = reinterpret_cast<double*>(&packs[index / kPackWidth]);
  parts[index % kPackWidth] = value.re, parts[kPackWidth + index % kPackWidth] = value.im;
}

class Profile {
 public:
  // Of X(point, column), or of X(column, point) if `towards_point`.
  void assign(const Mesh& mesh, const Scalar* table, const std::vector<Point>& columns,
              bool towards_point) {
    mesh_ = &mesh, table_ = table, columns_ = &columns, towards_point_ = towards_point;
    packs_ = (static_cast<int>(columns.size()) + kPackWidth - 1) / kPackWidth;
    const int real = mesh.real_nodes, imaginary = mesh.imaginary_nodes;
    values_.resize(static_cast<std::size_t>(2 * real + imaginary) * packs_);
    keys_.resize(packs_);
    for (std::size_t c = 0; c < columns.size(); ++c) put(keys_.data(), c, {columns[c].key, 0});
    for (int row = 0; row < 2 * real + imaginary; ++row) {
      Point node = mesh.at(kForward, mesh.t_max() * (row % real) / (real - 1));
      node.key = row < real ? 1e300 : -1;
      if (row >= 2 * real)
        node = mesh.at(kImaginary, mesh.beta * (row - 2 * real) / (imaginary - 1));
      for (std::size_t c = 0; c < columns.size(); ++c)
        put(&values_[row * packs_], c, value(node, columns[c]));
    }
  }

  void evaluate(const Point& point, Complex<Pack>* result) const {
    const bool real = point.branch != kImaginary;
    const Stencil stencil = point.stencil;
    const int packs = packs_, to_earlier = real ? mesh_->real_nodes * packs : 0;
    const Complex<Pack>* rows =
        &values_[(stencil.first + (real ? 0 : 2 * mesh_->real_nodes)) * packs];
    for (int p = 0; p < packs; ++p) {
      Complex<Pack> later, earlier;
#pragma GCC unroll 4
      for (int k = 0; k < 4; ++k) {
        later += stencil.weights[k] * rows[k * packs + p];
        earlier += stencil.weights[k] * rows[k * packs + p + to_earlier];
      }
      const auto is_later = keys_[p].re < point.key;
      result[p] = {is_later ? later.re : earlier.re, is_later ? later.im : earlier.im};
    }
    // Between two imaginary times, the jump lies among the nodes.
    for (int c = 0; !real && (*columns_)[c].branch == kImaginary; ++c)
      put(result, c, value(point, (*columns_)[c]));
  }

 private:
  Scalar value(const Point& point, const Point& column) const {
    return Lookup(*mesh_, towards_point_ ? column : point, towards_point_ ? point : column)
        .in(table_);
  }

  const Mesh* mesh_ = nullptr;
  const Scalar* table_ = nullptr;
  const std::vector<Point>* columns_ = nullptr;
  bool towards_point_ = false;
  int packs_ = 0;
  Packs values_, keys_;  // for real nodes later than the column, earlier ones, and imaginary ones
};

}  // namespace neqdmft::monte_carlo
