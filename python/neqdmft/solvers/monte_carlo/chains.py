"""Running the kernels' Markov chains, and turning their sums into estimates."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neqdmft._native import kernels
from neqdmft.arrays import ComplexArray
from neqdmft.solvers.stochastic import Tally

_BETWEEN_SIGNALS = 0.1  # seconds after which the kernel returns, so that Ctrl-C is seen
_LEAST_ACCEPTANCE = 0.05
_MEMORY = 0.95  # the share of the earlier batches that a `Ratio` keeps at each new one


def seed_words(seeds: Sequence[np.random.SeedSequence]) -> NDArray[np.uint32]:
    """Return the seeds as the kernels take them."""
    return np.array([seed.generate_state(4) for seed in seeds], np.uint32)


class Chains:
    """Chains that measure about once for each renewal of their configurations."""

    def __init__(self, kernel: kernels.Chains, tasks: int) -> None:
        self.kernel = kernel
        # The samples, the sum of their orders, and the moves proposed and accepted, so far.
        self._totals = np.ones((tasks, 4))

    def run(self, samples: Sequence[int]) -> tuple[list[ComplexArray], Tally]:
        """Return the sums of each task over this many samples a chain, and the first's tally."""
        for task, (count, orders, proposed, accepted) in enumerate(self._totals):
            renewal = (1 + orders / count) / max(accepted / proposed, _LEAST_ACCEPTANCE)
            self.kernel.request(task, samples[task], math.ceil(renewal))
        while not self.kernel.advance(_BETWEEN_SIGNALS):
            continue
        results = [self.kernel.collect(task) for task in range(len(samples))]
        for totals, (_, orders, proposed, accepted, _) in zip(self._totals, results, strict=True):
            totals += orders.sum(), orders @ np.arange(len(orders)), proposed.sum(), accepted.sum()
        return [result[0] for result in results], Tally(*results[0][1:])


class Ratio:
    """Estimates ⟨phase × O⟩ / ⟨phase⟩ from one batch after another.

    The plain ratio of a batch has a bias that averaging does not remove, and a pole. So it is
    expanded to first order around the `reference`, which is the ratio of the last twenty or so.
    """

    def __init__(self) -> None:
        self._sums: list[Any] = [0.0, 0.0, 0.0]
        self.reference: ComplexArray = np.zeros(0, complex)

    def estimate(self, weighted: Any, phases: Any, samples: Any) -> ComplexArray:
        """Return the estimate from a batch's sums of phase × O, of the phase, and of 1."""
        batch = weighted, phases, samples
        self._sums = [_MEMORY * old + new for old, new in zip(self._sums, batch, strict=True)]
        all_weighted, all_phases, all_samples = self._sums
        self.reference = all_weighted / all_phases
        expected = samples * np.abs(all_phases) / all_samples
        return np.asarray(self.reference + (weighted - phases * self.reference) / expected)
