// The ends of the hybridisation lines, and their order along the contour.
#pragma once

#include <vector>

#include "kernels/monte_carlo/tables.hpp"

namespace neqdmft::monte_carlo {

struct Operator {
  Point point;
  int kind;
  int block;  // −1 for the c of a Green's function, which has no line
  int index;  // the row of a creator or the column of an annihilator in its block's determinant

  bool creates() const { return kind % 2; }
};

using Operators = std::vector<Operator>;  // in the order of the contour

// A line's place in the determinants.
struct Entry {
  int block = -1, row = 0, column = 0;
  double damping = 1;  // of a line between neighbours, in the bold expansion

  bool operator==(const Entry& e) const {
    return block == e.block && row == e.row && column == e.column;
  }
};

// The line from operator k to the next one around the contour, if there can be one.
inline Entry line_after(const Operators& operators, std::size_t k) {
  const Operator &a = operators[k], &b = operators[k + 1 < operators.size() ? k + 1 : 0];
  if (a.block != b.block || a.creates() == b.creates()) return {};
  // Equal dampings could keep a matrix of low rank singular, so they vary with the times.
  const double damping = 0.2 + 0.1 * (a.point.stencil.weights[1] + b.point.stencil.weights[1]);
  return {a.block, (a.creates() ? a : b).index, (a.creates() ? b : a).index, damping};
}

inline void list_neighbours(const Operators& operators, std::vector<Entry>& entries) {
  entries.clear();
  // Two operators are neighbours twice.
  for (std::size_t k = operators.size() == 2; k < operators.size(); ++k)
    if (const Entry entry = line_after(operators, k); entry.block >= 0) entries.push_back(entry);
}

inline int count_earlier(const Operators& operators, const Point& point) {
  int count = 0;
  for (const Operator& o : operators) count += o.point.key < point.key;
  return count;
}

// That of Π (−i dz dz′), with the sign of sorting c(t) Π c†_i c_i along the contour.
inline Scalar phase_of_measure(const Operators& operators) {
  Scalar value{1, 0};
  const auto rank = [](const Operator& o) {
    return o.block * (1 << 20) + 2 * o.index - o.creates();
  };
  int inversions = 0;
  for (std::size_t later = 0; later < operators.size(); ++later) {
    const Operator& o = operators[later];
    for (std::size_t k = 0; k < later; ++k) inversions += rank(o) > rank(operators[k]);
    if (o.block >= 0) value = value * o.point.direction();
    if (o.creates()) value = value * Scalar{0, -1};
  }
  return (inversions % 2 ? -1.0 : 1.0) * value;
}

// The place of the real operator nearest to the tip, which has `earlier` ones before it; or −1.
inline int latest_real(const Operators& operators, int earlier, const Mesh& mesh) {
  const bool backward =
      earlier < static_cast<int>(operators.size()) && operators[earlier].point.branch == kBackward;
  if (!backward) return earlier - 1;
  const double key = mesh.mirrored(operators[earlier].point).key;
  return earlier > 0 && operators[earlier - 1].point.key > key ? earlier - 1 : earlier;
}

}  // namespace neqdmft::monte_carlo
