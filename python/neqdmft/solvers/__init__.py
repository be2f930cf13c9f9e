"""Impurity solvers: from the hybridisation to Σ or G."""

from neqdmft.solvers.falicov_kimball import FalicovKimballSolver
from neqdmft.solvers.solver import Solver, SolverRun
from neqdmft.solvers.weak_coupling import IPT, SecondBorn, WeakCoupling

SOLVERS: tuple[type[Solver], ...] = (IPT, SecondBorn, FalicovKimballSolver)

__all__ = [
    "IPT",
    "SOLVERS",
    "FalicovKimballSolver",
    "SecondBorn",
    "Solver",
    "SolverRun",
    "WeakCoupling",
]
