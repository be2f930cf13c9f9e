"""The free chain with a wide band, against the review's closed forms (II.D.2)."""

import numpy as np
import pytest
from scipy.special import digamma, j0, jv

import neqdmft as nq

K = np.array([0.0, 0.1, 0.27, 0.6, 0.8])


def chain(field, frequency, *, gamma, beta, mu=0.0, mesh=8, **time):
    return nq.solve(
        model=nq.Hubbard(U=0, mu=mu),
        lattice=nq.Chain(mesh=mesh),
        solver=nq.SecondBorn(),
        field=field,
        baths=[nq.FermionBath(gamma=gamma, beta=beta)],
        time=nq.Floquet(frequency=frequency, **time),
    )


def occupation(k, field, gamma, beta, mu=0.0):
    """The review's n(k), whose logarithms are digamma functions at a finite temperature."""
    n = np.arange(-40, 41)
    energy = n * field + mu
    if beta == np.inf:
        logs = np.log(-energy[:, None] + 1j * gamma) - np.log(-energy - 1j * gamma)
    else:
        psi = digamma(0.5 + beta * (gamma + 1j * energy) / (2 * np.pi))
        logs = psi[:, None] - psi.conj() + 1j * np.pi
    terms = gamma / np.pi * logs / ((n - n[:, None]) * field + 2j * gamma)
    waves = jv(n, 2 / field) * np.exp(2j * np.pi * np.outer(k, n))
    return np.einsum("km,mn,kn->k", waves, terms, waves.conj()).real


def test_the_doped_chain_in_a_dc_field():
    result = chain(nq.Field(E=0.7), 0.7, gamma=0.2, beta=8, mu=0.4)
    k = np.arange(64) / 64
    n, found = occupation(k, 0.7, 0.2, 8, 0.4), result.observables
    assert found["density"] == pytest.approx(2 * n.mean(), abs=2e-6)
    assert found["current"] == pytest.approx(4 * np.mean(n * np.sin(2 * np.pi * k)), abs=2e-6)
    assert found["kinetic_energy"] == pytest.approx(
        -4 * np.mean(n * np.cos(2 * np.pi * k)), abs=2e-6
    )
    assert found["heat_flow_0"] == pytest.approx(0.7 * found["current"], abs=2e-6)
    distribution = result.momentum_distribution(k=K[:, None], t=[0, 1.3])
    assert np.abs(distribution - occupation(K, 0.7, 0.2, 8, 0.4)).max() < 2e-6


@pytest.mark.slow
def test_the_distribution_at_zero_temperature():
    result = chain(nq.DCField(amplitude=0.8, ramp=3), 0.8, gamma=0.5, beta=300, accuracy=1e-5)
    expected = occupation(K, 0.8, 0.5, np.inf)
    assert np.abs(result.momentum_distribution(k=K[:, None]) - expected).max() < 3e-5  # T²/γ²


def test_a_weak_field_gives_the_drude_current():
    field, gamma = 0.01, 1.0
    result = chain(nq.Field(E=field), field, gamma=gamma, beta=100, mesh=1, accuracy=1e-5)
    drude = 2 * 2 / (np.pi * gamma * np.sqrt(4 + gamma**2))  # for two spins
    assert result.observables["current"] / field == pytest.approx(drude, rel=3e-4)  # T², E²


@pytest.mark.slow
def test_a_weak_field_shifts_the_distribution():
    field, gamma, k = 0.03, 1.0, 2 * np.pi * 0.22
    result = chain(nq.Field(E=field), field, gamma=gamma, beta=50, mesh=1, accuracy=1e-5)
    shift = field / gamma / (1 + (2 * np.cos(k) / gamma) ** 2)
    expected = np.arctan(2 * np.cos(k - shift) / gamma) - np.arctan(2 * np.cos(k + shift) / gamma)
    forward, backward = result.momentum_distribution(k=[[0.22], [-0.22]])
    assert forward - backward == pytest.approx(expected / np.pi, rel=1e-2)


def test_an_ac_field_multiplies_the_hopping_by_j0():
    result = chain(nq.Field(A="1.7*sin(9*t)"), 9, gamma=0.4, beta=2, accuracy=1e-5)
    omega, k = np.linspace(-3, 3, 25), 2 * np.pi * np.arange(8) / 8
    t = 2 * np.pi * np.arange(64) / 64
    energies = -2 * np.cos(k[:, None] - 1.7 * np.sin(t))
    # The sidebands' weights follow from the periodic part of the phase ∫ε dt.
    orders = np.fft.fftfreq(64, 1 / 64)
    phases = np.fft.ifft(np.fft.fft(energies) * (orders != 0) / (9j * orders + (orders == 0)))
    weights = np.abs(np.fft.ifft(np.exp(-1j * phases))) ** 2
    poles = -2 * j0(1.7) * np.cos(k)[:, None] + 9 * orders
    lines = weights * 0.4 / np.pi / ((omega[:, None, None] - poles) ** 2 + 0.4**2)
    assert np.abs(result.spectral_function(omega) - lines.sum(axis=2).mean(axis=1)).max() < 1e-5


@pytest.mark.parametrize(
    ("field", "amplitude", "drift"), [("0.5*sin(2*t)", 0.5, 0), ("-2*t", 0, -2)]
)
def test_gauge_invariant_spectra(field, amplitude, drift):
    result = chain(nq.Field(A=field), 2, gamma=0.6, beta=2, accuracy=1e-5)
    x, weights = np.polynomial.legendre.leggauss(200)
    y, inner = np.polynomial.legendre.leggauss(120)
    s, omega, k, t = 15 * (x + 1), np.array([-1.5, 0.2, 1.0]), 0.15, 0.4
    times = t + np.outer(s, y) / 2
    potential = amplitude * np.sin(2 * times) + drift * times
    mean = potential @ inner / 2
    phase = -np.cos(2 * np.pi * k + mean[:, None] - potential) @ inner * s
    expected = np.exp(1j * np.outer(omega, s)) @ (15 * weights * np.exp(-1j * phase - 0.6 * s))
    found = result.spectral_function(omega, k=[k], t=t)
    assert np.abs(found - expected.real / np.pi).max() < 1e-5


def test_green_is_nan_between_sites():
    result = nq.solve(
        model=nq.Hubbard(U=0, mu=0.3),
        lattice=nq.OpenChain(sites=2),
        solver=nq.SecondBorn(),
        baths=[nq.FermionBath(gamma=0.5, beta=2)],
        time=nq.Steady(accuracy=1e-3),
    )
    rho = result.green["up"].density_matrix()[0]
    assert np.isnan(rho[[0, 1], [1, 0]]).all()
    assert rho.trace() == pytest.approx(result.observables["density"])
