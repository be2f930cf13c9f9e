#include "bindings/arrays.hpp"
#include "kernels/base/require.hpp"
#include "kernels/floquet/resolvent.hpp"

namespace neqdmft {

namespace {

FloquetProblem checked_problem(const ComplexArray& retarded, const ComplexArray& keldysh, int modes,
                               int stride, const ComplexArray& energies) {
  const int lines = extent(retarded, 0), length = extent(retarded, 1), d = extent(retarded, 2);
  const int states = extent(energies, 0), lags = extent(energies, 1);
  require(lines % 2 == 1 && lags % 2 == 1, "the numbers of harmonics must be odd");
  require(d > 0 && length > 0 && stride > 0 && stride <= 1024, "sizes must be positive");
  require(lines < (1 << 20) && 1.0 * length * d < (1 << 29), "the function is too large");
  require(modes == 1 || (modes > 1 && modes <= length && length % (2 * modes) == 0),
          "each mode needs the same even number of frequencies");
  const Shape shape{lines, length, d, d};
  return {{modes, length / modes, d, lines / 2, stride, lags / 2},
          checked(retarded, shape, "the retarded part"),
          checked(keldysh, shape, "the Keldysh part"),
          checked(energies, {states, lags, d, d}, "the energies"),
          states};
}

py::tuple sum(const ComplexArray& retarded, const ComplexArray& keldysh, int modes, int stride,
              const ComplexArray& energies, const Array<double>& weights) {
  const FloquetProblem problem = checked_problem(retarded, keldysh, modes, stride, energies);
  const double* shares = checked_data(weights, {problem.states}, "the weights");
  const int groups = state_groups(problem), d = problem.shape.orbitals;
  const Shape shape{groups, retarded.shape(0), retarded.shape(1), d, d};
  ComplexArray first = zeros(shape), second = zeros(shape);
  Scalar *to_first = writable(first), *to_second = writable(second);
  {
    const py::gil_scoped_release release;
    sum_resolvents(problem, shares, groups, to_first, to_second);
  }
  return py::make_tuple(first, second);
}

ComplexArray integrate(const ComplexArray& retarded, const ComplexArray& keldysh, int modes,
                       int stride, const ComplexArray& energies, const Array<double>& rule) {
  const FloquetProblem problem = checked_problem(retarded, keldysh, modes, stride, energies);
  const double* weights = checked_data(rule, {retarded.shape(1)}, "the rule");
  ComplexArray out = zeros(Shape(energies.shape(), energies.shape() + 4));
  Scalar* target = writable(out);
  {
    const py::gil_scoped_release release;
    integrate_resolvents(problem, weights, target);
  }
  return out;
}

}  // namespace

void bind_floquet(py::module_& module) {
  module.def("sum_resolvents", &sum);
  module.def("integrate_resolvents", &integrate);
}

}  // namespace neqdmft
