"""The exact solution of the Falicov-Kimball impurity (review II.C.2).

G is the average of the free functions with and without an f electron. With w = ⟨n_f⟩, that is

    Σ = U (w − ½) + w (1 − w) U(t) g(t, t′) U(t′),    g⁻¹ = i∂_t + μ + U (w − ½) − Δ,

which takes one Dyson equation instead of two, and gives the lattice the Σ that it wants.
"""

from dataclasses import dataclass
from typing import ClassVar

from neqdmft.contour import Slice
from neqdmft.lattices import Lattice
from neqdmft.models import FalicovKimball, Model
from neqdmft.site import BlockDyson, Site
from neqdmft.solvers.solver import Solver, SolverRun


@dataclass(frozen=True, kw_only=True)
class FalicovKimballSolver(Solver):
    """The exact solver of the Falicov-Kimball model."""

    kind: ClassVar[str] = "falicov_kimball"
    models: ClassVar[tuple[type[Model], ...]] = (FalicovKimball,)

    @property
    def conserving(self) -> bool:
        """True."""
        return True

    def start(self, site: Site, lattice: Lattice) -> SolverRun:
        """Return the solver's state for one site."""
        return _Run(site, site.model.f_density)  # type: ignore[attr-defined]


class _Run(SolverRun):
    def __init__(self, site: Site, f_density: float) -> None:
        self._site, self._block, self._w = site, site.blocks["c"], f_density
        self._u = site.parameters["U"]
        self._block.mean_field[:, 0, 0] = self._u * (f_density - 0.5)
        self._dyson = BlockDyson(self._block)
        self._latest: dict[int, Slice] = {}

    def update(self, step: int) -> None:
        g = self._dyson.step(step, -self._block.mean_field)
        self._latest[step] = self._w * (1 - self._w) * g.scaled(right=self._u)
        self._block.write_self_energy(self._latest[step].scaled(left=self._u))

    def measure(self, step: int) -> dict[str, float]:
        density, green = self._block.density(step), self._block.green[step]
        double = (
            self._w * density + self._latest.pop(step).convolve_at_equal_times(green)[0, 0].imag
        )
        terms = {"U": double - (density + self._w) / 2 + 0.25}
        return {"double_occupancy": double, **self._site.local_energy(step, terms)}
