import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import j1

import neqdmft as nq
from closed_forms import COMPONENTS, DrivenSystem, components, errors, make_grid, random_hermitian
from neqdmft.contour import (
    ContourFunction,
    convolve,
    free_green,
    free_green_from_dos,
    free_green_from_poles,
)
from neqdmft.contour.calculus import derivative, integral

GRID = make_grid(9, t_max=0.9, order=4)
few = settings(max_examples=10)
seeds = st.integers(0, 1000)
numbers = st.complex_numbers(max_magnitude=3, min_magnitude=0.1)


def some_function(seed, orbitals=2, statistics="fermion"):
    h = random_hermitian(orbitals, seed) + (4 * np.eye(orbitals) if statistics == "boson" else 0)
    return free_green(GRID, lambda t: h + t * random_hermitian(orbitals, seed + 1), statistics)


def assert_same(a, b, tolerance=1e-12):
    for name in COMPONENTS:
        np.testing.assert_allclose(getattr(a, name)[...], getattr(b, name)[...], atol=tolerance)


@pytest.mark.parametrize("sign", [-1, 1])
def test_free_function_of_a_driven_hamiltonian(sign):
    system, grid = DrivenSystem(2, sign), make_grid(50)
    green = free_green(grid, system.hamiltonian, system.statistics, before=system.before)
    assert max(errors(green, system.exact(grid, keep=4)).values()) < 1e-9


def test_free_function_of_a_quench_and_its_density():
    green = free_green(GRID, nq.Quench(before=-0.3, after=1.1))
    exact = components(GRID, np.array([[-0.3]]), np.exp(-1.1j * GRID.t)[:, None, None])
    assert max(errors(green, exact).values()) < 1e-13
    np.testing.assert_allclose(green.density_matrix(), 1 / (np.exp(-0.3 * GRID.beta) + 1))


def test_semicircle_gives_a_bessel_function_and_its_matsubara_closed_form():
    grid = make_grid(40, t_max=30, beta=30)
    green = free_green_from_dos(grid, "sqrt(4 - omega**2) / (2*pi)", [-2, 2], mu=0.4)
    t = grid.t[1:]
    expected = -1j * j1(2 * t) / t * np.exp(0.4j * t)
    np.testing.assert_allclose(green.retarded[1:, 0, 0, 0], expected, atol=1e-12)
    z = 1j * np.pi * (2 * np.arange(50) + 1) / 30 + 0.4
    expected = (z - np.sqrt(z - 2) * np.sqrt(z + 2)) / 2
    np.testing.assert_allclose(green.matsubara_frequency(range(50))[:, 0, 0], expected, atol=1e-11)


def test_poles_with_matrix_weights_are_the_free_function():
    h = random_hermitian(3, 4)
    levels, vectors = np.linalg.eigh(h)
    weights = np.einsum("ap,bp->pab", vectors, vectors.conj())
    assert_same(free_green_from_poles(GRID, levels, weights), free_green(GRID, h))


def test_phonon_propagator():
    d = free_green_from_poles(GRID, [1.5, -1.5], [1, -1], "boson")
    np.testing.assert_allclose(d.retarded[:, 0, 0, 0], -2 * np.sin(1.5 * GRID.t), atol=1e-14)
    np.testing.assert_allclose(d.matsubara_frequency(0), -2 / 1.5)
    assert_same(d.reversed(), d)


def test_a_product_of_free_lines_is_the_free_line_of_their_sum():
    a, b = free_green(GRID, 0.7), free_green(GRID, -0.4)
    pair = free_green(GRID, 1.1, "boson")  # c_a c†_b, weighted by the difference of occupations
    weight = (b.density_matrix()[0] - a.density_matrix()[0]).item().real
    bubble = -1j * a * b.reversed()
    assert bubble.hermitian
    assert_same(bubble, weight * pair)


@few
@given(seeds, numbers)
def test_pointwise_algebra_acts_on_each_component(seed, number):
    a, b = some_function(seed), number * some_function(seed + 7, statistics="boson")
    for name in ["lesser", "greater", "left_mixing", "right_mixing"]:
        first, second = getattr(a, name)[...], getattr(b, name)[...]
        np.testing.assert_allclose(getattr(a * b, name)[...], first * second, atol=1e-12)
        np.testing.assert_allclose(getattr(a @ b, name)[...], first @ second, atol=1e-12)
    np.testing.assert_allclose((a * b).matsubara, 1j * a.matsubara * b.matsubara, atol=1e-12)


@few
@given(seeds, numbers)
def test_reversal_swaps_the_arguments(seed, number):
    a = number * some_function(seed) @ some_function(seed + 3)
    back = a.reversed()
    np.testing.assert_allclose(back.lesser[...], a.greater[...].transpose(1, 0, 3, 2), atol=1e-12)
    np.testing.assert_allclose(
        back.left_mixing, a.right_mixing[...].transpose(1, 0, 3, 2), atol=1e-12
    )
    assert_same(back.reversed(), a)


@few
@given(seeds, numbers)
def test_a_slice_with_a_phase_is_reversed_like_the_whole(seed, number):
    a = some_function(seed)
    whole = (number * a * a).reversed()
    for step in (-1, 1, 9):
        np.testing.assert_allclose(
            (number * a[step] * a[step]).reversed().data, whole[step].data, atol=1e-12
        )


@few
@given(seeds, numbers)
def test_convolution_is_linear(seed, number):
    a, b, c = (some_function(seed + shift) for shift in (0, 2, 4))
    assert_same(convolve(a + number * b, c), convolve(a, c) + number * convolve(b, c))


@few
@given(seeds)
def test_scaling_by_functions_of_one_time(seed):
    a, random = some_function(seed), np.random.default_rng(seed)
    left, right = random.normal(size=(2, 11, 2, 2)) + 1j * random.normal(size=(2, 11, 2, 2))
    scaled = a.scaled(left, right)
    np.testing.assert_allclose(
        scaled.lesser, left[:-1, None] @ a.lesser[...] @ right[:-1], atol=1e-12
    )
    np.testing.assert_allclose(
        scaled.right_mixing, left[-1] @ a.right_mixing[...] @ right[:-1], atol=1e-12
    )


@pytest.mark.parametrize(
    "key",
    [
        np.s_[3],
        np.s_[:, 0],
        np.s_[-1, 2:7:2, 1],
        np.s_[..., 0, 1],
        np.s_[[1, 4], :, :, ::-1],
        np.s_[2, 2, 0, 0],
        np.s_[5:2],
    ],
)
def test_components_are_sliced_like_arrays(key):
    function = some_function(0)
    for component in (
        function.lesser,
        function.retarded,
        function.left_mixing,
        function.right_mixing,
    ):
        np.testing.assert_array_equal(component[key], np.asarray(component)[key])


def test_extrapolation_is_two_orders_above_the_grid():
    misses = []
    for steps in (20, 40):
        system, grid = DrivenSystem(1), make_grid(steps, order=4)
        green = free_green(grid, system.hamiltonian)
        exact = green[steps].data
        green.extrapolate(steps)
        misses.append(np.abs(green[steps].data - exact).max())
    assert np.log2(misses[0] / misses[1]) == pytest.approx(6, abs=0.4)


@given(st.integers(2, 9), st.lists(st.floats(-1, 1), min_size=9, max_size=9))
def test_calculus_is_exact_for_polynomials(order, coefficients):
    polynomial, t = np.polynomial.Polynomial(coefficients[: order - 1]), 0.05 * np.arange(25)
    np.testing.assert_allclose(
        integral(polynomial(t), 0.05, order), polynomial.integ()(t), atol=1e-12
    )
    np.testing.assert_allclose(
        derivative(polynomial(t), 0.05, order), polynomial.deriv()(t), atol=1e-9
    )


def test_misuse_is_refused():
    a = some_function(0)
    with pytest.raises(nq.InputError, match="needs a factor 1j"):
        ContourFunction(GRID, 2, "boson")[3] = a[3] * a[3]
    with pytest.raises(nq.InputError, match="not known to be Hermitian"):
        (a[3] @ a[3]).reversed()
    with pytest.raises(nq.InputError, match="same grid and step"):
        a[3] + a[4]
    with pytest.raises(nq.InputError, match="cannot be added"):
        a + a * a
    with pytest.raises(nq.InputError, match="a step must be"):
        a[10]
    with pytest.raises(nq.InputError, match="function of one time"):
        a.scaled(left=GRID.t)
    with pytest.raises(nq.InputError, match="beyond the cutoff"):
        free_green(GRID, 30.0)
    with pytest.raises(nq.InputError, match="positive energies"):
        free_green(GRID, -1.0, "boson")
    with pytest.raises(nq.InputError, match="GB of memory"):
        ContourFunction(make_grid(2_000_000))
    with pytest.raises(IndexError):
        a.lesser[10, 0]
