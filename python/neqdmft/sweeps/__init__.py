"""One run for each point of a grid of parameters."""

from neqdmft.sweeps.outcome import Sweep
from neqdmft.sweeps.running import sweep

__all__ = ["Sweep", "sweep"]
