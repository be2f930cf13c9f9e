"""The protocol of baths."""

from abc import ABC, abstractmethod
from typing import ClassVar

from neqdmft.contour import Slice
from neqdmft.site import Block


class BathRun(ABC):
    """A bath at work on one block of one site.

    Attributes
    ----------
    damping
        The γ of a term −iγ δ(t − t′) in its retarded self-energy.
    """

    damping: float = 0.0

    @abstractmethod
    def self_energy(self, step: int) -> Slice:
        """Return this step of the rest of its self-energy, from the block's present G."""

    @abstractmethod
    def measure(self, step: int) -> dict[str, float]:
        """Return the flows into the bath at a converged step, ``energy_flow`` among them."""


class Bath(ABC):
    """An environment of its own on every site, which takes up energy.

    Attributes
    ----------
    conserves_density
        Whether it exchanges no electrons.
    """

    kind: ClassVar[str]
    conserves_density: ClassVar[bool]

    @abstractmethod
    def excitation_energy(self) -> float:
        """Return the largest energy that it exchanges at once, which the grid must resolve."""

    @abstractmethod
    def attach(self, block: Block) -> BathRun:
        """Return the bath's state for one block."""
