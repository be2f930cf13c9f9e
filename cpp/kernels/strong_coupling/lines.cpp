#include "kernels/strong_coupling/lines.hpp"

#include <cmath>

namespace neqdmft {
namespace {

constexpr double kLeastWeight = 0.03;  // smaller ones occur in the first steps alone

enum Path { kAlong, kAround };

// A line's values by the indices of times in its memory window. Mirroring the loop turns a line
// into its adjoint.
class Reader {
 public:
  explicit Reader(const Line& line)
      : line_(line),
        history_(*line.history),
        d_(history_.orbitals),
        origin_(history_.spectral.origin()),
        hole_(line.kind == kHole) {}

  Scalar real(Path path, int i, int j) const {
    if (j <= i) return stored(path, origin_ + i, line_.row, origin_ + j, line_.column);
    return conj(stored(path, origin_ + j, line_.column, origin_ + i, line_.row));
  }

  Scalar from_imaginary(int time, int node) const {
    return mixed(time, node, line_.row, line_.column);
  }
  Scalar to_imaginary(int node, int time) const {
    return conj(mixed(time, history_.nodes - 1 - node, line_.column, line_.row));
  }

 private:
  Scalar rotated(Scalar z) const { return {-z.im, hole_ ? -z.re : z.re}; }

  Scalar stored(Path path, int i, int a, int j, int b) const {
    const auto at = [&](const Triangle& part) { return part.at(i, a, j, b); };
    if (line_.kind == kPropagator)
      return rotated(at(path == kAlong ? history_.spectral : history_.keldysh));
    Scalar value = ((path == kAround) != hole_ ? 0.5 : -0.5) * at(history_.keldysh);
    return rotated(value += -0.5 * at(history_.spectral));
  }

  Scalar mixed(int time, int node, int row, int column) const {
    if (origin_ > 0) return {};
    if (hole_) node = history_.nodes - 1 - node;
    return rotated(history_.mixed.rows()[time * d_ + row][node * d_ + column]);
  }

  const Line& line_;
  const History& history_;
  int d_, origin_;
  bool hole_;
};

}  // namespace

void Line::to_end(const Loop& loop, Scalar* out) const {
  const Reader read(*this);
  const int w = loop.width, r = loop.tables.count, n = loop.step;
  for (int m = 0; m < r; ++m) out[w + m] = n < 0 ? imaginary[r - 1 - m] : read.from_imaginary(n, m);
  for (int j = 0; j < w; ++j) {
    out[w - 1 - j] = read.real(kAround, n, j);
    out[w + r + j] = read.real(kAlong, n, j);
  }
}

void Line::from_start(const Loop& loop, Scalar* out) const {
  const Reader read(*this);
  const int w = loop.width, r = loop.tables.count, n = loop.step;
  for (int m = 0; m < r; ++m) out[w + m] = n < 0 ? imaginary[m] : read.to_imaginary(m, n);
  for (int j = 0; j < w; ++j) {
    out[w - 1 - j] = read.real(kAlong, j, n);
    out[w + r + j] = read.real(kAround, j, n);
  }
}

void Line::between(const Loop& loop, Scalar* out) const {
  const Reader read(*this);
  const int w = loop.width, r = loop.tables.count, forward = w + r;
  const auto row_of = [&](int b) { return out + std::ptrdiff_t{b} * loop.size; };
  for (int k = 0; k < r; ++k) {
    Scalar* line = row_of(w + k);
    for (int j = 0; j < w; ++j) line[w - 1 - j] = read.to_imaginary(k, j);
    std::fill_n(line + w, r, Scalar{});
    loop.tables.add_shrunk(k, imaginary, line + w);
    std::reverse(line + w, line + forward);  // tau_b - tau_a is x_k (1 - x_m)
  }
  for (int i = 0; i < w; ++i) {
    Scalar *back = row_of(w - 1 - i), *line = row_of(forward + i);
    for (int a = 0; a < loop.row_length(w - 1 - i); ++a) back[a] = read.real(kAlong, i, w - 1 - a);
    for (int j = 0; j < w; ++j) line[w - 1 - j] = read.real(kAround, i, j);
    for (int m = 0; m < r; ++m) line[w + m] = read.from_imaginary(i, m);
    for (int j = 0, end = loop.row_length(forward + i) - forward; j < end; ++j)
      line[forward + j] = read.real(kAlong, i, j);
    // A wide band's delta function can cross other lines only by joining the two real branches.
    // It is sampled so that an integral over one of them gives 1.
    const double weight = loop.branches[kForwardBranch].whole.values[i];
    line[w - 1 - i].re -= damping / loop.dt / (std::abs(weight) > kLeastWeight ? weight : 1);
  }
}

}  // namespace neqdmft
