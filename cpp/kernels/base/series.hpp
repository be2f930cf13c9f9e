#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <new>
#include <vector>

#include "kernels/base/block.hpp"

namespace neqdmft {

struct Range {
  int begin, end;
  int size() const { return end - begin; }
  Range times(int factor) const { return {begin * factor, end * factor}; }
};

// The largest real or imaginary part; NaN if there is one.
double largest_part(const Scalar* numbers, std::ptrdiff_t count);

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

// An odd number of cache lines, so that the same entry of successive rows falls into other sets.
inline std::ptrdiff_t padded_length(std::ptrdiff_t numbers) { return ((numbers + 3) / 4 | 1) * 4; }

// A tall matrix whose columns are contiguous.
template <class T>
struct Columns {
  T* data;
  std::ptrdiff_t stride;
  int count;

  T* operator[](int b) const { return data + b * stride; }
  Columns from(std::ptrdiff_t row) const { return {data + row, stride, count}; }
  operator Columns<const T>() const { return {data, stride, count}; }
};

template <class T>
using AlignedVector = std::vector<T, OnCacheLines<T>>;

// A function of one time with matrix values, stored as a tall matrix whose `orbitals` columns
// are contiguous, so that it can stand on the right of a matrix product.
template <class V>
class Series {
 public:
  Series(int times, int orbitals)
      : orbitals_(orbitals),
        stride_(padded_length(static_cast<std::ptrdiff_t>(times) * orbitals)),
        entries_(stride_ * orbitals) {}

  int orbitals() const { return orbitals_; }
  Complex<V>* column(int b) { return entries_.data() + b * stride_; }
  const Complex<V>* column(int b) const { return entries_.data() + b * stride_; }

  Columns<Complex<V>> columns() { return {column(0), stride_, orbitals_}; }
  Columns<const Complex<V>> columns() const { return {column(0), stride_, orbitals_}; }

  template <int D>
  Block<V, D> get(int time) const {
    const int size = D == kAnySize ? orbitals_ : D;
    return Block<V, D>::load_columns(size, column(0) + time * size, stride_);
  }

  template <int D>
  void set(int time, const Block<V, D>& value) {
    value.store_columns(column(0) + time * value.size(), stride_);
  }

  template <int D>
  void add(int time, const Block<V, D>& value) {
    set(time, get<D>(time) + value);
  }

  void clear(int times) { clear({0, times}); }
  void clear(Range times) {
    for (int b = 0; b < orbitals_; ++b)
      std::fill_n(column(b) + times.begin * orbitals_, times.size() * orbitals_, Complex<V>{});
  }

  // The largest real or imaginary part at these times, in any lane; NaN counts as infinite.
  double largest(Range times) const {
    double largest = 0;
    for (int b = 0; b < orbitals_; ++b) {
      const auto* numbers = reinterpret_cast<const Scalar*>(column(b) + times.begin * orbitals_);
      const double size = largest_part(numbers, times.size() * orbitals_ * kLanes<V>);
      largest = size == size ? std::max(largest, size) : INFINITY;
    }
    return largest;
  }

 private:
  int orbitals_;
  std::ptrdiff_t stride_;
  AlignedVector<Complex<V>> entries_;
};

// A series whose times are counted from a later one.
template <class V>
struct Shifted {
  const Series<V>& series;
  int first;

  template <int D>
  Block<V, D> get(int time) const {
    return series.template get<D>(first + time);
  }
};

}  // namespace neqdmft
