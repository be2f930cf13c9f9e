// Where a Block keeps its entries, column by column.
#pragma once

#include <algorithm>
#include <memory>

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

// For a size that is known only at run time; small blocks need no allocation. A column of single
// numbers is padded with zeros to whole packs, so that loops over packs() serve for any V.
template <class V>
class AnyEntries {
 public:
  explicit AnyEntries(int size) : AnyEntries(size, Unfilled{}) {
    for (int p = 0; p < count_; ++p) packs_[p] = opaque(Pack{});
  }
  AnyEntries(const AnyEntries& other) : AnyEntries(other.size_, Unfilled{}) { *this = other; }
  // Blocks keep their size for life.
  AnyEntries& operator=(const AnyEntries& other) {
    for (int p = 0; p < count_; ++p) packs_[p] = opaque(other.packs_[p]);
    return *this;
  }
  ~AnyEntries() {
    if (count_ > kInPlace) delete[] packs_;
  }

  int size() const { return size_; }
  Complex<V>& operator()(int a, int b) { return numbers()[b * stride_ + a]; }
  const Complex<V>& operator()(int a, int b) const { return numbers()[b * stride_ + a]; }

  int count() const { return count_; }
  Pack* packs() const { return packs_; }

 private:
  struct Unfilled {};
  static constexpr int kPadding = kLanes<V> == 1 ? packs::kNumbers : 1;
  static constexpr int kInPlace = kLanes<V> == 1 ? 64 / packs::kNumbers : 32;

  AnyEntries(int size, Unfilled)
      : size_(size),
        stride_((size + kPadding - 1) / kPadding * kPadding),
        count_(static_cast<int>(stride_ * size * sizeof(Complex<V>) / sizeof(Pack))),
        packs_(count_ > kInPlace ? new Pack[count_] : in_place_) {}

  // Keeps the compiler from turning a loop over a few packs into a call of memcpy or memset.
  static Pack opaque(Pack pack) {
#if defined(__x86_64__)
    asm("" : "+v"(pack));
#endif
    return pack;
  }

  Complex<V>* numbers() const { return reinterpret_cast<Complex<V>*>(packs_); }

  int size_, stride_, count_;
  Pack* packs_;
  Pack in_place_[kInPlace];
};

}  // namespace neqdmft
