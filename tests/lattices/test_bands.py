"""What holds for every band structure."""

import json
import pickle

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from neqdmft.errors import InputError
from neqdmft.inputs.components import build, describe
from neqdmft.lattices.cubic import Chain, Cubic, Square
from neqdmft.lattices.dos import DensityOfStates
from neqdmft.lattices.hypercubic import Hypercubic
from neqdmft.lattices.stored_bands import bands_from_arrays
from neqdmft.lattices.tight_binding import TightBinding

WITH_FIELD = {
    "chain": Chain(mesh=5, further_hopping=[0.3]),
    "square": Square(mesh=[3, 4], v={"before": 1, "after": 2}, further_hopping=[-0.3, 0.1]),
    "cubic": Cubic(mesh=3),
    "hypercubic": Hypercubic(nodes=[6, 5]),
    "oblique": TightBinding(
        hoppings={(0, 0): [[0.2, 1j], [-1j, -0.4]], (1, -1): [[0.3j, 0.5], [0.1 - 0.2j, 0.7]]},
        cell=[[1.0, 0.2], [-0.5, 1.3]],
        positions=[[0.1, 0.0], [0.4, 0.7]],
        mesh=[3, 2],
    ),
}
LATTICES = WITH_FIELD | {
    "formula": DensityOfStates(dos="2*omega", band=[0, 1], nodes=7),
    "table": DensityOfStates(dos=np.ones(11), energies=np.linspace(0, 1, 11), nodes=7),
}
every_lattice = pytest.mark.parametrize("lattice", LATTICES.values(), ids=LATTICES)


@pytest.mark.parametrize("lattice", WITH_FIELD.values(), ids=WITH_FIELD)
def test_velocity_and_curvature_are_derivatives_with_respect_to_a(lattice):
    bands = lattice.bands()
    bands.require_field()
    A = np.array([0.3, -0.8, 0.5])[: bands.dimension]

    def derivative(function):
        steps = 1e-5 * np.eye(bands.dimension)
        ahead, behind = (bands.shifted(bands.points[:, None], A + s * steps) for s in (1, -1))
        return (function(ahead) - function(behind)) / 2e-5

    points = bands.shifted(bands.points, A)
    assert_allclose(bands.velocity(points), -derivative(bands.energy), atol=1e-8)
    assert_allclose(bands.curvature(points), -derivative(bands.velocity), atol=1e-8)


@pytest.mark.parametrize("lattice", WITH_FIELD.values(), ids=WITH_FIELD)
@given(st.lists(st.floats(-10, 10), min_size=6, max_size=6))
def test_shifts_add_up(lattice, numbers):
    bands = lattice.bands()
    a, b = np.reshape(numbers, (2, 3))[:, : bands.dimension]
    twice = bands.shifted(bands.shifted(bands.points, a), b)
    assert_allclose(twice, bands.shifted(bands.points, a + b), atol=1e-12)


@every_lattice
def test_methods_broadcast_over_times_and_return_hermitian_matrices(lattice):
    bands = lattice.bands()
    n, d, leading = bands.dimension, bands.orbitals, (4, len(bands.weights))
    points = bands.shifted(bands.points, np.random.default_rng(0).normal(size=(4, 1, n)))
    for method, axes in [(bands.energy, ()), (bands.velocity, (n,)), (bands.curvature, (n, n))]:
        matrices = method(points)
        assert matrices.shape == (*leading, *axes, d, d)
        assert matrices.dtype == complex
        assert_array_equal(matrices, matrices.conj().swapaxes(-1, -2))
        assert_allclose(method(points[2, 1]), matrices[2, 1], atol=1e-14)
    assert bands.weights.sum() == pytest.approx(1, abs=1e-14)
    with pytest.raises(ValueError, match="read-only"):
        bands.points[0] = 0


def test_many_points_are_taken_in_chunks():
    bands = WITH_FIELD["oblique"].bands()
    points = np.random.default_rng(1).random((50_000, 3))
    assert_allclose(bands.energy(points)[::997], bands.energy(points[::997]), atol=1e-14)


def test_a_with_the_wrong_number_of_components_is_refused():
    square, dos = LATTICES["square"].bands(), LATTICES["formula"].bands()
    with pytest.raises(InputError, match="2 components"):
        square.shifted(square.points, np.ones(1))
    with pytest.raises(InputError, match="no momenta"):
        dos.shifted(dos.points, np.ones(1))


def assert_same_bands(first, second):
    assert type(first) is type(second)
    for name, array in first.to_arrays().items():
        assert_array_equal(array, second.to_arrays()[name])


@every_lattice
def test_bands_survive_hdf5(lattice, tmp_path):
    with h5py.File(tmp_path / "bands.h5", "w") as file:
        file.update(lattice.bands().to_arrays())
    with h5py.File(tmp_path / "bands.h5") as file:
        loaded = bands_from_arrays({name: data[()] for name, data in file.items()})
    assert_same_bands(loaded, lattice.bands())


@every_lattice
def test_lattices_survive_a_run_file_and_pickling(lattice):
    table = json.loads(json.dumps(describe(lattice)))
    assert_same_bands(build("lattice", table, [type(lattice)]).bands(), lattice.bands())
    assert_same_bands(pickle.loads(pickle.dumps(lattice)).bands(), lattice.bands())


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("kind", lambda a: np.asarray(b"momenta"), "did you mean 'momentum'"),
        ("weights", lambda a: 2 * a, "sum to 1"),
        ("weights", lambda a: a[1:], "shape"),
        ("points", lambda a: a * np.nan, "finite"),
        ("matrices", lambda a: a + 1j, "Hermitian"),
        ("vectors", lambda a: a + 1, "from −R"),
        ("vectors", lambda a: a * 0.5, "whole numbers"),
        ("centres", lambda a: a[:1], "shape"),
        ("cell", lambda a: np.ones((3, 4)), "at most 3"),
        ("why_no_field", lambda a: np.ones(2), "text"),
        ("extra", lambda a: np.ones(2), "must hold"),
    ],
)
def test_damaged_arrays_are_refused(name, damage, message):
    arrays = LATTICES["oblique"].bands().to_arrays()
    with pytest.raises(InputError, match=message):
        bands_from_arrays(arrays | {name: damage(arrays.get(name))})
