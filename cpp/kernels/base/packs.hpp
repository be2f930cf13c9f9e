// A pack as consecutive complex numbers.
#pragma once

#include <cstring>
#include <utility>

#include "kernels/base/lanes.hpp"

#if defined(__AVX512F__)
#include <immintrin.h>
#endif

namespace neqdmft::packs {

inline constexpr int kNumbers = kPackWidth / 2;

// Lane i of the result is lane index(i) of a followed by b.
template <class Index>
Pack shuffle(Pack a, Pack b, Index) {
  return [&]<int... I>(std::integer_sequence<int, I...>) {
#if defined(__clang__)
    return __builtin_shufflevector(a, b, Index{}(I)...);
#else
    return __builtin_shuffle(a, b, decltype(a < b){Index{}(I)...});
#endif
  }(std::make_integer_sequence<int, kPackWidth>{});
}

// Keeps the compiler from reading a pack again for each use, and from turning a short loop into a
// call of memcpy.
inline Pack in_register(Pack pack) {
#if defined(__x86_64__)
  asm("" : "+v"(pack));
#endif
  return pack;
}

inline Pack load(const Scalar* source) {
  Pack pack;
  std::memcpy(&pack, source, sizeof pack);
  return in_register(pack);
}

inline void store(Scalar* target, Pack pack) {
  std::memcpy(static_cast<void*>(target), &pack, sizeof pack);
}

// The first `count` numbers, and zeros after them.
inline Pack load(const Scalar* source, int count) {
#if defined(__AVX512F__)
  return _mm512_maskz_loadu_pd(count >= kNumbers ? 255 : (1 << 2 * count) - 1, source);
#else
  return count >= kNumbers ? load(source) : Pack{source->re, source->im};
#endif
}

inline void store(Scalar* target, Pack pack, int count) {
#if defined(__AVX512F__)
  _mm512_mask_storeu_pd(target, count >= kNumbers ? 255 : (1 << 2 * count) - 1, pack);
#else
  if (count >= kNumbers) return store(target, pack);
  *target = {pack[0], pack[1]};
#endif
}

inline Pack swap_parts(Pack z) {
  return shuffle(z, z, [](int i) { return i ^ 1; });
}

inline Pack conjugate(Pack z) {
  return shuffle(z, -z, [](int i) { return i + i % 2 * kPackWidth; });
}

inline Pack times_i(Pack z) { return swap_parts(conjugate(z)); }

// Numbers whose sum has the sums of all lanes of `re` and of `im` as its parts.
inline Pack interleaved_sums(Pack re, Pack im) {
  return shuffle(re, im, [](int i) { return i % 2 ? i - 1 + kPackWidth : i; }) +
         shuffle(re, im, [](int i) { return i % 2 ? i + kPackWidth : i + 1; });
}

// The sums of neighbouring numbers of a, followed by those of b.
inline Pack pair_sums(Pack a, Pack b) {
  return shuffle(a, b, [](int i) { return i / 2 * 4 + i % 2; }) +
         shuffle(a, b, [](int i) { return i / 2 * 4 + i % 2 + 2; });
}

// Number i is the sum of all numbers of z[i], for the first kCount of them.
template <int kCount, int kPacks = kNumbers>
Pack totals(const Pack* z) {
  if constexpr (kPacks == 1) {
    return z[0];
  } else {
    const Pack first = totals<kCount, kPacks / 2>(z);
    if constexpr (kCount <= kPacks / 2) {
      return pair_sums(first, first);
    } else {
      return pair_sums(first, totals<kCount - kPacks / 2, kPacks / 2>(z + kPacks / 2));
    }
  }
}

inline Scalar total(Pack re, Pack im) {
  const Pack parts = interleaved_sums(re, im), z = totals<1>(&parts);
  return {z[0], z[1]};
}

}  // namespace neqdmft::packs
