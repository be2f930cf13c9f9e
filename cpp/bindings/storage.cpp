#include <span>

#include "bindings/arrays.hpp"
#include "kernels/contour/grid.hpp"

namespace neqdmft {
namespace {

NodeMap node_map(const ComplexArray& matrix) {
  const int rows = extent(matrix, 0), columns = extent(matrix, 1);
  require(rows >= 1 && rows <= 4096 && columns >= 1 && columns <= 4096, "too many nodes, or none");
  return {rows, columns, checked(matrix, {rows, columns}, "a map")};
}

std::unique_ptr<Grid> make_grid(int steps, double dt, int order, const ComplexArray& to_frequency,
                                const ComplexArray& from_frequency, const ComplexArray& overlap,
                                const ComplexArray& boundary) {
  require(steps <= (1 << 24), "too many steps");
  auto grid =
      std::make_unique<Grid>(Grid{steps, dt, Quadrature(order), node_map(to_frequency),
                                  node_map(from_frequency), node_map(overlap), node_map(boundary)});
  grid->check();
  return grid;
}

Array<double> integration_weights(int order, int end) {
  const Quadrature rule(order);
  require(end >= 0 && end <= (1 << 24), "the end is off the grid");
  Array<double> weights(std::max(end + 1, order));
  double* data = weights.mutable_data();
  for (int point = 0; point < weights.size(); ++point) data[point] = rule.weight(end, point);
  return weights;
}

Shape slice_shape(const History& history, int width) {
  require(width >= 1 && width <= history.steps + 1, "the step is off the grid");
  return {2 * width + history.nodes, history.orbitals, history.orbitals};
}

ComplexArray load(const History& history, const History& conjugate, int step, int width) {
  ComplexArray slice(slice_shape(history, width));
  TwoTime(history, conjugate).load(step, width, writable(slice));
  return slice;
}

void store(History& history, int step, int width, const ComplexArray& slice) {
  history.store(step, width, checked(slice, slice_shape(history, width), "the slice"));
}

// spectral * X_S + keldysh * X^K at all pairs of the given times.
ComplexArray gather(const History& history, const History& conjugate, double spectral,
                    double keldysh, const Array<py::ssize_t>& rows,
                    const Array<py::ssize_t>& columns) {
  const TwoTime function(history, conjugate);
  const auto times = [&](const Array<py::ssize_t>& indices) {
    std::vector<int> steps;
    for (const py::ssize_t step : std::span(indices.data(), indices.size())) {
      require(step >= 0 && step <= history.steps, "a time is off the grid");
      steps.push_back(static_cast<int>(step));
    }
    return steps;
  };
  const std::vector<int> first = times(rows), second = times(columns);
  ComplexArray values(Shape{rows.size(), columns.size(), history.orbitals, history.orbitals});
  Scalar* data = writable(values);
  with_block_size(history.orbitals, [&]<int D>(std::integral_constant<int, D>) {
    std::ptrdiff_t index = 0;
    for (const int i : first)
      for (const int j : second)
        (spectral * function.get<D>(&History::spectral, i, j) +
         keldysh * function.get<D>(&History::keldysh, i, j))
            .store(data, index++);
  });
  return values;
}

}  // namespace

void bind_storage(py::module_& module) {
  module.def("integration_weights", &integration_weights);
  py::class_<Grid>(module, "Grid", py::module_local()).def(py::init(&make_grid));
  py::class_<History>(module, "History", py::module_local())
      .def(py::init<int, int, int>())
      .def("load", &load)
      .def("store", &store)
      .def("gather", &gather)
      .def("extrapolate", &History::extrapolate);
}

}  // namespace neqdmft
