"""What experiments measure, computed from the Green's functions of a result."""

from neqdmft.analysis.labelled import Labelled
from neqdmft.analysis.methods import Analysis

__all__ = ["Analysis", "Labelled"]
