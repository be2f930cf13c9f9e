// Ordered integrals over one point v of the loop. Each adds `scale` times its value to `out`.
// x and y are functions of two points and u is one of one point; see loop.hpp.
#pragma once

#include "kernels/strong_coupling/loop.hpp"

namespace neqdmft {

// out(b, a) = int_a^b x(b, v) y(v, a)
void integrate_between(const Loop& loop, Scalar scale, const Scalar* x, const Scalar* y,
                       Scalar* out);
// out(b, a) = int_b^end x(v, b) y(v, a)
void integrate_after(const Loop& loop, Scalar scale, const Scalar* x, const Scalar* y, Scalar* out);
// out(b, a) = int_start^a x(b, v) y(a, v)
void integrate_before(const Loop& loop, Scalar scale, const Scalar* x, const Scalar* y,
                      Scalar* out);
// out(a) = int_a^end x(v, a) u(v)
void integrate_later(const Loop& loop, Scalar scale, const Scalar* x, const Scalar* u, Scalar* out);
// out(b) = int_start^b x(b, v) u(v)
void integrate_earlier(const Loop& loop, Scalar scale, const Scalar* x, const Scalar* u,
                       Scalar* out);

}  // namespace neqdmft
