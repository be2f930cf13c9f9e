#include "kernels/base/products.hpp"

#include <cstring>
#include <utility>

#include "kernels/base/threads.hpp"

namespace neqdmft {
namespace {

constexpr int kPerPack = kPackWidth / 2;            // complex numbers
constexpr int kTileRows = kPackWidth == 8 ? 8 : 4;  // as many as the registers hold
constexpr double kMultipliesPerThread = 4096;       // below this a hand-over costs more

// Lane i of the result is lane index(i) of a followed by b.
template <class Index>
Pack shuffle(Pack a, Pack b, Index) {
  return [&]<int... I>(std::integer_sequence<int, I...>) {
#if defined(__clang__)
    return __builtin_shufflevector(a, b, Index{}(I)...);
#else
    return __builtin_shuffle(a, b, decltype(a < b){Index{}(I)...});
#endif
  }(std::make_integer_sequence<int, kPackWidth>{});
}

// These treat a pack as consecutive complex numbers.
Pack load(const Scalar* source) {
  Pack pack;
  std::memcpy(&pack, source, sizeof pack);
#if defined(__x86_64__)
  asm("" : "+v"(pack));  // or the compiler reads it again for each use
#endif
  return pack;
}
void store(Scalar* target, Pack pack) {
  std::memcpy(static_cast<void*>(target), &pack, sizeof pack);
}
Pack swap_parts(Pack z) {
  return shuffle(z, z, [](int i) { return i ^ 1; });
}
Pack conjugate(Pack z) {
  return shuffle(z, -z, [](int i) { return i + i % 2 * kPackWidth; });
}

// The complex number whose parts are the sums of all lanes of `re` and of `im`.
Scalar total(Pack re, Pack im) {
  Pack z = shuffle(re, im, [](int i) { return i % 2 ? i - 1 + kPackWidth : i; }) +
           shuffle(re, im, [](int i) { return i % 2 ? i + kPackWidth : i + 1; });
  if constexpr (kPackWidth > 4) z += shuffle(z, z, [](int i) { return (i + 4) % kPackWidth; });
  if constexpr (kPackWidth > 2) z += shuffle(z, z, [](int i) { return (i + 2) % kPackWidth; });
  return {z[0], z[1]};
}

struct Direct {
  template <int R>
  static void tile(Rows rows, int first, Range columns, const Scalar* x, Scalar* out) {
    Pack straight[R] = {}, crossed[R] = {};
    int j = columns.begin;
    for (; j + kPerPack <= columns.end; j += kPerPack) {
      const Pack loaded = load(x + j), value = conjugate(loaded), swapped = swap_parts(loaded);
#pragma GCC unroll 8
      for (int r = 0; r < R; ++r) {
        const Pack entry = load(rows[first + r] + j);
        straight[r] += entry * value;
        crossed[r] += entry * swapped;
      }
    }
#pragma GCC unroll 8
    for (int r = 0; r < R; ++r) out[first + r] += total(straight[r], crossed[r]);
    for (; j < columns.end; ++j)
      for (int r = 0; r < R; ++r) out[first + r].add_product(rows[first + r][j], x[j]);
  }

  template <int R>
  static void tile(Rows rows, int first, Range columns, const Complex<Pack>* x,
                   Complex<Pack>* out) {
    Complex<Pack> sums[R];
    for (int j = columns.begin; j < columns.end; ++j) {
      const Complex<Pack> value = x[j];
#pragma GCC unroll 8
      for (int r = 0; r < R; ++r) sums[r].add_product(rows[first + r][j], value);
    }
#pragma GCC unroll 8
    for (int r = 0; r < R; ++r) out[first + r] += sums[r];
  }
};

struct Adjoint {
  template <int R>
  static void tile(Rows rows, int first, Range columns, const Scalar* x, Scalar* out) {
    const Scalar* row[R];
    Scalar factor[R];
#pragma GCC unroll 8
    for (int r = 0; r < R; ++r) row[r] = rows[first + r], factor[r] = x[first + r];
    int j = columns.begin;
    for (; j + kPerPack <= columns.end; j += kPerPack) {
      Pack by_re = {}, by_im = {};
#pragma GCC unroll 8
      for (int r = 0; r < R; ++r) {
        const Pack entry = load(row[r] + j);
        by_re += entry * factor[r].re;
        by_im += entry * factor[r].im;
      }
      store(out + j, load(out + j) + conjugate(by_re) + swap_parts(by_im));
    }
    for (; j < columns.end; ++j)
      for (int r = 0; r < R; ++r) out[j].add_product(conj(row[r][j]), factor[r]);
  }

  template <int R>
  static void tile(Rows rows, int first, Range columns, const Complex<Pack>* x,
                   Complex<Pack>* out) {
    const Scalar* row[R];
    Complex<Pack> factor[R];
#pragma GCC unroll 8
    for (int r = 0; r < R; ++r) row[r] = rows[first + r], factor[r] = x[first + r];
    for (int j = columns.begin; j < columns.end; ++j) {
      Complex<Pack> sum = out[j], rest;  // four chains hide the latency
#pragma GCC unroll 8
      for (int r = 0; r < R; ++r) {
        const Scalar entry = row[r][j];
        sum.re += entry.re * factor[r].re;
        sum.im += entry.re * factor[r].im;
        rest.re += entry.im * factor[r].im;
        rest.im -= entry.im * factor[r].re;
      }
      out[j] = sum += rest;
    }
  }
};

// Covers the rows with the tallest tiles that fit.
template <class Product, int R = kTileRows, class V>
[[gnu::flatten, gnu::noinline]] void cover(Rows matrix, Range rows, Range columns,
                                           const Series<V>& x, Series<V>& out) {
  for (; rows.size() >= R; rows.begin += R)
    for (int b = 0; b < x.orbitals(); ++b)
      Product::template tile<R>(matrix, rows.begin, columns, x.column(b), out.column(b));
  if constexpr (R > 1) cover<Product, R / 2>(matrix, rows, columns, x, out);
}

Range in_entries(Range blocks, int orbitals) {
  return {blocks.begin * orbitals, blocks.end * orbitals};
}

// One of `parts` shares of a range, cut at whole tiles.
Range share(Range range, int part, int parts) {
  const auto cut = [&](int p) { return range.begin + range.size() / 8 * p / parts * 8; };
  return {cut(part), part + 1 == parts ? range.end : cut(part + 1)};
}

// Threads take shares of the output, so they need no lock.
template <class Product, class V>
void multiply(Rows matrix, Range rows, Range columns, const Series<V>& x, Series<V>& out) {
  if (columns.size() <= 0) return;
  const int d = x.orbitals();
  const int parts =
      rows.size() < 16 ? 1 : threads_for_product<V>(1.0 * rows.size() * columns.size(), d);
  rows = in_entries(rows, d), columns = in_entries(columns, d);
  if (parts == 1) return cover<Product>(matrix, rows, columns, x, out);
  parallel_for(parts, [&](int part) {
    if constexpr (std::is_same_v<Product, Direct>) {
      cover<Product>(matrix, share(rows, part, parts), columns, x, out);
    } else {
      cover<Product>(matrix, rows, share(columns, part, parts), x, out);
    }
  });
}

}  // namespace

template <class V>
int threads_for_product(double blocks, int orbitals) {
  if (kLanes<V> > 1) return 1;
  const double worth = blocks * orbitals * orbitals * orbitals / kMultipliesPerThread;
  return worth < 2 ? 1 : static_cast<int>(std::min<double>(worth, thread_count()));
}

template <class V>
void add_product(Rows matrix, Range rows, Range columns, const Series<V>& x, Series<V>& out) {
  multiply<Direct>(matrix, rows, columns, x, out);
}

template <class V>
void add_adjoint_product(Rows matrix, Range rows, Range columns, const Series<V>& x,
                         Series<V>& out) {
  multiply<Adjoint>(matrix, rows, columns, x, out);
}

template int threads_for_product<double>(double, int);
template int threads_for_product<Pack>(double, int);
template void add_product(Rows, Range, Range, const Series<double>&, Series<double>&);
template void add_product(Rows, Range, Range, const Series<Pack>&, Series<Pack>&);
template void add_adjoint_product(Rows, Range, Range, const Series<double>&, Series<double>&);
template void add_adjoint_product(Rows, Range, Range, const Series<Pack>&, Series<Pack>&);

}  // namespace neqdmft
