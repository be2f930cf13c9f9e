// Built once for each instruction set, under the name NEQDMFT_MODULE.
#include <pybind11/pybind11.h>

namespace neqdmft {
void bind_all(pybind11::module_& module);
}

PYBIND11_MODULE(NEQDMFT_MODULE, module) { neqdmft::bind_all(module); }
