#include "kernels/base/products.hpp"

#include <cstring>
#include <utility>

#include "kernels/base/threads.hpp"

namespace neqdmft {
namespace {

constexpr int kPerPack = kPackWidth / 2;            // complex numbers
constexpr int kTileRows = kPackWidth == 8 ? 8 : 4;  // as many as the registers hold
constexpr double kMultipliesPerThread = 4096;       // below this a hand-over costs more

using Pair = double __attribute__((vector_size(2 * sizeof(double))));

template <class Entry>
Pack make_pack(const Entry& entry) {
  return [&]<int... I>(std::integer_sequence<int, I...>) {
    return Pack{entry(I)...};
  }(std::make_integer_sequence<int, kPackWidth>{});
}

// These treat a pack as consecutive complex numbers.
Pack load(const Scalar* source) {
  Pack pack;
  std::memcpy(&pack, source, sizeof pack);
  return pack;
}
void store(Scalar* target, Pack pack) {
  std::memcpy(static_cast<void*>(target), &pack, sizeof pack);
}
Pack swap_parts(Pack z) {
  return make_pack([&](int i) { return z[i ^ 1]; });
}
Pack conjugate(Pack z) {
  return z * make_pack([](int i) { return i % 2 ? -1.0 : 1.0; });
}
Pair total(Pack z) {
  Pair parts[kPerPack];
  std::memcpy(parts, &z, sizeof z);
  for (int half = kPerPack / 2; half > 0; half /= 2)
    for (int i = 0; i < half; ++i) parts[i] += parts[i + half];
  return parts[0];
}

struct Direct {
  template <int R>
  static void tile(Rows rows, int first, Range columns, const Scalar* x, Scalar* out) {
    Pack straight[R] = {}, crossed[R] = {};
    int j = columns.begin;
    for (; j + kPerPack <= columns.end; j += kPerPack) {
      const Pack value = conjugate(load(x + j)), swapped = swap_parts(load(x + j));
#pragma GCC unroll 8
      for (int r = 0; r < R; ++r) {
        const Pack entry = load(rows[first + r] + j);
        straight[r] += entry * value;
        crossed[r] += entry * swapped;
      }
    }
#pragma GCC unroll 8
    for (int r = 0; r < R; ++r) {
      const Pair re = total(straight[r]), im = total(crossed[r]);
      out[first + r] += Scalar{re[0] + re[1], im[0] + im[1]};
    }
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
void cover(Rows matrix, Range rows, Range columns, const Series<V>& x, Series<V>& out) {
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

}  // namespace

template <class V>
int threads_for_product(double blocks, int orbitals) {
  if (kLanes<V> > 1) return 1;
  const double worth = blocks * orbitals * orbitals * orbitals / kMultipliesPerThread;
  return worth < 2 ? 1 : static_cast<int>(std::min<double>(worth, thread_count()));
}

template <class V>
void add_product(Rows matrix, Range rows, Range columns, const Series<V>& x, Series<V>& out) {
  if (columns.size() <= 0) return;
  const int d = x.orbitals();
  const int parts =
      rows.size() < 16 ? 1 : threads_for_product<V>(1.0 * rows.size() * columns.size(), d);
  rows = in_entries(rows, d), columns = in_entries(columns, d);
  if (parts == 1) return cover<Direct>(matrix, rows, columns, x, out);
  parallel_for(parts,
               [&](int p) { cover<Direct>(matrix, share(rows, p, parts), columns, x, out); });
}

template <class V>
void add_adjoint_product(Rows matrix, Range rows, Range columns, const Series<V>& x,
                         Series<V>& out) {
  if (columns.size() <= 0) return;
  const int d = x.orbitals();
  const int parts =
      rows.size() < 16 ? 1 : threads_for_product<V>(1.0 * rows.size() * columns.size(), d);
  rows = in_entries(rows, d), columns = in_entries(columns, d);
  if (parts == 1) return cover<Adjoint>(matrix, rows, columns, x, out);
  parallel_for(parts,
               [&](int p) { cover<Adjoint>(matrix, rows, share(columns, p, parts), x, out); });
}

template int threads_for_product<double>(double, int);
template int threads_for_product<Pack>(double, int);
template void add_product(Rows, Range, Range, const Series<double>&, Series<double>&);
template void add_product(Rows, Range, Range, const Series<Pack>&, Series<Pack>&);
template void add_adjoint_product(Rows, Range, Range, const Series<double>&, Series<double>&);
template void add_adjoint_product(Rows, Range, Range, const Series<Pack>&, Series<Pack>&);

}  // namespace neqdmft
