"""The phonon bath, against exact diagonalisation and the thermal state."""

import numpy as np
import pytest
from scipy.integrate import quad

import neqdmft as nq
from neqdmft.manybody import ExactDiagonalization, boson, fermion


def test_the_self_energy_is_exact_at_second_order_in_g(solve_free):
    # Two orbitals at different energies, so that G is a complex matrix.
    h, omega, beta = np.array([[0.6, 0.4j], [-0.4j, -0.2]]), 1.3, 3.0
    c, b = [fermion("a"), fermion("b")], boson("phonon", states=9)
    hopping = sum(h[i, j] * c[i].dag * c[j] for i in range(2) for j in range(2))
    number = c[0].dag * c[0] + c[1].dag * c[1]
    mean = np.sum(1 / (1 + np.exp(beta * np.linalg.eigvalsh(h))))

    def greens(g):
        lattice, baths = (
            nq.TightBinding(hoppings={(0,): h}, mesh=[1]),
            nq.PhononBath(g=g, omega=omega),
        )
        green = solve_free(baths, lattice=lattice, size=2, beta=beta, t_max=2, dt=0.05).green["c"]
        total = hopping + omega * b.dag * b + g * (b + b.dag) * (number - mean)
        exact = ExactDiagonalization(total, beta=beta, dt=0.05, steps=40, fermions=c)
        ours = np.array([green.lesser[40], green.greater[40]])
        return ours, np.array([exact.lesser(40), exact.greater(40)])

    free = greens(0.0)[1]
    errors = [np.abs(np.subtract(*greens(g))).max() for g in (0.04, 0.02)]
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.05)
    assert errors[1] < np.abs(greens(0.02)[1] - free).max() / 200


def test_an_ohmic_spectrum_gives_the_thermal_propagator(solve_free):
    bath = nq.PhononBath(g=0.3, beta=0.7, dos="omega * exp(-omega)", band=[0, 4])
    result = solve_free([bath], mu=0.2, beta=2, t_max=1, dt=0.05)
    ratio = result.hybridization["c"].greater[-1, 0] / result.green["c"].greater[-1, 0]

    def noise(w):
        return 0.09 * w * np.exp(-w) * (np.cos(w) / np.tanh(0.35 * w) - 1j * np.sin(w))

    assert ratio[0, 0] == pytest.approx(quad(noise, 0, 4, complex_func=True)[0], abs=1e-9)


@pytest.mark.slow
def test_a_doped_metal_cools_to_the_temperature_of_the_phonons(solve_free):
    modes = {"g": 0.6, "dos": "omega * exp(-omega**2)", "band": [0, 4]}
    lattice = nq.Bethe(v=0.5)
    cooled = solve_free(
        [nq.PhononBath(beta=3, **modes)], lattice=lattice, mu=0.4, beta=1, t_max=36, dt=0.08
    ).observables
    thermal = nq.solve(
        model=nq.Hubbard(U=0, density=2 * cooled["density"][0]),
        lattice=lattice,
        solver=nq.SecondBorn(),
        time=nq.Transient(beta=3, t_max=0),
        baths=[nq.PhononBath(**modes)],
    ).equilibrium
    assert cooled["kinetic_energy"][0] - cooled["kinetic_energy"][-1] > 0.05
    assert 2 * cooled["kinetic_energy"][-1] == pytest.approx(thermal["kinetic_energy"], abs=1e-4)
    assert np.ptp(cooled["density"]) < 1e-6
