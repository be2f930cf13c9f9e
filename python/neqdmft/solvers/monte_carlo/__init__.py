"""Continuous-time quantum Monte Carlo on the contour (review II.C.3 and II.C.5)."""

from neqdmft.solvers.monte_carlo.solvers import CTHYB, CTINT, BoldQMC

__all__ = ["CTHYB", "CTINT", "BoldQMC"]
