#include "kernels/contour/column.hpp"
#include "kernels/contour/equations.hpp"
#include "kernels/contour/sweep.hpp"

namespace neqdmft {
namespace {

// z is given, and the integral is the answer.
template <int D>
struct ProductClosure {
  const Series<double>& z;
  Series<double>& integral;

  void start(Window<double, D>& window) {
    for (int u = 0; u < window.size; ++u) {
      for (int v = 0; v < window.size; ++v)
        window.values[u].add_product(window.kernel(u, v), z.get<D>(window.first + v));
      integral.set(window.first + u, window.values[u]);
      window.values[u] = z.get<D>(window.first + u);
    }
  }

  Block<double, D> next(int j, const Block<double, D>& known, const Block<double, D>& own) {
    integral.set(j, known + own * z.get<D>(j));
    return z.get<D>(j);
  }

  double given(Range times) const { return z.largest(times); }
  void skip(Range times) { integral.clear(times); }
};

template <int D>
struct Product {
  const Grid& grid;
  const Scalar* matsubara;
  const Column<double>& factor;
  Column<double>& result;

  ProductClosure<D> spectral() { return {factor.spectral, result.spectral}; }
  ProductClosure<D> keldysh() { return {factor.keldysh, result.keldysh}; }

  [[gnu::flatten]] void mixed(Series<double>& y, NodeTransform<double>& transform) {
    for (int m = 0; m < grid.nodes(); ++m) {
      result.mixed.set(m, y.get<D>(m));
      y.set(m, factor.mixed.get<D>(m));
    }
    transform(grid.to_frequency, y);
    for (int m = 0; m < grid.frequencies(); ++m)
      y.set(m, Block<double, D>::load(y.orbitals(), matsubara, m) * y.get<D>(m));
    transform(grid.from_frequency, y);
    for (int m = 0; m < grid.nodes(); ++m) {
      result.mixed.add(m, y.get<D>(m));
      y.set(m, factor.mixed.get<D>(m));
    }
  }
};

template <int D>
class ConvolutionOf final : public Convolution {
 public:
  ConvolutionOf(const Grid& grid, int orbitals)
      : grid_(grid), sweep_(grid, orbitals), factor_(grid, orbitals), result_(grid, orbitals) {}

  void apply(int step, const Scalar* left, const TwoTime& conjugate, const Scalar* matsubara,
             Scalar* product) override {
    read_slice<D>(grid_, step, left, factor_);
    sweep_.solve(conjugate, step, Product<D>{grid_, matsubara, factor_, result_});
    add_to_slice<D>(grid_, step, result_, std::identity{}, product);
  }

 private:
  const Grid& grid_;
  Sweep<double, D> sweep_;
  Column<double> factor_, result_;
};

}  // namespace

std::unique_ptr<Convolution> Convolution::create(const Grid& grid, int orbitals) {
  return with_block_size<double>(
      orbitals, [&]<int D>(std::integral_constant<int, D>) -> std::unique_ptr<Convolution> {
        return std::make_unique<ConvolutionOf<D>>(grid, orbitals);
      });
}

}  // namespace neqdmft
