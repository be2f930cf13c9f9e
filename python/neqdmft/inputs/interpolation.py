"""Curves through sampled points."""

from typing import Any

import numpy as np

from neqdmft.arrays import RealArray
from neqdmft.errors import InputError

METHODS = ("auto", "spline", "monotone", "linear")

_DEGREE = 5
# With fewer points, half of them cannot tell a smooth curve from a step.
_FEWEST_TO_COMPARE = 7


def interpolate(x: RealArray, y: RealArray, method: str = "auto") -> Any:
    """Return a SciPy piecewise polynomial through the points, by one of `METHODS`."""
    try:
        with np.errstate(all="ignore"):
            return _fit(x, y, _best_method(x, y) if method == "auto" else method)
    except ValueError:
        raise InputError("the numbers are too large or too close to interpolate") from None


def _fit(x: RealArray, y: RealArray, method: str) -> Any:
    from scipy.interpolate import PchipInterpolator, make_interp_spline

    if method == "monotone":
        return PchipInterpolator(x, y)
    return make_interp_spline(x, y, k=1 if method == "linear" else min(_DEGREE, len(x) - 1))


def _best_method(x: RealArray, y: RealArray) -> str:
    """Fit every other point and judge by the rest: a spline rings at steps and on noise."""
    if len(x) < _FEWEST_TO_COMPARE:
        return "monotone"
    kept = np.arange(len(x)) % 2 == 0
    kept[-1] = True

    def miss(method: str) -> float:
        return float(np.abs(_fit(x[kept], y[kept], method)(x[~kept]) - y[~kept]).sum())

    return min(["monotone", "spline"], key=miss)
