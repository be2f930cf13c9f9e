"""How a run went."""

from collections.abc import Mapping
from dataclasses import dataclass

from neqdmft.arrays import IndexArray


@dataclass(frozen=True, eq=False)
class Statistics:
    """Iteration counts, the drift of conserved quantities, and timings.

    Attributes
    ----------
    equilibrium_iterations
        The iterations of the initial state.
    iterations
        Those of each time step. The first steps are iterated together and share one count.
    drift
        The largest change of ``"density"``, and of ``"energy"`` less the work done on the system
        and the flow into baths; each only where the exact dynamics conserves it.
    seconds
        The ``"total"`` wall time; that of the ``"setup"``, ``"equilibrium"`` and ``"steps"``; and
        the shares of the ``"solver"``, the ``"lattice"`` and the ``"baths"`` in those.
    warnings
        The text of each `AccuracyWarning` that the run gave.
    """

    equilibrium_iterations: int
    iterations: IndexArray
    drift: Mapping[str, float]
    seconds: Mapping[str, float]
    warnings: tuple[str, ...] = ()
