#include "kernels/base/series.hpp"

namespace neqdmft {

double largest_part(const Scalar* numbers, std::ptrdiff_t count) {
  // Without their sign, doubles are ordered as their bits are, with NaN above all.
  using Bits = decltype(Pack{} < Pack{});
  Bits largest = {};
  const auto take = [&](Pack pack) {
    const Bits size = reinterpret_cast<Bits>(pack) & ~reinterpret_cast<Bits>(-Pack{});
    largest = size > largest ? size : largest;
  };
  for (; count >= packs::kNumbers; count -= packs::kNumbers, numbers += packs::kNumbers)
    take(packs::load(numbers));
  if (count > 0) take(packs::load(numbers, static_cast<int>(count)));
  int winner = 0;
  for (int i = 1; i < kPackWidth; ++i) winner = largest[i] > largest[winner] ? i : winner;
  return reinterpret_cast<Pack>(largest)[winner];
}

}  // namespace neqdmft
