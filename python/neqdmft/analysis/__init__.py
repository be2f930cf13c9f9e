"""What experiments measure, computed from the Green's functions of a result."""

from neqdmft.analysis.labelled import Labelled

__all__ = ["Labelled"]
