"""The Green's functions that a run leaves behind."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any

import numpy as np

from neqdmft.arrays import ComplexArray
from neqdmft.contour import ContourFunction, ContourGrid
from neqdmft.contour.slices import block_diagonal
from neqdmft.errors import InputError, unknown
from neqdmft.lattices.driven_bands import DrivenBands
from neqdmft.lattices.momentum_green import CellKernel
from neqdmft.site import Block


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
        The lattice with its field; None for a single impurity.
    """

    grid: ContourGrid
    sites: Sequence[Mapping[str, Block]]
    cells: Mapping[str, Sequence[tuple[int, str]]]
    cell_green: Mapping[str, ContourFunction]
    bands: DrivenBands | None

    def cell(self, name: str | None = None) -> list[Block]:
        """Return the blocks of the lattice's cell for a name, by default the first."""
        name = next(iter(self.cells)) if name is None else name
        if name not in self.cells:
            raise unknown("block", name, self.cells)
        return [self.sites[site][block] for site, block in self.cells[name]]

    def momentum_kernel(self, name: str | None = None) -> tuple[CellKernel, DrivenBands]:
        """Return what gives any G_k: ``kernel.equation(bands.energies(points), weights)``."""
        if self.bands is None:
            raise InputError("a single impurity has no momenta or band energies")
        kernel, grid = CellKernel.of(self.cell(name)), self.grid
        for step in grid.all_steps():
            kernel.update(step)
        return kernel, self.bands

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


def on_all_sites(functions: Sequence[ContourFunction]) -> ContourFunction:
    """Return the block-diagonal function that has one of these on each site."""
    first = functions[0]
    if len(functions) == 1:
        return first
    return ContourFunction.from_slices(
        lambda step: first[step].with_data(block_diagonal([f[step].data for f in functions]), 1)
    )
