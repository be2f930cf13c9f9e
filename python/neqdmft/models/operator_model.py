"""Models whose local Hamiltonian is an operator, so that any many-body solver can take them."""

import re
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain

from neqdmft.errors import InputError
from neqdmft.manybody.operators import Operator, fermion, named_operators, number
from neqdmft.models.model import SPINS, Model

# What the loop measures itself.
_TAKEN = re.compile(
    r"t|power|work|magnetization|(localized_)?density|(kinetic|interaction|total)_energy"
    r"|current(_.)?|(particle|energy)_flow_\d+|probability\b.*"
)


@dataclass(frozen=True, kw_only=True)
class OperatorModel(Model):
    """A site with the Hamiltonian H_loc − μ N, whose states are all in thermal equilibrium.

    Parameters
    ----------
    measure
        Further observables: Hermitian operators of the site, by name.
    """

    measure: Mapping[str, Operator] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_measure()

    @property
    def localized_flavours(self) -> int:
        """The number of `localized_fermions`."""
        return len(self.localized_fermions())

    @abstractmethod
    def hamiltonian(self) -> Operator:
        """Return H_loc(t) without the term −μ N."""

    def fermions(self) -> dict[str, list[Operator]]:
        """Return the annihilators of the orbitals that hop, for each block."""
        return {name: [fermion(name)] for name in self.blocks}

    def localized_fermions(self) -> list[Operator]:
        """Return the annihilators of the electrons that count in N but do not hop."""
        return []

    def electrons(self) -> Operator:
        """Return the N that μ multiplies, whose mean is the ``density``."""
        return number(*chain(*self.fermions().values(), self.localized_fermions()))

    def spin_flip(self) -> dict[str, str]:
        """Return the new name of each mode when the blocks are exchanged.

        If the model is `spin_symmetric`, this is a symmetry once all spins are turned over too:
        ``find_symmetry(blocks, model.spin_flip(), flip_spins=True)``.
        """
        return {"up": "down", "down": "up"} if self.blocks == SPINS else {}

    def observables(self) -> dict[str, Operator]:
        """Return the operators to measure, by name: the model's own, and those of `measure`."""
        return self.own_observables() | dict(self.measure or {})

    def own_observables(self) -> dict[str, Operator]:
        """Return the observables that come with the model."""
        return {}

    def _check_measure(self) -> None:
        if not (operators := named_operators("measure", self.measure)):
            return
        modes = (self.hamiltonian() + self.electrons()).modes
        own = self.own_observables()
        for name, operator in operators.items():
            if not name.isidentifier() or _TAKEN.fullmatch(name) or name in own:
                problem = "is taken" if name.isidentifier() else "must be letters, digits and _"
                raise InputError(f"measure: the name {name!r:.100} {problem}")
            for mode in set(operator.modes) - set(modes):
                raise InputError(
                    f"measure: {name} has the mode {mode}, which is not among the model's: "
                    + ", ".join(map(str, modes))
                )
