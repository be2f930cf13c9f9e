"""Functions of time that are read from a table."""

import os
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from neqdmft import checks
from neqdmft.arrays import RealArray
from neqdmft.errors import InputError
from neqdmft.inputs.components import prefixed
from neqdmft.inputs.interpolation import METHODS, interpolate
from neqdmft.inputs.tables import Table, read_table

# How far, in units of the table's length, rounding may carry a time past either end.
_ROUNDING = 1e-12
_TIME_NAME = re.compile(r"(t|(?i:time))( ?[(\[/].*)?")


@dataclass(frozen=True, kw_only=True)
class Sampled:
    """A function of time from a table whose first column is the time.

    The table must cover the run, from t = 0 to its end: it is never extrapolated.

    Parameters
    ----------
    file
        A text file of numbers in columns, such as a CSV file.
    column
        The name of the column of values, or its number (the time is column 1). Needed only if
        there are more than two columns.
    scale
        A factor on the values.
    time_scale
        A factor on the times, which turns the file's unit into that of the run.
    interpolation
        ``"spline"`` (of degree five) suits smooth data. ``"monotone"`` (piecewise cubic) never
        overshoots, so it suits steps and noise. ``"linear"`` joins the points by straight lines.
        ``"auto"`` takes whichever of the first two predicts left-out points better.
    """

    file: str | os.PathLike[str]
    column: int | str | None = None
    scale: float = 1.0
    time_scale: float = 1.0
    interpolation: str = "auto"
    _table: Table = field(init=False, repr=False, compare=False)
    _curve: Any = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        checks.real("scale", self.scale)
        checks.positive("time_scale", self.time_scale)
        checks.choice("interpolation", self.interpolation, METHODS)
        table = read_table(self.file)
        is_time = [bool(_TIME_NAME.fullmatch(name)) for name in table.names]
        if any(is_time) and not is_time[0]:
            raise InputError(
                f"{table.where(0)}: the time must be the first column, not {table.names[0]!r:.60}"
            )
        values = table.column(self.column)
        with prefixed(str(table.path)):
            curve = interpolate(table.values[:, 0], values, self.interpolation)
        object.__setattr__(self, "file", str(table.path.absolute()))
        object.__setattr__(self, "_table", table)
        object.__setattr__(self, "_curve", curve)

    def __call__(self, t: ArrayLike) -> RealArray:
        """Return the interpolated values at the times `t`."""
        return self._evaluate(self._curve, t)

    def derivative(self, t: ArrayLike) -> RealArray:
        """Return the exact derivative of the interpolant."""
        with np.errstate(all="ignore"):  # an overflow is refused with the values
            slope = self._curve.derivative()
        return self._evaluate(lambda x: slope(x) / self.time_scale, t)

    def integral(self, t: ArrayLike) -> RealArray:
        """Return the exact integral of the interpolant from 0 to `t`."""
        self(0.0)  # the table must cover both ends
        with np.errstate(all="ignore"):
            primitive = self._curve.antiderivative()
        return self._evaluate(lambda x: (primitive(x) - primitive(0.0)) * self.time_scale, t)

    def _evaluate(self, curve: Any, t: ArrayLike) -> RealArray:
        times = np.asarray(t, dtype=float)
        first, last = (float(x) * self.time_scale for x in self._table.values[[0, -1], 0])
        slack = _ROUNDING * (last - first)
        if np.any(times < first - slack):
            raise self._too_short(0, f"starts at t = {first:.12g}", times.min())
        if np.any(times > last + slack):
            raise self._too_short(-1, f"ends at t = {last:.12g}", times.max())
        with np.errstate(all="ignore"):
            values = np.asarray(self.scale * curve(times / self.time_scale), dtype=float)
        if not np.isfinite(values).all():
            raise InputError(f"{self.file} is not finite at t = {times[~np.isfinite(values)][0]:g}")
        return values

    def _too_short(self, row: int, extent: str, needed: float) -> InputError:
        return InputError(
            f"{self._table.where(row)}: the table {extent}, but the run needs t = {needed:.12g}; "
            "add rows, since a table is never extrapolated"
        )
