"""The sites with their solvers, baths and lattice, and one iteration of them all."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import add
from time import perf_counter

import numpy as np

from neqdmft.baths import BathRun
from neqdmft.contour import EQUILIBRIUM, ContourGrid
from neqdmft.dmft.problem import Problem
from neqdmft.dmft.state import State
from neqdmft.lattices import BandLattice, Cell, Environment
from neqdmft.lattices.driven_bands import DrivenBands
from neqdmft.models.operator_model import PROBABILITY
from neqdmft.site import Block, Site
from neqdmft.solvers import SolverRun


class System:
    """Everything that the loop iterates.

    Attributes
    ----------
    sites
        The impurities.
    cells, environments
        The cell and the self-consistency that serve each name of a block.
    unknowns
        The functions that an iteration reads before it writes them.
    seconds
        The time spent in the baths, the solver and the lattice.
    """

    def __init__(self, problem: Problem, grid: ContourGrid) -> None:
        self.problem, self.grid, self.layout = problem, grid, problem.layout()
        self._lattice = problem.site_lattice
        self.sites = [self._new_site() for _ in range(self.layout.sites)]
        for site, partner in self.layout.partners.items():
            self.sites[site].partner = self.sites[partner]
        blocks = [block for site in self.sites for block in site.distinct.values()]
        self._baths = {block: [bath.attach(block) for bath in problem.baths] for block in blocks}
        for block, baths in self._baths.items():
            block.damping = sum(bath.damping for bath in baths)
            for bath in baths:
                bath.companions = baths
        self.cells = {name: self._cell(members) for name, members in self.layout.cells.items()}
        self.environments = self._couple()
        self._distinct_environments = list(dict.fromkeys(self.environments.values()))
        self.set_initial_state()
        self._solvers = [problem.solver.start(site, self._lattice) for site in self.sites]

        self.unknowns = [f for part in self._distinct_environments for f in part.unknowns]
        self.unknowns += [f for part in self._solvers for f in part.unknowns]
        if problem.solver.gives_self_energy or problem.baths:
            self.unknowns += [block.green for block in blocks]
        self._stages: dict[str, list[Callable[[int], None]]] = {
            "baths": [partial(_add_baths, *pair) for pair in self._baths.items() if pair[1]],
            "solver": [solver.update for solver in self._solvers],
            "lattice": [environment.update for environment in self._distinct_environments],
        }
        self.seconds = {name: 0.0 for name, updates in self._stages.items() if updates}

    def set_initial_state(self, mu: float | None = None, seed: float = 0.0) -> None:
        """Set a constant μ, if one is given, and the strength of the layout's seed of order."""
        for index, site in enumerate(self.sites):
            if mu is not None:
                site.parameters["mu"][:] = mu
            seeds = self.layout.seed.items()
            site.set_levels({name: seed * matrix for (i, name), matrix in seeds if i == index})

    def order(self) -> float:
        """Return the order parameter on which the seed acts, in equilibrium."""
        energies = [
            np.vdot(matrix, self.sites[site].green[name][EQUILIBRIUM].density_matrix()).real
            for (site, name), matrix in self.layout.seed.items()
        ]
        return -float(np.mean(energies))

    def use_solvers(self, solvers: Sequence[SolverRun]) -> None:
        """Go on from the present functions with these solvers, one for each site."""
        self._solvers = list(solvers)
        self._stages["solver"] = [solver.update for solver in solvers]

    def guess(self) -> None:
        """Start the equilibrium from free electrons."""
        for environment in self._distinct_environments:
            environment.guess()

    def iterate(self, steps: Sequence[int]) -> None:
        """Update the baths, the solvers and the lattice once, for steps that belong together."""
        for name in self.seconds:
            start = perf_counter()
            for update in self._stages[name]:
                for step in steps:
                    update(step)
            self.seconds[name] += perf_counter() - start

    def density(self, step: int) -> float:
        """Return the mean number of electrons on a site."""
        total = sum(site.density(step) for site in self.sites)
        if self.sites[0].model.localized_flavours:
            total += sum(solver.measure(step)["localized_density"] for solver in self._solvers)
        return total / (len(self.sites) * self.layout.cluster_sites)

    def measure(self, step: int) -> dict[str, float]:
        """Return the observables of a converged step, for one site and summed over its blocks."""
        totals: dict[str, float] = defaultdict(float)

        def count(values: dict[str, float], weight: float, suffix: str = "") -> None:
            for name, value in values.items():
                size = 1 if name.startswith(f"{PROBABILITY}[") else self.layout.cluster_sites
                totals[name + suffix] += weight * value / (len(self.sites) * size)

        measured = [solver.measure(step) for solver in self._solvers]
        if "density" not in measured[0]:
            totals["density"] = self.density(step)
        for values in measured:
            count(values, 1)
        totals.pop("localized_density", None)
        names = len(self.environments)
        for environment in self._distinct_environments:
            covered = len(self._distinct_environments) * self.layout.cell_size
            count(environment.measure(step), names * len(self.sites) / covered)
        totals["total_energy"] = totals["kinetic_energy"] + totals["interaction_energy"]
        for baths in self._baths.values():
            for index, bath in enumerate(baths):
                count(bath.measure(step), names / len(self.sites[0].distinct), f"_{index}")
        blocks = self.sites[0].blocks
        if not self.layout.symmetric and {"up", "down"} <= blocks.keys():
            moment = blocks["up"].density(step) - blocks["down"].density(step)
            totals["magnetization"] = moment / self.layout.cluster_sites
        return dict(totals) | self.problem.embedding.order_parameters(self.sites, measured, step)

    def forecast(self) -> float:
        """Return about the seconds that the solvers will take in all, or 0 if they cannot tell."""
        return sum(solver.forecast() for solver in self._solvers)

    def review(self, step: int) -> None:
        """Let the lattice warn of errors of its own, up to a converged step."""
        for environment in self._distinct_environments:
            environment.review(step)

    def state(self) -> State:
        """Return the functions, which stay those that the run writes to."""
        lattice, bands = self.problem.lattice, None
        if isinstance(lattice, BandLattice):
            bands = DrivenBands.on_grid(
                self.grid, lattice.bands(), lattice.scale, self.problem.field
            )
            bands = bands.for_cell(next(iter(self.cells.values())))
        return State(
            grid=self.grid,
            sites=[site.blocks for site in self.sites],
            cells=self.layout.cells,
            cell_green={name: e.green for name, e in self.environments.items() if e.green},
            bands=bands,
        )

    def _new_site(self) -> Site:
        problem, model = self.problem, self.problem.site_model
        new = partial(
            Block.empty,
            self.grid,
            model.orbitals,
            self_energy=problem.solver.gives_self_energy,
            bath=bool(problem.baths),
        )
        if self.layout.symmetric:
            return Site(model, self.grid, dict.fromkeys(model.blocks, new()))
        return Site(model, self.grid, {name: new() for name in model.blocks})

    def _cell(self, members: Sequence[tuple[int, str]]) -> Cell:
        blocks = [self.sites[site].blocks[block] for site, block in members]
        return Cell(blocks, self.layout.sublattices, self.layout.nambu)

    def _couple(self) -> dict[str, Environment]:
        made: dict[frozenset[Block], Environment] = {}
        environments = {}
        for name, cell in self.cells.items():
            if (key := frozenset(cell.blocks)) not in made:
                made[key] = self._lattice.couple(cell, self.problem.field)
            environments[name] = made[key]
        return environments


def _add_baths(block: Block, baths: Sequence[BathRun], step: int) -> None:
    total = reduce(add, (bath.self_energy(step) for bath in baths))
    if block.bath is not None:
        block.bath[step] = total
    block.hybridization[step] = block.lattice_hybridization[step] + total
