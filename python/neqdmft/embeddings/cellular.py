"""Clusters in real space."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from neqdmft.embeddings.embedding import Embedding, Layout
from neqdmft.errors import InputError
from neqdmft.fields import BaseField
from neqdmft.lattices import Lattice
from neqdmft.lattices.supercell import Supercell
from neqdmft.lattices.superlattice import Superlattice
from neqdmft.models import Model
from neqdmft.models.cluster import Cluster


@dataclass(frozen=True, kw_only=True)
class OpenClusters(Embedding):
    """The base of embeddings whose impurities are rectangular pieces of the lattice."""

    cluster: Sequence[int]

    def __post_init__(self) -> None:
        vectors = Superlattice.of(self.cluster).vectors
        if vectors.diagonal().tolist() != [*self.cluster]:
            raise InputError("cluster must list the lengths along the axes, such as [2, 2]")
        object.__setattr__(self, "cluster", tuple(vectors.diagonal().tolist()))

    def site_lattice(self, lattice: Lattice, field: BaseField | None) -> Supercell:
        """Return the lattice of clusters."""
        return Supercell.of(lattice, Superlattice.of(self.cluster))

    def site_model(self, model: Model, lattice: Lattice) -> Model:
        """Return the model of a cluster."""
        return Cluster.of(model, self.site_lattice(lattice, None).cluster_sites(model.orbitals))

    def layout(self, model: Model, lattice: Lattice) -> Layout:
        """Return one cell of clusters for each block."""
        cut = self.site_lattice(lattice, None)
        size = cut.cluster_sites(model.orbitals)
        return Layout.plain(model, cut.cell_sites(size * model.orbitals), cluster_sites=size)


@dataclass(frozen=True, kw_only=True)
class Cellular(OpenClusters):
    """Cellular DMFT: Σ has all elements within a cluster with open ends, and none between two.

    Parameters
    ----------
    cluster
        The number of unit cells along each axis, such as ``[2]`` or ``[2, 2]``. It must divide
        the lattice's `mesh`, or the `sites` of an open chain.
    """

    kind: ClassVar[str] = "cellular"
