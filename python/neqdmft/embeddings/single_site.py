"""Single-site DMFT without long-range order."""

from dataclasses import dataclass
from typing import ClassVar

from neqdmft.embeddings.embedding import Embedding, Layout
from neqdmft.lattices import Lattice
from neqdmft.models import Model


@dataclass(frozen=True, kw_only=True)
class SingleSite(Embedding):
    """Each site of the unit cell is an impurity of its own, so Σ is local. The default."""

    kind: ClassVar[str] = "single_site"
    recordable: ClassVar[bool] = True

    def layout(self, model: Model, lattice: Lattice) -> Layout:
        """Return one cell for each block."""
        return Layout.plain(model, lattice.cell_sites(model.orbitals))
