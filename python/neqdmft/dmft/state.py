"""The Green's functions that a run leaves behind."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any

import numpy as np

from neqdmft.arrays import ComplexArray
from neqdmft.contour import ContourFunction, ContourGrid
from neqdmft.contour.slices import block_diagonal
from neqdmft.errors import InputError, unknown
from neqdmft.lattices.band_lattice import filled_kernel
from neqdmft.lattices.driven_bands import DrivenBands
from neqdmft.lattices.momentum_green import CellKernel
from neqdmft.lattices.superlattice import Superlattice
from neqdmft.site import Block


@dataclass(frozen=True, eq=False)
class Clusters:
    """How a periodic lattice was cut.

    Attributes
    ----------
    periodic
        Whether the cell has one block for each K (DCA), or is one cluster with open ends.
    """

    superlattice: Superlattice
    periodic: bool

    @property
    def blocks(self) -> int:
        """The number of blocks in the cell."""
        return self.superlattice.size if self.periodic else 1


@dataclass(frozen=True, eq=False)
class State:
    """All that is needed to rebuild any local or lattice Green's function of a run.

    Attributes
    ----------
    sites
        The blocks of each impurity, by name. Equal blocks are one object.
    cells
        For each name, the (site, block) pairs that make up the lattice's cell.
    cell_green
        For each name, the local G with its elements between sites, if there are several.
    bands
        The lattice with its field; None for a single impurity, a finite chain or layers.
    clusters
        How that lattice was cut, if Σ is not local.
    """

    grid: ContourGrid
    sites: Sequence[Mapping[str, Block]]
    cells: Mapping[str, Sequence[tuple[int, str]]]
    cell_green: Mapping[str, ContourFunction]
    bands: DrivenBands | None
    clusters: Clusters | None = None

    @property
    def in_momentum_space(self) -> bool:
        """Whether the `sites` are classes of a cluster's momenta K."""
        return self.clusters is not None and self.clusters.periodic

    @property
    def orbitals(self) -> int:
        """The number of orbitals on all sites."""
        cell = self.cell()
        return (len(cell) if self.in_momentum_space else len(self.sites)) * cell[0].green.orbitals

    def cell(self, name: str | None = None) -> list[Block]:
        """Return the blocks of the lattice's cell for a name, by default the first."""
        name = next(iter(self.cells)) if name is None else name
        if name not in self.cells:
            raise unknown("block", name, self.cells)
        return [self.sites[site][block] for site, block in self.cells[name]]

    def momentum_kernel(self, name: str | None = None) -> tuple[CellKernel, DrivenBands]:
        """Return what gives any G_k: ``kernel.equation(bands.energies(points), weights)``."""
        if self.clusters is not None:
            raise InputError(
                "this needs a local Σ; with clusters the bubble lacks vertex corrections that do "
                "not vanish, so use probe_conductivity"
            )
        bands = self.require_bands()
        return filled_kernel(self.cell(name)), bands

    def require_bands(self) -> DrivenBands:
        """Return `bands`, or raise `InputError` if there are none."""
        if self.bands is None:
            raise InputError(
                "a single impurity has no momenta or band energies, nor has a finite chain, and "
                "those of layers are not kept"
            )
        return self.bands

    def diagonal(self, name: str | None, orbital: int) -> tuple[dict[Block, float], int]:
        """Return the weights of the blocks in an orbital's local function, and its index there."""
        cell = self.cell(name)
        site, index = divmod(orbital, cell[0].green.orbitals)
        if not self.in_momentum_space:
            return {cell[site]: 1.0}, index
        return {block: count / len(cell) for block, count in Counter(cell).items()}, index

    def impurities(self, name: str) -> list[Block]:
        """Return the blocks of a name that `joined` takes: of each site, or of each K."""
        return self.cell(name) if self.in_momentum_space else [site[name] for site in self.sites]

    def joined(self, parts: Sequence[ComplexArray]) -> ComplexArray:
        """Return the matrices over all orbitals, from those of the `impurities`."""
        if self.clusters is None or not self.clusters.periodic:
            return block_diagonal(parts)
        return self.clusters.superlattice.in_real_space(parts)

    def truncated(self, steps: int) -> "State":
        """Return a view of the first steps."""
        if steps == self.grid.steps:
            return self
        grid, kept = self.grid.truncated(steps), np.append(np.arange(steps + 1), -1)
        state = self.mapped(lambda function: function.on(grid), lambda values: values[kept])
        return replace(state, grid=grid, bands=self.bands and self.bands.truncated(steps))

    def mapped(
        self,
        of_two_times: Callable[[ContourFunction], ContourFunction],
        of_one_time: Callable[[ComplexArray], ComplexArray],
    ) -> "State":
        """Return the state with each function replaced by its image. Equal ones stay one object."""
        image = cache(of_two_times)

        def part(value: Any) -> Any:
            if isinstance(value, ContourFunction):
                return image(value)
            return of_one_time(value) if isinstance(value, np.ndarray) else value

        block = cache(lambda b: Block(**{f.name: part(getattr(b, f.name)) for f in fields(b)}))
        return replace(
            self,
            sites=[{name: block(b) for name, b in site.items()} for site in self.sites],
            cell_green={name: image(green) for name, green in self.cell_green.items()},
        )


def combined(
    functions: Sequence[ContourFunction], join: Callable[[list[ComplexArray]], ComplexArray]
) -> ContourFunction:
    """Return the Hermitian function whose steps `join` makes from the data of theirs."""
    return ContourFunction.from_slices(
        lambda step: functions[0][step].with_data(join([f[step].data for f in functions]), 1)
    )
