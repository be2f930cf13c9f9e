#include "kernels/contour/tape.hpp"

#include "kernels/contour/slices.hpp"

namespace neqdmft {
namespace {

// out = combine(x, y), pack by pack. Registers have room for a last pack that is not full.
template <class Combine>
void each_pack(const Scalar* x, const Scalar* y, int count, Scalar* out, const Combine& combine) {
  for (int j = 0; j < count; j += packs::kNumbers)
    packs::store(out + j, combine(packs::load(x + j), packs::load(y + j)));
}

Pack times(Pack x, Pack y) {
  const Pack re = packs::shuffle(x, x, [](int i) { return i & ~1; });
  const Pack im = packs::shuffle(x, x, [](int i) { return i | 1; });
  return re * y + im * packs::times_i(y);
}

}  // namespace

template <class Operation>
int Tape::note_number(Operation operation) {
  const int index = constant({});
  operations_.push_back([operation, out = number(index)](int step) { *out = operation(step); });
  return index;
}

template <class Operation>
int Tape::note_slice(Operation operation) {
  Scalar* out = slices_.emplace_back(padded_length(grid_.slice_length(grid_.steps))).data();
  operations_.push_back([operation, out](int step) { operation(step, out); });
  return static_cast<int>(slices_.size()) - 1;
}

Scalar* Tape::number(int index) {
  require(index >= 0 && index < std::ssize(numbers_), "there is no such number");
  return numbers_[index].data();
}

Scalar* Tape::slice(int index) {
  require(index >= 0 && index < std::ssize(slices_), "there is no such slice");
  return slices_[index].data();
}

void Tape::require_fit(const History& history) const {
  require(history.steps == grid_.steps && history.nodes == grid_.nodes() &&
              history.storage.window == grid_.window && history.orbitals == 1,
          "the function does not fit the tape");
}

void Tape::run(Range operations, int step) {
  require(operations.begin >= 0 && operations.end <= size(), "the tape is not so long");
  require(step > grid_.quadrature.span() && step <= grid_.steps, "the step is off the tape");
  for (int index = operations.begin; index < operations.end; ++index) operations_[index](step);
}

int Tape::constant(Scalar value) {
  numbers_.emplace_back(1, value);
  return static_cast<int>(numbers_.size()) - 1;
}

int Tape::read(Timeline line) {
  return note_number([line](int step) { return line.get(step); });
}

void Tape::write(Timeline line, int index) {
  operations_.push_back([line, x = number(index)](int step) { line.set(step, *x); });
}

void Tape::write_sum(Timeline sum, Timeline first, Timeline second) {
  operations_.push_back([=, this](int step) {
    for (int time = grid_.first(step); time <= step; ++time)
      sum.set(time, first.get(time) += second.get(time));
  });
}

int Tape::sum(int first, int second) {
  return note_number([x = number(first), y = number(second)](int) { return Scalar{*x} += *y; });
}

int Tape::product(int first, int second) {
  return note_number([x = number(first), y = number(second)](int) { return *x * *y; });
}

int Tape::real_part(int index) {
  return note_number([x = number(index)](int) { return Scalar{x->re, 0}; });
}

int Tape::load(const History& history) {
  require_fit(history);
  return note_slice([this, function = TwoTime(history, history)](int step, Scalar* out) {
    function.load(step, grid_.width(step), out);
  });
}

void Tape::store(History& history, int index) {
  require_fit(history);
  operations_.push_back(
      [this, &history, x = slice(index)](int step) { history.store(step, grid_.width(step), x); });
}

void Tape::extrapolate(History& history, int most_points) {
  require_fit(history);
  operations_.push_back([&history, most_points](int step) {
    history.extrapolate(step, std::min(step, most_points));
  });
}

int Tape::solution(std::function<void(int, Scalar*)> solve) {
  return note_slice([this, solve](int step, Scalar* out) {
    std::fill_n(out, grid_.slice_length(step), Scalar{});
    solve(step, out);
  });
}

int Tape::sum_of_slices(int first, int second) {
  return note_slice([this, x = slice(first), y = slice(second)](int step, Scalar* out) {
    each_pack(x, y, grid_.slice_length(step), out, [](Pack a, Pack b) { return a + b; });
  });
}

int Tape::product_of_slices(int first, int second) {
  return note_slice([this, x = slice(first), y = slice(second)](int step, Scalar* out) {
    each_pack(x, y, grid_.slice_length(step), out, [](Pack a, Pack b) { return times(a, b); });
  });
}

int Tape::multiple(int factor, int index) {
  return note_slice([this, c = number(factor), x = slice(index)](int step, Scalar* out) {
    each_pack(x, x, grid_.slice_length(step), out,
              [z = *c](Pack a, Pack) { return z.re * a + z.im * packs::times_i(a); });
  });
}

int Tape::scaled(int index, int left, const double* right) {
  return note_slice([this, x = slice(index), c = number(left), right](int step, Scalar* out) {
    scale_slice(x, grid_.width(step), grid_.nodes(), 1, c->re, right + grid_.first(step),
                right[grid_.steps + 1], out);
  });
}

int Tape::reversed(int index, int sign) {
  return note_slice([this, x = slice(index), sign](int step, Scalar* out) {
    reverse_slice(x, grid_.width(step), grid_.nodes(), 1, sign < 0 ? -1 : 1, out);
  });
}

int Tape::lesser_at_equal_times(int index) {
  return note_number([this, x = slice(index)](int step) { return x[2 * grid_.width(step) - 1]; });
}

int Tape::convolution_at_equal_times(const Grid& grid, int first, int second) {
  require(grid.same_points(grid_), "the grid does not fit the tape");
  return note_number([&grid, x = slice(first), y = slice(second)](int step) {
    Scalar value;
    convolve_at_equal_times(grid, step, 1, x, y, &value);
    return value;
  });
}

int Tape::distance(int first, int second) {
  return note_number([this, x = slice(first), y = slice(second)](int step) {
    return Scalar{largest_difference(x, y, grid_.slice_length(step)), 0};
  });
}

}  // namespace neqdmft
