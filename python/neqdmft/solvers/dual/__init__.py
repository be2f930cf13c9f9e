"""Dual fermions for the impurity problem: an expansion around a small reference system."""

from neqdmft.solvers.dual.solver import DualFermion

__all__ = ["DualFermion"]
