"""The C++ kernels, built once for each instruction set; the best that this CPU runs is loaded."""

import os
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from neqdmft import checks
from neqdmft._native import baseline

INSTRUCTION_SETS = [
    name for name in baseline.supported_instruction_sets() if find_spec(f"{__name__}.{name}")
]
INSTRUCTION_SET = checks.choice(
    "NEQDMFT_INSTRUCTION_SET",
    os.environ.get("NEQDMFT_INSTRUCTION_SET") or INSTRUCTION_SETS[0],
    INSTRUCTION_SETS,
)

if TYPE_CHECKING:
    from neqdmft._native import baseline as kernels
else:
    kernels = import_module(f"{__name__}.{INSTRUCTION_SET}")

__all__ = ["INSTRUCTION_SET", "INSTRUCTION_SETS", "kernels"]
