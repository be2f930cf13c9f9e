"""The sites with their solvers, baths and lattice, and one iteration of them all."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import add
from time import perf_counter

import numpy as np

from neqdmft.baths import BathRun
from neqdmft.contour import ContourGrid
from neqdmft.dmft.problem import Problem
from neqdmft.lattices import Cell, Environment
from neqdmft.site import Block, Site


class System:
    """Everything that the loop iterates.

    Attributes
    ----------
    sites
        The impurities.
    environments
        The self-consistency that serves each name of a block.
    unknowns
        The functions that an iteration reads before it writes them.
    seconds
        The time spent in the baths, the solver and the lattice.
    """

    def __init__(self, problem: Problem, grid: ContourGrid) -> None:
        self.problem, self.grid, self.layout = problem, grid, problem.layout()
        self.sites = [self._new_site() for _ in range(self.layout.sites)]
        blocks = [block for site in self.sites for block in site.distinct.values()]
        self._baths = {block: [bath.attach(block) for bath in problem.baths] for block in blocks}
        for block, baths in self._baths.items():
            block.damping = sum(bath.damping for bath in baths)
            for bath in baths:
                bath.companions = baths
        self.environments = self._couple()
        self._distinct_environments = list(dict.fromkeys(self.environments.values()))
        self.set_initial_state()
        self._solvers = [problem.solver.start(site, problem.lattice) for site in self.sites]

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
        one = np.eye(self.problem.model.orbitals)
        for site in self.sites:
            if mu is not None:
                site.parameters["mu"][:] = mu
            site.set_levels(
                {name: seed * energy * one for name, energy in self.layout.seed.items()}
            )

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
        total = sum(block.density(step) for site in self.sites for block in site.blocks.values())
        if self.problem.model.localized_flavours:
            total += sum(solver.measure(step)["localized_density"] for solver in self._solvers)
        return total / len(self.sites)

    def measure(self, step: int) -> dict[str, float]:
        """Return the observables of a converged step, for one site and summed over its blocks."""
        totals: dict[str, float] = defaultdict(float, density=self.density(step))

        def count(values: dict[str, float], weight: float, suffix: str = "") -> None:
            for name, value in values.items():
                totals[name + suffix] += weight * value / len(self.sites)

        for solver in self._solvers:
            count(solver.measure(step), 1)
        totals.pop("localized_density", None)
        names = len(self.environments)
        for environment in self._distinct_environments:
            weight = names / len(self._distinct_environments) / self.layout.sublattices
            count(environment.measure(step), weight)
        totals["total_energy"] = totals["kinetic_energy"] + totals["interaction_energy"]
        for baths in self._baths.values():
            for index, bath in enumerate(baths):
                count(bath.measure(step), names / len(self.sites[0].distinct), f"_{index}")
        blocks = self.sites[0].blocks
        if not self.layout.symmetric and {"up", "down"} <= blocks.keys():
            totals["magnetization"] = blocks["up"].density(step) - blocks["down"].density(step)
        return dict(totals)

    def forecast(self) -> float:
        """Return about the seconds that the solvers will take in all, or 0 if they cannot tell."""
        return sum(solver.forecast() for solver in self._solvers)

    def review(self, step: int) -> None:
        """Let the lattice warn of errors of its own, up to a converged step."""
        for environment in self._distinct_environments:
            environment.review(step)

    def _new_site(self) -> Site:
        problem, model = self.problem, self.problem.model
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

    def _couple(self) -> dict[str, Environment]:
        made: dict[frozenset[Block], Environment] = {}
        environments = {}
        for name, members in self.layout.cells.items():
            blocks = [self.sites[site].blocks[block] for site, block in members]
            if (key := frozenset(blocks)) not in made:
                cell = Cell(blocks, self.layout.sublattices)
                made[key] = self.problem.lattice.couple(cell, self.problem.field)
            environments[name] = made[key]
        return environments


def _add_baths(block: Block, baths: Sequence[BathRun], step: int) -> None:
    total = reduce(add, (bath.self_energy(step) for bath in baths))
    if block.bath is not None:
        block.bath[step] = total
    block.hybridization[step] = block.lattice_hybridization[step] + total
