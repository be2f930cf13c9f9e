#include "tests/check.hpp"

namespace {

constexpr int kSkipped = 77;

bool cpu_runs_this_build() {
#if defined(__AVX512F__)
  return __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");
#elif defined(__AVX2__)
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
  return true;
#endif
}

int run_all() {
  int passed = 0, failed = 0;
  for (auto* test = neqdmft::testing::Test::first; test; test = test->next) {
    try {
      test->run();
      ++passed;
    } catch (const std::exception& error) {
      std::printf("%s failed: %s\n", test->name, error.what());
      ++failed;
    }
  }
  std::printf("%d passed, %d failed\n", passed, failed);
  return failed > 0 || passed == 0;
}

}  // namespace

int main() { return cpu_runs_this_build() ? run_all() : kSkipped; }
