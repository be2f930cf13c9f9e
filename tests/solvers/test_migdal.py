from functools import cache

import numpy as np
import pytest

import neqdmft as nq

PHONON = ["phonon_displacement", "phonon_variance", "phonon_number", "phonon_energy"]


@cache
def impurity(g, solver):
    coupling = nq.Quench(before=g, after=f"{g} * (2 + sin(t))")
    return nq.solve(
        model=nq.Holstein(g=coupling, omega="2 + 0.3*t", mu=-0.5, zeeman=0.2, phonon_states=6),
        lattice=nq.Impurity(levels=[0.3], couplings=[0.6]),
        solver=solver,
        time=nq.Transient(beta=2, t_max=0.8, dt=0.04, tolerance=1e-12),
    )


@pytest.mark.parametrize("renormalized", [True, False])
def test_the_error_against_exact_diagonalisation_is_of_fourth_order(renormalized):
    def errors(g):
        ours, true = impurity(g, nq.Migdal(renormalized=renormalized)), impurity(g, "exact")
        names = [*PHONON, "double_occupancy", "interaction_energy"]
        parts = {name: ours.observables[name] - true.observables[name] for name in names}
        parts["phonon_displacement"] /= g  # which is odd in g
        parts["G"] = ours.green["up"][20].data - true.green["up"][20].data
        return [np.abs(part).max() for part in parts.values()]

    powers = np.log2(np.divide(errors(0.08), errors(0.04)))
    np.testing.assert_allclose(powers, 4, atol=0.15)


@pytest.mark.parametrize("solver", [nq.Migdal(order=3), nq.Migdal(renormalized=False)])
def test_the_doped_hubbard_holstein_model_balances_the_work(solver):
    g = nq.Quench(before=0.3, after="0.5 + 0.1*sin(2*t)")
    result = nq.solve(
        model=nq.HubbardHolstein(U="1 + t/2", g=g, omega="1 + 0.2*t", mu=0.4),
        lattice="bethe",
        solver=solver,
        time=nq.Transient(beta=3, t_max=1.2, dt=0.04),
    )
    assert min(np.ptp(result.observables[name]) for name in [*PHONON, "work"]) > 0.01
    assert max(result.statistics.drift.values()) < 1e-7


def test_without_coupling_it_is_second_born():
    nouns = {"lattice": "bethe", "time": nq.Transient(beta=3, t_max=0.4, dt=0.05)}
    U = nq.Quench(before=1, after=2)
    ours = nq.solve(model=nq.HubbardHolstein(U=U, g=0, omega=1, mu=0.3), solver="migdal", **nouns)
    plain = nq.solve(model=nq.Hubbard(U=U, mu=0.3), solver="second_born", **nouns)
    for name in "double_occupancy", "kinetic_energy":
        np.testing.assert_allclose(ours.observables[name], plain.observables[name], atol=1e-10)
    np.testing.assert_allclose(ours.observables["phonon_number"], 1 / np.expm1(3), atol=1e-10)


@pytest.mark.slow
def test_a_phonon_that_free_electrons_would_make_unstable_stays_soft_and_stable():
    time = nq.Transient(beta=20, t_max=0.4, dt=0.04)
    result = nq.solve(
        model=nq.Holstein(g=0.9, omega=1), lattice="bethe", solver="migdal", time=time
    )
    assert result.equilibrium["phonon_variance"] > 2
    for name, values in result.observables.items():
        np.testing.assert_allclose(values, result.equilibrium[name], atol=1e-6)
