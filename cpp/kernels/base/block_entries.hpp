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

// Memory as packs, whatever numbers it holds.
struct PackView {
  void* memory;

  Pack operator[](int p) const {
    Pack pack;
    std::memcpy(&pack, static_cast<char*>(memory) + p * sizeof pack, sizeof pack);
    return pack;
  }
  void set(int p, Pack pack) const {
    std::memcpy(static_cast<char*>(memory) + p * sizeof pack, &pack, sizeof pack);
  }
};

template <int D>
class PackedEntries {
 public:
  explicit PackedEntries(int) {
    constexpr int kCount = count();
#pragma GCC unroll 8
    for (int p = 0; p < kCount; ++p) packs().set(p, Pack{});
  }
  static constexpr int size() { return D; }
  Scalar& operator()(int a, int b) { return numbers_[b * kStride + a]; }
  const Scalar& operator()(int a, int b) const { return numbers_[b * kStride + a]; }

  static constexpr int count() { return kStride * D / packs::kNumbers; }
  PackView packs() const { return {const_cast<Scalar*>(numbers_)}; }

 private:
  static constexpr int kStride = column_stride<double>(D);
  union {  // which leaves the zeros to the constructor
    alignas(Pack) Scalar numbers_[kStride * D];
  };
};

// For a size that is known only at run time; small blocks need no allocation.
template <class V>
class AnyEntries {
 public:
  [[gnu::noinline]] explicit AnyEntries(int size) : AnyEntries(size, Unfilled{}) {
    const PackView own = packs();
    for (int p = 0, end = count(); p < end; ++p) own.set(p, packs::in_register(Pack{}));
  }
  [[gnu::noinline]] AnyEntries(const AnyEntries& other) : AnyEntries(other.size_, Unfilled{}) {
    *this = other;
  }
  // Blocks keep their size for life.
  [[gnu::noinline]] AnyEntries& operator=(const AnyEntries& other) {
    const PackView own = packs(), copied = other.packs();
    for (int p = 0, end = count(); p < end; ++p) own.set(p, packs::in_register(copied[p]));
    return *this;
  }
  [[gnu::noinline]] ~AnyEntries() {
    if (numbers_ != in_place_) delete[] numbers_;
  }

  int size() const { return size_; }
  Complex<V>& operator()(int a, int b) { return numbers_[b * stride_ + a]; }
  const Complex<V>& operator()(int a, int b) const { return numbers_[b * stride_ + a]; }

  int count() const {
    return stride_ * size_ * int{sizeof(Complex<V>) / sizeof(double)} / kPackWidth;
  }
  PackView packs() const { return {numbers_}; }

 private:
  struct Unfilled {};
  static constexpr int kInPlace = kLanes<V> == 1 ? 64 : 16;

  AnyEntries(int size, Unfilled)
      : size_(size),
        stride_(column_stride<V>(size)),
        numbers_(stride_ * size > kInPlace ? new Complex<V>[stride_ * size] : in_place_) {}

  int size_, stride_;
  Complex<V>* numbers_;
  union {
    alignas(Pack) Complex<V> in_place_[kInPlace];
  };
};

}  // namespace neqdmft
