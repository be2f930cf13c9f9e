"""Perturbation theory in U (review II.C.4)."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from neqdmft import checks
from neqdmft.contour import Slice
from neqdmft.lattices import Lattice
from neqdmft.models import Hubbard, Model
from neqdmft.site import BlockDyson, Site
from neqdmft.solvers.solver import Solver, SolverRun

_OPPOSITE = {"up": "down", "down": "up"}
_SPIN = {"up": 1, "down": -1}


class WeakCouplingRun(SolverRun):
    """Σ = Hartree + U(t) S(t, t′), where `diagrams` gives S for each spin."""

    def __init__(self, site: Site, diagrams: Callable[[int], Mapping[str, Slice]]) -> None:
        self._site, self._diagrams = site, diagrams
        self._latest: dict[int, Mapping[str, Slice]] = {}

    def update(self, step: int) -> None:
        """Write the Hartree term of the full density, and the diagrams."""
        site = self._site
        u, zeeman = site.parameters["U"], site.parameters["zeeman"]
        for spin, block in site.distinct.items():
            hartree = u[step] * (site.blocks[_OPPOSITE[spin]].density(step) - 0.5)
            block.mean_field[step] = hartree - _SPIN[spin] * zeeman[step]
        diagrams = self._latest[step] = self._diagrams(step)
        for spin, block in site.distinct.items():
            block.write_self_energy(diagrams[spin].scaled(left=u))

    def measure(self, step: int) -> dict[str, float]:
        """Return the double occupancy n↑ n↓ − i (S ∗ G)^<, which stays finite at U = 0."""
        site, diagrams = self._site, self._latest.pop(step)
        up, down = (block.density(step) for block in site.blocks.values())
        correlation = sum(
            diagrams[spin].convolve_at_equal_times(block.green[step])[0, 0].imag
            for spin, block in site.distinct.items()
        )
        double = up * down + correlation / len(site.distinct)
        terms = {"U": double - (up + down) / 2 + 0.25, "zeeman": down - up}
        return {"double_occupancy": double, **site.local_energy(step, terms)}


class WeakCoupling(Solver):
    """The base of solvers for the Hubbard model that add diagrams to the Hartree term."""

    models: ClassVar[tuple[type[Model], ...]] = (Hubbard,)

    @abstractmethod
    def diagrams(self, site: Site, step: int) -> Mapping[str, Slice]:
        """Return, by spin, Σ(t, t′) beyond the Hartree term and without its first factor U(t)."""

    def start(self, site: Site, lattice: Lattice) -> SolverRun:
        """Return the solver's state for one site."""
        return WeakCouplingRun(site, partial(self.diagrams, site))


@dataclass(frozen=True, kw_only=True)
class SecondBorn(WeakCoupling):
    """Self-consistent second order: Σ_σ = Hartree + U(t) G_σ G_σ̄ G_σ̄(t′, t) U(t′)."""

    kind: ClassVar[str] = "second_born"

    @property
    def conserving(self) -> bool:
        """True."""
        return True

    def diagrams(self, site: Site, step: int) -> Mapping[str, Slice]:
        """Return the second-order diagram of the full G."""
        return _second_order(site, {spin: site.green[spin][step] for spin in site.distinct})


@dataclass(frozen=True, kw_only=True)
class IPT(Solver):
    """Iterated perturbation theory: the Hartree term, and second order in the Weiss function.

    Parameters
    ----------
    alpha
        The interaction is expanded as U (n↑ − α)(n↓ − α), so the Weiss function holds the
        potential U (α − ½). With ``"density"``, α is the density and the Weiss function holds
        the whole Hartree term, which is usually better away from half filling.
    """

    kind: ClassVar[str] = "ipt"
    models: ClassVar[tuple[type[Model], ...]] = (Hubbard,)

    alpha: float | str = 0.5

    def __post_init__(self) -> None:
        if isinstance(self.alpha, str):
            checks.choice("alpha", self.alpha, ["density"])
        else:
            checks.real("alpha", self.alpha, low=-1, high=2)

    def start(self, site: Site, lattice: Lattice) -> SolverRun:
        """Return the solver's state for one site."""
        u, zeeman = (site.parameters[name][:, None, None] for name in ("U", "zeeman"))
        weiss = {spin: BlockDyson(block) for spin, block in site.distinct.items()}
        shifts = {
            spin: block.mean_field
            if isinstance(self.alpha, str)
            else u * (self.alpha - 0.5) - _SPIN[spin] * zeeman
            for spin, block in site.distinct.items()
        }
        return WeakCouplingRun(
            site,
            lambda step: _second_order(site, {s: weiss[s].step(step, shifts[s]) for s in weiss}),
        )


def _second_order(site: Site, lines: Mapping[str, Slice]) -> dict[str, Slice]:
    diagrams = {}
    for spin, line in lines.items():
        loop = lines.get(_OPPOSITE[spin], line)
        diagrams[spin] = (line * loop * loop.reversed()).scaled(right=site.parameters["U"])
    return diagrams
