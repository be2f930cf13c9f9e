import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import neqdmft as nq
from neqdmft.errors import InputError
from neqdmft.inputs.components import build
from neqdmft.lattices.tight_binding import TightBinding

K = np.random.default_rng(0).random((7, 3))
CELL = np.array([[1.5, 0.75**0.5], [1.5, -(0.75**0.5)]])


def two_bands(k):
    x, y = np.exp(2j * np.pi * k[:2])
    off_diagonal = -1 - 1 / x + 0.5j / y
    return [[0.3 + 2 * (0.2j * x / y).real, off_diagonal], [off_diagonal.conjugate(), -0.3]]


RUN_FILE = """
kind = "tight_binding"
mesh = 3
hoppings = [
    [[0, 0], 0, 0, 0.3], [[0, 0], 1, 1, -0.3], [[0, 0], 0, 1, -1], [[1, 0], 1, 0, -1],
    [[0, -1], 0, 1, { real = 0, imag = 0.5 }], [[1, -1], 0, 0, { real = 0, imag = 0.2 }],
    [[-1, 0], 0, 1, -1],
]
"""


def test_a_run_file_and_a_function_give_the_same_model():
    expected = np.array([two_bands(k) for k in K])
    from_file = build("lattice", tomllib.loads(RUN_FILE), [TightBinding])
    from_function = TightBinding(dispersion=two_bands, mesh=[3, 3], positions=[[0, 0], [0.3, 0.3]])
    assert_allclose(from_file.hamiltonian(K), expected, atol=1e-14)
    assert_allclose(from_function.hamiltonian(K), expected, atol=1e-14)
    assert_allclose(from_function.bands().vectors, from_file.bands().vectors)


@pytest.mark.parametrize("band", [lambda x: np.exp(3 * np.sin(x)), lambda x: np.cos(45 * x)])
def test_long_hoppings_are_not_aliased(band):
    lattice = TightBinding(dispersion=lambda k: band(2 * np.pi * k[0]), mesh=[4])
    assert_allclose(lattice.hamiltonian(K)[:, 0, 0], band(2 * np.pi * K[:, 0]), atol=1e-10)


@settings(max_examples=12)
@given(st.floats(-3, 3), st.floats(-3, 3))
def test_a_supercell_equals_the_primitive_cell_in_a_field(ax, ay):
    t, u = -1 + 0.4j, 0.3j
    primitive = TightBinding(
        hoppings=[[[1, 0], 0, 0, t], [[0, 1], 0, 0, -0.6], [[1, 1], 0, 0, u]],
        cell=CELL,
        mesh=[6, 3],
    )
    # The third site is counted to a neighbouring cell, which must make no difference.
    sites = [0, 1, -1]
    hoppings = [[[0, 1], i, i, -0.6] for i in range(3)]
    for i, j, cell in [(0, 1, 0), (1, 2, 1), (2, 0, 0)]:
        hoppings += [[[cell, 0], i, j, t], [[cell, 1], i, j, u]]
    supercell = TightBinding(
        hoppings=hoppings,
        cell=CELL * [[3], [1]],
        positions=[[site / 3, 0] for site in sites],
        mesh=[2, 3],
    )

    def thermal_averages(bands):
        points = bands.shifted(bands.points, np.array([ax, ay]))
        # The occupations are those before the field, as just after a sudden pulse.
        levels, states = np.linalg.eigh(bands.energy(bands.points))
        rho = states / (1 + np.exp(2 * levels - 0.5))[:, None] @ states.conj().swapaxes(1, 2)
        operators = [bands.energy(points), bands.velocity(points), bands.curvature(points)]
        traces = [np.einsum("k,k...ij,kji", bands.weights, o, rho).ravel() for o in operators]
        return np.concatenate(traces) / bands.orbitals

    expected = thermal_averages(primitive.bands())
    assert_allclose(thermal_averages(supercell.bands()), expected, atol=1e-12)


def test_the_peierls_phase_of_a_dimer_is_that_of_its_bond():
    bands = TightBinding(
        hoppings=[[0, 0, 1, -1]], cell=[[2]], positions=[[0], [0.25]], mesh=1
    ).bands()
    energy = bands.energy(bands.shifted(bands.points, np.array([0.8])))
    assert energy[0, 0, 1] == pytest.approx(-np.exp(-0.8j * 0.5))


def test_bipartite_means_that_h_changes_sign_across_the_zone():
    mixing = [[1, 0.5], [0.2, -1]]
    assert TightBinding(hoppings={(1, 0): mixing, (1, 1): mixing}, mesh=[2, 3]).bipartite
    assert not TightBinding(hoppings={1: mixing, 0: np.eye(2)}, mesh=2).bipartite


BOND = [[1], 0, 0, -1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either hoppings or dispersion"),
        ({"hoppings": []}, "must be a list"),
        ({"hoppings": [[1, 0, 0]]}, r"must be \[R, i, j, t\]"),
        ({"hoppings": [BOND, BOND]}, "given twice"),
        ({"hoppings": [BOND, [[-1], 0, 0, 1]]}, "not Hermitian"),
        ({"hoppings": [[[0], 0, 0, 1j]]}, "not Hermitian"),
        ({"hoppings": {0: [[0, 1], [0, 0]]}}, "not Hermitian"),
        ({"hoppings": {0: 1, 1: np.eye(2)}}, "same size"),
        ({"hoppings": {0: [[1, 2]]}}, "square"),
        ({"hoppings": [[[1], 1, 1, -1]]}, "counted from 0"),
        ({"hoppings": [[[1], 0, 10**12, -1]]}, "an orbital must be at most"),
        ({"hoppings": [[[0.5], 0, 0, -1]]}, "whole numbers"),
        ({"hoppings": [BOND, [[1, 0], 0, 0, -1]]}, "shape"),
        ({"hoppings": [BOND], "positions": [[0], [0.5]]}, "positions must have shape"),
        ({"hoppings": [BOND], "cell": [[0]]}, "linearly dependent"),
        ({"dispersion": "cos(k)"}, "Python function"),
        ({"dispersion": lambda k: np.cos(k[0])}, "period 1"),
        ({"dispersion": lambda k: abs(np.sin(np.pi * k[0]))}, "must be smooth"),
        ({"dispersion": lambda k: np.exp(2j * np.pi * k[0])}, "not Hermitian"),
        ({"dispersion": lambda k: k[1]}, "failed at k = .*IndexError"),
        ({"dispersion": lambda k: np.eye(1 + (k[0] > 0.5))}, "same size"),
        ({"dispersion": lambda k: 1, "mesh": 4}, "mesh as a list"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        TightBinding(**{"mesh": [4]} | arguments)


def test_positions_change_nothing_without_a_field():
    """The two orbitals are one site, so Σ has elements between their centres."""
    run = {
        "model": nq.Kanamori(U=2, J=0.3, mu=0.3),
        "solver": "second_born",
        "time": nq.Transient(beta=2, t_max=0),
    }
    hoppings = [[[0], 0, 1, -1.0], [[1], 1, 0, -0.6]]
    together, apart = (
        nq.solve(lattice=TightBinding(mesh=4, hoppings=hoppings, positions=positions), **run)
        for positions in (None, [[0], [0.3]])
    )
    np.testing.assert_allclose(
        apart.green["up"].matsubara, together.green["up"].matsubara, atol=1e-10
    )
