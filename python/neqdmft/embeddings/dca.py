"""Clusters in momentum space."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from neqdmft.embeddings.embedding import Embedding, Layout
from neqdmft.errors import InputError
from neqdmft.fields import BaseField
from neqdmft.lattices import Lattice
from neqdmft.lattices.patches import Patches
from neqdmft.lattices.superlattice import Superlattice
from neqdmft.models import Model


@dataclass(frozen=True, kw_only=True)
class DCA(Embedding):
    """The dynamical cluster approximation: Σ is constant on the patch around each momentum K.

    Parameters
    ----------
    cluster
        The number of sites along each axis, such as ``[2]`` or ``[8, 8]``; or the vectors that
        span a tilted cluster, such as ``[[1, 1], [1, -1]]``. Its K must lie on the lattice's mesh.
    """

    kind: ClassVar[str] = "dca"

    cluster: Sequence[int] | Sequence[Sequence[int]]

    def __post_init__(self) -> None:
        Superlattice.of(self.cluster)
        rows = np.asarray(self.cluster).tolist()
        object.__setattr__(self, "cluster", tuple(tuple(r) if np.ndim(r) else r for r in rows))

    def site_lattice(self, lattice: Lattice, field: BaseField | None) -> Patches:
        """Return the lattice cut into patches."""
        superlattice = Superlattice.of(self.cluster)
        fitting = superlattice.require_fit(lattice)
        if field is not None:
            fitting.require_field(field)
        return Patches.of(fitting, superlattice, field)

    def layout(self, model: Model, lattice: Lattice) -> Layout:
        """Return one cell for each block, whose sites are the K."""
        patches = self.site_lattice(lattice, None)
        if lattice.cell_sites(model.orbitals) > 1 or np.ptp(patches.bands().centres, axis=0).any():
            raise InputError("dca needs a lattice with one site in its cell; use cellular")
        return Layout.plain(model, patches.superlattice.size)

    def equivalent_sites(self, lattice: Lattice, field: BaseField | None) -> Sequence[int]:
        """Return the class of each K under the point group."""
        return self.site_lattice(lattice, field).classes
