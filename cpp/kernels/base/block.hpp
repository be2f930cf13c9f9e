// Orbital matrices. Eigen cannot hold SIMD packs as scalars, hence this small type.
#pragma once

#include <cstddef>
#include <vector>

#include "kernels/base/lanes.hpp"

namespace neqdmft {

inline constexpr int kAnySize = 0;

// The entries of a block whose size is known only at run time. Temporaries come and go at every
// time step, so their buffers are used again rather than freed.
template <class V>
class RecycledEntries {
 public:
  [[gnu::noinline]] explicit RecycledEntries(int size) : size_(size) {
    if (auto& buffers = spare(); !buffers.empty()) {
      entries_ = std::move(buffers.back());
      buffers.pop_back();
    }
    entries_.assign(size * size, {});
  }
  [[gnu::noinline]] RecycledEntries(const RecycledEntries& other) : RecycledEntries(other.size_) {
    entries_ = other.entries_;
  }
  RecycledEntries(RecycledEntries&&) = default;
  [[gnu::noinline]] RecycledEntries& operator=(RecycledEntries other) {
    size_ = other.size_;
    entries_.swap(other.entries_);
    return *this;
  }
  [[gnu::noinline]] ~RecycledEntries() {
    if (!entries_.empty() && spare().size() < kMostSpare) spare().push_back(std::move(entries_));
  }

  int size() const { return size_; }
  Complex<V>& operator[](int index) { return entries_[index]; }
  const Complex<V>& operator[](int index) const { return entries_[index]; }

 private:
  static constexpr std::size_t kMostSpare = 256;
  static std::vector<std::vector<Complex<V>>>& spare() {
    // Never destroyed, since blocks may outlive any thread's own objects.
    thread_local auto* buffers = new std::vector<std::vector<Complex<V>>>;
    return *buffers;
  }

  int size_;
  std::vector<Complex<V>> entries_;
};

template <class V, int D>
struct FixedEntries {
  explicit FixedEntries(int) {}
  static constexpr int size() { return D; }
  Complex<V>& operator[](int index) { return entries[index]; }
  const Complex<V>& operator[](int index) const { return entries[index]; }

  Complex<V> entries[D * D];
};

// A square matrix of D orbitals, zero at first. Loops that use blocks are marked `flatten`, so
// that small ones live in registers.
template <class V, int D>
class Block {
 public:
  explicit Block(int size) : entries_(size) {}

  template <class W>
  explicit Block(const Block<W, D>& other) : Block(other.size()) {
    *this += other;
  }

  static Block diagonal(int size, const Scalar& value) {
    Block result(size);
    for (int a = 0; a < result.size(); ++a) result(a, a) += value;
    return result;
  }
  static Block identity(int size) { return diagonal(size, {1, 0}); }

  // Entry (a, b) is source[a * row_stride + b * column_stride].
  static Block load(int size, const Complex<V>* source, std::ptrdiff_t row_stride,
                    std::ptrdiff_t column_stride) {
    Block result(size);
    result.each([&](int a, int b) { result(a, b) = source[a * row_stride + b * column_stride]; });
    return result;
  }
  // The matrix at `index` in a C-ordered array of shape (..., size, size).
  static Block load(int size, const Complex<V>* array, std::ptrdiff_t index) {
    return load(size, array + index * size * size, size, 1);
  }
  void store(Complex<V>* array, std::ptrdiff_t index) const {
    each([&](int a, int b) { array[(index * size() + a) * size() + b] = (*this)(a, b); });
  }

  int size() const { return entries_.size(); }
  Complex<V>& operator()(int a, int b) { return entries_[a * size() + b]; }
  const Complex<V>& operator()(int a, int b) const { return entries_[a * size() + b]; }

  template <class Function>
  void each(const Function& function) const {
    if constexpr (D == 1) {
      function(0, 0);
    } else if constexpr (D == kAnySize) {
      each_of_many(size(), function);
    } else {
#pragma GCC unroll 4
      for (int index = 0; index < D * D; ++index) function(index / D, index % D);
    }
  }

  template <class W>
  Block& operator+=(const Block<W, D>& other) {
    each([&](int a, int b) { (*this)(a, b) += other(a, b); });
    return *this;
  }

  template <class W>
  void add_scaled(double factor, const Block<W, D>& other) {
    each([&](int a, int b) { (*this)(a, b) += factor * other(a, b); });
  }

  template <class A, class B>
  void add_product(const Block<A, D>& left, const Block<B, D>& right) {
    each([&](int a, int b) {
      Complex<V> sum = (*this)(a, b);
      for (int c = 0; c < size(); ++c) sum.add_product(left(a, c), right(c, b));
      (*this)(a, b) = sum;
    });
  }

 private:
  template <class Function>
  [[gnu::noinline, gnu::flatten]] static void each_of_many(int size, const Function function) {
    for (int a = 0; a < size; ++a)
      for (int b = 0; b < size; ++b) function(a, b);
  }

  std::conditional_t<D == kAnySize, RecycledEntries<V>, FixedEntries<V, D>> entries_;
};

template <class V, class W, int D>
Block<V, D> operator+(Block<V, D> left, const Block<W, D>& right) {
  left += right;
  return left;
}

template <class V, class W, int D>
Block<V, D> operator-(Block<V, D> left, const Block<W, D>& right) {
  left.add_scaled(-1, right);
  return left;
}

template <class V, int D>
Block<V, D> operator*(double factor, Block<V, D> block) {
  block.each([&](int a, int b) { block(a, b) = factor * block(a, b); });
  return block;
}

template <class V, int D>
Block<V, D> times_i(double factor, Block<V, D> block) {
  block.each(
      [&](int a, int b) { block(a, b) = {-factor * block(a, b).im, factor * block(a, b).re}; });
  return block;
}

template <class A, class B, int D>
auto operator*(const Block<A, D>& left, const Block<B, D>& right) {
  Block<decltype(A{} * B{}), D> product(left.size());
  if constexpr (D == 1) {
    product(0, 0) = left(0, 0) * right(0, 0);
  } else {
    product.add_product(left, right);
  }
  return product;
}

template <class V, int D>
Block<V, D> adjoint(const Block<V, D>& block) {
  Block<V, D> result(block.size());
  block.each([&](int a, int b) { result(a, b) = conj(block(b, a)); });
  return result;
}

// Gauss-Jordan. Lanes cannot pivot each for itself, so the matrix must be near the identity.
template <class V, int D>
Block<V, D> inverse(Block<V, D> block) {
  const int size = block.size();
  for (int p = 0; p < size; ++p) {
    const Complex<V> pivot = reciprocal(block(p, p));
    for (int b = 0; b < size; ++b) block(p, b) = b == p ? pivot : pivot * block(p, b);
    for (int a = 0; a < size; ++a) {
      if (a == p) continue;
      const Complex<V> factor = -1.0 * block(a, p);
      block(a, p) = {};
      for (int b = 0; b < size; ++b) block(a, b).add_product(factor, block(p, b));
    }
  }
  return block;
}

// Overwrites x with the solution of matrix * solution = x; `matrix` is row-major, near the
// identity, and destroyed.
template <class V, int D>
[[gnu::noinline, gnu::flatten]] void solve_in_place(std::vector<Block<V, D>>& matrix,
                                                    std::vector<Block<V, D>>& x) {
  const int count = static_cast<int>(x.size());
  const auto at = [&](int i, int j) -> Block<V, D>& { return matrix[i * count + j]; };
  for (int p = 0; p < count; ++p) {
    const Block<V, D> pivot = inverse(at(p, p));
    x[p] = pivot * x[p];
    for (int j = p + 1; j < count; ++j) at(p, j) = pivot * at(p, j);
    for (int i = p + 1; i < count; ++i) {
      const Block<V, D> factor = -1.0 * at(i, p);
      x[i].add_product(factor, x[p]);
      for (int j = p + 1; j < count; ++j) at(i, j).add_product(factor, at(p, j));
    }
  }
  for (int p = count - 1; p > 0; --p)
    for (int i = 0; i < p; ++i) x[i].add_product(-1.0 * at(i, p), x[p]);
}

// Calls function(integral_constant<int, D>) with the D that serves this many orbitals.
template <class Function>
decltype(auto) with_block_size(int orbitals, const Function& function) {
  if (orbitals == 1) return function(std::integral_constant<int, 1>{});
  if (orbitals == 2) return function(std::integral_constant<int, 2>{});
  return function(std::integral_constant<int, kAnySize>{});
}

}  // namespace neqdmft
