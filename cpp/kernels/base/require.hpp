#pragma once

#include <stdexcept>

namespace neqdmft {

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

}  // namespace neqdmft
