"""The checkerboard of charge on a bipartite lattice."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from neqdmft.embeddings.embedding import Embedding, Layout, require_bipartite
from neqdmft.lattices import Lattice
from neqdmft.models import Model
from neqdmft.site import Site


@dataclass(frozen=True, kw_only=True)
class ChargeOrder(Embedding):
    """Two sublattices with impurities of their own, of which the first starts with more electrons.

    The observable ``charge_order`` is half the difference of their densities. In the
    Falicov-Kimball model the f electrons spread over both, and ``f_order`` is the same for them.
    """

    kind: ClassVar[str] = "charge_order"
    recordable: ClassVar[bool] = True

    def layout(self, model: Model, lattice: Lattice) -> Layout:
        """Return one doubled cell for each block."""
        require_bipartite(self, lattice)
        half, one = lattice.cell_sites(model.orbitals), np.eye(model.orbitals)
        sites = range(2 * half)
        return Layout(
            sites=len(sites),
            symmetric=model.spin_symmetric,
            cells={name: [(site, name) for site in sites] for name in model.blocks},
            sublattices=2,
            seed={
                (site, name): one if site >= half else -one
                for site in sites
                for name in model.blocks
            },
            partners={site: (site + half) % len(sites) for site in sites},
        )

    def order_parameters(
        self, sites: Sequence[Site], measured: Sequence[Mapping[str, float]], step: int
    ) -> dict[str, float]:
        """Return the staggered densities."""
        signs = np.repeat([1, -1], len(sites) // 2) / len(sites)
        densities = [
            site.density(step) + values.get("localized_density", 0)
            for site, values in zip(sites, measured, strict=True)
        ]
        order = {"charge_order": signs.dot(densities)}
        if "f_density" in measured[0]:
            order["f_order"] = signs.dot([values["f_density"] for values in measured])
        return order
