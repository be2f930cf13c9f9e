"""The occupation of the states at each frequency."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from neqdmft import checks
from neqdmft.analysis import Labelled, fourier
from neqdmft.analysis.labelled import Axis
from neqdmft.analysis.momenta import Orbitals
from neqdmft.errors import InputError
from neqdmft.result import Result


def distribution_function(
    result: Result,
    omega: ArrayLike,
    *,
    t: ArrayLike | None = None,
    transform: str = "wigner",
    window: str = "tukey",
    s_max: float | None = None,
    block: str | None = None,
    orbital: Orbitals = 0,
    threshold: float = 0.02,
) -> Labelled:
    """Return f(ω, t) = Im G^<(ω, t) / 2π A(ω, t), which is the Fermi function in equilibrium.

    Parameters
    ----------
    result
        The run.
    omega, t, transform, window, s_max, block, orbital
        As in `Result.spectral_function`.
    threshold
        Where A is below this part of its peak, there are too few states and f is NaN.
    """
    if not isinstance(result, Result):
        raise InputError(f"expected the result of a run, not {result!r:.100}")
    checks.real("threshold", threshold, low=0, high=1)
    grid = result.state.grid
    frequencies = fourier.frequency_axis(omega, grid)
    options: dict[str, Any] = {"t": t, "transform": transform, "window": window, "s_max": s_max}
    options |= {"block": block, "orbital": orbital}
    everywhere = np.linspace(-np.pi, np.pi, 2 * grid.steps + 1) / grid.dt
    whole = np.asarray(
        result.spectral_function(np.append(frequencies.values, everywhere), **options)
    )
    states = whole[..., : len(frequencies.values)]
    occupied = result.occupied_spectrum(frequencies.values, **options)
    values = np.asarray(occupied) / np.where(
        states > threshold * whole.max(axis=-1, keepdims=True), states, np.nan
    )
    times = [Axis("t", x) for name, x in occupied.axes.items() if name == "t"]
    return Labelled.of("distribution_function", values, [*times, frequencies])
