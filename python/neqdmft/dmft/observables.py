"""The observables of a step, from what the solvers, the lattice and the baths have measured."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from neqdmft.arrays import RealArray
from neqdmft.embeddings import Layout
from neqdmft.models.cluster import each_site, per_site
from neqdmft.models.model import SPINS
from neqdmft.site import Site


class Observables:
    """Averages over the lattice's sites, and the values of single places beside them."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.totals: dict[str, float] = defaultdict(float)
        self.local: dict[str, float] = defaultdict(float)

    def add(self, values: Mapping[str, float], weight: float, suffix: str = "") -> None:
        """Count the values of an impurity with its weight in the average."""
        for name, value in per_site(values, self._layout.cluster_sites).items():
            self.totals[name + suffix] += weight * value

    def add_cell(self, values: Mapping[str, float], copies: float) -> None:
        """Count what an environment or lead has measured, which stands for so many blocks."""
        shared = {}
        for name, value in values.items():
            if name.endswith(("]", "_lead_current")):
                self.local[name] += copies * value
            else:
                shared[name] = value
        self.add(shared, copies / self._layout.cell_size)

    def add_sites(self, measured: Mapping[str, float], site: Site, index: int, step: int) -> None:
        """Keep the values of an impurity's sites, if the layout tells sites apart."""
        if self._layout.models:
            self.local |= site_by_site(self._layout, index, measured, occupations(site, step))


def occupations(site: Site, step: int) -> dict[str, RealArray]:
    """Return the electrons in each orbital, by block."""
    return {name: g[step].density_matrix().diagonal().real for name, g in site.green.items()}


def site_by_site(
    layout: Layout, index: int, measured: Mapping[str, Any], electrons: Mapping[str, RealArray]
) -> dict[str, Any]:
    """Return ``density[n]`` and so on, for the lattice's sites in the impurity of this index.

    It takes what the solver has measured there, and each block's electrons with the orbital as
    their first axis.
    """
    size, found = layout.cluster_sites, dict[str, Any]()
    for n, own in enumerate(each_site(measured, size)):
        blocks = {name: np.split(x, size)[n].sum(axis=0) for name, x in electrons.items()}
        values = {"density": sum(blocks.values()) + own.pop("localized_density", 0)} | own
        if not layout.symmetric and {*SPINS} <= blocks.keys():
            values["magnetization"] = blocks["up"] - blocks["down"]
        found |= {f"{name}[{index * size + n}]": x for name, x in values.items()}
    return found
