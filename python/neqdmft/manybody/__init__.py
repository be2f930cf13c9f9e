"""Many-body operators, their conserved blocks, and exact diagonalisation."""

from neqdmft.manybody.blocks import Blocks, Transition
from neqdmft.manybody.exact import ExactDiagonalization
from neqdmft.manybody.modes import Mode
from neqdmft.manybody.operators import Operator, Spin, boson, fermion, number, spin
from neqdmft.manybody.space import HilbertSpace
from neqdmft.manybody.symmetry import Equivalent, Symmetry, equivalent_blocks, find_symmetry

__all__ = [
    "Blocks",
    "Equivalent",
    "ExactDiagonalization",
    "HilbertSpace",
    "Mode",
    "Operator",
    "Spin",
    "Symmetry",
    "Transition",
    "boson",
    "equivalent_blocks",
    "fermion",
    "find_symmetry",
    "number",
    "spin",
]
