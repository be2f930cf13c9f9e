// The lines of the diagrams, read from stored contour functions as functions on the loop.
//
// A pseudo-particle line is the dressed evolution P(b, a) from a to b. Its History holds -i P
// along a real branch as "spectral", and -i P around the imaginary branch as "keldysh".
// A hybridisation line is -i Delta(b, a) if the particle is created at b, and i Delta(a, b) if at
// a. Both change sign for each end on the forward branch, which is the price of cutting the loop at
// t_n rather than at 0.
#pragma once

#include "kernels/storage/history.hpp"
#include "kernels/strong_coupling/loop.hpp"

namespace neqdmft {

enum LineKind : int { kPropagator, kParticle, kHole };

// One matrix element; `row` belongs to the later point.
struct Line {
  LineKind kind;
  const History* history;
  int row, column;
  const Scalar* imaginary;  // the line at tau_b - tau_a on the nodes
  double damping;           // gamma of a further Delta^R = -i gamma delta(t - t')

  void to_end(const Loop& loop, Scalar* out) const;      // X(end, a)
  void from_start(const Loop& loop, Scalar* out) const;  // X(b, start)
  void between(const Loop& loop, Scalar* out) const;     // X(b, a); needs the loop's weights
};

}  // namespace neqdmft
