"""The protocol of embeddings: how the lattice is cut into impurities."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from neqdmft.lattices import Lattice
from neqdmft.models import Model


@dataclass(frozen=True)
class Layout:
    """Which sites there are, and among which of their blocks electrons hop.

    Attributes
    ----------
    sites
        The number of impurities. Observables are averaged over them.
    symmetric
        Whether all blocks of a site are equal.
    cells
        For each name of a block, the (site, block) pairs that make up the lattice's cell, in
        order. Names whose pairs are the same, in any order, share one self-consistency.
    sublattices
        2 if that cell is doubled.
    seed
        An energy for each block, in units of the band's width, that breaks the symmetry while
        the equilibrium is first sought.
    """

    sites: int
    symmetric: bool
    cells: Mapping[str, Sequence[tuple[int, str]]]
    sublattices: int = 1
    seed: Mapping[str, float] = field(default_factory=dict)


class Embedding(ABC):
    """A way to cut the lattice into impurities."""

    kind: ClassVar[str]

    @abstractmethod
    def layout(self, model: Model, lattice: Lattice) -> Layout:
        """Return the sites and cells, or raise `InputError` if these do not go together."""
