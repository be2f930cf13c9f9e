import numpy as np
import pytest

import neqdmft as nq

BATH = nq.FermionBath(gamma=0.3, beta=2)
FK = {
    "model": nq.FalicovKimball(U=1.6, f_density=0.4, mu=0.2),
    "solver": "falicov_kimball",
    "baths": [BATH],
}


def test_the_free_bethe_lattice_obeys_the_kubo_formula():
    result = nq.solve(
        model=nq.Hubbard(U=0, mu=0.3), lattice="bethe", solver="ipt", baths=[BATH], time="steady"
    )
    angles, omega = np.pi * np.arange(1, 200) / 200, np.linspace(-30, 30, 1201)[:, None]
    energies, weights = 2 * np.cos(angles), np.sin(angles) ** 4 / 75  # ρ (4 − ε²)/3

    def spectrum(x):
        return 0.3 / np.pi / ((x + 0.3 - energies) ** 2 + 0.09)

    def kubo(nu):
        window = (np.tanh(omega + nu / 2) - np.tanh(omega - nu / 2)) / (2 * nu)
        return (
            0.1
            * np.pi
            * (window * spectrum(omega + nu / 2) * spectrum(omega - nu / 2) @ weights).sum()
        )

    found = result.optical_conductivity([0, 0.4, 1.7, 14])
    assert np.abs(found.real - [kubo(1e-6), kubo(0.4), kubo(1.7), kubo(14)]).max() < 5e-6


def test_the_slope_of_the_dc_current_needs_the_vertex():
    def solve(field):
        time = nq.Floquet(frequency=field, accuracy=1e-7)
        return nq.solve(**FK, lattice=nq.Chain(mesh=48), field=nq.Field(E=field), time=time)

    slope = (solve(0.802).observables["current"] - solve(0.798).observables["current"]) / 0.004
    result = solve(0.8)
    assert result.optical_conductivity(0).real == pytest.approx(slope, abs=1e-5)
    assert abs(result.optical_conductivity(0, vertex=False).real - slope) > 1e-3


@pytest.mark.slow
def test_the_vertex_in_an_ac_field_matches_a_weak_probe():
    """Pump and probe have the frequencies 3 and 2, so together they have the frequency 1."""

    def solve(probe, frequency):
        field = nq.Field(A=f"0.6*sin(3*t) + {probe}*cos(2*t)")
        time = nq.Floquet(frequency=frequency)
        return nq.solve(**FK, lattice=nq.Chain(v=0.5, mesh=6), field=field, time=time)

    probed, result = solve(0.003, 1), solve(0, 3)
    response = np.mean(probed.time_resolved["current"] * np.exp(2j * probed.t)) / (0.003 / 2)
    assert result.optical_conductivity(2) == pytest.approx(response / 2j, abs=1e-5)
    assert abs(result.optical_conductivity(2, vertex=False) - response / 2j) > 1e-4


def test_refusals():
    result = nq.solve(
        model=nq.Hubbard(U=0), lattice="bethe", solver="ipt", baths=[BATH], time="steady"
    )
    with pytest.raises(nq.InputError, match="only falicov_kimball"):
        result.optical_conductivity(1, vertex=True)
    with pytest.raises(nq.InputError, match="larger omega_max"):
        result.optical_conductivity(1e3)


def test_an_insulators_unresolved_pole_is_warned_of():
    def conductivity(d_omega):
        result = nq.solve(
            model=nq.FalicovKimball(U=3),
            lattice=nq.Hypercubic(v=0.5**0.5),
            solver="falicov_kimball",
            field=nq.ACField(amplitude=0, frequency=3),
            baths=nq.FermionBath(gamma=0.05, beta=20),
            time=nq.Floquet(frequency=3, accuracy=1e-3, d_omega=d_omega),
        )
        return result.optical_conductivity([0.3], vertex=False)[0].real

    with pytest.warns(nq.AccuracyWarning, match="do not resolve Σ.*d_omega = 0.039"):
        conductivity(None)
    assert 0 < conductivity(0.039) < 1e-3


def test_weight_beyond_the_window_widens_it():
    result = nq.solve(
        model=nq.Hubbard(U=6),
        lattice=nq.Square(v=1, mesh=4),
        solver="ipt",
        field=nq.DCField(amplitude=4, direction=[1, 1]),
        baths=nq.FermionBath(gamma=0.4),
        time=nq.Floquet(frequency=4, beta=10, accuracy=1e-3),
    )
    assert max(result.statistics.errors.values()) < 1e-3
    assert result.state.grid.points < 60
