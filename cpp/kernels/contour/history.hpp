// Storage for the real-time components of a contour function.
//
// A *slice* is how one time step n travels in and out: the blocks X^>(t_n, t_j) for j < width,
// then X^<(t_n, t_j), then the left-mixing X(t_n, -i tau_m), C-ordered. The width is n + 1, but
// at least one window of the quadrature.
//
// Stored are X^> - X^< ("spectral": the retarded part, continued smoothly to t < t') and
// X^> + X^< ("keldysh"). Equations in these keep particle-hole symmetry to rounding.
#pragma once

#include <cstdlib>
#include <memory>
#include <vector>

#include "kernels/base/products.hpp"

namespace neqdmft {

// A matrix of orbital blocks with contiguous rows: lower triangular, or of a fixed width.
class BlockRows {
 public:
  static constexpr int kTriangular = -1;
  BlockRows(int count, int width, int orbitals);

  Rows rows() const { return rows_.data(); }
  Scalar* row(int i, int a) { return rows_[i * orbitals_ + a]; }

  template <int D>
  Block<double, D> get(int i, int j) const {
    Block<double, D> block(orbitals_);
    const int d = block.size();
    block.each([&](int a, int b) { block(a, b) = rows_[i * d + a][j * d + b]; });
    return block;
  }

  template <int D>
  void set(int i, int j, const Block<double, D>& block) {
    const int d = block.size();
    block.each([&](int a, int b) { rows_[i * d + a][j * d + b] = block(a, b); });
  }

 private:
  struct Free {
    void operator()(void* memory) const { std::free(memory); }
  };
  int orbitals_;
  std::unique_ptr<void, Free> memory_;
  std::vector<Scalar*> rows_;
};

struct History {
  History(int steps, int nodes, int orbitals);

  void store(int step, int width, const Scalar* slice);
  // Guesses a step of a Hermitian function from the `points` steps before it.
  void extrapolate(int step, int points);

  const int steps, nodes, orbitals;
  BlockRows spectral, keldysh, mixed;
};

// A function X with its Hermitian conjugate, which holds the times t < t'.
struct TwoTime {
  TwoTime(const History& function, const History& conjugate);

  template <int D>
  Block<double, D> get(BlockRows History::* component, int i, int j) const {
    if (j <= i) return (direct.*component).get<D>(i, j);
    return -1.0 * adjoint((mirror.*component).get<D>(j, i));
  }

  void load(int step, int width, Scalar* slice) const;

  const History& direct;
  const History& mirror;
};

}  // namespace neqdmft
