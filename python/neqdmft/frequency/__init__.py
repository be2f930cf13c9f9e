"""Green's functions of steady and time-periodic states (review II.A.2 and II.D)."""

from neqdmft.frequency.function import FloquetFunction, solve_dyson
from neqdmft.frequency.grid import FrequencyGrid
from neqdmft.frequency.line import Line
from neqdmft.frequency.quasienergies import FloquetModes, floquet_modes

__all__ = [
    "FloquetFunction",
    "FloquetModes",
    "FrequencyGrid",
    "Line",
    "floquet_modes",
    "solve_dyson",
]
