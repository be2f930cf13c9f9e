#include "kernels/storage/block_rows.hpp"

#include <sys/mman.h>

#include <new>

namespace neqdmft {
namespace {

constexpr std::size_t kCacheLine = 64, kLargePage = 2 << 20;

}  // namespace

BlockRows::BlockRows(int count, int width, int orbitals) : orbitals_(orbitals) {
  std::vector<std::size_t> starts{0};
  for (int i = 0; i < count; ++i) {
    const std::ptrdiff_t length = std::ptrdiff_t{width == kTriangular ? i + 1 : width} * orbitals;
    for (int a = 0; a < orbitals; ++a) starts.push_back(starts.back() + padded_length(length));
  }
  std::size_t bytes = bytes_ = starts.back() * sizeof(Scalar) + kCacheLine;
  memory_.reset(std::calloc(bytes, 1));
  void* aligned = memory_.get();
  if (!aligned) throw std::bad_alloc();
  std::align(kCacheLine, 1, aligned, bytes);
  starts.pop_back();
  rows_.reserve(starts.size());
  for (const std::size_t start : starts) rows_.push_back(static_cast<Scalar*>(aligned) + start);
}

void BlockRows::prefer_large_pages() const {
#if defined(MADV_HUGEPAGE)
  void* start = memory_.get();
  std::size_t bytes = bytes_;
  if (std::align(kLargePage, kLargePage, start, bytes))
    madvise(start, bytes / kLargePage * kLargePage, MADV_HUGEPAGE);
#endif
}

}  // namespace neqdmft
