// The predictor: Newton's series of backward differences, cut off at its smallest term.
//
// A fixed high order would multiply what the last iterations left unconverged by 2^order at each
// step. Cutting the series anew for each stretch of a row gives a high order where the function
// moves, and a low one where it is at rest.
#include <cmath>

#include "kernels/base/require.hpp"
#include "kernels/storage/history.hpp"

namespace neqdmft {
namespace {

constexpr int kMostPoints = 12;
constexpr int kStretch = 16;  // complex numbers

// Turns the values 1, 2, ... steps ago into the differences of order 0, 1, ... at the last step.
template <int kPoints>
void differences(const Scalar* const* past, int j, int count, Pack (&terms)[kPoints]) {
#pragma GCC unroll 12
  for (int b = 0; b < kPoints; ++b) terms[b] = packs::load(past[b] + j, count);
#pragma GCC unroll 12
  for (int k = 1; k < kPoints; ++k)
#pragma GCC unroll 12
    for (int b = kPoints - 1; b >= k; --b) terms[b] = terms[b - 1] - terms[b];
}

// past[b] holds the values b + 1 steps ago. They are taken `stretch` at a time.
template <int kPoints>
[[gnu::flatten]] void continue_with(const Scalar* const* past, int points, int count, int stretch,
                                    Scalar* next) {
  AlignedVector<Pack> sums((stretch / packs::kNumbers + 1) * kPoints);
  for (int first = 0; first < count; first += stretch) {
    const int end = std::min(first + stretch, count);
    Pack sizes[kPoints] = {}, *sum = sums.data();
    for (int j = first; j < end; j += packs::kNumbers, sum += kPoints) {
      Pack terms[kPoints], total = {};
      differences(past, j, end - j, terms);
#pragma GCC unroll 12
      for (int k = 0; k < kPoints; ++k) sizes[k] += terms[k] * terms[k], sum[k] = total += terms[k];
    }
    double size[kPoints], smallest = INFINITY;
#pragma GCC unroll 6
    for (int k = 0; k < kPoints; k += 2) {
      const Scalar two = packs::total(sizes[k], sizes[k + 1]);
      size[k] = two.re, size[k + 1] = two.im;
    }
    int used = points;
    for (int k = 1; k < points; ++k)
      if (size[k] < smallest) smallest = size[k], used = k + 1 < points ? k : points;
    sum = sums.data() + used - 1;
    for (int j = first; j < end; j += packs::kNumbers, sum += kPoints)
      packs::store(next + j, *sum, end - j);
  }
}

void continue_series(const Scalar** past, int points, int count, int stretch, Scalar* next) {
  std::fill(past + points, past + kMostPoints, past[0]);  // their differences are not used
  (points <= 10 ? continue_with<10> : continue_with<kMostPoints>)(past, points, count, stretch,
                                                                  next);
}

}  // namespace

void History::extrapolate(int step, int points) {
  require(points >= 1 && points <= std::min(step, kMostPoints) && step <= steps,
          "too few steps to extrapolate from");
  open(step);
  const int d = orbitals;
  // By how many entries the row b + 1 steps ago starts earlier.
  const auto lead = [&](int b) { return (storage.first(step) - storage.first(step - 1 - b)) * d; };
  const int edge = points * d - lead(points - 1);
  std::vector<Scalar> at_fixed_time(points * edge);
  const Scalar* past[kMostPoints];
  for (int a = 0; a < d; ++a) {
    for (const Triangle* part : {&spectral, &keldysh}) {
      int zeros = step;
      for (int b = 0; b < points; ++b) zeros = std::min(zeros, part->zeros(step - 1 - b));
      // At fixed t - t' functions change slowly; near t' = 0 that line is too short.
      const int first = std::min(edge + zeros * d, part->length(step));
      Scalar* next = part->line(step, a);
      std::fill_n(next, first, Scalar{});
      for (int b = 0; b < points; ++b)
        past[b] = part->line(step - 1 - b, a) + (first + lead(b) - (b + 1) * d);
      continue_series(past, points, part->length(step) - first, kStretch, next + first);
      for (int b = 0; b < points; ++b) {
        const int i = step - 1 - b;
        past[b] = at_fixed_time.data() + b * edge;
        for (int e = 0; e < edge; ++e)
          at_fixed_time[b * edge + e] = e < (i + 1) * d
                                            ? part->line(i, a)[e + lead(b)]
                                            : -1.0 * conj(part->line(e / d, e % d)[i * d + a]);
      }
      continue_series(past, points, edge, kStretch, part->line(step, a));
    }
    if (!has_mixed(step)) continue;
    for (int b = 0; b < points; ++b) past[b] = mixed.row(step - 1 - b, a);
    // In one piece, since particle-hole symmetry relates tau to beta - tau.
    continue_series(past, points, nodes * d, nodes * d, mixed.row(step, a));
  }
  close(step);
}

}  // namespace neqdmft
