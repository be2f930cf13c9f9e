"""The self-consistent state, on grids that are refined as it emerges."""

import warnings
from dataclasses import replace
from time import perf_counter

import numpy as np

from neqdmft import parallel
from neqdmft.arrays import RealArray
from neqdmft.dmft.equilibrium import SEEDS
from neqdmft.dmft.mixing import converge
from neqdmft.errors import AccuracyWarning, ConvergenceError, recorded_warnings
from neqdmft.io.input_files import read_input_files
from neqdmft.lattices import BandLattice, OpenChain
from neqdmft.lattices.supercell import Supercell
from neqdmft.steady import resolution
from neqdmft.steady.drive import Drive
from neqdmft.steady.problem import SteadyProblem
from neqdmft.steady.result import SteadyResult
from neqdmft.steady.state import SteadyState, SteadyStatistics
from neqdmft.steady.states import first_nodes
from neqdmft.steady.system import SteadySystem

_ROUGH = 1e-3  # the change below which a solution shows what its grid lacks
_ITERATIONS_PER_GRID = 40
_UNPHYSICAL = 1e-3
_REMEDIES = {
    "d_omega": "lower d_omega, or broaden the spectrum with a stronger or warmer bath",
    "omega_max": "raise omega_max, or modes",
    "harmonics": "raise harmonics and modes",
    "nodes": "broaden the spectrum with a stronger bath",
}
_SHARP_POLES = (
    "a cluster's excited states, or bound states outside the leads' bands, make narrow peaks; "
    "give the cpt embedding a broadening, or lower the temperature or d_omega"
)


class SteadySearch:
    """Finds the state of a `SteadyProblem`.

    Attributes
    ----------
    iterations
        How many it has taken in all.
    """

    def __init__(self, problem: SteadyProblem) -> None:
        self._time, self._clock, self.iterations = problem.time, perf_counter(), 0
        self._input_files = read_input_files(problem.describe())
        drive = Drive.of(problem)
        nodes = first_nodes(drive)
        grid = resolution.first_grid(drive, nodes)
        resolution.require_memory(grid, problem.layout().sites * problem.site_model.orbitals**2)
        self._system = SteadySystem(drive, grid, nodes)
        resolution.require_memory(grid, resolution.entries_per_point(self._system))

    def run(self, *, progress: bool = False) -> SteadyResult:
        """Return the result, or raise `ConvergenceError`."""
        from tqdm import tqdm

        messages: list[str] = []
        self._bar = tqdm(unit=" iterations", disable=not progress, leave=False)
        with self._bar, recorded_warnings(messages), np.errstate(all="ignore"):
            errors = self._solve()
            series = self._system.measure()
            self._review(errors, series)
        system, problem = self._system, self._system.problem
        drift = {"density": abs(sum(self._gains(series), 0.0))}
        if not problem.lattice.leads:  # whose flows of energy are not measured
            lost = sum(x.mean() for name, x in series.items() if name.startswith("energy_flow_"))
            drift["energy"] = abs(float(lost - series["power"].mean()))
        if system.drive.reach == system.drive.local_reach == 0:
            del series["power"]
        seconds = {"total": perf_counter() - self._clock}
        return SteadyResult(
            time_resolved=series,
            mu=float(system.sites[0].parameters["mu"].mean()),
            statistics=SteadyStatistics(self.iterations, errors, drift, seconds, tuple(messages)),
            input=problem.describe(),
            input_files=self._input_files,
            state=self._state(),
        )

    def _solve(self) -> dict[str, float]:
        system, tolerance, most = self._system, self._time.tolerance, self._time.max_iterations
        seeds = SEEDS if system.layout.seed else ()
        system.set_seed(seeds[0] if seeds else 0)
        system.guess()
        for seed in seeds:
            system.set_seed(seed)
            self._converge(_ROUGH * seed, 2 * _ITERATIONS_PER_GRID)
            if parallel.current().agreed(system.order()) < -_ROUGH * seed:
                raise ConvergenceError(
                    "the steady state that was found is unstable against a change of its order "
                    "parameter; move away from the transition, or use a transient run"
                )
        system.set_seed(0)
        target, patience = _ROUGH, _ITERATIONS_PER_GRID
        errors: dict[str, float] = {}
        settled = False  # whether the errors are those of this grid, and nearly of its solution
        while True:
            change = self._converge(target, patience)
            if settled and change <= tolerance:
                return errors
            errors = parallel.current().agreed(resolution.errors(system))
            grid, nodes = resolution.finer(system, errors)
            enough = (grid, nodes) == (system.grid, system.nodes)
            settled = enough and change <= 10 * self._time.accuracy
            if not enough:
                resolution.require_memory(grid, resolution.entries_per_point(system))
                self._system = SteadySystem(system.drive, grid, nodes)
                self._system.continue_from(system)
                system, patience = self._system, _ITERATIONS_PER_GRID
                target = min(max(max(errors.values()) / 100, tolerance), _ROUGH)
            elif change <= tolerance:
                return errors
            else:
                # An iteration that stalls is looked at again, since the grid may be the cause.
                target, patience = tolerance, min(4 * patience, most)

    def _converge(self, target: float, patience: int) -> float:
        """Iterate until the change is below the target or patience ends, and return it."""
        system, left = self._system, self._time.max_iterations - self.iterations

        def iterate(x: RealArray) -> RealArray:
            system.unpack(x)
            system.iterate()
            self.iterations += 1
            self._bar.update()
            return system.pack()

        change = converge(iterate, system.pack(), target, min(patience, left))
        if not change < 1e100 or (change > target and patience >= left):
            fault = "turned NaN or infinite" if np.isnan(change) else "has not converged"
            raise ConvergenceError(
                f"the steady state {fault} after {self.iterations} iterations; raise "
                "max_iterations, the baths' coupling or their temperature, or use a solver that "
                "suits this interaction"
            )
        return change

    def _review(self, errors: dict[str, float], series: dict[str, RealArray]) -> None:
        system = self._system
        system.problem.site_model.review(series)
        sharp = {"d_omega": _SHARP_POLES} if system.problem.solver.isolated else {}
        faults = [
            f"the error from {name} is about {error:.0e}, above the accuracy "
            f"{self._time.accuracy:g}; {(_REMEDIES | sharp)[name.rstrip('_01')]}"
            for name, error in errors.items()
            if error > self._time.accuracy
        ]
        for green in (block.green for block in system.blocks):
            spectra = np.array([-1j * green.lesser, 1j * green.greater])[:, system.grid.harmonics]
            worst = np.linalg.eigvalsh(spectra[:, system.grid.tails.inside]).min() / (2 * np.pi)
            if worst < -_UNPHYSICAL:
                faults.append(f"the state is unphysical: a spectrum reaches {worst:.1e}")
        for fault in faults:
            warnings.warn(fault, AccuracyWarning, stacklevel=4)

    def _gains(self, series: dict[str, RealArray]) -> list[float]:
        """Return the rate at which each bath and lead adds electrons, for one site."""
        sites = self._system.layout.sites * self._system.layout.cluster_sites
        factors = {name: -1.0 for name in series if name.startswith("particle_flow_")}
        factors |= {"left_lead_current": 1 / sites, "right_lead_current": -1 / sites}
        return [x * float(series[name].mean()) for name, x in factors.items() if name in series]

    def _state(self) -> SteadyState:
        system, drive = self._system, self._system.drive
        lattice, cut = system.problem.lattice, system.problem.site_lattice
        bands = quadrature = superlattice = None
        if isinstance(lattice, BandLattice) and not isinstance(lattice, OpenChain):
            bands = drive.driven(lattice.bands(), system.grid.t)
            if isinstance(cut, Supercell):
                superlattice = cut.superlattice
                bands = replace(bands, copies=bands.copies // superlattice.size)
            elif system.states:
                quadrature = system.states.driven.bands
        return SteadyState(
            grid=system.grid,
            sites=[site.blocks for site in system.sites],
            cells=system.layout.cells,
            parameters=system.sites[0].parameters,
            bands=bands,
            quadrature=quadrature,
            reach=drive.reach,
            stationary=drive.stationary,
            accuracy=self._time.accuracy,
            superlattice=superlattice,
        )
