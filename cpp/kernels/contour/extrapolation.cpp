// The predictor: Newton's series of backward differences, cut off at its smallest term.
//
// A fixed high order would multiply what the last iterations left unconverged by 2^order at each
// step. Cutting the series anew for each stretch of a row gives a high order where the function
// moves, and a low one where it is at rest.
#include "kernels/base/eigen.hpp"
#include "kernels/base/require.hpp"
#include "kernels/contour/history.hpp"

namespace neqdmft {
namespace {

constexpr int kMostPoints = 16;
constexpr int kStretch = 16;  // complex numbers

using Stretch = Eigen::Array<double, 2 * kStretch, 1>;

// past[b] holds the values b + 1 steps ago. They are taken `stretch` at a time.
template <class Values>
void continue_series(const Scalar* const* past, int points, int count, int stretch, Scalar* next) {
  Values terms[kMostPoints];
  for (int first = 0; first < count; first += stretch) {
    const int length = 2 * std::min(stretch, count - first);
    for (int b = 0; b < points; ++b) {
      terms[b].setZero(2 * stretch);
      std::copy_n(&past[b][first].re, length, terms[b].data());
    }
    int used = points;
    double smallest = INFINITY;
    for (int k = 1; k < points; ++k) {
      for (int b = points - 1; b >= k; --b) terms[b] = terms[b - 1] - terms[b];
      if (const double size = terms[k].square().sum(); size < smallest) {
        smallest = size;
        used = k + 1 < points ? k : points;
      }
    }
    for (int k = 1; k < used; ++k) terms[0] += terms[k];
    std::copy_n(terms[0].data(), length, &next[first].re);
  }
}

}  // namespace

void History::extrapolate(int step, int points) {
  require(points >= 1 && points <= std::min(step, kMostPoints) && step <= steps,
          "too few steps to extrapolate from");
  const int d = orbitals, edge = points * d;
  std::vector<Scalar> at_fixed_time(points * edge);
  const Scalar* past[kMostPoints];
  for (int a = 0; a < d; ++a) {
    for (BlockRows* part : {&spectral, &keldysh}) {
      // At fixed t - t' functions change slowly; near t' = 0 that line is too short.
      for (int b = 0; b < points; ++b) past[b] = part->row(step - 1 - b, a) + edge - (b + 1) * d;
      continue_series<Stretch>(past, points, (step + 1) * d - edge, kStretch,
                               part->row(step, a) + edge);
      for (int b = 0; b < points; ++b) {
        const int i = step - 1 - b;
        past[b] = &at_fixed_time[b * edge];
        for (int e = 0; e < edge; ++e)
          at_fixed_time[b * edge + e] =
              e / d <= i ? part->row(i, a)[e] : -1.0 * conj(part->row(e / d, e % d)[i * d + a]);
      }
      continue_series<Stretch>(past, points, edge, kStretch, part->row(step, a));
    }
    for (int b = 0; b < points; ++b) past[b] = mixed.row(step - 1 - b, a);
    // In one piece, since particle-hole symmetry relates tau to beta - tau.
    continue_series<Eigen::ArrayXd>(past, points, nodes * d, nodes * d, mixed.row(step, a));
  }
}

}  // namespace neqdmft
