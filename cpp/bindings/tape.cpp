#include "kernels/contour/tape.hpp"

#include "bindings/arrays.hpp"

namespace neqdmft {
namespace {

// A tape reads and writes the array itself, so nothing may be converted.
Timeline timeline(const Tape& tape, const py::array& array, bool written = false) {
  const bool complex = array.dtype().equal(py::dtype::of<std::complex<double>>());
  const auto address = reinterpret_cast<std::uintptr_t>(array.data());
  constexpr py::ssize_t kSize = sizeof(double);
  require((complex || array.dtype().equal(py::dtype::of<double>())) && array.ndim() == 1 &&
              array.shape(0) == tape.grid().steps + 2 && array.strides(0) % kSize == 0 &&
              address % kSize == 0 && (array.writeable() || !written),
          "a function of one time must hold a double or a complex number for each time");
  return {reinterpret_cast<double*>(address), array.strides(0) / kSize, complex};
}

int constant(Tape& tape, std::complex<double> value) { return tape.constant(*as_scalars(&value)); }

int read(Tape& tape, const py::array& line) { return tape.read(timeline(tape, line)); }

void write(Tape& tape, const py::array& line, int number) {
  tape.write(timeline(tape, line, true), number);
}

void write_sum(Tape& tape, const py::array& sum, const py::array& first, const py::array& second) {
  tape.write_sum(timeline(tape, sum, true), timeline(tape, first), timeline(tape, second));
}

int scaled(Tape& tape, const py::array& right, int left, int slice) {
  const Timeline line = timeline(tape, right);
  require(!line.complex && line.stride == 1, "the factor must be real and contiguous");
  return tape.scaled(slice, left, line.numbers);
}

// Returns the real parts of some numbers.
py::list run(Tape& tape, int begin, int end, int step, const py::tuple& numbers) {
  {
    const py::gil_scoped_release release;
    tape.run({begin, end}, step);
  }
  py::list values(numbers.size());
  for (std::size_t i = 0; i < numbers.size(); ++i)
    values[i] = tape.value(numbers[i].cast<int>()).re;
  return values;
}

}  // namespace

void bind_tape(py::module_& module) {
  using Keep = py::keep_alive<1, 2>;
  py::class_<Tape>(module, "Tape", py::module_local())
      .def(py::init<const Grid&>(), Keep())
      .def("size", &Tape::size)
      .def("run", &run)
      .def("constant", &constant)
      .def("read", &read, Keep())
      .def("write", &write, Keep())
      .def("write_sum", &write_sum, Keep(), py::keep_alive<1, 3>(), py::keep_alive<1, 4>())
      .def("sum", &Tape::sum)
      .def("product", &Tape::product)
      .def("real_part", &Tape::real_part)
      .def("load", &Tape::load, Keep())
      .def("store", &Tape::store, Keep())
      .def("extrapolate", &Tape::extrapolate, Keep())
      .def("sum_of_slices", &Tape::sum_of_slices)
      .def("product_of_slices", &Tape::product_of_slices)
      .def("multiple", &Tape::multiple)
      .def("scaled", &scaled, Keep())
      .def("reversed", &Tape::reversed)
      .def("lesser_at_equal_times", &Tape::lesser_at_equal_times)
      .def("convolution_at_equal_times", &Tape::convolution_at_equal_times, Keep())
      .def("distance", &Tape::distance);
}

}  // namespace neqdmft
