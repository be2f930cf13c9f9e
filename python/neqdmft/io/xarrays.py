"""Results as objects of xarray, which is an optional dependency."""

import json
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

    from neqdmft.analysis import Labelled
    from neqdmft.io.report import Curves


def dataset_of(result: "Curves") -> "Dataset":
    """Return the observables and their errors over t, with attributes that netCDF can hold."""
    errors = {f"{name}_error": values for name, values in result.errors.items()}
    before = {name: {"equilibrium": value} for name, value in result.equilibrium.items()}
    dataset: Dataset = _xarray().Dataset(
        {
            name: ("t", values.copy(), before.get(name))
            for name, values in {**result.observables, **errors}.items()
        },
        {"t": result.t},
        {"mu": result.mu, "input": json.dumps(result.input)},
    )
    return dataset


def array_of(labelled: "Labelled") -> "DataArray":
    """Return an array with its axes; one of vectors gets a coordinate for each component."""
    coordinates = {}
    for name, values in labelled.axes.items():
        if values.ndim == 1:
            coordinates[name] = (name, values)
        else:
            coordinates |= {f"{name}_{i}": (name, x) for i, x in enumerate(values.T, start=1)}
    array: DataArray = _xarray().DataArray(
        np.array(labelled), coordinates, list(labelled.axes), labelled.name
    )
    return array


def _xarray() -> ModuleType:
    try:
        import xarray
    except ImportError:
        raise ImportError("to_xarray needs xarray: pip install 'neqdmft[xarray]'") from None
    return xarray
