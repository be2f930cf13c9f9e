#pragma once

#include <algorithm>
#include <cstddef>
#include <new>
#include <vector>

#include "kernels/base/block.hpp"

namespace neqdmft {

template <class T>
struct OnCacheLines {
  using value_type = T;
  static constexpr std::align_val_t kLine{64};
  OnCacheLines() = default;
  template <class U>
  OnCacheLines(const OnCacheLines<U>&) {}
  T* allocate(std::size_t count) { return static_cast<T*>(operator new(count * sizeof(T), kLine)); }
  void deallocate(T* memory, std::size_t) { operator delete(memory, kLine); }
  bool operator==(const OnCacheLines&) const = default;
};

// A function of one time with matrix values, stored as a tall matrix whose `orbitals` columns
// are contiguous, so that it can stand on the right of a matrix product.
template <class V>
class Series {
 public:
  Series(int times, int orbitals)
      : orbitals_(orbitals),
        stride_(static_cast<std::ptrdiff_t>(times + 3) / 4 * 4 * orbitals),
        entries_(stride_ * orbitals) {}

  int orbitals() const { return orbitals_; }
  Complex<V>* column(int b) { return entries_.data() + b * stride_; }
  const Complex<V>* column(int b) const { return entries_.data() + b * stride_; }

  template <int D>
  Block<V, D> get(int time) const {
    const int size = D == kAnySize ? orbitals_ : D;
    return Block<V, D>::load(size, entries_.data() + time * size, 1, stride_);
  }

  template <int D>
  void set(int time, const Block<V, D>& value) {
    value.each([&](int a, int b) { column(b)[time * value.size() + a] = value(a, b); });
  }

  template <int D>
  void add(int time, const Block<V, D>& value) {
    value.each([&](int a, int b) { column(b)[time * value.size() + a] += value(a, b); });
  }

  void clear(int times) {
    for (int b = 0; b < orbitals_; ++b) std::fill_n(column(b), times * orbitals_, Complex<V>{});
  }

 private:
  int orbitals_;
  std::ptrdiff_t stride_;
  std::vector<Complex<V>, OnCacheLines<Complex<V>>> entries_;
};

}  // namespace neqdmft
