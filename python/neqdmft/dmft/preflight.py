"""What can be known before a run: its energy scales, its memory, and whether dt will do."""

import math
import warnings

import numpy as np

from neqdmft import checks
from neqdmft.arrays import RealArray
from neqdmft.contour import ContourGrid, ImaginaryTime
from neqdmft.contour.calculus import integral
from neqdmft.contour.equations import require_resolved
from neqdmft.contour.function import storage_size
from neqdmft.dmft.problem import Problem
from neqdmft.dmft.storage import storage_of
from neqdmft.errors import AccuracyWarning

_CUTOFF_MARGIN = 8  # Σ reaches three times as far as G, and self-consistency adds tails
_TYPICAL_NODES = 64
_LARGEST_ERROR = 1e-3


def require_memory(problem: Problem) -> None:
    """Refuse a run that would not fit."""
    checks.fits_in_memory(
        f"a run of {problem.time.steps:.6g} steps",
        memory(problem),
        "shorten the run or raise dt; compression and t_memory lower the memory of long runs",
    )


def memory(problem: Problem) -> float:
    """Return the bytes that a run's functions take."""
    model, layout = problem.site_model, problem.layout()
    steps = min(problem.time.steps, 10**100)
    function = storage_size(steps, _TYPICAL_NODES, **storage_of(problem))
    line = 16.0 * (steps + _TYPICAL_NODES)
    gives_self_energy = problem.solver.gives_self_energy
    blocks = 1 if layout.symmetric else len(model.blocks)
    per_block = (2 + gives_self_energy + 2 * bool(problem.baths)) * function * model.orbitals**2
    per_site = blocks * per_block + problem.solver.memory(model, function)
    orbitals = layout.cell_size * model.orbitals
    per_cell = problem.site_lattice.memory(function, line, orbitals, self_energy=gives_self_energy)
    return layout.sites * per_site + layout.distinct_cells * per_cell


def mu_range(problem: Problem) -> tuple[float, float]:
    """Return an interval that holds the initial chemical potential."""
    model = problem.model
    if model.density is None:
        return (model.parameters()["mu"].initial,) * 2
    rarest = min(model.density, model.flavours - model.density) / model.flavours
    reach = 2 * _initial_interaction(problem) - math.log(rarest / 4) / problem.time.beta
    spectrum = problem.initial_spectrum()
    return spectrum.lowest - reach, spectrum.highest + reach


def cutoff(problem: Problem) -> float:
    """Return the energy that imaginary time must represent; the initial state alone sets it."""
    spectrum, (low, high) = problem.initial_spectrum(), mu_range(problem)
    band = max(spectrum.highest - low, high - spectrum.lowest, 2 * spectrum.spread)
    baths = sum(bath.excitation_energy() for bath in problem.baths)
    electron = max(band + _initial_interaction(problem) + baths, 1 / problem.time.beta)
    # A solver's functions of all local states reach further, by the lines that dress them.
    models = problem.impurity_models
    if local := max(map(problem.solver.energy_range, models)):
        local += _CUTOFF_MARGIN / 2 * (band + baths) + models[0].flavours * max(-low, high)
    return max(_CUTOFF_MARGIN * electron, local)


def grid(problem: Problem, nodes: ImaginaryTime | None = None) -> ContourGrid:
    """Return the contour of a run, with its storage; on given nodes, if there are any."""
    return problem.time.grid(cutoff(problem), nodes, **storage_of(problem))


def check_time_step(problem: Problem) -> None:
    """Warn if dt is too coarse for the energies or for how fast they change."""
    dt, order = problem.time.dt, problem.time.order
    if dt is None or problem.time.steps == 0:
        return
    t: RealArray = np.arange(2.0 * problem.time.grid_steps + 1) * (dt / 2)

    def phase_error(energies: RealArray) -> float:
        coarse = integral(energies[::2], dt, order)
        return float(np.abs(coarse - integral(energies, dt / 2, order)[::2]).max())

    drives = {n: np.transpose([p(t) for p in each]) for n, each in problem.parameters().items()}
    sizes = {name: float(np.abs(values).max()) for name, values in drives.items()}
    interaction = problem.model.excitation_energy(sizes)
    band = 2 * problem.site_lattice.largest_spread(t) + sizes.get("potential", 0)
    baths = max((bath.excitation_energy() for bath in problem.baths), default=0)
    require_resolved(dt, np.array([interaction + band + sizes["mu"]]))

    # Memory integrals oscillate with sums of two of these energies.
    frequency = 2 * (band + interaction) + baths
    wave = frequency * np.exp(1j * frequency * t[: 8 * order + 1])
    errors = {f"energies up to {frequency / 2:.3g}": phase_error(wave) / 10}
    errors |= {f"the change of {name}": phase_error(values) for name, values in drives.items()}
    hopping = problem.site_lattice.sample_energies(t, problem.field)
    errors["the field" if problem.field else "the change of v"] = phase_error(hopping)
    errors |= {
        f"bath {index}": bath.step_error(dt, problem.time.beta, band + interaction + sizes["mu"])
        for index, bath in enumerate(problem.baths)
    }
    cause = max(errors, key=errors.__getitem__)
    if errors[cause] > _LARGEST_ERROR or frequency * dt > 2:
        warnings.warn(
            f"dt = {dt:g} is too coarse for {cause}, so expect errors of "
            f"{min(errors[cause], 1):.0e} or more; `neqdmft converge` finds the step you need",
            AccuracyWarning,
            stacklevel=4,
        )


def _initial_interaction(problem: Problem) -> float:
    sizes = {n: max(abs(p.initial) for p in each) for n, each in problem.parameters().items()}
    return problem.model.excitation_energy(sizes)
