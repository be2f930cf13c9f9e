import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

import neqdmft as nq
from neqdmft.analysis import fourier

OMEGA = np.linspace(-4, 4, 17)
K = [[0.13, 0.4], [0.31, -0.05]]


def gauss(high, count=120):
    x, w = np.polynomial.legendre.leggauss(count)
    return high * (x + 1) / 2, high * w / 2


def semicircle(v):
    angles = np.pi * np.arange(1, 400) / 400
    return 2 * v * np.cos(angles), 2 * np.sin(angles) ** 2 / 400


@given(st.floats(-30, 30), st.integers(9, 40), st.integers(0, 7))
def test_the_fourier_rule_is_exact_for_polynomials_at_any_frequency(omega, count, power):
    dt, length = 0.1, 0.1 * (count - 1)
    weights = fourier.fourier_weights(np.array([omega]), count, dt, 8)[:, 0]
    s, w = gauss(length)
    exact = w @ ((s / length) ** power * np.exp(1j * omega * s))
    assert abs(weights @ np.linspace(0, 1, count) ** power - exact) < 1e-11


def test_photoemission_of_the_free_band(free_bethe):
    energies, weights = semicircle(0.8)
    lines = 2 * np.pi * 0.6**2 * np.exp(-((0.6 * (OMEGA[:, None] - energies + 0.3)) ** 2))
    found = free_bethe.photoemission(OMEGA, t_probe=4.03, width=0.6)
    assert_allclose(found, lines @ (weights * expit(-5 * (energies - 0.3))), atol=1e-6)


@pytest.mark.parametrize("transform", ["wigner", "forward", "backward"])
def test_a_gaussian_window_broadens_the_free_band(free_bethe, transform):
    energies, weights = semicircle(0.8)
    s, w = gauss(8)
    lines = np.cos(np.multiply.outer(OMEGA[:, None] - energies + 0.3, s)) @ (
        w * np.exp(-(s**2) / 8)
    )
    options = {"transform": transform, "window": "gaussian"}
    spectral, occupied = lines @ weights, lines @ (weights * expit(-5 * (energies - 0.3)))
    assert_allclose(free_bethe.spectral_function(OMEGA, **options), spectral / np.pi, atol=2e-6)
    assert_allclose(free_bethe.occupied_spectrum(OMEGA, **options), occupied / np.pi, atol=2e-6)


def test_the_windows_are_as_documented(free_bethe):
    s, w = gauss(2, 60)
    s, w = np.append(s, s + 2), np.append(w, w)
    shapes = {
        "none": 1,
        "hann": np.cos(np.pi * s / 8) ** 2,
        "tukey": np.where(s < 2, 1, np.cos(np.pi * (s - 2) / 4) ** 2),
    }
    for window, shape in shapes.items():
        found = free_bethe.spectral_function(OMEGA, energy=0.9, window=window, s_max=4)
        assert_allclose(found, np.cos(np.outer(OMEGA - 0.6, s)) @ (w * shape) / np.pi, atol=1e-5)


@pytest.mark.parametrize("field", ["pulse", "dc", pytest.param("circular", marks=pytest.mark.slow)])
def test_momentum_resolved_photoemission_in_a_field(free_square, field):
    free = free_square(field)
    t, w = gauss(5)
    waves = w * np.exp(-((t - 2.5) ** 2) / (2 * 0.4**2)) * np.exp(1j * np.outer(OMEGA, t))
    exact = [((waves @ free.invariant(k, t[:, None], t)[1]) * waves.conj()).sum(1).real for k in K]
    found = free.result.photoemission(OMEGA, t_probe=2.5, width=0.4, k=K)
    assert_allclose(found, exact, atol=2e-7)


@pytest.mark.parametrize(("transform", "ahead"), [("wigner", 0.5), ("forward", 1), ("backward", 0)])
def test_momentum_resolved_spectra_between_the_steps(free_square, transform, ahead):
    free, times = free_square("pulse"), [2.21, 2.75]
    s, w = gauss(2)
    waves = w * np.cos(np.pi * s / 4) ** 2 * np.exp(1j * np.outer(OMEGA, s)) / np.pi
    options = {"t": times, "transform": transform, "window": "hann", "s_max": 2, "k": K[0]}
    for part, method in enumerate([free.result.spectral_function, free.result.occupied_spectrum]):
        rows = [free.invariant(K[0], t + ahead * s, t + ahead * s - s)[part] for t in times]
        assert_allclose(method(OMEGA, **options), (rows @ waves.T).real, atol=1e-6)


def test_sum_rules_out_of_equilibrium(pumped_result):
    omega = np.linspace(-40, 40, 401)
    density = pumped_result.observables["density"][20] / 2
    occupation = pumped_result.momentum_distribution(k=[0.2], t=1.5)
    options = {"t": 1.5, "window": "hann"}
    for spectrum, weight in [
        (pumped_result.spectral_function(omega, **options), 1),
        (pumped_result.occupied_spectrum(omega, **options), density),
        (pumped_result.occupied_spectrum(omega, k=[0.2], **options), occupation),
    ]:
        assert abs(np.trapezoid(spectrum, omega) - weight) < 1e-5
    emitted = pumped_result.photoemission(omega, t_probe=1.5, width=0.25)
    assert abs(np.trapezoid(emitted, omega) / (2 * np.pi**1.5 * 0.25) - density) < 1e-6
    assert emitted.min() > -1e-7


def test_a_constant_added_to_the_vector_potential_changes_nothing(pumped, pumped_result):
    shifted = nq.solve(**pumped | {"field": nq.Field(A="pi/2 + 0.8*sin(t)**3")})
    for measure in [
        lambda result: result.photoemission(OMEGA, t_probe=1.5, width=0.3, k=[0.17]),
        lambda result: result.momentum_distribution(k=[[0.17], [0.6]]),
        lambda result: result.two_time_conductivity(),
    ]:
        assert_allclose(measure(shifted), measure(pumped_result), atol=1e-7)


def test_a_supercell_has_the_folded_spectrum(pumped_result, supercell_result):
    probe = {"t_probe": 1.5, "width": 0.3}
    folded = pumped_result.photoemission(OMEGA, k=[[0.1], [0.6]], **probe).sum(axis=0)
    found = supercell_result.photoemission(OMEGA, k=[0.2], orbital=[0, 1], **probe)
    assert_allclose(found, folded, atol=1e-6)
    local = supercell_result.spectral_function(OMEGA, orbital=1, block="down")
    assert_allclose(local, pumped_result.spectral_function(OMEGA), atol=1e-6)


FALICOV_KIMBALL = {
    "model": nq.FalicovKimball(U="1 + 0.5*sin(t)", mu=0.2, f_density=0.3),
    "solver": nq.FalicovKimballSolver(),
}
HUBBARD = {"model": nq.Hubbard(U="1 + 0.5*sin(t)", mu=0.2), "solver": nq.SecondBorn()}


@pytest.mark.parametrize(
    "nouns",
    [
        FALICOV_KIMBALL,
        HUBBARD | {"baths": [{"kind": "fermion", "gamma": 0.1, "dos": "1", "band": [-2, 2]}]},
        HUBBARD | {"baths": [{"kind": "fermion", "gamma": 0.05}]},
    ],
)
def test_the_momenta_add_up_to_the_local_spectrum(nouns):
    time = nq.Transient(beta=2, t_max=2, dt=0.05)
    result = nq.solve(lattice=nq.Chain(v=0.5, mesh=4), time=time, **nouns)
    probe, mesh = {"t_probe": 1, "width": 0.2}, np.arange(4)[:, None] / 4
    resolved = result.photoemission(OMEGA, k=mesh, **probe)
    assert_allclose(resolved.mean(axis=0), result.photoemission(OMEGA, **probe), atol=1e-6)


def test_a_wide_band_gives_a_lorentzian():
    result = nq.solve(
        model=nq.Hubbard(U=0, mu=0.3),
        lattice=nq.Chain(v=0.25, mesh=2),
        solver=nq.SecondBorn(),
        time=nq.Transient(beta=2, t_max=2, dt=0.04),
        baths=[{"kind": "fermion", "gamma": 0.2}],
    )
    z = OMEGA + 0.8 + 0.2j
    found = result.spectral_function(OMEGA, k=[0], window="none")
    assert_allclose(found, -((1 - np.exp(2j * z)) / z).imag / np.pi, atol=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"omega": [40.0]}, "π/dt"),
        ({"omega": []}, "empty"),
        ({"omega": [np.nan]}, "finite"),
        ({"t": 9}, "outside the run"),
        ({"t": 0.1}, "further from the ends"),
        ({"t": 2, "s_max": 5}, "cut off"),
        ({"window": "han"}, "hann"),
        ({"transform": "wiegner"}, "wigner"),
        ({"orbital": 1}, "orbital"),
        ({"orbital": [0, 0]}, "different"),
        ({"block": "c"}, "unknown block"),
        ({"k": [0.1]}, "no momenta"),
        ({"k": [0.1], "energy": 0}, "not both"),
    ],
)
def test_bad_spectra_are_refused(free_bethe, options, message):
    with pytest.raises(nq.InputError, match=message):
        free_bethe.spectral_function(**{"omega": OMEGA} | options)


def test_probes_that_do_not_fit(free_bethe):
    with pytest.warns(nq.AccuracyWarning, match="t = 7 is cut off"):
        free_bethe.photoemission(OMEGA, t_probe=[4, 7], width=0.5)
    with pytest.raises(nq.InputError, match="too short"):
        free_bethe.photoemission(OMEGA, t_probe=4, width=0.1)
    with pytest.raises(nq.InputError, match="outside the run"):
        free_bethe.photoemission(OMEGA, t_probe=-1, width=0.5)


@pytest.mark.slow
def test_the_hypercubic_lattice_averages_over_the_second_energy():
    v, strength, energies = 0.5, 0.8, np.array([-0.4, 0.7])
    result = nq.solve(
        model=nq.Hubbard(U=0, mu=0.2),
        lattice=nq.Hypercubic(v=v, nodes=14),
        solver=nq.SecondBorn(),
        time=nq.Transient(beta=1, t_max=2, dt=0.05),
        field=nq.Field(E=strength),
    )
    s, w = gauss(2)
    phases = np.outer(2 * np.sin(strength * s / 2) / strength, energies) - 0.2 * s[:, None]
    exact = np.cos(OMEGA * s[:, None, None] - phases[..., None]).T @ w / np.pi
    found = result.spectral_function(OMEGA, energy=energies, window="none")
    assert_allclose(found, exact.T, atol=1e-7)
