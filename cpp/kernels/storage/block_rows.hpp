#pragma once

#include <cstdlib>
#include <memory>
#include <vector>

#include "kernels/base/products.hpp"

namespace neqdmft {

// A matrix of orbital blocks with contiguous rows: lower triangular, or of a fixed width. It is
// zero at first, and takes memory only where it is written to.
class BlockRows {
 public:
  static constexpr int kTriangular = -1;
  BlockRows(int count, int width, int orbitals);

  Rows rows() const { return rows_.data(); }
  Scalar* row(int i, int a) const { return rows_[i * orbitals_ + a]; }

  // For a matrix that is filled from its start, and read whole again and again.
  void prefer_large_pages() const;

 private:
  struct Free {
    void operator()(void* memory) const { std::free(memory); }
  };
  int orbitals_;
  std::size_t bytes_;
  std::unique_ptr<void, Free> memory_;
  std::vector<Scalar*> rows_;
};

template <int D>
Block<double, D> block_at(Rows rows, int orbitals, int i, int j) {
  Block<double, D> block(orbitals);
  const int d = block.size();
  block.each([&](int a, int b) { block(a, b) = rows[i * d + a][j * d + b]; });
  return block;
}

}  // namespace neqdmft
