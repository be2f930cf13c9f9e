"""The self-consistent hybridisation expansion (review II.C.5): NCA, OCA and third order."""

from neqdmft.solvers.strong_coupling.solvers import NCA, OCA, TOA

__all__ = ["NCA", "OCA", "TOA"]
