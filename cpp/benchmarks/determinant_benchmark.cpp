// Times the fast updates of a determinant, beside recomputing it by Eigen's LU.
//
// An update is the proposal and acceptance of one insertion or removal, with its share of the
// periodic recomputation. That is the worst case: a rejected move costs a third or nothing.
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"  // by GCC 12, in its own AVX-512 header
#endif
#include <Eigen/Core>
#include <Eigen/LU>
#include <cstdio>
#include <ctime>

#include "kernels/monte_carlo/determinant.hpp"
#include "kernels/monte_carlo/sampler.hpp"

namespace neqdmft::monte_carlo {
namespace {

constexpr int kRounds = 2048;  // the longest period between recomputations, in pairs of updates

// In processor time, since the long runs would suffer more from a busy machine than the short ones.
template <class Work>
double mean_seconds(const Work& work) {
  work();
  const std::clock_t start = std::clock();
  int runs = 0;
  for (; std::clock() - start < CLOCKS_PER_SEC / 10; ++runs) work();
  return static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC / runs;
}

double updates_per_second(const Eigen::MatrixXcd& matrix, int order, int count) {
  Determinant a;
  a.reserve(order);
  const auto write = [&](int first) {
    for (int k = first; k < order; ++k)
      for (int i = 0; i <= k; ++i) {
        a.entry(k, i) = {matrix(k, i).real(), matrix(k, i).imag()};
        a.entry(i, k) = {matrix(i, k).real(), matrix(i, k).imag()};
      }
  };
  write(0);
  a.recompute(order);
  const int last[] = {order - 1, order - 2};
  volatile double ratio = 0;
  return 2 * kRounds / mean_seconds([&] {
           for (int round = 0; round < kRounds; ++round) {
             ratio = a.removal_ratio(count, last, last);
             a.remove(count, last, last);
             write(order - count);
             ratio = a.propose_insertion(count);
             a.accept_insertion();
           }
         });
}

void report(int order) {
  Random random({1, 2, 3, 4}, 0);
  Eigen::MatrixXcd matrix(order, order);
  for (int i = 0; i < order * order; ++i)
    matrix(i) = {random.uniform() - 0.5, random.uniform() - 0.5};
  Eigen::PartialPivLU<Eigen::MatrixXcd> lu(order);
  volatile double value = 0;
  const double by_lu = 16 / mean_seconds([&] {
                         for (int k = 0; k < 16; ++k)
                           value = lu.compute(matrix).determinant().real();
                       });
  const double one = updates_per_second(matrix, order, 1),
               two = updates_per_second(matrix, order, 2);
  std::printf("%5d %12.3g %12.3g %12.3g %9.1f %9.1f\n", order, one, two, by_lu, one / by_lu,
              two / by_lu);
}

}  // namespace
}  // namespace neqdmft::monte_carlo

int main() {
  std::printf("order    one row/s   two rows/s         LU/s  gain one  gain two\n");
  for (int order = 8; order <= 128; order *= 2) neqdmft::monte_carlo::report(order);
}
