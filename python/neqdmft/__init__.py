"""Nonequilibrium dynamical mean-field theory."""

from neqdmft import contour, frequency, io, thermalization
from neqdmft.analysis import Labelled
from neqdmft.baths import FermionBath, PhononBath
from neqdmft.convergence import converge
from neqdmft.dmft.periodic import Floquet, Steady
from neqdmft.dmft.transient import Transient
from neqdmft.embeddings import ChargeOrder, Neel, SingleSite, Superconductor
from neqdmft.errors import AccuracyWarning, ConvergenceError, InputError, NeqdmftError
from neqdmft.fields import ACField, DCField, Field, GaussianPulse, SingleCyclePulse
from neqdmft.inputs.parameters import Quench, Ramp, Sampled
from neqdmft.lattices import (
    Bethe,
    Chain,
    Cubic,
    DensityOfStates,
    Hypercubic,
    Impurity,
    OpenChain,
    Square,
    TightBinding,
    Wannier90,
)
from neqdmft.lattices.hybridization import Hybridization
from neqdmft.manybody import Operator, boson, fermion, number, spin
from neqdmft.models import (
    FalicovKimball,
    Holstein,
    Hubbard,
    HubbardHolstein,
    Kanamori,
    KondoLattice,
    LocalModel,
    PeriodicAnderson,
)
from neqdmft.probe import ProbeResponse, probe_conductivity
from neqdmft.result import Result, load
from neqdmft.running import read_run_file, run, solve
from neqdmft.simulation import Simulation
from neqdmft.solvers import (
    CTHYB,
    CTINT,
    IPT,
    NCA,
    OCA,
    TOA,
    BoldQMC,
    DualFermion,
    Exact,
    FalicovKimballSolver,
    HartreeFock,
    Migdal,
    MonteCarlo,
    Perturbation,
    SecondBorn,
    Solver,
    SolverRun,
    WeakCoupling,
)
from neqdmft.steady.result import SteadyResult
from neqdmft.sweeps import Sweep, sweep
from neqdmft.threads import get_threads, set_threads
from neqdmft.version import __version__

__all__ = [
    "CTHYB",
    "CTINT",
    "IPT",
    "NCA",
    "OCA",
    "TOA",
    "ACField",
    "AccuracyWarning",
    "Bethe",
    "BoldQMC",
    "Chain",
    "ChargeOrder",
    "ConvergenceError",
    "Cubic",
    "DCField",
    "DensityOfStates",
    "DualFermion",
    "Exact",
    "FalicovKimball",
    "FalicovKimballSolver",
    "FermionBath",
    "Field",
    "Floquet",
    "GaussianPulse",
    "HartreeFock",
    "Holstein",
    "Hubbard",
    "HubbardHolstein",
    "Hybridization",
    "Hypercubic",
    "Impurity",
    "InputError",
    "Kanamori",
    "KondoLattice",
    "Labelled",
    "LocalModel",
    "Migdal",
    "MonteCarlo",
    "Neel",
    "NeqdmftError",
    "OpenChain",
    "Operator",
    "PeriodicAnderson",
    "Perturbation",
    "PhononBath",
    "ProbeResponse",
    "Quench",
    "Ramp",
    "Result",
    "Sampled",
    "SecondBorn",
    "Simulation",
    "SingleCyclePulse",
    "SingleSite",
    "Solver",
    "SolverRun",
    "Square",
    "Steady",
    "SteadyResult",
    "Superconductor",
    "Sweep",
    "TightBinding",
    "Transient",
    "Wannier90",
    "WeakCoupling",
    "__version__",
    "boson",
    "contour",
    "converge",
    "fermion",
    "frequency",
    "get_threads",
    "io",
    "load",
    "number",
    "probe_conductivity",
    "read_run_file",
    "run",
    "set_threads",
    "solve",
    "spin",
    "sweep",
    "thermalization",
]
