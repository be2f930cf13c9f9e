"""Perturbation theory in the interaction (review II.C.4)."""

from neqdmft.solvers.weak_coupling.migdal import Migdal
from neqdmft.solvers.weak_coupling.own_diagrams import WeakCoupling
from neqdmft.solvers.weak_coupling.solvers import IPT, HartreeFock, Perturbation, SecondBorn

__all__ = ["IPT", "HartreeFock", "Migdal", "Perturbation", "SecondBorn", "WeakCoupling"]
