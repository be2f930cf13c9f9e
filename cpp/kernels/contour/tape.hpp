// The work of one time step on scalar functions, noted once and then run for any later step.
//
// Each method notes an operation, and returns the register of its result: a number or a slice.
// What it is given by reference or by address must outlive the tape.
#pragma once

#include <functional>

#include "kernels/contour/grid.hpp"

namespace neqdmft {

// A function of one time that lies in someone else's memory.
struct Timeline {
  double* numbers;
  std::ptrdiff_t stride;
  bool complex;

  Scalar get(int time) const {
    return {numbers[time * stride], complex ? numbers[time * stride + 1] : 0};
  }
  void set(int time, Scalar value) const {
    numbers[time * stride] = value.re;
    if (complex) numbers[time * stride + 1] = value.im;
  }
};

class Tape {
 public:
  explicit Tape(const Grid& grid) : grid_(grid) {}

  const Grid& grid() const { return grid_; }
  int size() const { return static_cast<int>(operations_.size()); }
  // For a step past the first window.
  void run(Range operations, int step);
  Scalar value(int number) { return *this->number(number); }

  int constant(Scalar value);
  int read(Timeline line);
  void write(Timeline line, int number);
  // At all times of the slice.
  void write_sum(Timeline sum, Timeline first, Timeline second);
  int sum(int first, int second);
  int product(int first, int second);
  int real_part(int number);

  int load(const History& history);
  void store(History& history, int slice);
  void extrapolate(History& history, int most_points);
  // `solve(step, slice)` adds to a slice of zeros.
  int solution(std::function<void(int, Scalar*)> solve);
  int sum_of_slices(int first, int second);
  int product_of_slices(int first, int second);
  int multiple(int number, int slice);

  // As in slices.hpp; `right` has a value for each time of the contour.
  int scaled(int slice, int left, const double* right);
  int reversed(int slice, int sign);
  int lesser_at_equal_times(int slice);
  int convolution_at_equal_times(const Grid& grid, int first, int second);
  int distance(int first, int second);

 private:
  Scalar* number(int index);
  Scalar* slice(int index);
  void require_fit(const History& history) const;
  template <class Operation>
  int note_number(Operation operation);
  template <class Operation>
  int note_slice(Operation operation);

  const Grid& grid_;
  std::vector<AlignedVector<Scalar>> numbers_, slices_;
  std::vector<std::function<void(int)>> operations_;
};

}  // namespace neqdmft
