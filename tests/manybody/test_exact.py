import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from neqdmft.errors import ConvergenceError, InputError
from neqdmft.inputs.parameters import Quench
from neqdmft.manybody import ExactDiagonalization, boson, evolution, fermion, spin

up, down = fermion("up"), fermion("down")
n_up, n_down = up.dag * up, down.dag * down
LOCAL = {"density": n_up + n_down, "double_occupancy": n_up * n_down}


def close(actual, expected, tolerance=1e-10):
    assert_allclose(actual, expected, rtol=0, atol=tolerance)


def hubbard(U, mu):
    return U * (n_up - 0.5) * (n_down - 0.5) - mu * (n_up + n_down)


def bath(levels, couplings):
    h = 0
    for i, (level, coupling) in enumerate(zip(levels, couplings, strict=True)):
        for name, c in [("up", up), ("down", down)]:
            b = fermion(f"bath{i}_{name}")
            h += level * b.dag * b + coupling * (c.dag * b + b.dag * c)
    return h


def holstein_impurity():
    b = boson("b", states=10)
    coupling = Quench(before=0.2, after=0.5) * (b + b.dag) * (n_up + n_down - 1)
    return hubbard(2, 0.3) + 1.5 * b.dag * b + coupling + bath([-0.5], [0.15])


# The last rows of the reference tables exact_impurity and exact_holstein, from an independent
# diagonalisation (stated to 1e-7): density, double occupancy, G^R(t, 0) and G^<(t, 0).
@pytest.mark.parametrize(
    ("h", "beta", "steps", "expected"),
    [
        (
            hubbard(Quench(before=2, after=4), -0.7) + bath([-0.8, 0.5], [0.4, 0.3]),
            3,
            50,
            [
                0.868026894044,
                0.011446953226,
                0.386646916694 + 0.115352975149j,
                -0.325425787377 + 0.045814054j,
            ],
        ),
        (
            holstein_impurity(),
            2,
            100,
            [
                1.07944964186,
                0.117549924611,
                -0.103737516531 + 0.028911464642j,
                -0.16271278459 - 0.159052892356j,
            ],
        ),
    ],
)
def test_reference_tables(h, beta, steps, expected):
    exact = ExactDiagonalization(
        h, beta=beta, dt=0.02, steps=steps, fermions=[up], observables=LOCAL
    )
    greater, lesser = exact.greater(steps)[0, 0, 0], exact.lesser(steps)[0, 0, 0]
    local = [values[-1] for values in exact.observables.values()]
    close([*local, greater - lesser, lesser], expected, 1e-9)


def assert_free(exact, h0, u, beta):
    """Compare with free fermions that start from h0 and have one-particle propagators u."""
    energies, vectors = np.linalg.eigh(h0)

    def occupied(tau):  # exp(τh) f(h)
        weights = np.exp(tau * energies - np.logaddexp(0, beta * energies))
        return vectors * weights @ vectors.conj().T

    close(exact.matsubara, [-occupied(beta - tau) for tau in exact.tau])
    back, last = u.conj().swapaxes(1, 2), len(u) - 1
    for n in range(len(u)):
        close(exact.lesser(n, last), 1j * u[n] @ occupied(0) @ back)
        close(exact.greater(n, last), -1j * u[n] @ occupied(beta) @ back)
        close(exact.left_mixing(n), [1j * u[n] @ occupied(tau) for tau in exact.tau])


def quadratic(matrix, modes):
    return sum(x * modes[a].dag * modes[b] for (a, b), x in np.ndenumerate(matrix))


@pytest.mark.parametrize("dt", [0.05, 2.5])
@pytest.mark.parametrize("beta", [0.7, 100])
def test_rotating_complex_hopping(beta, dt):
    # Rabi's problem: the hopping v exp(-iωt) is constant in a rotating frame.
    v, omega = 0.8 * np.exp(0.4j), 3.0
    h0 = np.array([[0.9, v], [v.conjugate(), -0.4]])
    hop = v * up.dag * down * "cos(3*t)" - 1j * v * up.dag * down * "sin(3*t)"
    exact = ExactDiagonalization(
        0.9 * n_up - 0.4 * n_down + hop + hop.dag,
        beta=beta,
        dt=dt,
        steps=6,
        tau=beta * np.array([0, 0.01, 0.5, 0.3, 0.98, 1]),
        fermions=[up, down],
    )
    frame = np.diag([omega, 0])
    u = np.array([expm(-1j * frame * t) @ expm(-1j * (h0 - frame) * t) for t in exact.t])
    assert_free(exact, h0, u, beta)


@pytest.mark.parametrize("beta", [1, 12, 100])
@pytest.mark.parametrize("switch", [0, 0.3, 0.3001, 0.437])
def test_a_jump_of_a_complex_matrix_at_any_time(beta, switch, monkeypatch):
    monkeypatch.setattr(evolution, "CHUNK_ELEMENTS", 100)
    random = np.random.default_rng(1).normal(size=(2, 3, 3, 2)) @ [1, 1j]
    h0, change = random + random.conj().swapaxes(1, 2)
    modes = [fermion(name) for name in "cab"]
    jump = (lambda t: float(t >= switch)) if switch else Quench(before=0, after=1)
    exact = ExactDiagonalization(
        quadratic(h0, modes) + jump * quadratic(change, modes),
        beta=beta,
        dt=0.3,
        steps=3,
        tau=beta * np.array([0, 0.02, 0.6, 0.99, 1]),
        fermions=modes,
    )
    u = [
        expm(-1j * (h0 + change) * max(t - switch, 0)) @ expm(-1j * h0 * min(t, switch))
        for t in exact.t
    ]
    assert_free(exact, h0, np.array(u), beta)


def test_anomalous_components():
    gap = 0.3 + 0.5j
    pairing = gap * up.dag * down.dag
    h = 0.4 * n_up + 0.1 * n_down + pairing + pairing.dag
    exact = ExactDiagonalization(h, beta=4, dt=0.5, steps=3, tau=[0, 1], fermions=[up, down.dag])
    nambu = np.array([[0.4, gap], [gap.conjugate(), -0.1]])
    assert_free(exact, nambu, np.array([expm(-1j * nambu * t) for t in exact.t]), 4)


@pytest.mark.parametrize(("beta", "U", "mu"), [(2, 1.5, 0.4), (100, 20, 0), (100, 20, 9.99)])
def test_hubbard_atom(beta, U, mu):
    tau = beta * np.array([0, 1e-3, 0.4, 1])
    h = hubbard(Quench(before=U, after="2 + t"), mu)
    exact = ExactDiagonalization(h, beta=beta, dt=0.4, steps=5, tau=tau, fermions=[up, down])
    energies = np.array([U / 4, -U / 4 - mu, U / 4 - 2 * mu])
    energies -= energies.min()
    z = np.exp(-beta * energies) @ [1, 2, 1]
    p = np.exp(-beta * energies) / z
    t = exact.t
    phases = np.exp(1j * (mu * t + np.outer([0.5, -0.5], 2 * t + t**2 / 2)))
    decay = np.exp(-np.outer(tau, energies[:2]) - np.outer(beta - tau, energies[1:])) / z
    for n in range(6):
        both = (phases[:, n, None] * phases[:, : n + 1].conj()).T
        close(exact.lesser(n), np.multiply.outer(1j * both @ p[1:], np.eye(2)))
        close(exact.greater(n), np.multiply.outer(-1j * both @ p[:2], np.eye(2)))
        close(exact.left_mixing(n)[:, 1, 1], 1j * decay @ phases[:, n])
    close([values[-1] for values in exact.probabilities([up, down]).values()], p[[0, 1, 1, 2]])


def test_driven_kondo_spin_and_phonon_against_the_full_density_matrix():
    s, b = spin("S", S=1), boson("b", states=2)
    flip = (1 + 0.5j) * up.dag * down * s.minus
    h0 = hubbard(2, 0.3) + 0.7 * (flip + flip.dag) + 0.2 * s.z + b.dag * b + bath([0.2], [0.6])
    drive = (b + b.dag) * n_up + s.z * n_down
    observables = {"flip": flip, "drive": "sin(2*t)" * drive, "x": s.x + s.z}
    exact = ExactDiagonalization(
        h0 + observables["drive"], beta=1.5, dt=0.5, steps=2, fermions=[up], observables=observables
    )
    space = exact.blocks.space

    def dense(operator):
        return space.matrix(operator).toarray()

    def schroedinger(t, u, h0=space.matrix(h0), drive=space.matrix(drive)):  # noqa: B008
        return -1j * ((h0 + np.sin(2 * t) * drive) @ u.reshape(space.size, -1)).ravel()

    start = np.eye(space.size, dtype=complex).ravel()
    solution = solve_ivp(schroedinger, (0, 1), start, "DOP853", rtol=1e-13, atol=1e-13)
    u, rho = solution.y[:, -1].reshape(space.size, -1), expm(-1.5 * dense(h0))
    rho /= rho.trace()

    def mean(operator, left=1):
        return np.trace(rho @ np.dot(left, u.conj().T) @ dense(operator) @ u)

    close(exact.observables["flip"][-1], mean(flip))
    close(exact.observables["drive"][-1], np.sin(2) * mean(drive))
    close(exact.observables["x"][-1], mean(s.x + s.z))
    assert [np.iscomplexobj(v) for v in exact.observables.values()] == [True, False, False]
    close(exact.lesser(2)[0, 0, 0], 1j * mean(up, left=dense(up.dag)))
    probabilities = exact.probabilities([s, up])
    close(probabilities["S=-1 up=1"][-1], mean(s.z * (s.z - 1) / 2 * n_up))
    close(sum(probabilities.values()), 1)


def test_an_equilibrium_needs_no_steps_and_no_fermions():
    s = spin("S")
    exact = ExactDiagonalization(s.x, beta=2, dt=1, steps=0, observables={"x": s.x})
    close(exact.observables["x"], [-np.tanh(1) / 2])
    assert exact.lesser(0).shape == (1, 0, 0)
    driven = ExactDiagonalization("1 + t" * s.x, beta=2, dt=1, steps=0, observables={"x": s.x})
    close(driven.observables["x"], exact.observables["x"])


def test_a_singular_parameter_does_not_converge():
    with pytest.raises(ConvergenceError, match=r"near t = 0\.3"):
        ExactDiagonalization("1/(t - 1/pi)**2" * n_up, beta=1, dt=0.5, steps=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"beta": 0}, "beta must be positive"),
        ({"tau": [0, 1.5]}, "tau must be at most 1"),
        ({"tau": 0.5}, "tau must"),
        ({"steps": 10**7}, "4 states over 10000000 steps needs about"),
        ({"fermions": up}, "list of operators"),
        ({"observables": {"n": "n_up"}}, "observable 'n' must be an operator"),
        ({"observables": [n_up]}, "dict of operators"),
        ({"hamiltonian": bath([1] * 12, [1] * 12)}, "67108864 states"),
        ({"hamiltonian": "t" * up.dag * down}, "not Hermitian at t"),
    ],
)
def test_bad_input(change, message):
    arguments = {"hamiltonian": hubbard(1, 0), "beta": 1, "dt": 0.1, "steps": 2, "fermions": [up]}
    with pytest.raises(InputError, match=message):
        ExactDiagonalization(**arguments | change)


def test_rows_beyond_the_last_step_are_refused():
    exact = ExactDiagonalization(n_up, beta=1, dt=0.1, steps=2, fermions=[up])
    with pytest.raises(InputError, match="last must be at most 2"):
        exact.lesser(0, 9)
