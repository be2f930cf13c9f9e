"""A finite chain with open ends."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from neqdmft import checks
from neqdmft.inputs.parameters import ParameterLike, as_parameter
from neqdmft.lattices.band_lattice import BandLattice
from neqdmft.lattices.hoppings import Hoppings
from neqdmft.lattices.momentum_bands import MomentumBands

_MOST_SITES = 1024


@dataclass(frozen=True, kw_only=True)
class OpenChain(BandLattice):
    """Sites at x = 0, 1, … with open ends. All of them make up the one unit cell.

    Parameters
    ----------
    sites
        Their number.
    v
        The hopping between neighbours is −v. It may depend on time.
    """

    kind: ClassVar[str] = "open_chain"

    sites: int
    v: ParameterLike = 1.0

    def __post_init__(self) -> None:
        checks.integer("sites", self.sites, low=1, high=_MOST_SITES)
        as_parameter("v", self.v)

    @property
    def bipartite(self) -> bool:
        """False, since there is no cell to double."""
        return False

    def cell_sites(self, orbitals: int) -> int:
        """Return `sites`. Each orbital of a site hops to the same one next door."""
        return self.sites

    def bands(self) -> MomentumBands:
        """Return the hopping matrix at unit scale, as the bands at a single momentum."""
        return self._bands

    @cached_property
    def _bands(self) -> MomentumBands:
        bonds = -np.eye(self.sites, k=1, dtype=complex)
        hoppings = Hoppings.from_matrices(np.zeros((1, 3), np.intp), (bonds + bonds.T)[None])
        positions = np.arange(self.sites, dtype=float)[:, None]
        return MomentumBands.on_mesh(hoppings, (1,), np.eye(1), positions)
