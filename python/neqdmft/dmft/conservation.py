"""How well a run keeps what the exact dynamics conserves."""

import warnings
from collections.abc import Mapping

import numpy as np

from neqdmft.arrays import RealArray
from neqdmft.contour import ContourGrid
from neqdmft.contour.calculus import integral
from neqdmft.dmft.problem import Problem
from neqdmft.errors import AccuracyWarning

_NUMERICAL_DRIFT = 1e-3  # of a conserving solver, relative to the quantity's scale
_BREAKDOWN = 0.1  # of any other


def drifts(
    problem: Problem, series: Mapping[str, RealArray], grid: ContourGrid
) -> dict[str, float]:
    """Return the largest change of the density and of the energy balance, where they hold."""
    lattice = problem.site_lattice
    if not (lattice.closed or lattice.leads):
        return {}

    lost = _lost(problem, series, grid)
    conserved = {"density": series["density"] + sum(lost["density"])}
    if lattice.closed and len(lost["energy"]) == len(problem.baths):
        conserved["energy"] = series["total_energy"] - series.get("work", 0) + sum(lost["energy"])
    return {name: float(np.abs(x - x[0]).max()) for name, x in conserved.items()}


def warn_of_drift(problem: Problem, series: Mapping[str, RealArray], grid: ContourGrid) -> None:
    """Warn if the drift shows a coarse step, or that a non-conserving solver has failed."""
    energy = max(np.abs(series[name]).max() for name in ("kinetic_energy", "interaction_energy"))
    scales = {"density": 1.0, "energy": max(energy, problem.initial_spectrum().spread / 10, 1e-8)}
    # In a steady flow the error grows with all that has passed through.
    for name, parts in _lost(problem, series, grid).items():
        scales[name] = max([scales[name], *(np.abs(part).max() for part in parts)])
    conserving = problem.solver.conserving
    for name, drift in drifts(problem, series, grid).items():
        if drift > (_NUMERICAL_DRIFT if conserving else _BREAKDOWN) * scales[name]:
            remedy = (
                "the solver conserves it, so lower dt"
                if conserving
                else "the solver does not conserve it, and is not to be trusted this far"
            )
            if grid.window and conserving:
                remedy += " or raise t_memory"
            message = f"the {name} drifts by {drift:.1e}; {remedy}"
            warnings.warn(message, AccuracyWarning, stacklevel=4)


def _lost(
    problem: Problem, series: Mapping[str, RealArray], grid: ContourGrid
) -> dict[str, list[RealArray]]:
    """Return the density and the energy taken since t = 0 by each bath or lead that tells."""

    def taken(flow: str) -> list[RealArray]:
        names = [f"{flow}_{index}" for index in range(len(problem.baths))]
        return [integral(series[n], grid.dt, grid.order) for n in names if n in series]

    layout, outwards = problem.layout(), {"left_lead_current": -1, "right_lead_current": 1}
    sites = layout.cell_size * layout.cluster_sites
    currents = [sign * series[name] / sites for name, sign in outwards.items() if name in series]
    through_leads = [integral(current, grid.dt, grid.order) for current in currents]
    return {"density": taken("particle_flow") + through_leads, "energy": taken("energy_flow")}
