import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import digamma, jv

import neqdmft as nq
from neqdmft.frequency import FloquetFunction, FrequencyGrid, Line, solve_dyson
from neqdmft.frequency.function import inverse_green


def dagger(x):
    return x.conj().swapaxes(-1, -2)


def random_function(grid, orbitals, rng):
    """A Hermitian function with a definite imaginary part."""
    shape = (2, len(grid.orders), grid.size, orbitals, orbitals)
    retarded, keldysh = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    retarded[grid.harmonics] += 4j * len(grid.orders) * orbitals * np.eye(orbitals)
    return FloquetFunction(grid, retarded, keldysh - dagger(keldysh[::-1]))


@settings(max_examples=25, deadline=None)
@given(*(st.integers(*r) for r in [(0, 3), (1, 2), (0, 8), (1, 3), (1, 3), (0, 99)]))
def test_the_banded_sum_equals_dense_inversions(harmonics, stride, reach, orbitals, threads, seed):
    grid = FrequencyGrid(frequency=1, modes=7, points=10, harmonics=harmonics, stride=stride)
    rng = np.random.default_rng(seed)
    z, weights = random_function(grid, orbitals, rng), rng.random(3)
    energies = rng.normal(size=(3, 2 * reach + 1, orbitals, orbitals, 2)) @ [1, 1j]
    energies += dagger(energies[:, ::-1])
    retarded = keldysh = 0
    for weight, energy in zip(weights, energies, strict=True):
        lags = np.subtract.outer(range(7), range(7))
        blocks = energy[np.clip(lags + reach, 0, 2 * reach)] * (abs(lags) <= reach)[..., None, None]
        g = np.linalg.inv(z.matrices("retarded") - np.block([list(row) for row in blocks]))
        retarded = retarded + weight * g
        keldysh = keldysh - weight * g @ z.matrices("keldysh") @ dagger(g)
    before = nq.get_threads()
    nq.set_threads(2 * threads - 1)
    try:
        ours = z.sum_of_inverses(energies, weights)
    finally:
        nq.set_threads(before)
    expected = FloquetFunction.from_matrices(grid, retarded, keldysh)
    assert np.abs(ours.retarded - expected.retarded).max() < 1e-13
    assert np.abs(ours.keldysh - expected.keldysh).max() < 1e-13


def test_a_convolution_is_the_product_of_floquet_matrices():
    grid = FrequencyGrid(frequency=1, modes=12, points=8, harmonics=2)
    rng = np.random.default_rng(1)
    a, b = (random_function(grid, 2, rng) for _ in range(2))
    product = a.matrices("retarded") @ b.matrices("lesser")
    product += a.matrices("lesser") @ b.matrices("advanced")
    middle = (slice(None), slice(10, 14), slice(10, 14))
    assert np.abs((a @ b).matrices("lesser") - product)[middle].max() < 1e-11


def test_the_chain_in_a_dc_field_has_the_bessel_form():
    """The review's G^R, with the order of the second Bessel function put right."""
    field, gamma, k = 0.7, 0.2, 0.4
    grid = FrequencyGrid(frequency=field, modes=61, points=4, harmonics=20)
    bath = FloquetFunction.thermal(grid, -1j * gamma, beta=5)
    green = solve_dyson(-2 * np.cos(k + field * grid.t), bath).matrices("retarded")[1]
    modes, orders = np.arange(25, 36), np.arange(61)
    bessel = jv(orders - modes[:, None], 2 / field) * np.exp(-1j * modes * k)[:, None]
    expected = bessel / (grid.omega[1] + orders * field + 1j * gamma) @ dagger(bessel)
    assert np.abs(green[25:36, 25:36] - expected).max() < 1e-12


@pytest.fixture(scope="module")
def level():
    """A level at 0.3 + 0.8 cos Ωt in a wide band, and its retarded function."""
    grid = FrequencyGrid(frequency=1.5, modes=41, points=48, harmonics=10)
    bath = FloquetFunction.thermal(grid, -0.4j, beta=3, mu=0.1)

    def exact(t, u):
        phase = 0.3 * (t - u) + 0.8 / 1.5 * (np.sin(1.5 * t) - np.sin(1.5 * u))
        return -1j * np.exp(-1j * phase - 0.4 * np.abs(t - u))

    return solve_dyson(0.3 + 0.8 * np.cos(1.5 * grid.t), bath), exact


def test_two_times_include_the_tails(level):
    green, exact = level
    t = np.array([0.0, 0.01, 0.9, 5.3])
    expected = exact(t[:, None], t) * (t[:, None] >= t)
    assert np.abs(green.two_time("retarded", t, t)[..., 0, 0] - expected).max() < 1e-6
    assert np.abs(green.two_time("advanced", t, t)[..., 0, 0] - dagger(expected)).max() < 1e-6


def test_the_wigner_form_is_the_transform_over_the_relative_time(level):
    green, exact = level
    x, weights = np.polynomial.legendre.leggauss(300)
    s, omega = 25 * (x + 1), np.array([-1.234, 0.31, 2.7])
    expected = np.exp(1j * np.outer(omega, s)) @ (25 * weights * exact(0.7 + s / 2, 0.7 - s / 2))
    assert np.abs(green.wigner("retarded", omega, [0.7])[0, :, 0, 0] - expected).max() < 1e-6


def test_the_mean_density_of_a_driven_level(level):
    orders = np.arange(-12, 13)
    shifted = 0.5 + 3 / (2 * np.pi) * (0.4 + 1j * (0.2 + 1.5 * orders))
    expected = jv(orders, 0.8 / 1.5) ** 2 @ (0.5 - digamma(shifted).imag / np.pi)
    assert level[0].density_matrix().mean() == pytest.approx(expected, abs=1e-7)


def test_a_line_gives_back_the_retarded_part(level):
    green = level[0]
    again = Line.of(green).function()
    assert np.abs(again.retarded - green.retarded)[:, np.abs(green.grid.omega) < 15].max() < 1e-6


def test_lines_multiply_reverse_and_scale_pointwise():
    grid = FrequencyGrid(frequency=2, modes=31, points=16, harmonics=6)
    matrix = np.array([[1, 0.3j], [0.5, -0.7]])

    def shape(t, u, energy):
        envelope = np.exp(-((t - u) ** 2) / 2 - 1j * energy * (t - u))
        return (envelope * (2 + np.cos(t + u)))[..., None, None] * matrix

    line = Line.from_two_times(
        grid, greater=lambda t, u: shape(t, u, 1), lesser=lambda t, u: shape(t, u, -0.5)
    )
    diagram = (line @ line.reversed() - 2j * line).scaled(np.sin(2 * grid.t), np.cos(2 * grid.t))
    t, u = np.array([0.2, 1.1])[:, None], np.array([0.5, -0.4, 1.0])
    inner = shape(t, u, 1) @ shape(u, t, -0.5).swapaxes(-1, -2) - 2j * shape(t, u, 1)
    expected = (np.sin(2 * t) * np.cos(2 * u))[..., None, None] * inner
    assert np.abs(diagram.function().two_time("greater", t[:, 0], u) - expected).max() < 1e-7


def test_the_dyson_equation_holds_with_complex_orbitals():
    grid = FrequencyGrid(frequency=2, modes=25, points=32, harmonics=9)
    hop = 0.4 * np.exp(2j * grid.t)[:, None, None] * np.array([[0, 1], [0, 0]])
    h = hop + dagger(hop) + np.diag([0.2, -0.5])
    bath = FloquetFunction.thermal(grid, -1j * np.array([[0.5, 0.1j], [-0.1j, 0.6]]), beta=2)
    one = inverse_green(h, bath) @ solve_dyson(h, bath)
    inside = grid.tails.inside
    assert np.abs(one.retarded[grid.harmonics, inside] - np.eye(2)).max() < 1e-12
    assert np.abs(one.keldysh[:, inside]).max() < 1e-12


def test_wrong_arguments_are_named(level):
    green, grid = level[0], level[0].grid
    other = FloquetFunction.local(FrequencyGrid.stationary(omega_max=8, d_omega=0.1), 1)
    for message, call in {
        "points must be even": lambda: FrequencyGrid(frequency=1, modes=30, points=5),
        "harmonics must be at most": lambda: FrequencyGrid(
            frequency=1, modes=3, points=64, harmonics=3
        ),
        "must have the shape": lambda: FloquetFunction(grid, np.zeros(3), np.zeros(3)),
        "one grid": lambda: green + other,
        "Hermitian function": lambda: green.scaled(left=1 + np.cos(1.5 * grid.t)).inverse(),
        "h must be Hermitian": lambda: solve_dyson(1j, green),
        "function of one time": lambda: green.scaled(np.ones(3)),
        "frequencies up to": lambda: green.wigner("lesser", [100.0]),
        "unknown component": lambda: green.matrices("mixed"),
    }.items():
        with pytest.raises(nq.InputError, match=message):
            call()
