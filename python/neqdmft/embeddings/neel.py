"""The antiferromagnet on a bipartite lattice."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from neqdmft.embeddings.embedding import Embedding, Layout, require_bipartite
from neqdmft.errors import InputError
from neqdmft.lattices import Lattice
from neqdmft.models import Model
from neqdmft.models.model import SPINS


@dataclass(frozen=True, kw_only=True)
class Neel(Embedding):
    """Néel order: the second sublattice is the first with its spins flipped.

    Results are those of the first, on which the magnetisation starts positive. A Zeeman field
    is flipped along with the spins, so it acts as a staggered field, which then picks the sign.
    """

    kind: ClassVar[str] = "neel"
    recordable: ClassVar[bool] = True

    def layout(self, model: Model, lattice: Lattice) -> Layout:
        """Return one doubled cell, in which each spin hops to the other."""
        require_bipartite(self, lattice)
        if model.blocks != SPINS:
            raise InputError(
                "the neel embedding needs a model with the spins up and down; for two sublattices "
                "without spin, use charge_order in a transient run"
            )
        sites = lattice.cell_sites(model.orbitals)
        cells = {
            order[0]: [(site, spin) for spin in order for site in range(sites)]
            for order in (SPINS, SPINS[::-1])
        }
        zeeman = model.parameters().get("zeeman")
        one = np.eye(model.orbitals) * (-1 if zeeman and zeeman.initial < 0 else 1)
        seed = {(site, spin): -one if spin == "up" else one for site, spin in cells["up"]}
        return Layout(sites=sites, symmetric=False, cells=cells, sublattices=2, seed=seed)
