"""Any solver at work on the periodic cluster of the dynamical cluster approximation."""

from collections.abc import Iterable, Sequence

import numpy as np

from neqdmft import checks
from neqdmft.arrays import ComplexArray
from neqdmft.contour import EQUILIBRIUM, Slice
from neqdmft.contour.function import storage_size
from neqdmft.lattices.patches import Patches
from neqdmft.lattices.supercell import Supercell
from neqdmft.models.cluster import Cluster, per_site
from neqdmft.site import Block, Site
from neqdmft.solvers.solver import Solver, SolverRun
from neqdmft.solvers.weak_coupling.momentum_space import MomentumSpaceRun, has_momentum_form
from neqdmft.solvers.weak_coupling.solvers import Perturbative


def start_on_patches(solver: Solver, sites: Sequence[Site], patches: Patches) -> SolverRun:
    """Return the one run that serves all `sites`, which are the classes of K."""
    if isinstance(solver, Perturbative) and has_momentum_form(sites[0].model, solver.scheme):
        return MomentumSpaceRun(sites, patches, solver.scheme)
    return _RealSpaceRun(solver, sites, patches)


class _RealSpaceRun(SolverRun):
    """The solver sees the cluster as one site; its matrices are transformed from K and back."""

    def __init__(self, solver: Solver, sites: Sequence[Site], patches: Patches) -> None:
        first, self._superlattice = sites[0], patches.superlattice
        self._grid, self._gives_self_energy = first.grid, solver.gives_self_energy
        model = Cluster.of([first.model] * self._superlattice.size)
        grid = self._grid
        function = storage_size(grid.steps, len(grid.tau), compression=grid.compression)
        checks.fits_in_memory(
            "this solver on the cluster's matrices",
            3 * len(first.distinct) * function * model.orbitals**2 + solver.memory(model, function),
            "use a smaller cluster, or the Hubbard model with ipt or second_born",
        )
        joined: dict[Block, Block] = {}
        self._pairs: list[tuple[Block, list[Block]]] = []
        for name, block in first.distinct.items():
            whole = joined[block] = Block.empty(
                self._grid, model.orbitals, self_energy=solver.gives_self_energy, bath=False
            )
            whole.damping = block.damping
            self._pairs.append((whole, [sites[label].blocks[name] for label in patches.classes]))
        self._representatives = np.unique(patches.classes, return_index=True)[1].tolist()
        site = Site(model, self._grid, {name: joined[b] for name, b in first.blocks.items()})
        site.parameters["mu"] = first.parameters["mu"]
        self._take_levels()
        self._run = solver.start(site, Supercell(patches.original, self._superlattice))
        self.unknowns = self._run.unknowns

    def update(self, step: int) -> None:
        if step == EQUILIBRIUM:
            self._take_levels()
        if not 0 < step <= self._grid.start:  # The first steps all enter one another's equations.
            self._take_functions(range(self._grid.start + 1) if step == 0 else [step])
        self._run.update(step)
        for whole, blocks in self._pairs:
            given = whole.read_self_energy(step) if self._gives_self_energy else whole.green[step]
            values, fields = map(
                self._superlattice.in_momentum_space, (given.data, whole.mean_field[step])
            )
            for place in self._representatives:
                value = given.with_data(np.ascontiguousarray(values[place]), 1)
                if self._gives_self_energy:
                    blocks[place].write_self_energy(value)
                    blocks[place].mean_field[step] = fields[place]
                else:
                    blocks[place].green[step] = value

    def measure(self, step: int) -> dict[str, float]:
        self._take_functions([step])
        return per_site(self._run.measure(step), self._superlattice.size)

    def forecast(self) -> float:
        return self._run.forecast()

    def _take_levels(self) -> None:
        for whole, blocks in self._pairs:
            whole.onsite[:] = self._superlattice.in_real_space([block.onsite for block in blocks])
            whole.level[:] = self._superlattice.in_real_space([block.level for block in blocks])

    def _take_functions(self, steps: Iterable[int]) -> None:
        for step in steps:
            for whole, blocks in self._pairs:
                whole.hybridization[step] = self._joined([b.hybridization[step] for b in blocks])
                if self._gives_self_energy:
                    whole.green[step] = self._joined([block.green[step] for block in blocks])

    def _joined(self, slices: Sequence[Slice]) -> Slice:
        data: ComplexArray = self._superlattice.in_real_space([part.data for part in slices])
        return slices[0].with_data(data, 1)
