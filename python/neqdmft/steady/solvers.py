"""The Falicov-Kimball and second-order solvers at long times."""

from collections.abc import Mapping

import numpy as np

from neqdmft.arrays import ComplexArray, RealArray
from neqdmft.errors import InputError
from neqdmft.frequency import FloquetFunction, Line
from neqdmft.inputs.components import describe
from neqdmft.models import Hubbard, Model
from neqdmft.solvers import IPT, NCA, FalicovKimballSolver, SecondBorn, Solver
from neqdmft.steady.nca import NonCrossingRun
from neqdmft.steady.site import Series, SteadyRun, SteadySite, Unknown

_OPPOSITE = {"up": "down", "down": "up"}
_SPIN = {"up": 1, "down": -1}


def run_class(solver: Solver, model: Model) -> type[SteadyRun]:
    """Return what does a solver's work at long times, or refuse it."""
    if type(solver) is FalicovKimballSolver:
        return _FalicovKimballRun
    if type(solver) is NCA:
        return NonCrossingRun
    if type(solver) in (IPT, SecondBorn) and type(model) is Hubbard and not model.measure:
        return _SecondOrderRun
    raise InputError(
        f"the solver {describe(solver)['kind']} finds no steady states of this model; these do: "
        "falicov_kimball, nca, and ipt and second_born for the hubbard model without `measure`; "
        "and exact with the embedding cpt"
    )


def falicov_kimball_self_energy(g: FloquetFunction, u: RealArray, w: float) -> FloquetFunction:
    """Return w (1 − w) U(t) g(t, t′) U(t′), where g has the opposite of the mean field."""
    return w * (1 - w) * g.scaled(u, u).hermitian_part()


class _FalicovKimballRun(SteadyRun):
    def __init__(self, solver: Solver, site: SteadySite) -> None:
        super().__init__(solver, site)
        self._block, self._u = site.blocks["c"], site.parameters["U"]
        self._w: float = site.model.f_density  # type: ignore[attr-defined]
        self._block.mean_field[:, 0, 0] = self._u * (self._w - 0.5)

    def update(self) -> None:
        g = self._block.weiss(-self._block.mean_field)
        self._block.self_energy = falicov_kimball_self_energy(g, self._u, self._w)

    def measure(self) -> Series:
        with_f = self._block.weiss(self._u[:, None, None] / 2)
        double = self._w * with_f.density_matrix()[:, 0, 0].real
        terms = {"U": double - (self._block.density() + self._w) / 2 + 0.25}
        return {"double_occupancy": double, **self._site.local_energy(terms)}


class _SecondOrderRun(SteadyRun):
    """Σ = Hartree + U(t) S(t, t′), with the lines of S from the Weiss function or from G."""

    def __init__(self, solver: Solver, site: SteadySite) -> None:
        super().__init__(solver, site)
        self.unknowns = [Unknown(block, "green") for block in site.distinct.values()]
        self._diagrams: dict[str, Line] = {}
        self._alpha = getattr(solver, "alpha", None)
        if isinstance(self._alpha, Mapping):
            if set(self._alpha) != set(_SPIN):
                raise InputError("alpha needs one number for each of up, down")
            if len(set(self._alpha.values())) > len(site.distinct):
                raise InputError("alpha must be the same for both spins of a paramagnet")

    def update(self) -> None:
        site, u = self._site, self._site.parameters["U"]
        for spin, block in site.distinct.items():
            block.mean_field[:] = self._hartree(spin, site.blocks[_OPPOSITE[spin]].density())
        functions = {spin: self._propagator(spin) for spin in site.distinct}
        self.propagators = [*functions.values()]
        lines = {spin: Line.of(function) for spin, function in functions.items()}
        for spin, block in site.distinct.items():
            loop = lines.get(_OPPOSITE[spin], lines[spin])
            diagram = self._diagrams[spin] = (lines[spin] * loop * loop.reversed()).scaled(right=u)
            block.self_energy = diagram.scaled(left=u).function().hermitian_part()

    def measure(self) -> Series:
        site = self._site
        up, down = (block.density() for block in site.blocks.values())
        correlations = [
            (self._diagrams[spin].function() @ block.green).equal_time_lesser()[:, 0, 0].imag
            for spin, block in site.distinct.items()
        ]
        double = up * down + np.mean(correlations, axis=0)
        terms = {"U": double - (up + down) / 2 + 0.25, "zeeman": down - up}
        return {"double_occupancy": double, **site.local_energy(terms)}

    def _hartree(self, spin: str, opposite: RealArray | float) -> ComplexArray:
        p = self._site.parameters
        return self._site.grid.matrices(p["U"] * (opposite - 0.5) - _SPIN[spin] * p["zeeman"])

    def _propagator(self, spin: str) -> FloquetFunction:
        block, alpha = self._site.blocks[spin], self._alpha
        if alpha is None:
            return block.green
        if isinstance(alpha, str):
            return block.weiss(block.mean_field)
        opposite = alpha[_OPPOSITE[spin]] if isinstance(alpha, Mapping) else alpha
        return block.weiss(self._hartree(spin, opposite))
