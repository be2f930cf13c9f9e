"""The protocol of embeddings: how the lattice is cut into impurities."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from neqdmft.arrays import RealArray
from neqdmft.errors import InputError
from neqdmft.fields import BaseField
from neqdmft.inputs.parameters import Parameter
from neqdmft.lattices import Lattice
from neqdmft.models import Model
from neqdmft.models.cluster import Cluster
from neqdmft.site import Site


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
        A matrix of energies for each (site, block), in units of the band's width, that breaks
        the symmetry while the equilibrium is first sought.
    partners
        The `Site.partner` of each site that has one.
    nambu
        Whether the second half of each block's orbitals are holes.
    cluster_sites
        The number of the lattice's sites in each impurity.
    models, potentials
        The model and the on-site energy of each of the lattice's sites, impurity by impurity, if
        they differ from site to site.
    """

    sites: int
    symmetric: bool
    cells: Mapping[str, Sequence[tuple[int, str]]]
    sublattices: int = 1
    seed: Mapping[tuple[int, str], RealArray] = field(default_factory=dict)
    partners: Mapping[int, int] = field(default_factory=dict)
    nambu: bool = False
    cluster_sites: int = 1
    models: Sequence[Model] = ()
    potentials: Sequence[Parameter] = ()

    @classmethod
    def plain(cls, model: Model, sites: int, **others: Any) -> Self:
        """Return the layout without order, in which each block has one cell of all sites."""
        cells = {name: [(site, name) for site in range(sites)] for name in model.blocks}
        return cls(sites=sites, symmetric=model.spin_symmetric, cells=cells, **others)

    def merged(self, classes: Sequence[int]) -> Self:
        """Return the layout with one site for each class, given the class of each site."""
        cells = {n: [(classes[site], b) for site, b in cell] for n, cell in self.cells.items()}
        return replace(self, sites=max(classes) + 1, cells=cells)

    def impurity_models(self) -> list[Model]:
        """Return the model of each impurity, if there are `models`."""
        size = self.cluster_sites
        firsts = range(0, len(self.models), size)
        return [Cluster.of(self.models[n : n + size], resolved=True) for n in firsts]

    def orbital_potentials(
        self, sample: Callable[[Parameter], RealArray], orbitals: int
    ) -> list[RealArray]:
        """Return any `potentials` for each impurity, with axes (time, orbital)."""
        if not self.potentials:
            return []
        values = np.transpose([sample(potential) for potential in self.potentials])
        return np.hsplit(np.repeat(values, orbitals // self.cluster_sites, axis=1), self.sites)

    @property
    def weights(self) -> list[float]:
        """The share of each site in averages, which is its share of a cell."""
        counts = Counter(site for site, _ in next(iter(self.cells.values())))
        return [counts[site] / self.cell_size for site in range(self.sites)]

    @property
    def cell_size(self) -> int:
        """The number of blocks in a cell."""
        return len(next(iter(self.cells.values())))

    @property
    def distinct_cells(self) -> int:
        """The number of self-consistencies."""
        return 1 if self.symmetric else len({frozenset(cell) for cell in self.cells.values()})


class Embedding(ABC):
    """A way to cut the lattice into impurities."""

    kind: ClassVar[str]
    takes_baths: ClassVar[bool] = True
    isolated: ClassVar[bool] = False
    """Whether the impurities are solved without their surroundings, by `Solver.in_isolation`."""
    recordable: ClassVar[bool] = False
    """Whether its layout has no potentials, and `order_parameters` works with a recorded step."""

    def site_model(self, model: Model, lattice: Lattice) -> Model:
        """Return the model of one impurity, which is what the solver sees."""
        return model

    def site_lattice(self, lattice: Lattice, field: BaseField | None) -> Lattice:
        """Return the lattice that the impurities are coupled to, or raise `InputError`."""
        return lattice

    @abstractmethod
    def layout(self, model: Model, lattice: Lattice) -> Layout:
        """Return the sites and cells, or raise `InputError` if these do not go together."""

    def equivalent_sites(self, lattice: Lattice, field: BaseField | None) -> Sequence[int]:
        """Return a class for each site of the layout, if a symmetry makes some of them equal."""
        return ()

    def require_transient(self) -> None:  # noqa: B027
        """Raise `InputError` if it has arguments that mean nothing in a transient run."""

    def order_parameters(
        self, sites: Sequence[Site], measured: Sequence[Mapping[str, float]], step: int
    ) -> dict[str, float]:
        """Return further observables, given those that each site's solver has measured."""
        return {}


def require_bipartite(embedding: Embedding, lattice: Lattice) -> None:
    """Refuse a lattice that has no two sublattices."""
    if not lattice.bipartite:
        raise InputError(
            f"the {embedding.kind} embedding doubles the cell of a periodic, bipartite lattice: "
            "bethe, hypercubic, an even density of states, or a mesh of even size with hopping "
            "between the sublattices only"
        )
