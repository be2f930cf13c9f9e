"""A run that can be stepped."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from time import perf_counter

import numpy as np

from neqdmft.arrays import RealArray
from neqdmft.baths import Bath
from neqdmft.contour import EQUILIBRIUM
from neqdmft.contour.calculus import integral
from neqdmft.dmft import preflight
from neqdmft.dmft.conservation import drifts, warn_of_drift
from neqdmft.dmft.equilibrium import EquilibriumSearch
from neqdmft.dmft.problem import Problem, Table
from neqdmft.dmft.progress import Progress, announce
from neqdmft.dmft.sampling import Sampling
from neqdmft.dmft.statistics import Statistics
from neqdmft.dmft.stepping import converge_steps, step_failure
from neqdmft.dmft.storage import storage_statistics, warn_of_truncation
from neqdmft.dmft.system import System
from neqdmft.dmft.transient import Transient
from neqdmft.embeddings import Embedding
from neqdmft.errors import ConvergenceError, InputError, recorded_warnings
from neqdmft.fields import BaseField
from neqdmft.io.input_files import read_input_files
from neqdmft.io.rescue import Interrupts
from neqdmft.lattices import Lattice
from neqdmft.models import Model
from neqdmft.parallel import ALONE, Communicator, Ranks
from neqdmft.result import Result
from neqdmft.solvers import MonteCarlo, Solver
from neqdmft.threads import share_cores

Callback = Callable[["Simulation"], bool | None]


class Simulation:
    """A DMFT run that advances one time step at a time. It takes the arguments of `solve`.

    Iterating over it takes the remaining steps, and yields the time after each. A Monte Carlo
    solver does the whole contour in the first step, and the others only reveal it.

    Attributes
    ----------
    problem
        The checked input.
    sites
        The impurities, whose functions are filled up to `last_step`.
    last_step
        The number of the last step taken; −1 before the first, which is t = 0.
    """

    def __init__(
        self,
        *,
        model: Model | Table,
        lattice: Lattice | Table,
        solver: Solver | Table,
        time: Transient | Table,
        embedding: Embedding | Table | None = None,
        field: BaseField | Table | Sequence[BaseField | Table] | None = None,
        baths: Sequence[Bath | Table] = (),
        comm: Communicator = None,
    ) -> None:
        self._ranks = ranks = Ranks(comm)
        self._seconds = dict.fromkeys(["setup", "equilibrium", "steps"], 0.0)
        self._warnings: list[str] = []
        with ranks.together(), self._timed("setup"), recorded_warnings(self._warnings):
            self.problem = problem = Problem.of(
                model=model,
                lattice=lattice,
                solver=solver,
                time=time,
                embedding=embedding,
                field=field,
                baths=baths,
            )
            self._input_files = read_input_files(problem.describe())
            ranks.require_same("the input", repr(problem.describe()))
            share_cores(ranks)
            preflight.require_memory(problem)
            preflight.check_time_step(problem)
            self._grid = preflight.grid(problem, ranks.agreed(preflight.grid(problem).imaginary))
            self._system = System(problem, self._grid)
            self.sites, self._search = self._system.sites, EquilibriumSearch(self._system)
            self._sampling = None
            if isinstance(problem.solver, MonteCarlo):
                self._sampling = Sampling(
                    self._system, problem.solver, self._system.state(), self._series
                )
        self._report: Callable[[str], None] = lambda text: None
        self.last_step = EQUILIBRIUM
        self._equilibrium: dict[str, float] = {}
        self._measured: list[dict[str, float]] = []
        self._iterations: list[int] = []

    @property
    def t(self) -> float:
        """The time reached."""
        return float(self._grid.t[self._require_started()])

    @property
    def observables(self) -> dict[str, float]:
        """The observables at the time reached."""
        return dict(self._measured[self._require_started()])

    @property
    def finished(self) -> bool:
        """Whether `t_max` is reached."""
        return self.last_step == self.problem.time.steps

    def __iter__(self) -> Iterator[float]:
        while not self.finished:
            self.step()
            yield self.t

    def forecast(self) -> float:
        """Return roughly the seconds that the solver will take in all, or 0 if it cannot tell."""
        return self._system.forecast()

    def step(self) -> None:
        """Take one step. The first call finds the initial equilibrium and reaches t = 0.

        Raises
        ------
        ConvergenceError
            If the step fails; its `partial` is the result so far.
        """
        if self.finished:
            raise InputError(f"the run has already reached t_max = {self.t:g}")
        step = self.last_step + 1
        try:
            with self._ranks.together():
                if step == len(self._measured) == 0:
                    with recorded_warnings(self._warnings):
                        if self._sampling:
                            self._sample(self._sampling)
                        else:
                            self._begin()
                elif step == len(self._measured):
                    self._propagate(range(step, step + 1))
        except ConvergenceError as error:
            error.partial = self.result() if self._measured else None
            raise
        self.last_step = step
        if self.finished:
            self._review()

    def run(self, *, callback: Callback | None = None, progress: bool = False) -> Result:
        """Take the remaining steps and return the result; see `solve` for the arguments."""
        problem, ranks = self.problem, self._ranks
        progress = progress and ranks.rank == 0
        if self.last_step == EQUILIBRIUM and ranks.rank == 0:
            announce(self.forecast(), asked=progress)
        bar = Progress(
            problem.time.steps, self._grid.dt, problem.solver.cost_exponent, show=progress
        )
        self._report = bar.note
        try:
            with Interrupts(ranks).handled() if ranks.size > 1 else nullcontext(), ranks.together():
                for _ in self:
                    bar.advance(self.last_step)
                    with ALONE.together():
                        stop = callback is not None and callback(self) is True
                    if any(ranks.each(stop)):
                        self._review()
                        break
        finally:
            bar.close()
        return self.result()

    def result(self) -> Result:
        """Return the result up to the time reached. It stays valid as the run goes on."""
        steps, series = self._require_started(), self._series()
        statistics = Statistics(
            equilibrium_iterations=self._search.iterations,
            iterations=np.array(self._iterations[: steps + 1]),
            drift=drifts(self.problem, series, self._grid),
            seconds={"total": sum(self._seconds.values())} | self._seconds | self._system.seconds,
            warnings=tuple(self._warnings),
            storage=storage_statistics(
                self._grid, (g for s in self.sites for g in s.green.values())
            ),
        )
        observables = {name: values[: steps + 1] for name, values in series.items()}
        result = Result(
            observables=observables,
            equilibrium={n: x for n, x in self._equilibrium.items() if n in observables},
            mu=float(self.sites[0].parameters["mu"][EQUILIBRIUM]),
            statistics=statistics,
            input=self.problem.describe(),
            input_files=self._input_files,
            state=self._system.state().truncated(steps),
        )
        if (sampling := self._sampling) is None:
            return result
        return replace(
            result,
            errors={name: sampling.errors[name][: steps + 1] for name in observables},
            statistics=replace(statistics, monte_carlo=sampling.statistics),
            fluctuations=sampling.fluctuations.truncated(self._system.state(), steps),
        )

    def _review(self) -> None:
        with self._ranks.together(), self._timed("steps"), recorded_warnings(self._warnings):
            self._system.review(self.last_step)
            self.problem.impurity_models[0].review(self._series())
            warn_of_truncation(self._grid)
            warn_of_drift(self.problem, self._series(), self._grid)

    def _begin(self) -> None:
        with self._timed("equilibrium"), np.errstate(all="ignore"):
            self._search.run()
            self._equilibrium = self._system.measure(EQUILIBRIUM)
        self._propagate(range(self._grid.start + 1))

    def _propagate(self, steps: range) -> None:
        with self._timed("steps"), np.errstate(all="ignore"):
            iterations = converge_steps(self._system, steps)
            measured = [self._system.measure(step) for step in steps]
        if not all(math.isfinite(x) for values in measured for x in values.values()):
            raise step_failure(self._system, steps[-1], "turned NaN")
        self._iterations += [iterations] * len(steps)
        self._measured += measured

    def _sample(self, sampling: Sampling) -> None:
        """Find the perturbative solution, and replace it. No part of it is ever returned."""
        try:
            if not sampling.started:
                self._iterations = []
                self._begin()
                for step in range(self._grid.start + 1, self._grid.steps + 1):
                    self._propagate(range(step, step + 1))
        except ConvergenceError as error:
            raise ConvergenceError(f"with the solver start_from, {error}", error.time) from None
        finally:
            self._measured = []
        with self._timed("steps"), np.errstate(all="ignore"):
            *self._measured, self._equilibrium = sampling.run(self._report)

    def _series(self, rows: Sequence[Mapping[str, float]] = ()) -> dict[str, RealArray]:
        rows = rows or self._measured
        series = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        power = series.pop("power")
        if power.any() or self.problem.field:
            series |= {"power": power, "work": integral(power, self._grid.dt, self._grid.order)}
        return series

    def _require_started(self) -> int:
        if self.last_step == EQUILIBRIUM:
            raise InputError("no step has been taken yet; call step() or run() first")
        return self.last_step

    @contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        start = perf_counter()
        try:
            yield
        finally:
            self._seconds[stage] += perf_counter() - start
