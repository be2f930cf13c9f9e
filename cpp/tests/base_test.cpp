#include <atomic>

#include "kernels/base/eigen.hpp"
#include "kernels/base/threads.hpp"
#include "kernels/storage/history.hpp"
#include "tests/check.hpp"

namespace neqdmft {
namespace {

using Matrix = Eigen::MatrixXcd;

Scalar scalar(std::complex<double> z) { return {z.real(), z.imag()}; }

// Lane l holds (l + 1) times the matrix.
template <class V>
Series<V> series_of(const Matrix& matrix) {
  const int d = static_cast<int>(matrix.cols());
  Series<V> series(static_cast<int>(matrix.rows()) / d, d);
  for (int i = 0; i < matrix.rows(); ++i)
    for (int b = 0; b < d; ++b)
      for (int l = 0; l < kLanes<V>; ++l)
        set_lane(series.column(b)[i], l, (l + 1.0) * scalar(matrix(i, b)));
  return series;
}

template <class V>
double distance(const Series<V>& series, const Matrix& matrix) {
  double sum = 0;
  for (int i = 0; i < matrix.rows(); ++i)
    for (int b = 0; b < matrix.cols(); ++b)
      for (int l = 0; l < kLanes<V>; ++l) {
        const Scalar z = lane(series.column(b)[i], l);
        sum += std::norm(std::complex(z.re, z.im) / (l + 1.0) - matrix(i, b));
      }
  return std::sqrt(sum);
}

template <class V>
void compare_products_with_eigen(int count, int d, Range rows, Range columns) {
  const Matrix full = Matrix::Random(count * d, count * d), x = Matrix::Random(count * d, d);
  BlockRows matrix(count, count, d);
  Matrix part = Matrix::Zero(count * d, count * d);
  for (int i = 0; i < count * d; ++i)
    for (int j = 0; j < count * d; ++j) {
      matrix.row(i / d, i % d)[j] = scalar(full(i, j));
      if (i / d >= rows.begin && i / d < rows.end && j / d >= columns.begin && j / d < columns.end)
        part(i, j) = full(i, j);
    }
  Series<V> direct = series_of<V>(x), adjoint = series_of<V>(x);
  add_product(matrix.rows(), rows, columns, series_of<V>(x), direct);
  add_adjoint_product(matrix.rows(), rows, columns, series_of<V>(x), adjoint);
  CHECK_BELOW(distance(direct, x + part.lazyProduct(x)), 1e-12);
  CHECK_BELOW(distance(adjoint, x + part.adjoint().lazyProduct(x)), 1e-12);
}

TEST(products_match_eigen_for_ragged_ranges_and_any_thread_count) {
  for (const int threads : {1, 3}) {
    set_thread_count(threads);
    for (const int d : {1, 3}) {
      for (const Range rows : {Range{0, 0}, Range{2, 3}, Range{1, 16}, Range{5, 132 / d}}) {
        compare_products_with_eigen<double>(132 / d, d, rows, {3, 130 / d});
        compare_products_with_eigen<Pack>(132 / d, d, rows, {3, 130 / d});
      }
    }
  }
}

TEST(block_elimination_solves_its_system) {
  using Any = Block<double, kAnySize>;
  constexpr int kCount = 4, kSize = 3, kRows = kCount * kSize;
  const Matrix a = Matrix::Identity(kRows, kRows) + 0.1 * Matrix::Random(kRows, kRows);
  const Matrix x = Matrix::Random(kRows, kSize);
  const Series<double> right = series_of<double>(a.lazyProduct(x));
  std::vector<Any> matrix, values;
  for (int i = 0; i < kCount; ++i) {
    values.push_back(right.get<kAnySize>(i));
    for (int j = 0; j < kCount; ++j)
      matrix.push_back(series_of<double>(a.middleCols(j * kSize, kSize)).get<kAnySize>(i));
  }
  solve_in_place(matrix, values);
  Series<double> solution(kCount, kSize);
  for (int i = 0; i < kCount; ++i) solution.set(i, values[i]);
  CHECK_BELOW(distance(solution, x), 1e-13);
}

TEST(the_pool_runs_each_task_once_even_when_nested) {
  set_thread_count(4);
  for (int round = 0; round < 500; ++round) {
    std::atomic<int> runs[7][3] = {};
    parallel_for(7, [&](int i) { parallel_for(3, [&](int j) { ++runs[i][j]; }); });
    for (const auto& row : runs)
      for (const auto& count : row) CHECK(count == 1);
  }
}

TEST(the_pool_hands_on_an_exception_and_works_afterwards) {
  set_thread_count(3);
  CHECK(testing::throws<std::range_error>([] {
    parallel_for(5, [](int i) {
      if (i == 2) throw std::range_error("from a task");
    });
  }));
  std::atomic<int> sum = 0;
  parallel_for(5, [&](int i) { sum += i; });
  CHECK(sum == 10);
}

}  // namespace
}  // namespace neqdmft
