#include "kernels/contour/slices.hpp"

#include "bindings/arrays.hpp"

namespace neqdmft {
namespace {

// A slice's data, with the sizes that its shape and its width imply.
struct SliceData {
  SliceData(const ComplexArray& data, int times)
      : width(times), orbitals(extent(data, 1)), shape{extent(data, 0), orbitals, orbitals} {
    require(width >= 0 && width <= shape[0] / 2 && orbitals <= 4096, "the slice is too short");
    nodes = static_cast<int>(shape[0]) - 2 * width;
    values = checked(data, shape, "the slice");
  }
  int width, orbitals, nodes;
  Shape shape;
  const Scalar* values;
};

// `right` is a function of one time, and `first` the slice's first real time.
ComplexArray scaled(const ComplexArray& data, int width, double left, const Array<double>& right,
                    int first) {
  const SliceData slice(data, width);
  const int times = extent(right, 0);
  const double* factors = checked_data(right, {times}, "the factor");
  require(first >= 0 && first < times - width, "the factor is too short");
  ComplexArray result(slice.shape);
  scale_slice(slice.values, width, slice.nodes, slice.orbitals, left, factors + first,
              factors[times - 1], writable(result));
  return result;
}

ComplexArray reversed(const ComplexArray& data, int width, int sign) {
  const SliceData slice(data, width);
  ComplexArray result(slice.shape);
  reverse_slice(slice.values, width, slice.nodes, slice.orbitals, sign < 0 ? -1 : 1,
                writable(result));
  return result;
}

ComplexArray at_equal_times(const Grid& grid, int step, const ComplexArray& x,
                            const ComplexArray& y) {
  require(step >= -1 && step <= grid.steps, "the step is off the grid");
  const int d = extent(x, 1);
  require(d >= 1 && d <= 4096, "too many orbitals, or none");
  const Shape shape{step < 0 ? grid.nodes() : grid.slice_length(step), d, d};
  const Scalar *left = checked(x, shape, "the slice"), *right = checked(y, shape, "the slice");
  ComplexArray result = zeros({d, d});
  convolve_at_equal_times(grid, step, d, left, right, writable(result));
  return result;
}

double distance(const ComplexArray& x, const ComplexArray& y) {
  require(x.size() == y.size(), "the arrays differ in size");
  return largest_difference(as_scalars(x.data()), as_scalars(y.data()), x.size());
}

}  // namespace

void bind_slices(py::module_& module) {
  module.def("scaled", &scaled);
  module.def("reversed", &reversed);
  module.def("convolve_at_equal_times", &at_equal_times);
  module.def("largest_difference", &distance);
}

}  // namespace neqdmft
