"""Predictor-corrector steps in real time."""

import math
from collections.abc import Callable

from neqdmft import parallel
from neqdmft._native import kernels
from neqdmft.dmft.system import System
from neqdmft.errors import ConvergenceError

_DIVERGED = 1e12


def converge_steps(system: System, steps: range, guess: Callable[[int], None] | None = None) -> int:
    """Guess steps that belong together and iterate them; return the number of iterations.

    `guess` may write better values of a step over the extrapolated ones.
    """
    time = system.problem.time
    if system.problem.solver.isolated and not system.problem.baths and steps[0] > 0:
        system.iterate(steps)  # Nothing acts back on Σ.
        return 1
    for function in system.unknowns:
        for step in steps:
            function.extrapolate(step)
    if guess is not None:
        for step in steps:
            guess(step)
    # The first steps are few, and all later ones build on them.
    tolerance = time.equilibrium_tolerance if steps[0] == 0 else time.tolerance
    tolerance = min(tolerance, time.tolerance)
    old = [function[step].data for function in system.unknowns for step in steps]
    for iteration in range(1, time.max_iterations + 1):
        system.iterate(steps)
        new = [function[step].data for function in system.unknowns for step in steps]
        changes = [0.0, *map(kernels.largest_difference, new, old)]
        change = parallel.current().largest(math.inf if math.isnan(sum(changes)) else max(changes))
        if change <= tolerance:
            return iteration
        if not change < _DIVERGED:
            raise step_failure(system, steps[-1], "turned NaN or blew up")
        old = new
    raise step_failure(
        system,
        steps[-1],
        f"still changed by {change:.1e} after max_iterations = {time.max_iterations}",
    )


def step_failure(system: System, step: int, what: str) -> ConvergenceError:
    """Return the error for a step that went wrong."""
    t = float(system.grid.t[step])
    return ConvergenceError(
        f"at t = {t:.6g} the solution {what}; lower dt, and if it then fails at the same time, "
        "the approximation has broken down: use a solver that suits this interaction",
        time=t,
    )
