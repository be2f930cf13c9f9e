import numpy as np
import pytest
from scipy.linalg import expm

from neqdmft.errors import ConvergenceError
from neqdmft.manybody import magnus

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def rotating_field(t):
    return np.stack([np.cos(2 * t), np.sin(2 * t), np.full_like(t, 0.3)], axis=1)


def error(times):
    t = times[-1]
    exact = expm(-1j * t * PAULI[2]) @ expm(-1j * t * (PAULI[0] - 0.7 * PAULI[2]))
    return abs(magnus.time_ordered_exponential(PAULI, rotating_field, times)[-1] - exact).max()


@pytest.mark.parametrize("steps", [1, 7, 3000])
def test_the_accuracy_does_not_depend_on_the_step(steps):
    assert error(np.linspace(0, 50, steps + 1)) < 1e-10


def test_sixth_order_without_adaptation(monkeypatch):
    monkeypatch.setattr(magnus, "DIFFERENCE", np.inf)
    coarse, fine = (error(np.linspace(0, 2, steps + 1)) for steps in (8, 16))
    assert np.log2(coarse / fine) == pytest.approx(6, abs=0.1)


def test_noise_is_reported():
    noise = np.random.default_rng(0)
    with pytest.raises(ConvergenceError, match="noisy"):
        magnus.time_ordered_exponential(PAULI, lambda t: noise.random((t.size, 3)), np.arange(2.0))
