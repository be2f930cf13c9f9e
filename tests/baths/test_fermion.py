"""Finite bands, against the diagonalisation of the one-particle Hamiltonian."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import expit

import neqdmft as nq

LEVELS, COUPLINGS, MU, BETA = [0.4], np.array([[0.5], [0.3j]]), 0.3, 3.0
SHAPE = {"dos": "sqrt(1 - ((omega - 0.5)/2)**2)", "band": [-1.5, 2.5]}
ANGLES = np.pi * np.arange(1, 61) / 61
BAND, WEIGHTS = 0.5 + 2 * np.cos(ANGLES), 2 * np.sin(ANGLES) ** 2 / 61  # of ∫ dω density / π


def thermal(h, beta, mu=0.0):
    levels, vectors = np.linalg.eigh(h)
    return vectors * expit(beta * (mu - levels)) @ vectors.conj().T


@pytest.mark.parametrize("first_is_initial", [None, False])
def test_two_orbitals_between_two_bands_match_diagonalisation(solve_free, first_is_initial):
    baths = [
        nq.FermionBath(gamma=0.3, in_initial_state=first_is_initial, **SHAPE),
        nq.FermionBath(gamma=0.2, beta=1.5, mu=-0.6, **SHAPE),
    ]
    lattice = nq.Impurity(levels=LEVELS, couplings=COUPLINGS)
    result = solve_free(baths, lattice=lattice, mu=MU, size=2, beta=BETA, t_max=2, dt=0.04)

    band = np.kron(np.diag(BAND), np.eye(2))
    h = block_diag(-MU * np.eye(2), np.diag(LEVELS), band, band).astype(complex)
    h[:2, 2:3], h[2:3, :2] = COUPLINGS, COUPLINGS.conj().T
    parts = [slice(3, 123), slice(123, 243)]
    for bath, part in zip(baths, parts, strict=True):
        h[:2, part] = np.kron(np.sqrt(bath.gamma * WEIGHTS), np.eye(2))
        h[part, :2] = h[:2, part].T
    joined = [thermal(h[:3, :3], BETA), thermal(band, BETA)]
    joined = joined if first_is_initial is False else [thermal(h[:123, :123], BETA)]
    initial = block_diag(*joined, thermal(band, 1.5, -0.6))
    levels, vectors = np.linalg.eigh(h)
    evolution = vectors * np.exp(-2j * levels) @ vectors.conj().T
    final = evolution @ initial @ evolution.conj().T
    rate = -1j * (h @ final - final @ h)

    lesser = result.green["c"].lesser
    assert lesser[-1, 0] == pytest.approx(1j * (evolution @ initial)[:2, :2], abs=1e-8)
    assert lesser[-1, -1] == pytest.approx(1j * final[:2, :2], abs=1e-8)
    for index, (bath, part) in enumerate(zip(baths, parts, strict=True)):
        number = np.zeros(h.shape)
        number[part, part] = np.eye(120)
        energy = number @ h + h @ number - number @ h @ number  # the bath's and the coupling's
        expected = {
            "particle_flow": number @ rate,
            "energy_flow": (energy + MU * number) @ rate,
            "heat_flow": (energy - bath.mu * number) @ rate,
            "heat": (energy - bath.mu * number) @ (final - initial),
        }
        for name, matrix in expected.items():
            value = result.observables[f"{name}_{index}"][-1]
            assert value == pytest.approx(matrix.trace().real, abs=1e-7), name


@pytest.mark.slow
def test_a_doped_metal_relaxes_to_a_finite_band():
    shape = {"gamma": 0.6, "dos": "exp(-(omega/3)**2)", "band": [-9, 9]}
    result = nq.solve(
        model=nq.Hubbard(U=1, mu=0.3),
        lattice=nq.Bethe(v=0.5),
        solver=nq.SecondBorn(),
        time=nq.Transient(beta=4, t_max=12, dt=0.05),
        baths=[nq.FermionBath(beta=1.5, mu=0.4, **shape)],
    )
    # Measured from the bath's chemical potential, the system and the band lie lower.
    shape |= {"dos": "exp(-((omega + 0.4)/3)**2)", "band": [-9.4, 8.6]}
    thermal_state = nq.solve(
        model=nq.Hubbard(U=1, mu=0.7),
        lattice=nq.Bethe(v=0.5),
        solver=nq.SecondBorn(),
        time=nq.Transient(beta=1.5, t_max=0),
        baths=[nq.FermionBath(**shape)],
    )
    for name in ("density", "double_occupancy", "kinetic_energy"):
        assert abs(result.observables[name][0] - thermal_state.equilibrium[name]) > 1e-2
        assert result.observables[name][-1] == pytest.approx(
            thermal_state.equilibrium[name], abs=1e-5
        )


def test_flows_follow_a_green_function_that_is_solved_anew():
    """Monte Carlo solvers replace the whole of G, and then measure all steps again."""
    bath = nq.FermionBath(gamma=0.2, dos="1", band=[-2, 2], mu=1)
    time = nq.Transient(beta=2, t_max=0.5, dt=0.05)
    result = nq.solve(
        model=nq.Hubbard(U=0), lattice=nq.Bethe(), solver="ipt", time=time, baths=[bath]
    )
    (block,) = result.state.cell()
    run = bath.attach(block)
    before = [run.measure(step) for step in range(11)][-1]
    block.green = 2.0 * block.green
    after = [run.measure(step) for step in range(11)][-1]
    assert before["particle_flow"] < -0.01
    assert after == pytest.approx({name: 2 * value for name, value in before.items()})
