"""Local Hamiltonians."""

from neqdmft.models.falicov_kimball import FalicovKimball
from neqdmft.models.hubbard import Hubbard
from neqdmft.models.model import Model
from neqdmft.models.operator_model import OperatorModel

MODELS: tuple[type[Model], ...] = (Hubbard, FalicovKimball)

__all__ = ["MODELS", "FalicovKimball", "Hubbard", "Model", "OperatorModel"]
