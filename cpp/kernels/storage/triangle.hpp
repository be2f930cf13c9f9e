// One component of a contour function at the times t' <= t, in one of three storages.
//
// *Dense*: every row is whole.
// *Compressed*: rows come in leaves of kLeaf steps, and a leaf is sealed when the next one begins.
// It then keeps a band along the diagonal, and hands the rest to low-rank blocks. Block I, counted
// in leaves, has the rows [I, I + p) and the columns [I - p, I), with p the largest power of two
// in I. So no block depends on the number of steps to come.
// *Truncated*: a row has the last `window` times t' alone, and only the last rows are kept. To the
// equations that is a dense triangle whose `origin` moves.
#pragma once

#include "kernels/storage/low_rank.hpp"

namespace neqdmft {

// Zero stands for no compression, and for no truncation.
struct Storage {
  double tolerance = 0;  // relative to the function's largest value
  int window = 0;

  bool dense() const { return tolerance == 0 && window == 0; }
  // The first time t' in the row of a step.
  int first(int step) const { return window > 0 && step > window ? step - window : 0; }
};

// What a triangle holds, as plain arrays; docs/file_format.md describes them.
struct StoredTriangle {
  std::vector<Scalar> rows, band, factors;
  std::vector<int> blocks;
};

class Triangle {
 public:
  static constexpr int kLeaf = 32;
  static constexpr int kMargin = 12;  // of the band, before its leaf; the quadrature's reach

  Triangle(int steps, int orbitals, Storage storage);

  // For the equations, which count times from the origin. A row is there from `dense_from` on, and
  // for kMargin times before that; if it is not sealed, all before are zeros.
  int origin() const { return storage_.first(newest_); }
  Rows rows() const { return table_.data(); }
  int dense_from(int i) const { return i < sealed_ ? i / kLeaf * kLeaf : open_from_; }
  // The low-rank block whose corner is at this time, or null.
  const LowRank* block_from(int i) const {
    return i > 0 && i < sealed_ && i % kLeaf == 0 ? &blocks_[i / kLeaf - 1] : nullptr;
  }

  int newest() const { return newest_; }
  int sealed() const { return sealed_; }
  int largest_rank() const;
  double bytes() const;

  // Makes a step's row ready to be written, after any sealing that is due.
  void open(int step);
  // To be called once the row is written.
  void close(int step);
  // A whole number of leaves, before which the line of a step has only zeros.
  int zeros(int step) const { return zeros_of_lines_[step % slots_]; }
  // Whether a leaf must be sealed before this step is opened.
  bool seals_before(int step) const { return storage_.tolerance > 0 && step >= sealed_ + kLeaf; }
  double largest_in_open_leaf() const;
  void seal(double tolerance);

  // Row a of one of the latest steps, uncompressed, from the time storage.first(step) on.
  Scalar* line(int step, int a) const { return lines_.row(step % slots_, a); }
  int length(int step) const { return (step - storage_.first(step) + 1) * orbitals_; }
  int oldest_line() const { return std::max(newest_ + 1 - slots_, oldest_); }

  // The same for any step; a row that must be built goes to `buffer`.
  const Scalar* read(int step, int a, std::vector<Scalar>& buffer) const;
  Scalar at(int step, int a, int time, int b) const {
    if (step >= sealed_ && storage_.window == 0)
      return table_[step * orbitals_ + a][time * orbitals_ + b];
    return look_up(step, a, time, b);
  }

  // With the lines of these steps, which must reach the last sealed one.
  StoredTriangle stored(Range steps) const;
  void restore_sealed(const StoredTriangle& stored, int sealed, int oldest);

 private:
  Scalar look_up(int step, int a, int time, int b) const;
  void require_kept(int step) const;
  void point_at_band(Range steps);
  int band_from(int step) const { return std::max(step / kLeaf * kLeaf - kMargin, 0); }

  int steps_, orbitals_;
  Storage storage_;
  int slots_, oldest_ = 0, newest_ = -1, sealed_ = 0, open_from_ = 0;
  BlockRows lines_, band_, zeros_;
  std::vector<int> zeros_of_lines_;
  std::vector<LowRank> blocks_;
  std::vector<const Scalar*> table_;
};

}  // namespace neqdmft
