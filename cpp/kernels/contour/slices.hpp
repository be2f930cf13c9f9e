// What the loop does with slices at every step; see storage/history.hpp for their layout.
#pragma once

#include "kernels/contour/grid.hpp"

namespace neqdmft {

// Multiplies each block by `left` and by right(t'). That is `initial` on the imaginary branch, and
// `right` holds it for the real times of the slice.
void scale_slice(const Scalar* slice, int width, int nodes, int orbitals, double left,
                 const double* right, double initial, Scalar* out);

// The slice of X^dagger_ji(t', t), where `sign` is -1 for fermions and +1 for bosons.
void reverse_slice(const Scalar* slice, int width, int nodes, int orbitals, int sign, Scalar* out);

// Adds (X * Y)^<(t_n, t_n) for a Hermitian Y, whose statistics the grid has. The step -1 is
// equilibrium.
void convolve_at_equal_times(const Grid& grid, int step, int orbitals, const Scalar* x,
                             const Scalar* y, Scalar* out);

// The largest real or imaginary part of x - y; NaN if there is one.
double largest_difference(const Scalar* x, const Scalar* y, std::ptrdiff_t count);

}  // namespace neqdmft
