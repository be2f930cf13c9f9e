"""Where a solver is known to fail without a sign in the run's own checks."""

import warnings

import numpy as np

from neqdmft.arrays import RealArray
from neqdmft.dmft.problem import Problem
from neqdmft.errors import AccuracyWarning
from neqdmft.solvers.weak_coupling.solvers import Perturbative

# In standard deviations of the band. On the Bethe lattice at β = 10, the compressibility of IPT
# changes sign between 3 and 4.
_STRONGEST = 3.5
_DOPED = 1e-3


def warn_of_doping(problem: Problem, t: RealArray, density: RealArray) -> None:
    """Warn of a bare expansion at a U where only particle-hole symmetry keeps it physical."""
    solver, lattice = problem.solver, problem.site_lattice
    if not isinstance(solver, Perturbative) or solver.conserving or solver.scheme.order == 1:
        return
    if not lattice.periodic or abs(density.mean() - problem.model.flavours / 2) < _DOPED:
        return
    each = problem.parameters().get("U", [])
    strongest = max((max(abs(U.initial), np.abs(U(t)).max()) for U in each), default=0)
    limit = _STRONGEST * max(lattice.largest_spread(t), lattice.initial_spectrum().spread)
    if strongest > limit:
        warnings.warn(
            f"away from half filling the bare expansion is unphysical for |U| above about "
            f"{limit:.3g}, where the density falls as mu rises, and here |U| reaches "
            f"{strongest:.3g}; use nca, oca or a Monte Carlo solver",
            AccuracyWarning,
            stacklevel=4,
        )
