// All that the unit tests need of a framework, so that they build with no further package.
#pragma once

#include <cstdio>
#include <stdexcept>
#include <string>

namespace neqdmft::testing {

// Tests link themselves into a list before main starts.
struct Test {
  Test(const char* test_name, void (*function)()) : name(test_name), run(function), next(first) {
    first = this;
  }

  static inline const Test* first = nullptr;
  const char* name;
  void (*run)();
  const Test* next;
};

inline void check(bool holds, const std::string& what, const char* file, int line) {
  if (!holds) throw std::logic_error(std::string(file) + ":" + std::to_string(line) + ": " + what);
}

inline void check_below(double value, double bound, const char* what, const char* file, int line) {
  char text[64];
  std::snprintf(text, sizeof text, " is %.3g, not below %.3g", value, bound);
  check(value < bound, what + std::string(text), file, line);
}

template <class Error, class Work>
bool throws(const Work& work) {
  try {
    work();
  } catch (const Error&) {
    return true;
  }
  return false;
}

}  // namespace neqdmft::testing

#define TEST(name)                                              \
  static void name();                                           \
  static const neqdmft::testing::Test name##_test{#name, name}; \
  static void name()
#define CHECK(condition) neqdmft::testing::check(condition, #condition, __FILE__, __LINE__)
#define CHECK_BELOW(value, bound) \
  neqdmft::testing::check_below(value, bound, #value, __FILE__, __LINE__)
