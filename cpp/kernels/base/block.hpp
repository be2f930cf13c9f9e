// Orbital matrices. Eigen cannot hold SIMD packs as scalars, hence this small type.
#pragma once

#include <cstddef>
#include <vector>

#include "kernels/base/block_entries.hpp"

namespace neqdmft {

inline constexpr int kAnySize = 0;

// Whether blocks are large enough to vectorise, and strips of them to go to products.hpp.
constexpr bool is_large(int size) { return size == kAnySize || size > 2; }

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

  // From a column-major matrix, and back.
  static Block load_columns(int size, const Complex<V>* source, std::ptrdiff_t stride) {
    Block result(size);
    if constexpr (kInPacks) {
      const PackView own = result.entries_.packs();
      result.each_pack([=](int p, int a, int b) {
        own.set(p, packs::load(source + b * stride + a, (D == kAnySize ? size : D) - a));
      });
    } else {
      result.each([&](int a, int b) { result(a, b) = source[b * stride + a]; });
    }
    return result;
  }
  void store_columns(Complex<V>* target, std::ptrdiff_t stride) const {
    if constexpr (kInPacks) {
      each_pack([=, own = entries_.packs(), d = size()](int p, int a, int b) {
        packs::store(target + b * stride + a, own[p], d - a);
      });
    } else {
      each([&](int a, int b) { target[b * stride + a] = (*this)(a, b); });
    }
  }

  // The matrix at `index` in a C-ordered array of shape (..., size, size).
  static Block load(int size, const Complex<V>* array, std::ptrdiff_t index) {
    Block result(size);
    result.each([&](int a, int b) { result(a, b) = array[(index * size + a) * size + b]; });
    return result;
  }
  void store(Complex<V>* array, std::ptrdiff_t index) const {
    each([&](int a, int b) { array[(index * size() + a) * size() + b] = (*this)(a, b); });
  }

  int size() const { return entries_.size(); }
  Complex<V>& operator()(int a, int b) { return entries_(a, b); }
  const Complex<V>& operator()(int a, int b) const { return entries_(a, b); }

  template <class Function>
  void each(const Function& function) const {
    if constexpr (D == 1) {
      function(0, 0);
    } else if constexpr (D == 2) {
#pragma GCC unroll 4
      for (int index = 0; index < D * D; ++index) function(index / D, index % D);
    } else {
      out_of_line([&, d = size()] {
        for (int b = 0; b < (D == kAnySize ? d : D); ++b)
          for (int a = 0; a < (D == kAnySize ? d : D); ++a) function(a, b);
      });
    }
  }

  template <class W>
  Block& operator+=(const Block<W, D>& other) {
    add_scaled(1, other);
    return *this;
  }

  template <class W>
  void add_scaled(double factor, const Block<W, D>& other) {
    if constexpr (is_large(D) && std::is_same_v<V, W>) {
      each_pack([factor, own = entries_.packs(), added = other.entries_.packs()](int p, int, int) {
        own.set(p, own[p] + factor * added[p]);
      });
    } else {
      each([&](int a, int b) { (*this)(a, b) += factor * other(a, b); });
    }
  }

  // By a number, or by one for each lane.
  template <class Factor>
  void scale(Factor factor) {
    if constexpr (is_large(D)) {
      each_pack([factor, own = entries_.packs()](int p, int, int) { own.set(p, factor * own[p]); });
    } else {
      each([&](int a, int b) { (*this)(a, b).re *= factor, (*this)(a, b).im *= factor; });
    }
  }

  void scale_by_i(double factor) {
    if constexpr (kInPacks) {
      each_pack([factor, own = entries_.packs()](int p, int, int) {
        own.set(p, factor * packs::times_i(own[p]));
      });
    } else {
      each([&](int a, int b) {
        (*this)(a, b) = {-factor * (*this)(a, b).im, factor * (*this)(a, b).re};
      });
    }
  }

  template <class A, class B>
  void add_product(const Block<A, D>& left, const Block<B, D>& right) {
    if constexpr (kInPacks) {
      add_product_in_packs(left, right);
    } else {
      each([&](int a, int b) {
        Complex<V> sum = (*this)(a, b);
        for (int c = 0; c < size(); ++c) sum.add_product(left(a, c), right(c, b));
        (*this)(a, b) = sum;
      });
    }
  }

 private:
  template <class, int>
  friend class Block;
  static constexpr bool kInPacks = is_large(D) && kLanes<V> == 1;

  template <class Function>
  [[gnu::noinline, gnu::flatten]] static void out_of_line(const Function function) {
    function();
  }

  // Calls function(index, a, b) for each pack, with the entry at which it starts.
  template <class Function>
  void each_pack(const Function& function) const {
    if constexpr (D == kAnySize) {
      out_of_line([function, d = size(), count = entries_.count()] {
        for (int p = 0, a = 0, b = 0; p < count; ++p) {
          function(p, a, b);
          if ((a += packs::kNumbers) >= d) a = 0, ++b;
        }
      });
    } else {
      constexpr int kCount = PackedEntries<D>::count(), kPerColumn = kCount / D;
#pragma GCC unroll 4
      for (int p = 0; p < kCount; ++p)
        function(p, p % kPerColumn * packs::kNumbers, p / kPerColumn);
    }
  }

  [[gnu::noinline, gnu::flatten]] void add_product_in_packs(const Block& left, const Block& right) {
    each_pack([&, own = entries_.packs(), d = size()](int p, int a, int b) {
      Pack by_re = own[p], by_im = {};
#pragma GCC unroll 4
      for (int c = 0; c < d; ++c) {
        const Pack column = packs::load(&left(a, c));
        by_re += column * right(c, b).re;
        by_im += column * right(c, b).im;
      }
      own.set(p, by_re + packs::times_i(by_im));
    });
  }

  std::conditional_t<D == kAnySize, AnyEntries<V>,
                     std::conditional_t<kInPacks, PackedEntries<D>, FixedEntries<V, D>>>
      entries_;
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
  block.scale(factor);
  return block;
}

template <class V, int D>
Block<V, D> times_i(double factor, Block<V, D> block) {
  block.scale_by_i(factor);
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
template <class V, class Function>
decltype(auto) with_block_size(int orbitals, const Function& function) {
  if (orbitals == 1) return function(std::integral_constant<int, 1>{});
  if (orbitals == 2) return function(std::integral_constant<int, 2>{});
  if constexpr (kLanes<V> == 1 && kPackWidth > 2) {
    if (orbitals == 3) return function(std::integral_constant<int, 3>{});
    if (orbitals == 4) return function(std::integral_constant<int, 4>{});
  }
  return function(std::integral_constant<int, kAnySize>{});
}

}  // namespace neqdmft
