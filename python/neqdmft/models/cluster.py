"""Several sites as one impurity."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from neqdmft.errors import InputError
from neqdmft.inputs.components import describe
from neqdmft.inputs.parameters import Parameter
from neqdmft.manybody.operators import Operator
from neqdmft.models.model import Model
from neqdmft.models.operator_model import PROBABILITY, OperatorModel


@dataclass(frozen=True, kw_only=True)
class Cluster(OperatorModel):
    """Copies of a model, whose orbitals follow one another site by site.

    The mode ``up`` of site 0 is named ``up_0``. The Hamiltonian and the observables are sums over
    the sites. The hopping among them is not here: it is the lattice's `Block.onsite`.
    """

    kind: ClassVar[str] = "cluster"

    original: OperatorModel
    size: int

    def __post_init__(self) -> None:
        """Check nothing, since `original` has checked itself."""

    @classmethod
    def of(cls, model: Model, size: int) -> Model:
        """Return the cluster of so many sites; that of one site is the model itself."""
        if size == 1:
            return model
        if not isinstance(model, OperatorModel):
            raise InputError(
                f"the model {describe(model)['kind']} has no operator Hamiltonian, so its sites "
                "cannot be joined into a cluster; use the embedding single_site"
            )
        density = None if model.density is None else size * model.density
        return cls(original=model, size=size, mu=model.mu, density=density, measure=model.measure)

    @property
    def blocks(self) -> tuple[str, ...]:
        """Those of `original`."""
        return self.original.blocks

    @property
    def orbitals(self) -> int:
        """Those of all sites."""
        return self.size * self.original.orbitals

    @property
    def spin_symmetric(self) -> bool:
        """That of `original`."""
        return self.original.spin_symmetric

    def parameters(self) -> dict[str, Parameter]:
        """Return those of `original`."""
        return self.original.parameters()

    def excitation_energy(self, sizes: Mapping[str, float]) -> float:
        """Return that of `original`."""
        return self.original.excitation_energy(sizes)

    def hamiltonian(self) -> Operator:
        """Return the sum of the sites' Hamiltonians."""
        return self._hamiltonian

    def fermions(self) -> dict[str, list[Operator]]:
        """Return the annihilators that hop, site by site, for each block."""
        return {name: self._copies(*group) for name, group in self.original.fermions().items()}

    def localized_fermions(self) -> list[Operator]:
        """Return those of all sites."""
        return self._copies(*self.original.localized_fermions())

    def observables(self) -> dict[str, Operator]:
        """Return those of `original`, summed over the sites."""
        return {name: self._summed(o) for name, o in self.original.observables().items()}

    def derived_observables(self, means: Mapping[str, float]) -> dict[str, float]:
        """Return `size` times those of the average site."""
        derived = self.original.derived_observables({n: x / self.size for n, x in means.items()})
        return {name: self.size * value for name, value in derived.items()}

    @cached_property
    def _hamiltonian(self) -> Operator:
        return self._summed(self.original.hamiltonian())

    def _copies(self, *operators: Operator) -> list[Operator]:
        return [on_site(operator, site) for site in range(self.size) for operator in operators]

    def _summed(self, operator: Operator) -> Operator:
        copies = self._copies(operator)
        terms = (term for copy in copies for term in copy.terms.items())
        return Operator(terms, (mode for copy in copies for mode in copy.modes))


def per_site(values: Mapping[str, float], size: int) -> dict[str, float]:
    """Return a cluster's observables for one site; the probabilities of its states stay."""
    if size == 1:
        return dict(values)
    return {n: x if n.startswith(f"{PROBABILITY}[") else x / size for n, x in values.items()}


def on_site(operator: Operator, site: int) -> Operator:
    """Return an operator of one site as it acts on that site of a `Cluster`."""
    return operator.renamed({mode.name: f"{mode.name}_{site}" for mode in operator.modes})
