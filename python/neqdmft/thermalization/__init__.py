"""Where a run ends up after a quench or a ramp, and what theory expects (review III.B)."""

from neqdmft.thermalization.adiabatic import adiabatic_state, excitation_energy
from neqdmft.thermalization.excitations import ExcitationSpectrum
from neqdmft.thermalization.falicov_kimball import StationaryState, falicov_kimball_limit
from neqdmft.thermalization.plateaus import (
    Plateau,
    PrethermalPlateau,
    strong_coupling_plateau,
    weak_coupling_plateau,
)
from neqdmft.thermalization.relaxation import Relaxation, fit_relaxation
from neqdmft.thermalization.thermal import ThermalState, thermal_state

__all__ = [
    "ExcitationSpectrum",
    "Plateau",
    "PrethermalPlateau",
    "Relaxation",
    "StationaryState",
    "ThermalState",
    "adiabatic_state",
    "excitation_energy",
    "falicov_kimball_limit",
    "fit_relaxation",
    "strong_coupling_plateau",
    "thermal_state",
    "weak_coupling_plateau",
]
