"""The energy, electrons and heat that flow into a bath.

With the trace taken at equal times, a bath with the self-energy Σ_b takes electrons at the rate
−2 Re (G ∗ Σ_b)^<, and H − μN at the rate −2 Re (i∂_t G ∗ Σ_b)^<. For a conserving solver these
rates add up to what the system loses. The second is that of the bath's own energy plus the
coupling energy.
"""

from abc import abstractmethod

import numpy as np

from neqdmft.baths.bath import BathRun
from neqdmft.contour import EQUILIBRIUM, Slice
from neqdmft.site import Block


class MeteredRun(BathRun):
    """A bath whose observables follow from its rates of taking electrons and H − μN."""

    def __init__(self, block: Block, mu: float) -> None:
        self._block, self._grid, self._mu = block, block.green.grid, mu
        self._flows: list[dict[str, float]] = []
        self._heat_flow = np.zeros(self._grid.steps + 1)

    @abstractmethod
    def _rates(self, step: int) -> tuple[float | None, float | None]:
        """Return the two rates: None if it takes no electrons, or if the energy is unknown."""

    def measure(self, step: int) -> dict[str, float]:
        """Return the flows and the heat taken since t = 0, which all vanish in equilibrium."""
        if step == EQUILIBRIUM:
            return dict.fromkeys(["particle_flow", "energy_flow", "heat_flow", "heat"], 0.0)
        if step == 0:  # Monte Carlo solvers measure the whole contour again and again
            self._flows = []
        width = self._grid.width(step)
        self._flows += [self._flows_at(n) for n in range(len(self._flows), width)]
        if "heat_flow" not in (flows := self._flows[step]):
            return flows
        return flows | {"heat": float(self._grid.weights(step) @ self._heat_flow[:width])}

    def _flows_at(self, step: int) -> dict[str, float]:
        particles, energy = self._rates(step)
        flows = {} if particles is None else {"particle_flow": particles}
        if energy is not None:
            system_mu = (self._block.onsite[step] - self._block.level[step])[0, 0].real
            flows["energy_flow"] = energy + system_mu * (particles or 0)
            flows["heat_flow"] = self._heat_flow[step] = energy - self._mu * (particles or 0)
        return flows


def on_each_orbital(scalar: Slice, orbitals: int) -> Slice:
    """Return a Hermitian scalar slice times the unit matrix."""
    return scalar if orbitals == 1 else scalar.with_data(scalar.data * np.eye(orbitals), 1)
