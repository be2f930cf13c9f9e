#include "kernels/strong_coupling/matrix_product.hpp"

#include <cstring>

#include "kernels/base/threads.hpp"

namespace neqdmft {
namespace {

// A tile of the target lives in the registers while a chunk of v passes by.
constexpr int kRows = 6, kPacks = kPackWidth == 8 ? 2 : 1, kColumns = kPacks * kPackWidth;
constexpr int kChunk = 192;
constexpr double kMultipliesPerThread = 2e5;

template <class T>
constexpr int kParts = sizeof(T) / sizeof(double);

Range overlap(Range a, Range b) { return {std::max(a.begin, b.begin), std::min(a.end, b.end)}; }

// Copies `count` outer indices to panel[v - chunk.begin][part][outer], padded with zeros up to
// `Width`, and returns the v for which the panel is filled.
template <int Width, class T>
Range fill_panel(const Factor<T>& factor, int first, int count, Range chunk, double* panel) {
  constexpr int kLine = Width * kParts<T>;
  const Weights* weights = factor.weights;
  Range used = chunk;
  if (weights) {
    used = weights->support(first);
    for (int i = 1; i < count; ++i) {
      const Range own = weights->support(first + i);
      used = {std::min(used.begin, own.begin), std::max(used.end, own.end)};
    }
    used = overlap(used, chunk);
  }
  for (int v = used.begin; v < used.end; ++v) {
    double* line = panel + (v - chunk.begin) * kLine;
    const T* entry = factor.data + first * factor.outer_stride + v * factor.stride;
    if (count < Width) std::memset(line, 0, kLine * sizeof(double));
    for (int i = 0; i < count; ++i, entry += factor.outer_stride) {
      const double weight = weights ? weights->values[(first + i) * weights->stride + v] : 1.0;
      if constexpr (kParts<T> == 1) {
        line[i] = weight * *entry;
      } else {
        line[i] = weight * entry->re;
        line[Width + i] = weight * entry->im;
      }
    }
  }
  return used;
}

struct Tile {
  Pack re[kRows][kPacks], im[kRows][kPacks];
};

template <class T>
[[gnu::noinline]] void multiply_panels(const double* left, const Pack* right, int depth,
                                       Tile& tile) {
  Pack re[kRows][kPacks] = {}, im[kRows][kPacks] = {};
  for (int v = 0; v < depth; ++v, left += kRows * kParts<T>, right += 2 * kPacks) {
#pragma GCC unroll 8
    for (int i = 0; i < kRows; ++i) {
#pragma GCC unroll 2
      for (int p = 0; p < kPacks; ++p) {
        re[i][p] += left[i] * right[p];
        im[i][p] += left[i] * right[kPacks + p];
        if constexpr (kParts<T> == 2) {
          re[i][p] -= left[kRows + i] * right[kPacks + p];
          im[i][p] += left[kRows + i] * right[p];
        }
      }
    }
  }
#pragma GCC unroll 8
  for (int i = 0; i < kRows; ++i)
#pragma GCC unroll 2
    for (int p = 0; p < kPacks; ++p) tile.re[i][p] = re[i][p], tile.im[i][p] = im[i][p];
}

void add_tile(Scalar scale, const Tile& tile, int row, int column, const Target& target) {
  for (int i = 0; i < std::min(kRows, target.rows - row); ++i) {
    double re[kColumns], im[kColumns];
    for (int p = 0; p < kPacks; ++p) {
      const Complex<Pack> scaled = scale * Complex<Pack>{tile.re[i][p], tile.im[i][p]};
      std::memcpy(re + p * kPackWidth, &scaled.re, sizeof(Pack));
      std::memcpy(im + p * kPackWidth, &scaled.im, sizeof(Pack));
    }
    const int end = std::min(target.columns, row + i + target.reach + 1);
    Scalar* entry = target.data + (row + i) * target.row_stride + column * target.column_stride;
    for (int j = 0; j < std::min(kColumns, end - column); ++j, entry += target.column_stride)
      *entry += Scalar{re[j], im[j]};
  }
}

}  // namespace

template <class T>
void add_matrix_product(Scalar scale, const Factor<T>& left, const Factor<Scalar>& right, int depth,
                        const Target& target) {
  constexpr int kLine = kRows * kParts<T>;
  const int row_panels = (target.rows + kRows - 1) / kRows;
  const int column_panels = (target.columns + kColumns - 1) / kColumns;
  const std::size_t panel_size = std::min(depth, kChunk) * kLine;
  thread_local std::vector<double> storage;
  if (storage.size() < row_panels * panel_size) storage.resize(row_panels * panel_size);
  double* const panels = storage.data();
  std::vector<Range> filled(row_panels);

  for (Range chunk{0, 0}; chunk.end < depth;) {
    chunk = {chunk.end, std::min(chunk.end + kChunk, depth)};
    for (int p = 0; p < row_panels; ++p)
      filled[p] = fill_panel<kRows>(left, p * kRows, std::min(kRows, target.rows - p * kRows),
                                    chunk, panels + p * panel_size);
    const auto sweep_rows = [&](int column_panel) {
      const int column = column_panel * kColumns;
      Pack panel[kChunk * 2 * kPacks];
      const Range own =
          fill_panel<kColumns>(right, column, std::min(kColumns, target.columns - column), chunk,
                               reinterpret_cast<double*>(panel));
      for (int p = 0; p < row_panels; ++p) {
        const Range both = overlap(own, filled[p]);
        if (both.size() <= 0 || column - (p + 1) * kRows >= target.reach) continue;
        const int skipped = both.begin - chunk.begin;
        Tile tile;
        multiply_panels<T>(panels + p * panel_size + skipped * kLine, panel + skipped * 2 * kPacks,
                           both.size(), tile);
        add_tile(scale, tile, p * kRows, column, target);
      }
    };
    if (1.0 * target.rows * target.columns * chunk.size() > 2 * kMultipliesPerThread) {
      parallel_for(column_panels, sweep_rows);
    } else {
      for (int p = 0; p < column_panels; ++p) sweep_rows(p);
    }
  }
}

template void add_matrix_product(Scalar, const Factor<double>&, const Factor<Scalar>&, int,
                                 const Target&);
template void add_matrix_product(Scalar, const Factor<Scalar>&, const Factor<Scalar>&, int,
                                 const Target&);

}  // namespace neqdmft
