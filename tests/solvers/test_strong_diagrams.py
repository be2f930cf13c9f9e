"""The parts of the strong-coupling solvers: diagrams, their reduction, and imaginary time."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import neqdmft as nq
from neqdmft.contour import ImaginaryTime
from neqdmft.solvers.strong_coupling import graph as graph_module
from neqdmft.solvers.strong_coupling.diagrams import sign, skeletons
from neqdmft.solvers.strong_coupling.expansion import green_series, self_energy_series
from neqdmft.solvers.strong_coupling.graph import Graph, Operation
from neqdmft.solvers.strong_coupling.nodes import OrderedNodes
from neqdmft.solvers.strong_coupling.propagators import ThermalDyson
from neqdmft.solvers.strong_coupling.states import LocalStates


def needed_by(series):
    return series.graph.needed(number for element in series.elements for _, number in element)


def test_skeletons_are_the_connected_chord_diagrams():
    assert [len(skeletons(order)) for order in range(1, 6)] == [1, 1, 4, 27, 248]
    assert skeletons(2) == [((0, 2), (1, 3))]
    assert sorted(map(sign, skeletons(3))) == [-1, 1, 1, 1]


@given(
    st.lists(st.integers(-3, 3).filter(bool), min_size=1, max_size=4), st.sampled_from([-1, 2, 1j])
)
def test_proportional_sums_are_one_function(scales, factor):
    graph = Graph()
    lines = [graph.load(Operation.LOAD_TO_END, line) for line in range(len(scales) + 1)]
    products = dict(zip(pairwise(lines), scales, strict=True))
    swapped = {(y, x): factor * scale for (x, y), scale in reversed(products.items())}
    ((scale, number),) = graph.combine(Operation.MULTIPLY_POINTS, products)
    assert graph.combine(Operation.MULTIPLY_POINTS, swapped) == [(factor * scale, number)]
    assert graph.combine(Operation.INTEGRATE_AFTER, swapped)[0][1] != number


@pytest.mark.parametrize("batch", [1, 7, 1000])
def test_waves_come_after_their_operands(batch):
    series = self_energy_series(LocalStates(nq.Hubbard(U=1), symmetric=True), 3)
    done = set()
    for wave in series.graph.waves(needed_by(series), batch):
        assert all(done.issuperset(series.graph.operands(number)) for number in wave)
        done.update(wave)
    assert done == set(needed_by(series))


@pytest.mark.parametrize(("order", "products"), [(1, 0), (2, 6), (3, 48)])
def test_number_of_matrix_products_with_spin_symmetry(order, products):
    states, total = LocalStates(nq.Hubbard(U=1), symmetric=True), 0
    for series in (self_energy_series(states, order), green_series(states, order)):
        counts = series.graph.count_terms(needed_by(series))
        total += sum(n for op, n in counts.items() if op >= Operation.INTEGRATE_BETWEEN)
    assert total == products


def test_too_many_terms_are_refused(monkeypatch):
    monkeypatch.setattr(graph_module, "_MOST_PRODUCTS", 1000)
    with pytest.raises(nq.InputError, match="lower order"):
        self_energy_series(LocalStates(nq.Kanamori(U=2, J=0.3), symmetric=True), 2)


@pytest.mark.parametrize("span", [8, 256, 11585])
def test_interpolation_does_not_amplify_noise(span):
    nodes = OrderedNodes(ImaginaryTime.for_cutoff(1, span))
    assert np.abs(nodes.shrunk).sum(axis=-1).max() < 10


def test_ordered_integrals_of_exponentials():
    nodes = OrderedNodes(ImaginaryTime.for_cutoff(50, 20))
    tau, a, b = nodes.imaginary.tau, 0.02, 9.0
    product = nodes.convolution(np.exp(-a * tau + 0j)[:, None, None]) @ np.exp(-b * tau)
    exact = (np.exp(-a * tau) - np.exp(-b * tau)) / (b - a)
    assert product == pytest.approx(exact, abs=1e-11)

    later, earlier = tau[:, None], np.outer(tau, nodes.x)
    tails = 50 * np.tensordot(nodes.tails, np.exp(-a * (50 - later) - b * (later - earlier)))
    assert tails == pytest.approx(exact[::-1], abs=1e-10)


@pytest.mark.parametrize("beta", [0.1, 5, 300])
def test_thermal_dyson_equation_is_normalised(beta):
    # One state coupled by V to another of energy E has σ(τ) = −V² exp(−Eτ).
    nodes = OrderedNodes(ImaginaryTime.for_cutoff(beta, 60))
    tau, level, other, v = nodes.imaginary.tau, -700.0, 3.0, 1.5
    sigma = -(v**2) * np.exp(-other * tau + 0j)[:, None, None]
    (p,) = ThermalDyson(nodes, [2]).solve([np.array([[level + 0j]])], [sigma])

    def exact(shifted, times):
        energies, vectors = np.linalg.eigh([[shifted, v], [v, other]])
        return np.exp(-np.multiply.outer(times, energies)) @ vectors[0] ** 2

    shifted = brentq(lambda x: exact(x, beta) - 0.5, 0, 20, xtol=1e-15)
    assert p[:, 0, 0] == pytest.approx(exact(shifted, tau), abs=1e-9)
