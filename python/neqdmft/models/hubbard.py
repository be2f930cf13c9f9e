"""The Hubbard model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from neqdmft.inputs.parameters import ParameterLike
from neqdmft.manybody.operators import Operator, fermion, number
from neqdmft.models.operator_model import OperatorModel


@dataclass(frozen=True, kw_only=True)
class Hubbard(OperatorModel):
    """H = U (n↑ − ½)(n↓ − ½) − zeeman (n↑ − n↓) − μ (n↑ + n↓).

    Parameters
    ----------
    U
        The interaction. It may depend on time, like `zeeman` and `mu`.
    zeeman
        The magnetic field, as an energy.
    mu
        The chemical potential; the default, 0, is half filling on a symmetric band.
    density
        In place of `mu`, the initial n↑ + n↓.
    """

    kind: ClassVar[str] = "hubbard"
    time_dependent: ClassVar[tuple[str, ...]] = ("U", "zeeman")

    U: ParameterLike
    zeeman: ParameterLike = 0.0

    @property
    def spin_symmetric(self) -> bool:
        """Whether there is no magnetic field."""
        return self.parameters()["zeeman"].is_zero

    def hamiltonian(self) -> Operator:
        """Return H_loc(t) without the term −μ N."""
        p, up, down = self.parameters(), number(fermion("up")), number(fermion("down"))
        return (up - 0.5) * (down - 0.5) * p["U"] - (up - down) * p["zeeman"]

    def own_observables(self) -> dict[str, Operator]:
        """Return the double occupancy."""
        return {"double_occupancy": number(fermion("up")) * number(fermion("down"))}

    def excitation_energy(self, sizes: Mapping[str, float]) -> float:
        """Return the position of the Hubbard bands."""
        return sizes["U"] / 2 + sizes["zeeman"]
