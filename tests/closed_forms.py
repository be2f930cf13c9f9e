"""Free particles in closed form, written without the package's own free functions."""

import numpy as np
from scipy.linalg import expm

from neqdmft.contour import ContourFunction, ContourGrid, ImaginaryTime, Slice

COMPONENTS = [
    "retarded",
    "advanced",
    "lesser",
    "greater",
    "left_mixing",
    "right_mixing",
    "matsubara",
]


def make_grid(steps, t_max=2.0, order=8, beta=2.0, cutoff=12.0):
    return ContourGrid(
        ImaginaryTime.for_cutoff(beta, cutoff), dt=t_max / steps, steps=steps, order=order
    )


def random_hermitian(size, seed):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, size, size))
    matrix = real + 1j * imaginary
    return (matrix + matrix.conj().T) / (2 * np.sqrt(size))


def dagger(matrices):
    return matrices.conj().swapaxes(-1, -2)


def components(grid, before, evolution, sign=-1, keep=None):
    """Return G for the initial Hamiltonian and the evolution operators, on the first orbitals."""
    one = np.eye(len(before))
    rho = np.linalg.inv(expm(grid.beta * before) - sign * one)
    empty = one + sign * rho
    u, back = evolution[:, None], dagger(evolution)[None]
    forward = np.array([rho @ expm(tau * before) for tau in grid.tau])
    later = np.tri(len(grid.t))[:, :, None, None]
    result = {
        "greater": -1j * u @ empty @ back,
        "lesser": -1j * sign * u @ rho @ back,
        "retarded": -1j * later * (u @ back),
        "advanced": 1j * later.swapaxes(0, 1) * (u @ back),
        "left_mixing": -1j * sign * u @ forward[None],
        "right_mixing": -1j * forward[::-1, None] @ back,
        "matsubara": -forward[::-1],
    }
    return {name: values[..., :keep, :keep] for name, values in result.items()}


def errors(function, exact):
    return {name: np.abs(getattr(function, name)[...] - exact[name]).max() for name in COMPONENTS}


class DrivenSystem:
    """A quenched system with a bath, whose system part rotates: H(t) = R(t) H R(t)†."""

    def __init__(self, orbitals, sign=-1, seed=0, levels=2):
        self.orbitals, self.sign = orbitals, sign
        size = orbitals + levels
        self.after = random_hermitian(size, seed) + (2.5 if sign > 0 else 0.3) * np.eye(size)
        self.before = self.after.copy()
        self.before[:orbitals] *= 0.9
        self.before[orbitals:, :orbitals] *= 0.9
        self.before[:orbitals, :orbitals] += 0.3 * random_hermitian(orbitals, seed + 1)
        self.generator = np.zeros((size, size), complex)
        self.generator[:orbitals, :orbitals] = random_hermitian(orbitals, seed + 2)
        self.statistics = "fermion" if sign < 0 else "boson"

    def hamiltonian(self, t):
        rotation = expm(-1j * t * self.generator)
        # The second term is a modulated energy of all levels, which only adds a phase.
        return rotation @ self.after @ dagger(rotation) + 0.5 * np.sin(t) * np.eye(len(rotation))

    def exact(self, grid, keep=None):
        evolution = [
            np.exp(0.5j * (np.cos(t) - 1))
            * expm(-1j * t * self.generator)
            @ expm(-1j * t * (self.after - self.generator))
            for t in grid.t
        ]
        return components(grid, self.before, np.array(evolution), self.sign, keep or self.orbitals)

    def split(self, grid):
        """Return the system's h and the bath's self-energy, in closed form."""
        d = self.orbitals
        h = np.array([*map(self.hamiltonian, grid.t), self.before])
        coupling = h[:, :d, d:]
        evolution = [
            np.exp(0.5j * (np.cos(t) - 1)) * expm(-1j * t * self.after[d:, d:]) for t in grid.t
        ]
        bath = components(grid, self.before[d:, d:], np.array(evolution), self.sign)

        def at(n):
            if n < 0:
                values = coupling[-1] @ bath["matsubara"] @ dagger(coupling[-1])
                return Slice.from_matsubara(grid, values, self.sign)
            w = grid.width(n)
            real = [
                coupling[n] @ bath[c][n, :w] @ dagger(coupling[:w]) for c in ("greater", "lesser")
            ]
            mixed = coupling[n] @ bath["left_mixing"][n] @ dagger(coupling[-1])
            return Slice.from_components(grid, n, *real, mixed, self.sign)

        return h[:, :d, :d].copy(), ContourFunction.from_slices(at)
