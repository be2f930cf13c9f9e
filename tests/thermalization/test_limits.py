from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import expit

import neqdmft as nq
from neqdmft.thermalization import (
    falicov_kimball_limit,
    strong_coupling_plateau,
    thermal_state,
    weak_coupling_plateau,
)


def quench(before, after):
    return nq.Quench(before=before, after=after)


def test_the_falicov_kimball_quench_reaches_its_own_limit_and_not_the_thermal_one(run):
    result = run(nq.FalicovKimball(U=quench(1, 3)), 5, 16)
    limit, late = falicov_kimball_limit(result), result.observables["double_occupancy"][-40:]
    np.testing.assert_allclose(late, limit.observables["double_occupancy"], atol=5e-5, rtol=0)
    assert late.min() - thermal_state(result).observables["double_occupancy"] > 0.015
    omega = [-2, -1.5, 1.5, 2]
    found = result.distribution_function(omega, t=16, transform="backward", s_max=12)
    np.testing.assert_allclose(found, limit.distribution_function(omega), atol=0.01)
    (panel,) = limit.plot(result.plot("kinetic_energy", figure=Figure())).axes
    assert panel.lines[-1].get_ydata()[0] == pytest.approx(panel.lines[0].get_ydata()[-1], abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("U", "lattice"), [((3, 1), nq.Bethe(v=quench(0.7, 1))), ((0, 1.5), nq.Hypercubic())]
)
def test_the_limit_of_a_doped_falicov_kimball_quench(run, U, lattice):
    model = nq.FalicovKimball(U=quench(*U), f_density=0.3, mu=0.4)
    result = run(model, 5, 10, lattice=lattice)
    for name, value in falicov_kimball_limit(result).observables.items():
        assert result.observables[name][-1] == pytest.approx(value, abs=5e-5), name


@pytest.mark.slow
def test_without_a_quench_the_limit_is_the_equilibrium(run):
    result = run(nq.FalicovKimball(U=5, f_density=0.3, density=0.4), 3)
    limit, omega = falicov_kimball_limit(result), np.linspace(-3, 8, 2001)
    states, h = limit.spectral_function(omega), limit.distribution_function(omega)
    assert np.trapezoid(states, omega) == pytest.approx(1, abs=1e-3)
    inside = states > 1e-2
    np.testing.assert_allclose(h[inside], expit(-3 * omega[inside]), atol=1e-6)
    assert np.isnan(limit.distribution_function([-result.mu, 20])).all()
    assert limit.observables == pytest.approx(
        {n: result.equilibrium[n] for n in limit.observables}, abs=5e-6
    )


def test_a_doped_weak_quench_stays_on_the_plateau(run):
    result = run(nq.Hubbard(U=quench(0, 0.05), mu=0.5), 300, 12, 0.15)
    plateau, energy = weak_coupling_plateau(result), [-1, -0.5, 1.2, 1.6]
    d = result.observables["double_occupancy"]
    assert d[-1] - d[0] == pytest.approx(plateau.observables["double_occupancy"] - d[0], rel=2e-3)
    assert 1 - result.fermi_jump()[-1] == pytest.approx(1 - plateau.fermi_jump, rel=0.03)
    sea = np.less(energy, 0.5)
    np.testing.assert_allclose(
        result.momentum_distribution(energy=energy, t=12) - sea,
        plateau.momentum_distribution(energy) - sea,
        rtol=0.01,
    )


def test_the_quasiparticle_weight_is_that_of_the_equilibrium_self_energy(run):
    plateau = weak_coupling_plateau(run(nq.Hubbard(U=quench(0, 0.05)), 1))
    cold = run(nq.Hubbard(U=0.05), 1000)
    grid, sigma = cold.state.grid, cold.self_energy["up"].matsubara[:, 0, 0]
    slope = -(grid.imaginary.fourier([0], -1) @ sigma).imag[0] * grid.beta / np.pi
    assert 1 - plateau.quasiparticle_weight == pytest.approx(slope, rel=0.01)
    assert plateau.fermi_jump == pytest.approx(2 * plateau.quasiparticle_weight - 1)


def test_a_strong_quench_oscillates_about_the_plateau(run):
    result = run(nq.Hubbard(U=quench(0, 12)), 2, 4, 0.025, solver="nca")
    mean = result.observables["double_occupancy"][-42:].mean()  # over two periods
    expected = strong_coupling_plateau(result).observables["double_occupancy"]
    assert mean - 0.25 == pytest.approx(expected - 0.25, rel=0.01)


@pytest.mark.parametrize("electrons", [1, 3])
def test_the_strong_coupling_plateau_against_a_ring_of_six_sites(run, electrons):
    U, states = 200, [frozenset(s) for s in combinations(range(6), electrons)]
    bonds = [{i, (i + 1) % 6} for i in range(6)]
    # With an odd number of electrons, hopping around the ring brings no sign.
    hopping = -np.array([[set(a ^ b) in bonds for b in states] for a in states], float)
    doubles = np.array([len(a & b) for a in states for b in states])
    one, sea = np.eye(len(states)), np.linalg.eigh(hopping)[1][:, 0]
    levels, vectors = np.linalg.eigh(
        np.kron(hopping, one) + np.kron(one, hopping) + np.diag(U * doubles)
    )
    amplitudes = vectors * (np.kron(sea, sea) @ vectors)
    stationary = np.abs(levels[:, None] - levels) < 1e-8
    mean = np.sum((amplitudes.T * doubles) @ amplitudes * stationary) / 6

    m, bond = electrons / 6, sea @ hopping @ sea / 12
    result = run(nq.Hubbard(U=quench(0, U), density=2 * m), 30, lattice=nq.Chain(mesh=6))
    change = strong_coupling_plateau(result).observables["double_occupancy"] - m**2
    finite_dimension = 1 + bond**2 / (m * (1 - m))  # the exchange term of ⟨(n_i − n_j)²⟩
    assert mean - m**2 == pytest.approx(change * finite_dimension, rel=0.02)


@pytest.mark.parametrize(
    ("function", "model", "nouns", "message"),
    [
        (weak_coupling_plateau, nq.FalicovKimball(U=0), {}, "needs the model hubbard"),
        (weak_coupling_plateau, nq.Hubbard(U=quench(1, 2)), {}, "needs U = 0"),
        (weak_coupling_plateau, nq.Hubbard(U="t"), {}, "sudden quench"),
        (weak_coupling_plateau, nq.Hubbard(U=0, zeeman=1), {}, "no magnetic field"),
        (weak_coupling_plateau, nq.Hubbard(U=quench(0, 5)), {}, "too large"),
        (strong_coupling_plateau, nq.Hubbard(U=0), {}, "too small"),
        (strong_coupling_plateau, nq.Hubbard(U=0), {"lattice": nq.Bethe(v="1+t")}, "constant v"),
        (falicov_kimball_limit, nq.Hubbard(U=0), {}, "needs the model falicov_kimball"),
        (falicov_kimball_limit, nq.FalicovKimball(U="t"), {}, "sudden quench"),
        (falicov_kimball_limit, nq.FalicovKimball(U=1), {"lattice": nq.Chain(mesh=4)}, "bethe or"),
    ],
)
def test_formulas_refuse_other_problems(run, function, model, nouns, message):
    with pytest.raises(nq.InputError, match=message):
        function(run(model, 1, **nouns))
