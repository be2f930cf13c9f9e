// The machine's limits, measured the same way as the kernels that are held against them.
#pragma once

#include <algorithm>
#include <chrono>
#include <vector>

#include "kernels/base/lanes.hpp"
#include "kernels/base/threads.hpp"

namespace neqdmft {

// The shortest of many runs, which is the one least disturbed.
template <class Work>
double best_seconds(const Work& work) {
  using Clock = std::chrono::steady_clock;
  const auto deadline = Clock::now() + std::chrono::milliseconds(300);
  std::chrono::duration<double> best = std::chrono::hours(1);
  for (int run = 0; run < 3 || Clock::now() < deadline; ++run) {
    const auto start = Clock::now();
    work();
    best = std::min<std::chrono::duration<double>>(best, Clock::now() - start);
  }
  return best.count();
}

inline void keep(const Pack& value) { asm volatile("" : : "m"(value)); }

// Floating-point operations per second, on all threads.
inline double peak_rate() {
  constexpr int kChains = 12, kRounds = 100000;
  const double seconds = best_seconds([] {
    parallel_for(thread_count(), [](int) {
      Pack chains[kChains];
      for (int c = 0; c < kChains; ++c) chains[c] = Pack{} + 1.0 * c;
      for (int round = 0; round < kRounds; ++round)
#pragma GCC unroll 12
        for (Pack& chain : chains) chain = chain * 0.999 + 0.5;
      Pack sum{};
#pragma GCC unroll 12
      for (const Pack& chain : chains) sum += chain;
      keep(sum);
    });
  });
  return 2.0 * kPackWidth * kChains * kRounds * thread_count() / seconds;
}

// Bytes per second when all threads read an array of this size again and again, from whichever
// cache or memory holds it.
inline double bandwidth(double bytes) {
  constexpr int kStreams = 8;
  const int length = static_cast<int>(bytes / sizeof(Pack) / kStreams / thread_count()) | 1;
  const std::vector<Pack> data(1L * length * kStreams * thread_count(), Pack{} + 1.0);
  const double seconds = best_seconds([&] {
    parallel_for(thread_count(), [&](int part) {
      const Pack* own = data.data() + 1L * part * kStreams * length;
      Pack sums[kStreams] = {}, sum{};
      for (long i = 0; i < length; ++i)
#pragma GCC unroll 8
        for (int s = 0; s < kStreams; ++s) sums[s] += own[s * 1L * length + i];
#pragma GCC unroll 8
      for (const Pack& partial : sums) sum += partial;
      keep(sum);
    });
  });
  return 1.0 * data.size() * sizeof(Pack) / seconds;
}

}  // namespace neqdmft
