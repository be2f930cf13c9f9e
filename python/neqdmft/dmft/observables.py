"""The observables of a step, from what the solvers, the lattice and the baths have measured."""

from collections import defaultdict
from collections.abc import Mapping

from neqdmft.embeddings import Layout
from neqdmft.models.cluster import per_site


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

    def add_site(self, values: Mapping[str, float], site: int) -> None:
        """Keep the values of one site under their own names, if the layout tells sites apart."""
        if self._layout.models:
            kept = (name for name in values if name != "power" and "[" not in name)
            self.local |= {f"{name}[{site}]": values[name] for name in kept}
