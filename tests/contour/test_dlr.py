import numpy as np
import pytest

import neqdmft as nq
from neqdmft.contour import ImaginaryTime


def kernel(tau, omega):
    return np.exp(-np.outer(tau, omega) - np.logaddexp(0, -omega))


@pytest.mark.parametrize(
    ("beta", "cutoff", "tolerance"), [(0.1, 2, 1e-12), (16, 16, 1e-8), (100, 20, 1e-12)]
)
def test_any_pole_within_the_cutoff_is_represented(beta, cutoff, tolerance):
    nodes = ImaginaryTime.for_cutoff(beta, cutoff, tolerance)
    poles = np.concatenate(
        [np.linspace(-cutoff, cutoff, 100), np.linspace(-1, 1, 50) * min(cutoff, 9 / beta)]
    )
    tau = beta * np.concatenate([np.linspace(0, 1, 301), np.geomspace(1e-6, 1, 50)])
    values = kernel(nodes.tau / beta, beta * poles)
    bound = 20 * tolerance
    np.testing.assert_allclose(
        nodes.interpolation(tau) @ values, kernel(tau / beta, beta * poles), atol=bound
    )
    for sign in (-1, 1):
        frequencies = nodes.frequencies(sign)
        exact = (1 if sign < 0 else np.tanh(beta * poles / 2)) / (
            poles - 1j * frequencies.omega[:, None]
        )
        np.testing.assert_allclose(frequencies.from_tau @ values, exact, atol=bound)
        np.testing.assert_allclose(frequencies.to_tau @ exact, values, atol=bound)
        np.testing.assert_array_equal(frequencies.omega, -frequencies.omega[::-1])
    # ∫K(τ, ω) K(β − τ, ω) dτ = β f(ω) (1 − f(ω))
    overlaps = np.einsum("ip,ij,jp->p", values, nodes.overlap, values[::-1])
    np.testing.assert_allclose(
        overlaps,
        beta / (4 * np.cosh(np.minimum(np.abs(beta * poles), 600) / 2) ** 2),
        atol=beta * bound,
    )


def test_bad_nodes_are_refused():
    with pytest.raises(nq.InputError, match="not the nodes"):
        ImaginaryTime(1.0, [0.1, 0.5], [-1, 1])
    with pytest.raises(nq.InputError, match="lower beta"):
        ImaginaryTime.for_cutoff(1e9, 10)
    with pytest.raises(nq.InputError, match="between 0 and beta"):
        ImaginaryTime.for_cutoff(1, 10).interpolation(1.5)
