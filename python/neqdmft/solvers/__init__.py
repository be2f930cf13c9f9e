"""Impurity solvers: from the hybridisation to Σ or G."""

from neqdmft.solvers.exact import Exact
from neqdmft.solvers.falicov_kimball import FalicovKimballSolver
from neqdmft.solvers.solver import Solver, SolverRun
from neqdmft.solvers.strong_coupling import NCA, OCA, TOA
from neqdmft.solvers.weak_coupling import (
    IPT,
    HartreeFock,
    Migdal,
    Perturbation,
    SecondBorn,
    WeakCoupling,
)

SOLVERS: tuple[type[Solver], ...] = (
    IPT,
    SecondBorn,
    HartreeFock,
    Perturbation,
    Migdal,
    FalicovKimballSolver,
    NCA,
    OCA,
    TOA,
    Exact,
)

__all__ = [
    "IPT",
    "NCA",
    "OCA",
    "SOLVERS",
    "TOA",
    "Exact",
    "FalicovKimballSolver",
    "HartreeFock",
    "Migdal",
    "Perturbation",
    "SecondBorn",
    "Solver",
    "SolverRun",
    "WeakCoupling",
]
