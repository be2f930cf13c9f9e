from functools import cache

import numpy as np
import pytest
from scipy.interpolate import make_interp_spline
from scipy.special import expit

import neqdmft as nq

FIELDS = {
    "pulse": ["0.2 + 1.2*exp(-(t - 2.5)**2)*sin(2*t)", "0*t"],
    "dc": ["-0.7*t", "0*t"],
    "circular": ["0.4*sin(1.5*t)", "0.4*cos(1.5*t)"],
}


class FreeSquare:
    """Doped free electrons on the square lattice in a field, beside their closed forms."""

    v, mu, beta = 0.5, 0.3, 3.0

    def __init__(self, field):
        self.result = nq.solve(
            model=nq.Hubbard(U=0, mu=self.mu),
            lattice=nq.Square(v=self.v, mesh=[3, 2]),
            solver=nq.SecondBorn(),
            time=nq.Transient(beta=self.beta, t_max=5, dt=0.0625),
            field=nq.Field(A=FIELDS[field]),
        )
        fine = np.linspace(0, 5, 1001)
        potential = nq.Field(A=FIELDS[field]).vector_potential(fine, 2)
        self.A = make_interp_spline(fine, potential, k=7)
        self._area = self.A.antiderivative()
        self._phase = make_interp_spline(fine, np.exp(-1j * potential), k=7).antiderivative()

    def occupation(self, canonical):
        energy = -2 * self.v * np.cos(canonical - self.A(0)).sum(axis=-1)
        return expit(-self.beta * (energy - self.mu))

    def invariant(self, k, t, u):
        """Return i(G^> − G^<) and −iG^< of the gauge-invariant G at a reduced k."""
        t, u = np.broadcast_arrays(t, u)
        s = (t - u)[..., None]
        mean = np.where(s == 0, self.A(t), (self._area(t) - self._area(u)) / np.where(s, s, 1))
        canonical = 2 * np.pi * np.asarray(k) + mean
        cosines = (np.exp(1j * canonical) * (self._phase(t) - self._phase(u))).real.sum(axis=-1)
        evolution = np.exp(2j * self.v * cosines + 1j * self.mu * (t - u))
        return evolution, self.occupation(canonical) * evolution


@pytest.fixture(scope="session")
def free_square():
    return cache(FreeSquare)


@pytest.fixture(scope="session")
def free_bethe():
    return nq.solve(
        model=nq.Hubbard(U=0, mu=0.3),
        lattice=nq.Bethe(v=0.8),
        solver=nq.SecondBorn(),
        time=nq.Transient(beta=5, t_max=8, dt=0.1),
    )


@pytest.fixture(scope="session")
def pumped():
    """The arguments of a doped, interacting chain in a pulse."""
    return {
        "model": nq.Hubbard(U=1.5, mu=0.4),
        "lattice": nq.Chain(v=0.6, mesh=8),
        "solver": nq.SecondBorn(),
        "time": nq.Transient(beta=2, t_max=3, dt=0.075),
        "field": nq.Field(A="0.8*sin(t)**3"),
    }


@pytest.fixture(scope="session")
def pumped_result(pumped):
    return nq.solve(**pumped)


@pytest.fixture(scope="session")
def supercell_result(pumped):
    hoppings = [[[0], 0, 1, -0.6], [[-1], 0, 1, -0.6]]
    lattice = nq.TightBinding(hoppings=hoppings, mesh=4, cell=[[2]], positions=[[0], [0.5]])
    return nq.solve(**pumped | {"lattice": lattice})
