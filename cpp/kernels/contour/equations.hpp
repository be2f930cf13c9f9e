// The equations on the contour, one time step at a time. Arrays are C-ordered with two trailing
// orbital axes; slices are described in storage/history.hpp.
#pragma once

#include <memory>

#include "kernels/contour/grid.hpp"

namespace neqdmft {

// The free evolution from t = 0 to each real time, under h given at those times.
void evolve(const Grid& grid, int orbitals, const Scalar* h, Scalar* evolution);

// Slices of A * B from slices of A.
class Convolution {
 public:
  static std::unique_ptr<Convolution> create(const Grid& grid, int orbitals);
  virtual ~Convolution() = default;

  // `conjugate` is B's Hermitian conjugate and `matsubara` its values at the grid's frequencies.
  // The slice is added to `product`.
  virtual void apply(int step, const Scalar* left, const TwoTime& conjugate,
                     const Scalar* matsubara, Scalar* product) = 0;
};

// Problems that share a kernel and differ in a Hermitian matrix e_k(t), such as the momenta of a
// lattice.
struct Modes {
  int count;
  int orbitals;
  const double* weights;   // (count)
  const Scalar* energies;  // (count, steps + 2): the real times, then the imaginary branch
};

// Where the solutions X_k go. Everything is added to what is there; `each` may be null.
struct ModeOutput {
  int moments;      // 1 or 4
  Scalar* sums;     // (moments, slice): the weighted sums of X, X e, e X and e X e
  Scalar* keldysh;  // (count): X_k^K(t_n, t_n)
  Scalar* each;     // (count, slice)
  // If the memory is truncated, set to the sizes of the kernel and of X_k at the window's edge,
  // relative to their largest. May be null.
  double* edges = nullptr;
};

class ModeEquation {
 public:
  virtual ~ModeEquation() = default;
  // (count, frequencies): the inverse, on the imaginary branch, of the operator that acts on X_k.
  virtual void set_resolvents(const Scalar* resolvents) = 0;
};

// [i d/dt - h(t) - e_k(t) - Sigma] * X_k = delta. The retarded Sigma may hold a further
// -i damping delta(t - t'), with no such term in its Keldysh part.
class Dyson : public ModeEquation {
 public:
  static std::unique_ptr<Dyson> create(const Grid& grid, const Modes& modes);
  // `h` has one matrix for each time up to the last of the slice.
  virtual void solve(int step, const Scalar* h, const TwoTime& sigma, double damping,
                     const ModeOutput& output) = 0;

  // Pseudo-particles obey the same equation, but for the imaginary branch, where they are
  // time-ordered. This matrix of (nodes) x (nodes + 1) blocks, with axes (node, orbital, node,
  // orbital), replaces the resolvents. It acts on the source at the nodes, followed by X_S(0).
  virtual void set_imaginary_solution(const Scalar* matrix) = 0;
  // Adds contact(t) delta(t - t') to Sigma^K, with one matrix for the first `times` of a slice.
  virtual void set_keldysh_contact(const Scalar* contact, int times) = 0;
};

// X_k + F * (e_k X_k) = Q, for Hermitian Q and X_k.
class Volterra : public ModeEquation {
 public:
  static std::unique_ptr<Volterra> create(const Grid& grid, const Modes& modes);
  virtual void solve(int step, const TwoTime& kernel, const Scalar* source,
                     const ModeOutput& output) = 0;
};

}  // namespace neqdmft
