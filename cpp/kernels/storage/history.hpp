// Storage for the real-time components of a contour function.
//
// A *slice* is how one time step n travels in and out: the blocks X^>(t_n, t_j) for `width` times
// j, then X^<(t_n, t_j), then the left-mixing X(t_n, -i tau_m), C-ordered. The times run from
// storage.first(n) to n, but at least through one window of the quadrature.
//
// Stored are X^> - X^< ("spectral": the retarded part, continued smoothly to t < t') and
// X^> + X^< ("keldysh"). Equations in these keep particle-hole symmetry to rounding.
#pragma once

#include "kernels/storage/triangle.hpp"

namespace neqdmft {

struct StoredHistory {
  Range lines;  // the steps whose rows are whole
  int sealed, mixed_reach;
  double scale;
  StoredTriangle spectral, keldysh;
  std::vector<Scalar> mixed;
};

class History {
 public:
  History(int steps, int nodes, int orbitals, Storage storage = {});

  void store(int step, int width, const Scalar* slice);
  // Guesses a step of a Hermitian function from the `points` steps before it.
  void extrapolate(int step, int points);

  // Whether the mixed part of a step is kept; past the memory window it counts as zero.
  bool has_mixed(int step) const { return storage.first(step) == 0; }
  // How many rows of the mixed part an equation of this width needs; later ones are negligible.
  int mixed_rows(int width) const;
  // The size of the newest row at its oldest `times`, relative to that of all the row.
  double edge(int times) const;
  double bytes() const;

  // Exact copies of the steps up to `last`. Unless dense, at most one later step may be open.
  StoredHistory stored(int last) const;
  void restore(const StoredHistory& stored);

  const int steps, nodes, orbitals;
  const Storage storage;
  Triangle spectral, keldysh;
  BlockRows mixed;

 private:
  void open(int step);
  void close(int step);
  int mixed_steps(int last) const;

  double scale_ = 0;     // the largest value so far along the diagonal
  int mixed_reach_ = 0;  // if compressed, rows from this one on are negligible
};

// A function X with its Hermitian conjugate, which holds the times t < t'.
struct TwoTime {
  TwoTime(const History& function, const History& conjugate);

  // Near the diagonal, with times counted from the origin.
  template <int D>
  Block<double, D> get(Triangle History::* component, int i, int j) const {
    if (j <= i) return block_at<D>((direct.*component).rows(), direct.orbitals, i, j);
    return -1.0 * adjoint(block_at<D>((mirror.*component).rows(), direct.orbitals, j, i));
  }

  void load(int step, int width, Scalar* slice) const;
  // Writes the blocks of spectral * X_S + keldysh * X^K at all pairs of the given times.
  void gather(double spectral, double keldysh, const std::vector<int>& rows,
              const std::vector<int>& columns, Scalar* out) const;

  const History& direct;
  const History& mirror;
};

}  // namespace neqdmft
