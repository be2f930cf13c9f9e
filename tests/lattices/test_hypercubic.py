import numpy as np
import pytest
from numpy.testing import assert_allclose

from neqdmft.errors import InputError
from neqdmft.lattices.hypercubic import Hypercubic


def test_a_field_mixes_in_eps_bar():
    bands = Hypercubic(nodes=4).bands()
    eps, eps_bar = bands.points.T
    energies = bands.energy(bands.shifted(bands.points, np.array([0.7])))
    assert_allclose(energies[:, 0, 0], eps * np.cos(0.7) + eps_bar * np.sin(0.7), atol=1e-14)


@pytest.mark.parametrize("phases", [(16, 0), (0, 4), (1, 0.5), (3, 2)])
def test_default_nodes_give_the_gaussian_characteristic_function(phases):
    bands = Hypercubic().bands()
    value = bands.weights @ np.exp(-1j * bands.points @ phases)
    assert value == pytest.approx(np.exp(-np.dot(phases, phases) / 2), abs=1e-13)


@pytest.mark.parametrize(("order", "phase"), [(12, 2), (32, 5.9), (128, 16), (1024, 58)])
def test_the_documented_phases_are_resolved(order, phase):
    bands = Hypercubic(nodes=[order, 1]).bands()
    value = bands.weights @ np.cos(phase * bands.points[:, 0])
    assert value == pytest.approx(np.exp(-(phase**2) / 2), abs=1e-8)


def test_negligible_nodes_are_dropped_in_pairs():
    lattice = Hypercubic(nodes=[128, 12])
    bands = lattice.bands()
    assert len(bands.weights) < 128 * 12 / 2
    assert bands.weights.min() > 1e-16
    assert lattice.bipartite
    assert_allclose(bands.points, -bands.points[::-1], atol=1e-14)


def test_there_are_no_momenta():
    with pytest.raises(InputError, match="no momenta"):
        Hypercubic(nodes=2).hamiltonian(np.zeros((1, 3)))


@pytest.mark.parametrize("nodes", [0, [4], [4, 10**9], "many"])
def test_bad_nodes_are_refused(nodes):
    with pytest.raises(InputError, match="nodes must"):
        Hypercubic(nodes=nodes)
