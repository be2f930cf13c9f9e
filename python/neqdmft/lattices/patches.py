"""The Brillouin zone cut into the patches of the dynamical cluster approximation."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations, product
from typing import ClassVar, Self

import numpy as np

from neqdmft.arrays import RealArray
from neqdmft.fields import BaseField
from neqdmft.inputs.parameters import Parameter
from neqdmft.lattices.band_lattice import BandLattice, GivenStates
from neqdmft.lattices.lattice import Cell, Environment
from neqdmft.lattices.momentum_bands import MeshLattice, MomentumBands
from neqdmft.lattices.superlattice import Superlattice

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Patches(BandLattice):
    """A lattice whose cell has one block for each cluster momentum K.

    Attributes
    ----------
    classes
        A number for each K, counted from 0. It is the same for those that a symmetry relates.
    """

    kind: ClassVar[str] = "patches"

    original: MeshLattice
    superlattice: Superlattice
    classes: Sequence[int]

    @classmethod
    def of(cls, lattice: MeshLattice, superlattice: Superlattice, field: BaseField | None) -> Self:
        """Return the patches, classed by the reflections that lattice, cluster and field allow."""
        momenta, size = superlattice.momenta, superlattice.size
        index = {_key(momentum, size): place for place, momentum in enumerate(momenta)}
        lowest = np.arange(size)
        for rotation in _symmetries(lattice, field):
            images = [index.get(_key(image, size), -1) for image in momenta @ rotation]
            if min(images) >= 0:
                lowest = np.minimum(lowest, images)
        return cls(lattice, superlattice, np.unique(lowest, return_inverse=True)[1].tolist())

    @property
    def scale(self) -> Parameter:
        """That of `original`."""
        return self.original.scale

    @property
    def bipartite(self) -> bool:
        """False, since the cell is never doubled."""
        return False

    def bands(self) -> MomentumBands:
        """Return those of `original`."""
        return self.original.bands()

    def memory(self, function: float, line: float, orbitals: int, *, self_energy: bool) -> float:
        """Return the bytes of the kernels of each class of patches, and of the momenta."""
        own = orbitals // self.superlattice.size
        functions = (max(self.classes) + 1) * function
        return self.original.memory(functions, line, own, self_energy=self_energy)

    def couple(self, cell: Cell, field: BaseField | None) -> Environment:
        """Return the self-consistency, for a cell in which each class has one block."""
        bands, parts = self.bands(), []
        shares = self.superlattice.shares(bands.points)
        for label, count in Counter(self.classes).items():
            # With all patches of a class, the sums hold their currents, which are not equal.
            weights = shares[:, np.equal(self.classes, label)].sum(axis=1)
            kept = weights > 0
            own = replace(bands, points=bands.points[kept], weights=weights[kept] / weights.sum())
            block = cell.blocks[self.classes.index(label)]
            parts.append((count, GivenStates(own, self.scale).couple(Cell([block]), field)))
        return _PatchEnvironment(parts)


class _PatchEnvironment(Environment):
    """One single-site self-consistency for each class, which stands for so many patches."""

    def __init__(self, parts: Sequence[tuple[int, Environment]]) -> None:
        self._parts = parts
        self.unknowns = [function for _, part in parts for function in part.unknowns]

    def guess(self) -> None:
        for _, part in self._parts:
            part.guess()

    def update(self, step: int) -> None:
        for _, part in self._parts:
            part.update(step)

    def measure(self, step: int) -> dict[str, float]:
        totals: dict[str, float] = defaultdict(float)
        for count, part in self._parts:
            for name, value in part.measure(step).items():
                totals[name] += count * value
        return totals


def _key(momentum: RealArray, size: int) -> bytes:
    return (np.rint(momentum * size).astype(np.intp) % size).tobytes()


def _symmetries(lattice: MeshLattice, field: BaseField | None) -> list[RealArray]:
    """Return the exchanges and reflections of reduced axes that keep the mesh, ε(k) and A."""
    bands, mesh = lattice.bands(), np.atleast_1d(lattice.mesh)
    axes, samples = len(mesh), np.random.default_rng(0).random((8, 3))
    shifts = np.zeros((1, 3))
    if field is not None:
        axis = field.axis(bands.dimension)
        directions = np.eye(bands.dimension) if axis is None else axis[None] / np.abs(axis).max()
        shifts = bands.shifted(shifts, directions)
    energies, kept = bands.energy(samples), []
    for order, signs in product(permutations(range(axes)), product([1, -1], repeat=axes)):
        rotation = np.eye(3)
        rotation[:axes, :axes] = np.eye(axes)[list(order)] * signs
        change = np.abs(bands.energy(samples @ rotation) - energies).max()
        if (
            (mesh[list(order)] == mesh).all()
            and change <= _ROUNDING * np.abs(energies).max()
            and np.abs(shifts @ rotation - shifts).max() <= _ROUNDING * np.abs(shifts).max()
        ):
            kept.append(rotation)
    return kept
