import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import j0

import neqdmft as nq
from neqdmft.frequency import floquet_modes

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def test_a_rotating_field_has_the_rabi_solution():
    def h(t):
        return 0.6 * Z + 0.3 * (X * np.cos(2 * t) + Y * np.sin(2 * t))

    found = floquet_modes(h, frequency=2, times=16)
    assert found.quasienergies == pytest.approx([-0.5, 0.5], abs=1e-9)  # ±(Ω/2 − Rabi)
    states = found.modes * np.exp(-1j * np.outer(found.t, found.quasienergies))[:, None]
    for t, state in zip(found.t, states, strict=True):
        evolution = expm(-1j * t * Z) @ expm(-1j * t * (-0.4 * Z + 0.3 * X))
        assert np.abs(state - evolution @ states[0]).max() < 1e-9


def test_an_ac_field_multiplies_the_hopping_of_a_ring_by_j0():
    hop = -np.roll(np.eye(18), 1, axis=0)

    def h(t):
        forward = hop * np.exp(1.3j * np.sin(5 * t))
        return forward + forward.conj().T

    expected = np.sort(-2 * j0(1.3) * np.cos(2 * np.pi * np.arange(18) / 18))
    assert floquet_modes(h, frequency=5).quasienergies == pytest.approx(expected, abs=1e-9)


def test_the_hamiltonian_may_jump():
    found = floquet_modes(lambda t: 0.7 * X if t % 1 < 0.3 else Z, frequency=2 * np.pi, times=1)
    expected = np.sort(-np.angle(np.linalg.eigvals(expm(-0.7j * Z) @ expm(-0.21j * X))))
    assert found.quasienergies == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("h", "message"),
    [(np.cos, "period"), (lambda t: X + 1j * Z, "Hermitian"), (X, "function of t")],
)
def test_refusals(h, message):
    with pytest.raises(nq.InputError, match=message):
        floquet_modes(h, frequency=3)
