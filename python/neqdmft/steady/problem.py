"""A steady or Floquet calculation as the user states it, checked."""

from dataclasses import dataclass
from typing import ClassVar

from neqdmft.baths import FermionBath, PhononBath
from neqdmft.dmft.periodic import Floquet, LongTime, Steady
from neqdmft.dmft.problem import Problem
from neqdmft.embeddings import CPT, Neel, SingleSite
from neqdmft.errors import InputError
from neqdmft.inputs.components import kind_of
from neqdmft.inputs.parameters import as_parameter
from neqdmft.lattices import BandLattice, Impurity, Lattice
from neqdmft.models import Model
from neqdmft.solvers import Solver
from neqdmft.steady.solvers import objection


@dataclass(frozen=True)
class SteadyProblem(Problem):
    """The nouns of a run whose time domain is `Steady` or `Floquet`."""

    domain: ClassVar[type] = LongTime

    time: Steady | Floquet  # type: ignore[assignment]

    def _check_setting(self) -> None:
        if not isinstance(self.embedding, SingleSite | Neel | CPT):
            raise InputError(
                f"the embedding {kind_of(self.embedding)} needs a transient run; steady and "
                "floquet runs take single_site and neel, and steady ones also cpt"
            )
        if not isinstance(self.lattice, BandLattice | Impurity):
            raise InputError(
                f"the lattice {kind_of(self.lattice)} needs a transient run; for the steady state "
                "of one site, use an impurity without levels, and fermion baths as its reservoirs"
            )
        if isinstance(self.lattice, Impurity) and self.lattice.bath()[1].any():
            raise InputError(
                "discrete levels have no place on a grid of real frequencies; leave levels "
                "and couplings empty, and give the reservoirs as fermion baths"
            )
        super()._check_setting()
        if self.lattice.leads and (self.time.beta is None or isinstance(self.time, Floquet)):
            raise InputError(
                'leads need time = { kind = "steady", beta = ... }, whose beta is theirs; with a '
                "periodic drive, use a transient run"
            )
        self._check_baths()
        if isinstance(self.embedding, CPT):
            self._check_cpt()

    def _objection(self, solver: type[Solver], model: Model, lattice: Lattice) -> str | None:
        own = None if self.embedding.isolated else objection(solver, model)
        return own or super()._objection(solver, model, lattice)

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

    @property
    def betas(self) -> list[float]:
        """The inverse temperatures of the baths and of the leads."""
        leads = [self.time.beta] if self.lattice.leads and self.time.beta else []
        return [beta for _, beta in self.thermal_baths] + leads

    @property
    def cluster_beta(self) -> float:
        """The inverse temperature of isolated clusters."""
        return self.time.beta or self.betas[0]

    def _check_cpt(self) -> None:
        if isinstance(self.time, Floquet) or self.field is not None:
            raise InputError(
                "an isolated cluster has no unique state in a field or under a periodic drive; "
                "use the cpt embedding in a transient run, or in a steady one whose leads or baths "
                "drive the current"
            )
        if self.time.beta is None and len(set(self.betas)) > 1:
            raise InputError(
                "the baths differ in their temperatures, so give that of the clusters as the "
                "beta of time"
            )

    def _check_baths(self) -> None:
        baths = [bath for bath, _ in self.thermal_baths]
        if any(as_parameter("coupling", x.coupling)(0.0) for x in self.lattice.leads.values()):
            return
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
