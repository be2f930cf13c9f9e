"""A steady or Floquet calculation as the user states it, checked."""

from dataclasses import dataclass
from typing import ClassVar

from neqdmft.baths import FermionBath, PhononBath
from neqdmft.dmft.periodic import Floquet, LongTime, Steady
from neqdmft.dmft.problem import Problem
from neqdmft.embeddings import Neel, SingleSite
from neqdmft.errors import InputError
from neqdmft.inputs.components import describe
from neqdmft.lattices import BandLattice, Impurity
from neqdmft.steady.solvers import run_class


@dataclass(frozen=True)
class SteadyProblem(Problem):
    """The nouns of a run whose time domain is `Steady` or `Floquet`."""

    domain: ClassVar[type] = LongTime

    time: Steady | Floquet  # type: ignore[assignment]

    def __post_init__(self) -> None:
        super().__post_init__()
        run_class(self.solver, self.model)
        if not isinstance(self.embedding, SingleSite | Neel):
            raise InputError("steady states take only the embeddings single_site and neel")
        self._check_baths()
        if isinstance(self.lattice, Impurity):
            if self.lattice.bath()[1].any():
                raise InputError(
                    "discrete levels have no place on a grid of real frequencies; leave levels "
                    "and couplings empty, and give the reservoirs as fermion baths"
                )
        elif not isinstance(self.lattice, BandLattice):
            raise InputError(f"the lattice {describe(self.lattice)['kind']} has no steady states")

    @property
    def thermal_baths(self) -> list[tuple[FermionBath | PhononBath, float]]:
        """Each bath with its inverse temperature."""
        pairs = []
        for index, bath in enumerate(self.baths):
            if not isinstance(bath, FermionBath | PhononBath):
                raise InputError("steady states take only fermion and phonon baths")
            if (beta := bath.beta or self.time.beta) is None:
                raise InputError(
                    f"bath {index} needs a beta, its own or that of time, since there is no "
                    "initial state to take one from"
                )
            pairs.append((bath, beta))
        return pairs

    def _check_baths(self) -> None:
        baths = [bath for bath, _ in self.thermal_baths]
        coupled = [b for b in baths if (b.gamma if isinstance(b, FermionBath) else b.g)]
        if not coupled:
            raise InputError(
                "without dissipation the steady state is not unique, since it keeps a memory of "
                'the initial state; add a bath, such as { kind = "fermion", gamma = 0.05, '
                "beta = 10 }, or use a transient run"
            )
        if all(bath.conserves_density for bath in coupled) and self.model.density is None:
            raise InputError(
                "phonons exchange no electrons, so the steady state is not unique at a given mu; "
                "give the model's density instead, or add a fermion bath"
            )
