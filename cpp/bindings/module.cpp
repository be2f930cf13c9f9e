#include <pybind11/pybind11.h>

#include "kernels/base/threads.hpp"

namespace py = pybind11;

namespace neqdmft {

void bind_storage(py::module_& module);
void bind_slices(py::module_& module);
void bind_tape(py::module_& module);
void bind_equations(py::module_& module);
void bind_strong_coupling(py::module_& module);
void bind_monte_carlo(py::module_& module);
void bind_floquet(py::module_& module);

namespace {

py::list supported_instruction_sets() {
  py::list names;
#if defined(__x86_64__)
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  if (avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl"))
    names.append("avx512");
  if (avx2) names.append("avx2");
#endif
  names.append("baseline");
  return names;
}

}  // namespace

void bind_all(py::module_& module) {
  py::register_local_exception_translator([](std::exception_ptr failure) {
    try {
      std::rethrow_exception(failure);
    } catch (const std::invalid_argument& error) {
      py::set_error(py::module_::import("neqdmft.errors").attr("InputError"), error.what());
    }
  });
  module.def("supported_instruction_sets", &supported_instruction_sets);
  module.def("thread_count", &thread_count);
  module.def("set_thread_count", &set_thread_count);
  module.def("work_alone", &work_alone);
  bind_storage(module);
  bind_slices(module);
  bind_tape(module);
  bind_equations(module);
  bind_strong_coupling(module);
  bind_monte_carlo(module);
  bind_floquet(module);
}

}  // namespace neqdmft
