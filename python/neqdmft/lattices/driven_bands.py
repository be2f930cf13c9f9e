"""A band structure on the contour."""

from dataclasses import dataclass, replace

import numpy as np

from neqdmft.arrays import ComplexArray, IndexArray, RealArray
from neqdmft.contour import ContourGrid
from neqdmft.fields import BaseField
from neqdmft.inputs.parameters import Parameter
from neqdmft.lattices.bands import Bands

_CHUNK = 1 << 18  # matrix entries evaluated at once
_SAME = 1e-13  # the relative difference below which two states count as equivalent


@dataclass(frozen=True, eq=False)
class DrivenBands:
    """ε_k(t) = scale(t) ε(k − A(t)), as matrices on the orbitals of a `Cell`.

    Attributes
    ----------
    scale, potential, electric_field
        v, A and E as functions of one time; A and E have one axis more, for the components.
    axis
        The `direction` of a linearly polarised field, and otherwise None.
    copies
        The number of orbitals of a site on a one-band lattice, each of which gets that band.
    sublattices
        2 if the cell is doubled, so that ε hops from one half to the other.
    """

    bands: Bands
    scale: RealArray
    potential: RealArray
    electric_field: RealArray
    axis: RealArray | None = None
    copies: int = 1
    sublattices: int = 1

    @classmethod
    def on_grid(
        cls, grid: ContourGrid, bands: Bands, scale: Parameter, field: BaseField | None
    ) -> "DrivenBands":
        """Return the bands with the hopping and the field sampled on a grid."""
        n = bands.dimension
        potential, strength = np.zeros((2, grid.steps + 2, n))
        if field is not None:
            potential[:-1] = field.vector_potential(grid.t, n)
            potential[-1] = field.initial_vector_potential(n)
            strength[:-1] = field.electric_field(grid.t, n)
        axis = None if field is None else field.axis(n)
        return cls(bands, grid.sample(scale, "v"), potential, strength, axis)

    def for_cell(self, orbitals: int, sublattices: int) -> "DrivenBands":
        """Return the bands of a cell with this many orbitals in all."""
        copies = orbitals // (sublattices * self.bands.orbitals)
        return replace(self, copies=copies, sublattices=sublattices)

    def truncated(self, steps: int) -> "DrivenBands":
        """Return the bands on the first steps of the grid."""
        kept = np.append(np.arange(steps + 1), -1)
        return replace(
            self,
            scale=self.scale[kept],
            potential=self.potential[kept],
            electric_field=self.electric_field[kept],
        )

    def energies(self, points: RealArray) -> ComplexArray:
        """Return ε_k(t) for the given states, with axes (k, time, orbital, orbital)."""
        potentials, which = self._distinct_potentials()
        unit = self.bands.energy(self.bands.shifted(points[:, None], potentials))
        return self._in_cell(unit[:, which] * self.scale[:, None, None])

    def unit_energies(self, points: RealArray, step: int) -> ComplexArray:
        """Return ε(k − A) of one step at v = 1, with axes (k, orbital, orbital)."""
        return self._in_cell(self.bands.energy(self.bands.shifted(points, self.potential[step])))

    def velocities(self, points: RealArray, step: int) -> ComplexArray:
        """Return −∂ε_k/∂A of one step, with axes (k, component, orbital, orbital)."""
        shifted = self.bands.shifted(points, self.potential[step])
        return self._in_cell(self.scale[step] * self.bands.velocity(shifted))

    def curvatures(self, points: RealArray, step: int) -> ComplexArray:
        """Return ∂²ε_k/∂A∂A of one step, with axes (k, component, component, orbital, orbital)."""
        shifted = self.bands.shifted(points, self.potential[step])
        return self._in_cell(self.scale[step] * self.bands.curvature(shifted))

    def equivalent_states(self) -> tuple[IndexArray, IndexArray]:
        """Return one state of each class with equal ε_k(t) at all times, and each state's class.

        They are told apart by two random linear combinations of all their energies.
        """
        bands, potentials = self.bands, self._distinct_potentials()[0]
        entries = len(potentials) * bands.orbitals**2
        mixture = np.random.default_rng(0).normal(size=(2 * entries, 2)) / np.sqrt(entries)
        parts = np.array_split(bands.points, len(bands.points) * entries // _CHUNK + 1)
        marks = np.concatenate(
            [
                np.ascontiguousarray(bands.energy(bands.shifted(part[:, None], potentials)))
                .reshape(len(part), entries)
                .view(float)
                @ mixture
                for part in parts
            ]
        )
        labels = np.stack([_clusters(mark) for mark in marks.T], axis=1)
        _, first, classes = np.unique(labels, axis=0, return_index=True, return_inverse=True)
        return first, classes.ravel()

    def _distinct_potentials(self) -> tuple[RealArray, IndexArray]:
        if self.bands.dimension == 0:
            return self.potential[:1], np.zeros(len(self.potential), np.intp)
        potentials, which = np.unique(self.potential, axis=0, return_inverse=True)
        return potentials, which.ravel()

    def _in_cell(self, matrices: ComplexArray) -> ComplexArray:
        if self.copies > 1:
            matrices = matrices * np.eye(self.copies)
        if self.sublattices == 1:
            return matrices
        return np.block([[0 * matrices, matrices], [matrices, 0 * matrices]])


def _clusters(values: RealArray) -> IndexArray:
    """Return a label for each value, the same for those that differ only by rounding."""
    order = np.argsort(values)
    labels = np.empty(len(values), np.intp)
    labels[order] = np.cumsum(np.diff(values[order], prepend=0) > _SAME * np.abs(values).max())
    return labels
