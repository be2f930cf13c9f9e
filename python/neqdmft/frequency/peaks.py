"""Inverses with peaks that are far narrower than the grid's spacing.

Such an inverse has not decayed by the longest time, although its self-energy may have. It is
integrated on panels that are refined towards the peaks, and spread over the grid by the transpose
of the interpolation. That leaves it exact up to nearly the longest time, and fades it out there.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from neqdmft.arrays import ComplexArray, RealArray
from neqdmft.frequency.function import FloquetFunction
from neqdmft.frequency.grid import FrequencyGrid
from neqdmft.frequency.tails import applied, interpolation

_NODES, _WEIGHTS = leggauss(16)
_LAST_TERMS = legvander(_NODES, 15)[:, -2:] * _WEIGHTS[:, None]
_STEPS_PER_PANEL = 4
_PARTS = 4  # into which a panel is cut
_LEVELS = 18
_MOST_PANELS = 256  # that are cut at once; more can only be noise


class PeakedInverse:
    """Inverts functions with Im X^R, Im X^K ≥ 0, whose inverses have weights of about 1."""

    def __init__(self, grid: FrequencyGrid, accuracy: float) -> None:
        self._accuracy = accuracy
        # Floquet matrices pair frequencies that are Ω/2 apart, so all half zones share the panels.
        self._zones = grid if grid.harmonics else replace(grid, modes=1, points=grid.size)
        count = math.ceil(self._zones.points / 2 / _STEPS_PER_PANEL)
        self._width = self._zones.points / 2 / count  # in steps
        self._starts = self._width * np.arange(count, dtype=float)
        self._first = self._interpolation(self._starts, self._width)

    def __call__(self, function: FloquetFunction) -> FloquetFunction:
        """Return the inverse, without what lies beyond the longest time."""
        grid, given = function.grid, np.concatenate([function.retarded, function.keldysh])
        starts, width, matrix, total = self._starts, self._width, self._first, np.zeros_like(given)
        for level in range(_LEVELS):
            nodes = replace(self._zones, points=2 * len(starts) * len(_NODES))
            inverse = FloquetFunction(
                nodes, *np.split(_positive(applied(matrix, given)), 2)
            ).inverse()
            values = np.concatenate([inverse.retarded, inverse.keldysh])
            panels = values.reshape(len(values), -1, len(starts), len(_NODES), values[0, 0].size)
            terms = np.abs(np.tensordot(panels, _LAST_TERMS, (3, 0))).max(axis=(0, 1, 3, 4))
            rough = terms * width * grid.d_omega > self._accuracy
            rough &= level < _LEVELS - 1 and rough.sum() <= _MOST_PANELS
            weights = np.outer(~rough, width / 2 * _WEIGHTS)[..., None]
            total += applied(matrix.T, (panels * weights).reshape(values.shape))
            if not rough.any():
                break
            width /= _PARTS
            starts = np.add.outer(starts[rough], width * np.arange(_PARTS)).ravel()
            matrix = self._interpolation(starts, width)
        return FloquetFunction(grid, *np.split(total, 2))

    def _interpolation(self, starts: RealArray, width: float) -> Any:
        places = np.add.outer(starts, width * (_NODES + 1) / 2).ravel()
        offsets = np.arange(0, self._zones.size, self._zones.points // 2)
        return interpolation(places, self._zones.size, offsets)


def _positive(both: ComplexArray) -> ComplexArray:
    """Mend the rates that rounding or a coarse grid has made negative, in place."""
    for part in np.split(both, 2):
        diagonal = np.einsum("waa->wa", part[len(part) // 2])
        diagonal.imag = np.abs(diagonal.imag)
    return both
