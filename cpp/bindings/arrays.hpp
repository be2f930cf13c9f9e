// NumPy arrays as the kernels' plain pointers, with their shapes checked.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <string>
#include <vector>

#include "kernels/base/lanes.hpp"

namespace neqdmft {

namespace py = pybind11;

// Any other dtype or stride is converted on the way in.
template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;
using ComplexArray = Array<std::complex<double>>;
using Shape = std::vector<py::ssize_t>;

template <class T>
const T* checked_data(const Array<T>& array, const Shape& shape, const char* name) {
  if (!std::equal(shape.begin(), shape.end(), array.shape(), array.shape() + array.ndim())) {
    std::string expected;
    for (const py::ssize_t size : shape)
      expected += (expected.empty() ? "" : ", ") + std::to_string(size);
    throw py::value_error(std::string(name) + " must have the shape (" + expected + ")");
  }
  return array.data();
}

inline const Scalar* checked(const ComplexArray& array, const Shape& shape, const char* name) {
  return as_scalars(checked_data(array, shape, name));
}

// The length of an axis, for sizes that the caller chooses.
inline int extent(const py::array& array, int axis) {
  if (axis >= array.ndim() || array.shape(axis) > (1 << 30))
    throw py::value_error("an array has too few axes or too long a one");
  return static_cast<int>(array.shape(axis));
}

inline ComplexArray zeros(const Shape& shape) {
  ComplexArray array(shape);
  std::fill_n(array.mutable_data(), array.size(), 0.0);
  return array;
}

inline Scalar* writable(ComplexArray& array) { return as_scalars(array.mutable_data()); }

}  // namespace neqdmft
