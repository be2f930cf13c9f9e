"""Iterating the whole contour with a Monte Carlo solver, until the mean is accurate enough.

Each iteration draws one batch for the Δ that the one before has left. So the iterations form one
Markov chain, and its autocorrelation carries the errors through the self-consistency.
"""

import math
import secrets
from collections.abc import Callable, Mapping, Sequence
from time import perf_counter

import numpy as np

from neqdmft import checks, parallel
from neqdmft.arrays import ComplexArray, RealArray
from neqdmft.contour import EQUILIBRIUM
from neqdmft.dmft import batches
from neqdmft.dmft.batches import WARM_UP
from neqdmft.dmft.diagnostics import diagnostics, warn_of_sampling
from neqdmft.dmft.fluctuations import Fluctuations, read_values, write_values
from neqdmft.dmft.state import State
from neqdmft.dmft.system import System
from neqdmft.errors import ConvergenceError, InputError
from neqdmft.solvers.solver import SolverRun
from neqdmft.solvers.stochastic import Batch, MonteCarlo, Sampler
from neqdmft.threads import get_threads

Rows = Sequence[Mapping[str, float]]
Series = dict[str, RealArray]

_PLANNED_BATCHES, _FEWEST_BATCHES = 96, 40
_ITERATIONS_PER_STEP_ALLOWED = 4
_FIRST_SAMPLES, _CHEAP_SAMPLES = 64, 512
_COHERENT_SAMPLES = 200  # samples × phase² of a batch, which keeps its noise from harming Δ
_TARGETED = ("density", "double_occupancy")
_WATCHED = (*_TARGETED, "kinetic_energy", "magnetization", "mu")


class _Drawn(SolverRun):
    """Draws all steps when the first is asked for."""

    def __init__(self, sampler: Sampler) -> None:
        self.sampler, self.samples = sampler, 0
        self.batches: list[Batch] = []
        self._measured: Rows = []

    def update(self, step: int) -> None:
        if step == EQUILIBRIUM and self.samples:
            self.batches.append(self.sampler.draw(self.samples))
            self._measured = self.batches[-1].measured

    def measure(self, step: int) -> dict[str, float]:
        return dict(self._measured[step])

    def stop(self, weights: RealArray) -> None:
        """Draw no more, and answer with the mean of the last batches."""
        self.samples, self.batches = 0, self.batches[-len(weights) :]
        values = [[[*row.values()] for row in batch.measured] for batch in self.batches]
        means = np.average(values, 0, weights).tolist()
        self._measured = [dict(zip(self._measured[0], row, strict=True)) for row in means]


class Sampling:
    """Takes a system from the perturbative solution to the mean of many batches.

    Parameters
    ----------
    state
        The system's functions.
    series
        Turns the measurements of all steps into the observables.
    """

    def __init__(
        self, system: System, solver: MonteCarlo, state: State, series: Callable[[Rows], Series]
    ) -> None:
        self._system, self._solver, self._state, self._series = system, solver, state, series
        self._most = _ITERATIONS_PER_STEP_ALLOWED * system.problem.time.max_iterations + WARM_UP
        checks.fits_in_memory(
            "the batches of the Monte Carlo run",
            3.0 * _PLANNED_BATCHES * read_values(state).nbytes,
            "use fewer steps",
        )
        self._ranks = ranks = parallel.current()
        self._chains = solver.chains or sum(ranks.each(get_threads()))
        if self._chains < ranks.size:
            raise InputError(f"chains = {self._chains} leaves some of the {ranks.size} ranks idle")
        self._seed: int = ranks.agreed(secrets.randbits(63)) if solver.seed is None else solver.seed
        seeds = np.random.SeedSequence(self._seed).spawn(len(system.sites))
        self._runs = [
            _Drawn(solver.sampler(site, seed.spawn(self._chains)))
            for site, seed in zip(system.sites, seeds, strict=True)
        ]
        self._sizes: list[int] = []  # the samples on each chain
        self._observables: list[Series] = []
        self._values: list[ComplexArray] = []
        self._spent, self._rate, self._start = 0, math.inf, 0.0
        self.started = False

    def run(self, report: Callable[[str], None]) -> list[dict[str, float]]:
        """Return the mean measurements of each step and last of `EQUILIBRIUM`.

        It sets `errors`, `fluctuations` and `statistics`, and leaves the mean in the system.
        """
        self._start, self.started = perf_counter(), True
        self._system.use_solvers(self._runs)
        agreed = self._ranks.agreed
        least = size = self._resolve_phase()
        while True:
            self._iterate(size)
            settled, first, error = agreed(self._assess())
            report(f"iteration {len(self._sizes)}, error {error:.1e}")
            if reason := agreed(self._reason_to_stop(settled, first, error)):
                break
            size = agreed(self._next_size(least, first, error))

        weights = np.array(self._sizes[first:], float)
        observables = {name: self._history(name)[first:] for name in self._observables[0]}
        mu = float(np.average(observables.pop("mu")[:, 0], weights=weights))
        self.errors = {
            name: batches.standard_error(batches.deviations(values, weights))
            for name, values in observables.items()
        }
        values = np.array(self._values[first:])
        self.fluctuations = Fluctuations.of(observables, values, weights)
        for run in self._runs:
            run.stop(weights)
        self.statistics = diagnostics(
            [run.batches for run in self._runs], reason, self._seed, self._chains, first
        )
        warn_of_sampling(self.statistics, self._solver, error, settled=settled)
        return self._measure_mean(np.tensordot(weights / weights.sum(), values, 1), mu)

    def _resolve_phase(self) -> int:
        """Warm the chains up, and return the size of batch in which the phase stands out."""
        size = min(_FIRST_SAMPLES, self._affordable())
        while True:
            start = perf_counter()
            phase = min(run.sampler.draw(size).phase for run in self._runs)
            self._spent += size
            self._rate = size / (perf_counter() - start)
            coherent = size * self._chains * max(phase, 0) ** 2
            if self._ranks.agreed(coherent >= _COHERENT_SAMPLES or 2 * size > self._affordable()):
                return size
            size *= 2

    def _iterate(self, size: int) -> None:
        system, steps = self._system, [*self._system.grid.all_steps()]
        for run in self._runs:
            run.samples = size
        start = perf_counter()
        system.iterate(steps)
        self._rate = size / (perf_counter() - start)
        observables = self._series([system.measure(step) for step in steps[1:]])
        observables["mu"] = system.sites[0].parameters["mu"][-1:].copy()
        self._values.append(read_values(self._state))
        if not np.abs(self._values[-1]).max() < 1e12:
            raise ConvergenceError(
                f"the Monte Carlo noise has blown up at an average phase of "
                f"{self._runs[0].batches[-1].phase:.1e}; shorten t_max, or raise the budget"
            )
        self._observables.append(observables)
        self._sizes.append(size)
        self._spent += size
        if (wanted := system.problem.model.density) is not None:
            shift = (wanted - observables["density"][0]) / (2 * self._compressibility())
            system.set_initial_state(observables["mu"][0] + shift)

    def _compressibility(self) -> float:
        """Return ∂n/∂μ without vertex corrections, or that of free electrons if it is larger."""
        site, problem = self._system.sites[0], self._system.problem
        overlap = site.grid.imaginary.overlap
        bubbles = [
            np.einsum("iab,ij,jba->", g.matsubara, overlap, g.matsubara[::-1]).real
            for g in site.green.values()
        ]
        width = 4 * (problem.initial_spectrum().spread + 1 / site.grid.beta)
        return float(max(sum(bubbles), problem.model.flavours / width))

    def _history(self, name: str) -> RealArray:
        return np.array(
            [observables.get(name, 0 * observables["density"]) for observables in self._observables]
        )

    def _assess(self) -> tuple[bool, int, float]:
        """Return whether the iteration has settled, the first batch to keep, and the error."""
        weights = np.array(self._sizes, float)
        if len(weights) < 2 * WARM_UP:
            return False, len(weights) // 2, math.inf
        watched = np.hstack([self._history(name) for name in _WATCHED])
        negligible = max(self._solver.target_error / 100, self._system.problem.time.tolerance)
        settled = batches.settled_from(watched, weights, negligible)
        first = len(weights) // 2 if settled is None else settled
        targeted = np.hstack([self._history(name)[first:] for name in _TARGETED])
        errors = batches.standard_error(batches.deviations(targeted, weights[first:]))
        return settled is not None, first, float(errors.max())

    def _reason_to_stop(self, settled: bool, first: int, error: float) -> str | None:
        solver, count = self._solver, batches.effective_count(np.array(self._sizes[first:], float))
        if settled and count >= _FEWEST_BATCHES and error <= solver.target_error:
            return "target_error"
        if len(self._sizes) < 2 * WARM_UP:
            return None
        if solver.max_samples and (self._spent + 1) * self._chains > solver.max_samples:
            return "max_samples"
        if perf_counter() - self._start >= solver.max_seconds:
            return "max_seconds"
        return "max_iterations" if len(self._sizes) >= self._most else None

    def _next_size(self, least: int, first: int, error: float) -> int:
        """Aim at `_PLANNED_BATCHES` equal ones in all."""
        solver, wanted = self._solver, float(least)
        if len(self._sizes) >= WARM_UP and not solver.target_error:
            wanted = math.inf
        elif math.isfinite(error):
            needed = sum(self._sizes[first:]) * min(error / solver.target_error, 1e9) ** 2
            wanted = max(needed / _PLANNED_BATCHES, least)
        size = min(wanted, 2 * self._sizes[-1], self._affordable())
        if solver.max_samples:
            size = min(size, solver.max_samples // self._chains - self._spent)
        return max(int(size), 1)

    def _affordable(self) -> int:
        """Return the largest batch that the budget allows."""
        solver = self._solver
        # A small batch takes its time in the lattice, so a yet smaller one would save none.
        in_time = max(self._rate * solver.max_seconds / _PLANNED_BATCHES, _CHEAP_SAMPLES)
        in_number = (solver.max_samples or 1e18) / self._chains / _PLANNED_BATCHES
        return max(int(min(in_time, in_number)), 1)

    def _measure_mean(self, mean: ComplexArray, mu: float) -> list[dict[str, float]]:
        """Measure the mean state, since the lattice's observables are not linear in Σ or G."""
        system, steps = self._system, [*self._system.grid.all_steps()]
        if system.problem.model.density is not None:
            system.set_initial_state(mu)
        for _ in range(2):  # the first steps depend on one another
            write_values(self._state, mean)
            system.iterate(steps)
        return [system.measure(step) for step in (*steps[1:], EQUILIBRIUM)]
