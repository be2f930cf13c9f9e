"""Cellular DMFT, and the clusters and supercells that it is made of."""

import numpy as np
import pytest

import neqdmft as nq
from neqdmft.embeddings.cellular import Cellular
from neqdmft.lattices import OpenChain

TIME = nq.Transient(beta=2, t_max=0.6, dt=0.05)
PULSE = nq.Field(A="0.3 + 0.8*sin(t)**2")


def assert_same_observables(first, second, tolerance):
    for name in "density", "double_occupancy", "kinetic_energy", "total_energy", "current":
        expected = second.observables[name]
        np.testing.assert_allclose(first.observables[name], expected, atol=tolerance, rtol=0)


@pytest.mark.parametrize(
    ("lattice", "cluster"),
    [
        (nq.Chain(mesh=6, further_hopping=[0.3]), [3]),
        (nq.Square(mesh=[4, 3], v=0.7), [2, 1]),
        (OpenChain(sites=4), [2]),
    ],
)
def test_hartree_fock_is_local_whatever_the_cluster(lattice, cluster):
    model = nq.Hubbard(U=nq.Quench(before=1, after=2), mu=0.4)
    run = {"model": model, "lattice": lattice, "solver": "hartree_fock", "time": TIME}
    cut = nq.solve(**run, field=PULSE, embedding=Cellular(cluster=cluster))
    assert_same_observables(cut, nq.solve(**run, field=PULSE), 1e-6)


def test_free_open_chain_has_the_standing_waves():
    result = nq.solve(
        model=nq.Hubbard(U=0, mu=0.3), lattice=OpenChain(sites=5, v=0.8), solver="ipt", time=TIME
    )
    q = np.pi * np.arange(1, 6) / 6
    expected = np.sin(q) ** 2 / 3 @ np.exp(-1j * np.outer(-1.6 * np.cos(q) - 0.3, result.t))
    np.testing.assert_allclose(1j * result.green["up"].retarded[:, 0, 0, 0], expected, atol=1e-7)


def test_each_orbital_of_a_site_hops_along_an_open_chain():
    run = {"lattice": OpenChain(sites=2), "solver": "hartree_fock", "time": TIME, "field": PULSE}
    one = nq.solve(model=nq.Hubbard(U=0, mu=0.3), **run).observables
    two = nq.solve(model=nq.Kanamori(U=0, J=0, mu=0.3), **run).observables
    for name in "density", "kinetic_energy", "current":
        np.testing.assert_allclose(two[name], 2 * one[name], atol=1e-9)
