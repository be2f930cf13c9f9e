import numpy as np
import pytest
from numpy.testing import assert_allclose

from neqdmft.errors import InputError
from neqdmft.lattices.cubic import Chain, Cubic, Square

K = np.random.default_rng(0).random((9, 3))
x, y, z = np.cos(2 * np.pi * K.T)
xx, yy, _ = np.cos(4 * np.pi * K.T)


@pytest.mark.parametrize(
    ("cls", "expected"),
    [
        (Chain, -2 * x + 0.6 * xx - 0.2 * np.cos(6 * np.pi * K[:, 0])),
        (Square, -2 * (x + y) + 1.2 * x * y - 0.2 * (xx + yy)),
        (Cubic, -2 * (x + y + z) + 1.2 * (x * y + y * z + z * x) - 0.8 * x * y * z),
    ],
)
def test_dispersion_with_further_neighbours_and_the_initial_v(cls, expected):
    lattice = cls(mesh=2, v={"before": 0.5, "after": 2}, further_hopping=[-0.3, 0.1])
    assert_allclose(lattice.hamiltonian(K), 0.5 * expected[:, None, None], atol=1e-14)
    assert lattice.scale(1.0) == 2


def test_a_field_shifts_the_mesh_to_k_minus_a():
    bands = Square(mesh=[3, 4]).bands()
    kx, ky = 2 * np.pi * np.arange(3)[:, None] / 3, 2 * np.pi * np.arange(4) / 4
    energies = bands.energy(bands.shifted(bands.points, np.array([0.4, -0.1])))
    assert_allclose(energies.reshape(3, 4), -2 * (np.cos(kx - 0.4) + np.cos(ky + 0.1)), atol=1e-14)


def test_bipartite_needs_an_even_mesh_and_odd_hoppings():
    assert Cubic(mesh=[2, 4, 6]).bipartite
    assert Chain(mesh=4, further_hopping=[0, 0.2]).bipartite
    assert not Square(mesh=[4, 3]).bipartite
    assert not Square(mesh=4, further_hopping=[0.1]).bipartite


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mesh": [4, 4, 4]}, "list of 2"),
        ({"mesh": 0}, "at least 1"),
        ({"mesh": 4.5}, "whole number"),
        ({"mesh": 10**7}, "coarser mesh"),
        ({"mesh": 10**300}, "coarser mesh"),
        ({"mesh": 4, "v": "x"}, "v: "),
        ({"mesh": 4, "further_hopping": 0.3}, "further_hopping must have shape"),
        ({"mesh": 4, "further_hopping": [1] * 1000}, "at most 32"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Square(**arguments)


def test_hamiltonian_wants_three_components():
    with pytest.raises(InputError, match=r"shape \(n, 3\)"):
        Square(mesh=2).hamiltonian([0.1, 0.2])
