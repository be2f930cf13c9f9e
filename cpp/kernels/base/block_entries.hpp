// Where a Block keeps its entries, column by column.
#pragma once

#include "kernels/base/packs.hpp"

namespace neqdmft {

template <class V, int D>
struct FixedEntries {
  explicit FixedEntries(int) {}
  static constexpr int size() { return D; }
  Complex<V>& operator()(int a, int b) { return entries[b * D + a]; }
  const Complex<V>& operator()(int a, int b) const { return entries[b * D + a]; }

  Complex<V> entries[D * D];
};

// A column of single numbers is padded with zeros to whole packs, so that loops over packs() serve
// for any V.
template <class V>
constexpr int column_stride(int size) {
  const int padding = kLanes<V> == 1 ? packs::kNumbers : 1;
  return (size + padding - 1) / padding * padding;
}

template <int D>
class PackedEntries {
 public:
  explicit PackedEntries(int) {}
  static constexpr int size() { return D; }
  Scalar& operator()(int a, int b) { return reinterpret_cast<Scalar*>(packs_)[b * kStride + a]; }
  const Scalar& operator()(int a, int b) const {
    return reinterpret_cast<const Scalar*>(packs_)[b * kStride + a];
  }

  static constexpr int count() { return kCount; }
  Pack* packs() { return packs_; }
  const Pack* packs() const { return packs_; }

 private:
  static constexpr int kStride = column_stride<double>(D), kCount = kStride * D / packs::kNumbers;
  Pack packs_[kCount] = {};
};

// For a size that is known only at run time; small blocks need no allocation.
template <class V>
class AnyEntries {
 public:
  [[gnu::noinline]] explicit AnyEntries(int size) : AnyEntries(size, Unfilled{}) {
    for (int p = 0; p < count_; ++p) packs_[p] = packs::in_register(Pack{});
  }
  [[gnu::noinline]] AnyEntries(const AnyEntries& other) : AnyEntries(other.size_, Unfilled{}) {
    *this = other;
  }
  // Blocks keep their size for life.
  [[gnu::noinline]] AnyEntries& operator=(const AnyEntries& other) {
    for (int p = 0; p < count_; ++p) packs_[p] = packs::in_register(other.packs_[p]);
    return *this;
  }
  [[gnu::noinline]] ~AnyEntries() {
    if (count_ > kInPlace) delete[] packs_;
  }

  int size() const { return size_; }
  Complex<V>& operator()(int a, int b) { return numbers()[b * stride_ + a]; }
  const Complex<V>& operator()(int a, int b) const { return numbers()[b * stride_ + a]; }

  int count() const { return count_; }
  Pack* packs() const { return packs_; }

 private:
  struct Unfilled {};
  static constexpr int kInPlace = kLanes<V> == 1 ? 64 / packs::kNumbers : 32;

  AnyEntries(int size, Unfilled)
      : size_(size),
        stride_(column_stride<V>(size)),
        count_(static_cast<int>(stride_ * size * sizeof(Complex<V>) / sizeof(Pack))),
        packs_(count_ > kInPlace ? new Pack[count_] : in_place_) {}

  Complex<V>* numbers() const { return reinterpret_cast<Complex<V>*>(packs_); }

  int size_, stride_, count_;
  Pack* packs_;
  Pack in_place_[kInPlace];
};

}  // namespace neqdmft
