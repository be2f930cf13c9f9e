"""Nonequilibrium dynamical mean-field theory."""

from neqdmft import contour
from neqdmft.dmft.transient import Transient
from neqdmft.embeddings import Neel, SingleSite
from neqdmft.errors import AccuracyWarning, ConvergenceError, InputError, NeqdmftError
from neqdmft.fields import ACField, DCField, Field, GaussianPulse, SingleCyclePulse
from neqdmft.inputs.parameters import Quench, Sampled
from neqdmft.lattices import (
    Bethe,
    Chain,
    Cubic,
    DensityOfStates,
    Hypercubic,
    Impurity,
    Square,
    TightBinding,
    Wannier90,
)
from neqdmft.models import FalicovKimball, Hubbard
from neqdmft.result import Result, load
from neqdmft.running import read_run_file, run, solve
from neqdmft.simulation import Simulation
from neqdmft.solvers import IPT, FalicovKimballSolver, SecondBorn, Solver, SolverRun, WeakCoupling
from neqdmft.threads import get_threads, set_threads
from neqdmft.version import __version__

__all__ = [
    "IPT",
    "ACField",
    "AccuracyWarning",
    "Bethe",
    "Chain",
    "ConvergenceError",
    "Cubic",
    "DCField",
    "DensityOfStates",
    "FalicovKimball",
    "FalicovKimballSolver",
    "Field",
    "GaussianPulse",
    "Hubbard",
    "Hypercubic",
    "Impurity",
    "InputError",
    "Neel",
    "NeqdmftError",
    "Quench",
    "Result",
    "Sampled",
    "SecondBorn",
    "Simulation",
    "SingleCyclePulse",
    "SingleSite",
    "Solver",
    "SolverRun",
    "Square",
    "TightBinding",
    "Transient",
    "Wannier90",
    "WeakCoupling",
    "__version__",
    "contour",
    "get_threads",
    "load",
    "read_run_file",
    "run",
    "set_threads",
    "solve",
]
