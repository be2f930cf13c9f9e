#include "kernels/base/products.hpp"

#include "kernels/base/threads.hpp"

namespace neqdmft {
namespace {

using namespace packs;

constexpr int kTileRows = kPackWidth == 8 ? 8 : 4;  // as many as the registers hold
constexpr int kCachedEntries = 1024;                // of the matrix; half of a first-level cache
constexpr double kMultipliesPerThread = 8192;       // below this a hand-over costs more

struct Direct {
  template <int R>
  static void tile(Rows rows, int first, Range columns, const Scalar* x, Scalar* out) {
    Pack straight[R] = {}, crossed[R] = {};
    const auto add = [&](int j, auto... count) {
      const Pack value = load(x + j, count...), swapped = swap_parts(value);
#pragma GCC unroll 8
      for (int r = 0; r < R; ++r) {
        const Pack entry = load(rows[first + r] + j, count...);
        straight[r] += entry * value;
        crossed[r] += entry * swapped;
      }
    };
    int j = columns.begin;
    for (; j + kNumbers <= columns.end; j += kNumbers) add(j);
    if (j < columns.end) add(j, columns.end - j);
#pragma GCC unroll 8
    for (int r = 0; r < R; ++r) straight[r] = interleaved_sums(conjugate(straight[r]), crossed[r]);
    constexpr int kCount = std::min(R, kNumbers);
#pragma GCC unroll 8
    for (int r = 0; r < R; r += kCount) {
      Scalar* sums = out + first + r;
      store(sums, load(sums, kCount) + totals<kCount>(straight + r), kCount);
    }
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
    Pack re[R], im[R];  // re carries the sign of the conjugation
#pragma GCC unroll 8
    for (int r = 0; r < R; ++r) {
      row[r] = rows[first + r];
      re[r] = x[first + r].re * conjugate(Pack{} + 1), im[r] = x[first + r].im - Pack{};
    }
    const auto add = [&](int j, auto... count) {
      Pack by_re = load(out + j, count...), by_im = {};
#pragma GCC unroll 8
      for (int r = 0; r < R; ++r) {
        const Pack entry = load(row[r] + j, count...);
        by_re += entry * re[r];
        by_im = r == 0 ? entry * im[r] : by_im + entry * im[r];
      }
      store(out + j, by_re + swap_parts(by_im), count...);
    };
    int j = columns.begin;
    for (; j + kNumbers <= columns.end; j += kNumbers) add(j);
    if (j < columns.end) add(j, columns.end - j);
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

// Covers the rows with the tallest tiles that fit. Several right-hand sides take a tile in pieces
// that stay in the cache.
template <class Product, int R = kTileRows, class Number>
[[gnu::flatten, gnu::noinline]] void cover(Rows matrix, Range rows, Range columns,
                                           const Columns<const Number>& x,
                                           const Columns<Number>& out) {
  const int piece = x.count == 1 ? columns.size() : kCachedEntries / R;
  for (; rows.size() >= R; rows.begin += R)
    for (int j = columns.begin; j < columns.end; j += piece)
      for (int b = 0; b < x.count; ++b)
        Product::template tile<R>(matrix, rows.begin, {j, std::min(j + piece, columns.end)}, x[b],
                                  out[b]);
  if constexpr (R > 1)
    if (rows.size() > 0) cover<Product, R / 2>(matrix, rows, columns, x, out);
}

// One of `parts` shares of a range, cut at whole tiles.
Range share(Range range, int part, int parts) {
  const auto cut = [&](int p) { return range.begin + range.size() / 8 * p / parts * 8; };
  return {cut(part), part + 1 == parts ? range.end : cut(part + 1)};
}

// Threads take shares of the output, so they need no lock.
template <class Product, class V>
void multiply(Rows matrix, Range rows, Range columns, const Columns<const Complex<V>>& x,
              const Columns<Complex<V>>& out) {
  if (columns.size() <= 0) return;
  const int shared = std::is_same_v<Product, Direct> ? rows.size() : columns.size();
  const double multiplications = 1.0 * rows.size() * columns.size() * x.count;
  const int parts = shared < 16 ? 1 : threads_for_product<V>(multiplications);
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
int threads_for_product(double multiplications) {
  const double worth = multiplications / kMultipliesPerThread;
  if (kLanes<V> > 1 || worth < 2) return 1;
  return static_cast<int>(std::min<double>(worth, thread_count()));
}

template <class V>
void add_product(Rows matrix, Range rows, Range columns, Columns<const Complex<V>> x,
                 Columns<Complex<V>> out) {
  multiply<Direct>(matrix, rows, columns, x, out);
}

template <class V>
void add_adjoint_product(Rows matrix, Range rows, Range columns, Columns<const Complex<V>> x,
                         Columns<Complex<V>> out) {
  multiply<Adjoint>(matrix, rows, columns, x, out);
}

using Packs = Complex<Pack>;
template int threads_for_product<double>(double);
template int threads_for_product<Pack>(double);
template void add_product(Rows, Range, Range, Columns<const Scalar>, Columns<Scalar>);
template void add_product(Rows, Range, Range, Columns<const Packs>, Columns<Packs>);
template void add_adjoint_product(Rows, Range, Range, Columns<const Scalar>, Columns<Scalar>);
template void add_adjoint_product(Rows, Range, Range, Columns<const Packs>, Columns<Packs>);

}  // namespace neqdmft
