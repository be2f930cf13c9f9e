#include "kernels/contour/equations.hpp"

#include <mutex>

#include "bindings/arrays.hpp"
#include "kernels/contour/tape.hpp"

namespace neqdmft {
namespace {

// A kernel with the sizes that its arguments must have.
template <class Kernel>
struct Sized {
  const Grid& grid;
  int orbitals;
  int modes;
  std::unique_ptr<Kernel> kernel;
  std::mutex mutex{};

  Shape slice(int step) const {
    require(step >= 0 && step <= grid.steps, "the step is off the grid");
    return {grid.slice_length(step), orbitals, orbitals};
  }

  TwoTime function(int step, const History& history, const History& conjugate) const {
    require(history.steps >= grid.steps && history.nodes == grid.nodes() &&
                history.orbitals == orbitals,
            "the function does not fit the equation");
    for (const History* part : {&history, &conjugate}) {
      require(part->storage.window == grid.window, "the function has another memory window");
      require(part->spectral.origin() == grid.first(step) || part->spectral.newest() < 0,
              "a truncated function serves its newest step alone");
    }
    return {history, conjugate};
  }

  template <class Work>
  void without_gil(const Work& work) {
    const py::gil_scoped_release release;
    const std::lock_guard lock(mutex);
    work(*kernel);
  }
};

void require_size(const Grid& grid, int orbitals) {
  require(orbitals >= 1 && orbitals <= 4096 &&
              (grid.steps + 2.0 + grid.nodes() + grid.frequencies()) * orbitals <= (1 << 24),
          "too large a function, or one without orbitals");
}

ComplexArray evolution(const Grid& grid, const ComplexArray& h) {
  const int d = extent(h, 1);
  require_size(grid, d);
  ComplexArray result(Shape{grid.steps + 1, d, d});
  evolve(grid, d, checked(h, {grid.steps + 2, d, d}, "h"), writable(result));
  return result;
}

Sized<Convolution>* make_convolution(const Grid& grid, int orbitals) {
  require_size(grid, orbitals);
  return new Sized<Convolution>{grid, orbitals, 1, Convolution::create(grid, orbitals)};
}

ComplexArray convolve(Sized<Convolution>& self, int step, const ComplexArray& left,
                      const History& right, const History& conjugate,
                      const ComplexArray& matsubara) {
  const int d = self.orbitals;
  const Scalar* factor = checked(left, self.slice(step), "the slice");
  const Scalar* values = checked(matsubara, {self.grid.frequencies(), d, d}, "matsubara");
  const TwoTime function = self.function(step, conjugate, right);
  ComplexArray product = zeros(self.slice(step));
  Scalar* out = writable(product);
  self.without_gil([&](Convolution& kernel) { kernel.apply(step, factor, function, values, out); });
  return product;
}

template <class Equation>
Sized<Equation>* make_equation(const Grid& grid, const Array<double>& weights,
                               const ComplexArray& energies) {
  const int count = extent(energies, 0), d = extent(energies, 2);
  require_size(grid, d);
  const Modes modes{count, d, checked_data(weights, {count}, "weights"),
                    checked(energies, {count, grid.steps + 2, d, d}, "energies")};
  return new Sized<Equation>{grid, d, count, Equation::create(grid, modes)};
}

template <class Equation>
void set_resolvents(Sized<Equation>& self, const ComplexArray& resolvents) {
  const int d = self.orbitals;
  const Scalar* data =
      checked(resolvents, {self.modes, self.grid.frequencies(), d, d}, "resolvents");
  self.without_gil([&](Equation& kernel) { kernel.set_resolvents(data); });
}

void set_imaginary_solution(Sized<Dyson>& self, const ComplexArray& matrix) {
  const int d = self.orbitals, nodes = self.grid.nodes();
  const Scalar* data = checked(matrix, {nodes, d, nodes + 1, d}, "the solution");
  self.without_gil([&](Dyson& kernel) { kernel.set_imaginary_solution(data); });
}

void set_keldysh_contact(Sized<Dyson>& self, const ComplexArray& contact) {
  const int d = self.orbitals, times = std::min(extent(contact, 0), self.grid.widest());
  const Scalar* data = checked(contact, {times, d, d}, "the contact term");
  self.without_gil([&](Dyson& kernel) { kernel.set_keldysh_contact(data, times); });
}

// Returns the arrays (sums, keldysh, each) that solve(kernel, output) fills, and any edges.
template <class Equation, class Solve>
py::tuple collect(Sized<Equation>& self, int step, bool moments, bool each, const Solve& solve) {
  const py::ssize_t length = self.slice(step)[0], d = self.orbitals;
  ComplexArray sums = zeros({moments ? 4 : 1, length, d, d});
  ComplexArray keldysh = zeros({self.modes, d, d});
  ComplexArray slices = zeros({each ? self.modes : 0, length, d, d});
  double edges[2] = {};
  const ModeOutput output{moments ? 4 : 1, writable(sums), writable(keldysh),
                          each ? writable(slices) : nullptr, edges};
  self.without_gil([&](Equation& kernel) { solve(kernel, output); });
  const py::tuple arrays = py::make_tuple(sums, keldysh, slices);
  if (self.grid.first(step) == 0) return py::make_tuple(arrays, py::none());
  return py::make_tuple(arrays, py::make_tuple(edges[0], edges[1]));
}

py::tuple solve_dyson(Sized<Dyson>& self, int step, const ComplexArray& h, const History& sigma,
                      double damping, bool moments, bool each) {
  const int d = self.orbitals;
  const Scalar* energy = checked(h, {self.grid.steps + 2, d, d}, "h");
  const TwoTime function = self.function(step, sigma, sigma);
  return collect(self, step, moments, each, [&](Dyson& kernel, const ModeOutput& output) {
    kernel.solve(step, energy, function, damping, output);
  });
}

// Notes solve_dyson on a tape, which keeps the largest edges so far in `edges`.
int record_dyson(Sized<Dyson>& self, Tape& tape, const ComplexArray& h, const History& sigma,
                 double damping, Array<double>& edges) {
  require(self.orbitals == 1 && self.modes == 1 && self.grid.same_points(tape.grid()),
          "the equation does not fit the tape");
  const Scalar* energy = checked(h, {self.grid.steps + 2, 1, 1}, "h");
  checked_data(edges, {2}, "edges");
  double* largest = edges.mutable_data();
  return tape.solution([&self, &sigma, energy, damping, largest](int step, Scalar* slice) {
    const std::lock_guard lock(self.mutex);
    Scalar keldysh;
    double found[2] = {};
    self.kernel->solve(step, energy, self.function(step, sigma, sigma), damping,
                       {1, slice, &keldysh, nullptr, found});
    for (const int end : {0, 1}) largest[end] = std::max(largest[end], found[end]);
  });
}

py::tuple solve_volterra(Sized<Volterra>& self, int step, const History& history,
                         const History& conjugate, const ComplexArray& source, bool moments,
                         bool each) {
  const Scalar* slice = checked(source, self.slice(step), "the source");
  const TwoTime function = self.function(step, history, conjugate);
  return collect(self, step, moments, each, [&](Volterra& kernel, const ModeOutput& output) {
    kernel.solve(step, function, slice, output);
  });
}

template <class Equation, class Solve>
auto bind_mode_equation(py::module_& module, const char* name, const Solve& solve) {
  return py::class_<Sized<Equation>>(module, name, py::module_local())
      .def(py::init(&make_equation<Equation>), py::keep_alive<1, 2>())
      .def("set_resolvents", &set_resolvents<Equation>)
      .def("solve", solve);
}

}  // namespace

void bind_equations(py::module_& module) {
  module.def("evolution", &evolution);
  py::class_<Sized<Convolution>>(module, "Convolution", py::module_local())
      .def(py::init(&make_convolution), py::keep_alive<1, 2>())
      .def("apply", &convolve);
  bind_mode_equation<Dyson>(module, "Dyson", &solve_dyson)
      .def("record", &record_dyson, py::arg(), py::arg().noconvert(), py::arg(), py::arg(),
           py::arg().noconvert(), py::keep_alive<2, 1>(), py::keep_alive<2, 3>(),
           py::keep_alive<2, 4>(), py::keep_alive<2, 6>())
      .def("set_imaginary_solution", &set_imaginary_solution)
      .def("set_keldysh_contact", &set_keldysh_contact);
  bind_mode_equation<Volterra>(module, "Volterra", &solve_volterra);
}

}  // namespace neqdmft
