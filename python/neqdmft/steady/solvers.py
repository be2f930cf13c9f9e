"""The Falicov-Kimball and weak-coupling solvers at long times."""

from collections.abc import Mapping
from typing import cast

from neqdmft.arrays import ComplexArray, RealArray
from neqdmft.errors import InputError
from neqdmft.frequency import FloquetFunction, Line
from neqdmft.models import Hubbard, Model
from neqdmft.solvers import (
    IPT,
    NCA,
    Exact,
    FalicovKimballSolver,
    HartreeFock,
    Perturbation,
    SecondBorn,
    Solver,
)
from neqdmft.solvers.weak_coupling.solvers import Perturbative
from neqdmft.steady.nca import NonCrossingRun
from neqdmft.steady.site import Series, SteadyRun, SteadySite, Unknown

_OPPOSITE = {"up": "down", "down": "up"}
_SPIN = {"up": 1, "down": -1}


def objection(solver: type[Solver], model: Model) -> str | None:
    """Return why a solver finds no state at long times, as words that follow its name; or None."""
    if (run := RUNS.get(solver)) is None:
        return "does not find steady states" + " without the embedding cpt" * (solver is Exact)
    if run is _PerturbationRun and type(model) is not Hubbard:
        return "does not find steady states of any model but hubbard"
    if run is _PerturbationRun and getattr(model, "measure", None):
        return "does not evaluate the operators in `measure` in steady states"
    return None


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


class _PerturbationRun(SteadyRun):
    """Σ = Hartree + U(t) S(t, t′), with the lines of S from the Weiss function or from G."""

    def __init__(self, solver: Solver, site: SteadySite) -> None:
        super().__init__(solver, site)
        self.unknowns = [Unknown(block, "green") for block in site.distinct.values()]
        self._diagrams: dict[str, Line] = {}
        scheme = cast(Perturbative, solver).scheme
        if scheme.order > 2 or scheme.tadpoles != "bold":
            raise InputError('steady states take order = 1 or 2, and tadpoles = "bold"')
        self._order, self._alpha = scheme.order, None if scheme.self_consistent else scheme.alpha
        if isinstance(self._alpha, Mapping):
            if set(self._alpha) != set(_SPIN):
                raise InputError("alpha needs one number for each of up, down")
            if len(set(self._alpha.values())) > len(site.distinct):
                raise InputError("alpha must be the same for both spins of a paramagnet")

    def update(self) -> None:
        site, u = self._site, self._site.parameters["U"]
        for spin, block in site.distinct.items():
            block.mean_field[:] = self._hartree(spin, site.blocks[_OPPOSITE[spin]].density())
        if self._order == 1:
            return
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
        correlation = sum(
            (diagram.function() @ site.blocks[spin].green).equal_time_lesser()[:, 0, 0].imag
            for spin, diagram in self._diagrams.items()
        )
        double = up * down + correlation / len(site.distinct)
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


RUNS: Mapping[type[Solver], type[SteadyRun]] = {
    FalicovKimballSolver: _FalicovKimballRun,
    NCA: NonCrossingRun,
    **dict.fromkeys([IPT, SecondBorn, HartreeFock, Perturbation], _PerturbationRun),
}
"""What does each solver's work at long times. A subclass may sum other diagrams, so it has none."""
