"""Solutions of small lattices that use nothing of the embeddings."""

from functools import reduce

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import expit, softmax

from neqdmft.contour import free_green, solve_dyson


def evolved(hamiltonian, rho, t):
    """Return U ρ U† at the times t."""

    def slope(time, u):
        return (-1j * hamiltonian(time) @ u.reshape(rho.shape)).ravel()

    one = np.eye(len(rho), dtype=complex).ravel()
    solution = solve_ivp(slope, (0, t[-1]), one, "DOP853", t_eval=t, rtol=1e-11, atol=1e-12)
    u = solution.y.T.reshape(-1, *rho.shape)
    return u @ rho @ u.conj().swapaxes(1, 2)


def free_density_matrix(h, before, beta, t):
    """Return ⟨c†_j c_i⟩ at [t, i, j], for a one-body h(t) that includes −μ."""
    levels, vectors = np.linalg.eigh(before)
    return evolved(h, vectors * expit(-beta * levels) @ vectors.conj().T, t)


def exact_double_occupancy(h, before, after, beta, t):
    """Return the mean double occupancy of Hubbard sites with a one-body h, after a quench of U."""
    sites = len(h)
    factors = [np.diag([1, -1]), np.array([[0, 1], [0, 0]]), np.eye(2)]
    modes = range(2 * sites)
    c = [reduce(np.kron, [factors[np.sign(j - i) + 1] for j in modes]) for i in modes]
    n = np.array([np.diag(a.T @ a) for a in c])
    one_body = sum(x * c[i].T @ c[j] for (i, j), x in np.ndenumerate(np.kron(np.eye(2), h)) if x)
    repulsion = np.diag(((n[:sites] - 0.5) * (n[sites:] - 0.5)).sum(axis=0))
    (initial, old), (final, new) = (
        np.linalg.eigh(one_body + u * repulsion) for u in (before, after)
    )
    overlap = new.conj().T @ old
    rho = overlap * softmax(-beta * initial) @ overlap.conj().T
    double = new.conj().T * (n[:sites] * n[sites:]).mean(axis=0) @ new
    phases = np.exp(-1j * np.outer(t, final))
    return np.einsum("ta,ab,tb->t", phases, rho * double.T, phases.conj()).real


def second_born(grid, h, u, iterations=30):
    """Return G and Σ of paramagnetic Hubbard sites, by iterating whole matrices in real space."""
    u, green = grid.sample(u), free_green(grid, h)
    for _ in range(iterations):
        sigma = (green * green * green.reversed()).scaled(u, u)
        rho = np.array([green[step].density_matrix() for step in [*range(len(grid.t)), -1]])
        hartree = u[:, None, None] * (rho.real - 0.5) * np.eye(green.orbitals)
        green = solve_dyson(h + hartree, sigma)
    return green, sigma


def assert_same_observables(first, second, tolerance, names=None):
    names = names or [name for name in second.observables if not name.endswith("]")]
    for name in names:
        ours, theirs = first.observables[name], second.observables[name]
        np.testing.assert_allclose(ours, theirs, atol=tolerance, rtol=0, err_msg=name)
