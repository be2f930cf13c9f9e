#include "kernels/monte_carlo/determinant.hpp"

#include <algorithm>
#include <cstring>
#include <utility>

namespace neqdmft::monte_carlo {
namespace {

constexpr double kBase = 1e50;  // of the exponent
constexpr double kTolerableDrift = 1e-9;
constexpr int kShortestPeriod = 8, kLongestPeriod = 4096;

using Small = Scalar[Determinant::kMostAtOnce][Determinant::kMostAtOnce];

Complex<Pack> load(const double* re, const double* im) {
  Complex<Pack> z;
  std::memcpy(&z.re, re, sizeof(Pack));
  std::memcpy(&z.im, im, sizeof(Pack));
  return z;
}

void store(double* re, double* im, const Complex<Pack>& z) {
  std::memcpy(re, &z.re, sizeof(Pack));
  std::memcpy(im, &z.im, sizeof(Pack));
}

Scalar small_determinant(int count, const Small& s) {
  if (count == 1) return s[0][0];
  Scalar value = s[0][0] * s[1][1];
  value.add_product(-1.0 * s[0][1], s[1][0]);
  return value;
}

void invert_small(int count, Small& s) {
  const Scalar scale = reciprocal(small_determinant(count, s)), first = s[0][0];
  s[0][0] = count == 1 ? scale : scale * s[1][1];
  s[1][1] = scale * first;
  s[0][1] = -1.0 * (scale * s[0][1]);
  s[1][0] = -1.0 * (scale * s[1][0]);
}

}  // namespace

void Determinant::assign(const Determinant& other) {
  reserve(other.size_);
  for (int j = 0; j < size_; ++j) clear_row(inverse_, j);
  size_ = other.size_;
  for (int i = 0, n = size_; i < n; ++i) {
    const int to = i * stride_, from = i * other.stride_;
    std::copy_n(&other.matrix_[from], n, &matrix_[to]);
    for (int j = 0; j < n; j += kPackWidth)
      store(&inverse_.re[to + j], &inverse_.im[to + j],
            load(&other.inverse_.re[from + j], &other.inverse_.im[from + j]));
  }
  value_ = other.value_, exponent_ = other.exponent_;
  updates_ = other.updates_, period_ = other.period_, drift_ = other.drift_;
}

Scalar Determinant::ratio_to(const Determinant& other) const {
  const int difference = exponent_ - other.exponent_;
  return (difference ? std::pow(kBase, difference) : 1) * (value_ * reciprocal(other.value_));
}

double Determinant::squared_norm_of_inverse() const {
  Complex<Pack> sum;
  for (int j = 0; j < size_; ++j)
    for (int i = j * stride_; i < j * stride_ + size_; i += kPackWidth) {
      const Complex<Pack> z = load(&inverse_.re[i], &inverse_.im[i]);
      sum.re += z.re * z.re + z.im * z.im;
    }
  return sum_of_lanes(sum).re;
}

void Determinant::reserve(int size) {
  if (size <= stride_) return;
  // An odd number of cache lines, so that a column does not fall into few sets of the cache.
  const int stride = 8 * ((size + size / 4 + 7) / 8 | 1);
  const auto widen = [&](auto& values, int rows) {
    std::remove_reference_t<decltype(values)> wider(static_cast<std::size_t>(rows) * stride);
    for (int row = 0; row < size_ && rows == stride; ++row)
      std::copy_n(&values[row * stride_], size_, &wider[row * stride]);
    values.swap(wider);
  };
  widen(matrix_, stride);
  for (Split* part : {&inverse_, &previous_}) widen(part->re, stride), widen(part->im, stride);
  for (Split* part : {&left_, &right_}) widen(part->re, kMostAtOnce), widen(part->im, kMostAtOnce);
  pivots_.resize(stride);
  stride_ = stride;
}

inline void Determinant::add_row(Split& target, int to, const Scalar& factor, const Split& source,
                                 int from) const {
  double *re = &target.re[to * stride_], *im = &target.im[to * stride_];
  const double *source_re = &source.re[from * stride_], *source_im = &source.im[from * stride_];
  const Scalar weight = factor;
  for (int i = 0, n = size_; i < n; i += kPackWidth) {
    Complex<Pack> sum = load(re + i, im + i);
    sum.add_product(weight, load(source_re + i, source_im + i));
    store(re + i, im + i, sum);
  }
}

void Determinant::clear_row(Split& target, int row) const {
  for (int i = row * stride_, end = i + size_ + kMostAtOnce; i < end && i < (row + 1) * stride_;
       i += kPackWidth)
    store(&target.re[i], &target.im[i], {});
}

// A⁻¹ −= Σ_k left_[k]ᵀ right_[k]
void Determinant::subtract_outer_product(int count) {
  for (int j = 0; j < size_; ++j)
    for (int k = 0; k < count; ++k)
      add_row(inverse_, j, -1.0 * left_.get(k * stride_ + j), right_, k);
}

// With new columns B, rows C and corner D, det A grows by the determinant of S = D − C A⁻¹ B.
double Determinant::propose_insertion(int count) {
  const int n = size_;
  pending_ = count;
  for (int k = 0; k < count; ++k) clear_row(right_, k);
  for (int i = 0; i < n; i += kPackWidth) {
    Complex<Pack> first, second;
    for (int j = 0; j < n; ++j) {
      const auto part = load(&inverse_.re[j * stride_ + i], &inverse_.im[j * stride_ + i]);
      first.add_product(entry(n, j), part);
      second.add_product(entry(n + count - 1, j), part);
    }
    store(&right_.re[i], &right_.im[i], first);
    store(&right_.re[stride_ + i], &right_.im[stride_ + i], second);
  }
  for (int k = 0; k < count; ++k)
    for (int l = 0; l < count; ++l) {
      Scalar sum = -1.0 * entry(n + k, n + l);
      for (int i = 0; i < n; ++i) sum.add_product(right_.get(k * stride_ + i), entry(i, n + l));
      schur_[k][l] = -1.0 * sum;
    }
  return magnitude(small_determinant(count, schur_));
}

// The new inverse is A⁻¹, bordered by zeros, plus (A⁻¹ B; −1) S⁻¹ (C A⁻¹, −1).
void Determinant::accept_insertion() {
  const int n = size_, count = pending_;
  multiply_value(small_determinant(count, schur_));
  invert_small(count, schur_);
  for (int k = 0; k < count; ++k) {
    clear_row(previous_, k);
    for (int i = 0; i < n; ++i) {
      Scalar sum;
      for (int l = 0; l < count; ++l) sum.add_product(entry(i, n + l), schur_[l][k]);
      previous_.set(k * stride_ + i, -1.0 * sum);
    }
  }
  for (int k = 0; k < count; ++k) {
    const double *re = &previous_.re[k * stride_], *im = &previous_.im[k * stride_];
    for (int j = 0; j < n; ++j) {
      Complex<Pack> sum;
      for (int i = 0; i < n; i += kPackWidth)
        sum.add_product(load(&inverse_.re[j * stride_ + i], &inverse_.im[j * stride_ + i]),
                        load(re + i, im + i));
      left_.set(k * stride_ + j, sum_of_lanes(sum));
    }
    for (int l = 0; l < count; ++l) left_.set(k * stride_ + n + l, schur_[l][k]);
    right_.set(k * stride_ + n + k, {-1, 0});
    if (count == 2) right_.set(k * stride_ + n + 1 - k, {});
  }
  size_ += count;
  subtract_outer_product(count);
  count_update();
}

double Determinant::removal_ratio(int count, const int* rows, const int* columns) const {
  Small block;
  for (int k = 0; k < count; ++k)
    for (int l = 0; l < count; ++l) block[k][l] = inverse(columns[k], rows[l]);
  return magnitude(small_determinant(count, block));
}

void Determinant::remove(int count, const int* rows, const int* columns) {
  for (int k = 0; k < count; ++k) {
    swap_rows(rows[k], size_ - 1 - k);
    swap_columns(columns[k], size_ - 1 - k);
  }
  const int n = size_ - count;
  Small block;
  for (int k = 0; k < count; ++k)
    for (int l = 0; l < count; ++l) block[k][l] = inverse(n + k, n + l);
  multiply_value(small_determinant(count, block));
  invert_small(count, block);
  for (int k = 0; k < count; ++k) {
    clear_row(right_, k);
    for (int l = 0; l < count; ++l) add_row(right_, k, block[k][l], inverse_, n + l);
    for (int j = 0; j < n; ++j) left_.set(k * stride_ + j, inverse(j, n + k));
  }
  for (int k = 0; k < count; ++k) clear_row(inverse_, n + k);
  size_ = n;
  subtract_outer_product(count);
  for (int j = 0; j < n; ++j)
    for (int k = 0; k < count; ++k) inverse_.set(j * stride_ + n + k, {});
  if (n == 0) value_ = {1, 0}, exponent_ = 0;
  count_update();
}

// Sherman and Morrison's formula.
double Determinant::scale_entry(int row, int column, double factor) {
  const Scalar change = (factor - 1) * entry(row, column);
  Scalar ratio{1, 0};
  ratio.add_product(change, inverse(column, row));
  entry(row, column) += change;
  clear_row(right_, 0);
  add_row(right_, 0, change * reciprocal(ratio), inverse_, column);
  for (int j = 0; j < size_; ++j) left_.set(j, inverse(j, row));
  subtract_outer_product(1);
  multiply_value(ratio);
  return magnitude(ratio);
}

// Gauss-Jordan elimination in place, with partial pivoting.
bool Determinant::recompute(int size) {
  for (int j = 0; j < size_; ++j) clear_row(inverse_, j);
  const int n = size_ = size;
  value_ = {1, 0}, exponent_ = updates_ = 0;
  for (int i = 0; i < n; ++i)
    for (int j = 0; j < n; ++j) inverse_.set(i * stride_ + j, entry(i, j));
  const auto exchange = [&](int a, int b, int step) {
    for (int k = 0; k < n && a != b; ++k) {
      std::swap(inverse_.re[a + k * step], inverse_.re[b + k * step]);
      std::swap(inverse_.im[a + k * step], inverse_.im[b + k * step]);
    }
  };
  for (int k = 0; k < n; ++k) {
    double largest = 0;
    for (int i = k; i < n; ++i) {
      const Scalar z = inverse(i, k);
      if (const double norm = z.re * z.re + z.im * z.im; norm > largest)
        largest = norm, pivots_[k] = i;
    }
    if (largest == 0) return value_ = {}, false;
    exchange(k * stride_, pivots_[k] * stride_, 1);
    const Scalar pivot = inverse(k, k);
    multiply_value(pivots_[k] == k ? pivot : -1.0 * pivot);
    inverse_.set(k * stride_ + k, {1, 0});
    clear_row(right_, 0);
    add_row(right_, 0, reciprocal(pivot), inverse_, k);
    for (int i = 0; i < n; ++i) {
      left_.set(i, i == k ? Scalar{-1, 0} : inverse(i, k));
      inverse_.set(i * stride_ + k, {});
    }
    clear_row(inverse_, k);
    subtract_outer_product(1);
  }
  for (int k = n - 1; k >= 0; --k) exchange(k, pivots_[k], stride_);
  return true;
}

void Determinant::swap_rows(int a, int b) {
  if (a == b) return;
  value_ = -1.0 * value_;
  for (int j = 0; j < size_; ++j) {
    std::swap(entry(a, j), entry(b, j));
    std::swap(inverse_.re[j * stride_ + a], inverse_.re[j * stride_ + b]);
    std::swap(inverse_.im[j * stride_ + a], inverse_.im[j * stride_ + b]);
  }
}

void Determinant::swap_columns(int a, int b) {
  if (a == b) return;
  value_ = -1.0 * value_;
  for (int i = 0; i < size_; ++i) {
    std::swap(entry(i, a), entry(i, b));
    std::swap(inverse_.re[a * stride_ + i], inverse_.re[b * stride_ + i]);
    std::swap(inverse_.im[a * stride_ + i], inverse_.im[b * stride_ + i]);
  }
}

void Determinant::multiply_value(const Scalar& factor) {
  value_ = value_ * factor;
  const double size = std::abs(value_.re) + std::abs(value_.im);
  if (size > kBase) value_ = (1 / kBase) * value_, ++exponent_;
  if (size < 1 / kBase) value_ = kBase * value_, --exponent_;
}

// Recomputes now and then: more often if that changed much, and less often if not.
void Determinant::count_update() {
  if (++updates_ < period_ || size_ == 0) return;
  previous_ = inverse_;
  const Scalar value = value_;
  const int exponent = exponent_;
  if (!recompute(size_)) {  // singular to rounding: the next removal leaves it at once
    inverse_ = previous_, value_ = value, exponent_ = exponent;
    return;
  }
  double change = 0, largest = 0;
  for (int j = 0; j < size_; ++j)
    for (int i = j * stride_; i < j * stride_ + size_; ++i) {
      change = std::max(change, std::abs(inverse_.re[i] - previous_.re[i]) +
                                    std::abs(inverse_.im[i] - previous_.im[i]));
      largest = std::max(largest, std::abs(inverse_.re[i]) + std::abs(inverse_.im[i]));
    }
  drift_ = std::max(drift_, change / largest);
  period_ = change > kTolerableDrift * largest ? period_ / 4 : period_ + period_ / 4;
  period_ = std::clamp(period_, kShortestPeriod, kLongestPeriod);
}

}  // namespace neqdmft::monte_carlo
