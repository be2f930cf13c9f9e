"""Perturbation theory in the interaction (review II.C.4)."""

from neqdmft.solvers.weak_coupling.solvers import IPT, SecondBorn, WeakCoupling

__all__ = ["IPT", "SecondBorn", "WeakCoupling"]
