"""What holds for every bath: stationarity, the balances, and the checks of the input."""

import numpy as np
import pytest

import neqdmft as nq

BAND = {"dos": "(3 + omega) * (2 - omega)**2 / 12", "band": [-3, 2]}
OHMIC = {"dos": "omega", "band": [0, 2]}
FINITE = nq.FermionBath(gamma=0.2, beta=2, mu=0.3, **BAND)
PHONONS = nq.PhononBath(g=0.4, beta=1, **OHMIC)
WIDE = nq.FermionBath(gamma=0.2, beta=2, mu=0.5)
TWO_SITES = nq.TightBinding(
    mesh=[3], hoppings=[[[0], 0, 0, 0.4], [[0], 0, 1, -0.5], [[1], 1, 0, -0.3 + 0.2j]]
)


@pytest.mark.parametrize(
    "bath",
    [
        nq.FermionBath(gamma=0.3, **BAND),
        nq.PhononBath(g=0.5, omega=1, beta=4),
        nq.PhononBath(g=0.4, **OHMIC),
    ],
)
def test_a_bath_of_the_initial_state_changes_nothing(bath):
    def observables(baths):
        return nq.solve(
            model=nq.Hubbard(U=1.5, mu=0.4),
            lattice=nq.Bethe(),
            solver=nq.SecondBorn(),
            time=nq.Transient(beta=4, t_max=1, dt=0.025),
            baths=baths,
        ).observables

    coupled = observables([bath])
    assert abs(coupled["kinetic_energy"][0] - observables([])["kinetic_energy"][0]) > 1e-2
    assert max(np.ptp(values) for values in coupled.values()) < 1e-6
    assert np.abs(coupled["heat_flow_0"]).max() < 1e-6


@pytest.mark.parametrize(
    ("baths", "lattice", "tolerance"),
    [
        ([FINITE], nq.Chain(mesh=[6]), 1e-7),
        ([PHONONS, nq.PhononBath(g=0.3, omega=1), FINITE], TWO_SITES, 1e-7),
        ([WIDE, nq.FermionBath(gamma=0.1, mu=-0.5)], TWO_SITES, 1e-4),
        ([PHONONS, WIDE, FINITE], nq.Chain(mesh=[6]), 1e-4),
    ],
)
def test_the_flows_balance_a_driven_doped_lattice(baths, lattice, tolerance):
    result = nq.solve(
        model=nq.Hubbard(U="1.5 + 0.3*t", mu="0.4 + 0.3*sin(2*t)", zeeman=0.1),
        lattice=lattice,
        solver=nq.SecondBorn(),
        field=nq.Field(E=1.0),
        time=nq.Transient(beta=4, t_max=1, dt=0.025),
        baths=baths,
    )
    assert result.statistics.drift["energy"] < tolerance
    assert result.statistics.drift["density"] < tolerance
    for index in range(len(baths)):
        assert np.abs(result.observables[f"energy_flow_{index}"]).max() > 3e-3


def test_the_flows_balance_an_antiferromagnet():
    result = nq.solve(
        model=nq.Hubbard(U=2.5),
        lattice=nq.Bethe(v=0.7),
        solver=nq.SecondBorn(),
        embedding=nq.Neel(),
        time=nq.Transient(beta=15, t_max=0.6, dt=0.025),
        baths=[WIDE, PHONONS],
    )
    assert np.ptp(result.observables["magnetization"]) > 1e-2
    assert max(result.statistics.drift.values()) < 1e-4


@pytest.mark.parametrize(("first", "start", "tolerance"), [(FINITE, 0, 1e-7), (WIDE, 20, 1e-3)])
def test_a_solver_that_gives_g_has_the_same_flows(solve_free, first, start, tolerance):
    setup = {"lattice": nq.Chain(mesh=[4]), "field": nq.Field(E=1.0), "mu": 0.4, "beta": 3}
    from_sigma, from_green = (
        solve_free([first, PHONONS], gives_green=gives_green, t_max=0.8, dt=0.025, **setup)
        for gives_green in (False, True)
    )
    unknown = {"energy_flow_0", "heat_flow_0", "heat_0"} if first is WIDE else set()
    assert from_sigma.observables.keys() - from_green.observables.keys() == unknown
    assert ("energy" in from_green.statistics.drift) == (first is FINITE)
    for name, values in from_green.observables.items():
        assert np.abs(values - from_sigma.observables[name])[start:].max() < tolerance, name


def test_a_saved_run_states_its_baths(tmp_path):
    (tmp_path / "modes.dat").write_text("0 0\n1 0.5\n2 0\n")
    (tmp_path / "run.toml").write_text(
        """
        model   = { kind = "hubbard", U = 1 }
        lattice = { kind = "bethe" }
        solver  = { kind = "ipt" }
        time    = { kind = "transient", beta = 3, t_max = 0.1, dt = 0.05 }
        baths   = [
            { kind = "phonon", g = 0.3, file = "modes.dat" },
            { kind = "fermion", gamma = 0.1 },
        ]
        """
    )
    result = nq.run(tmp_path / "run.toml")
    result.save(tmp_path / "run.h5")
    again = nq.solve(**nq.load(tmp_path / "run.h5").input)
    assert result.observables["heat_1"][-1] != 0
    assert again.observables["heat_1"] == pytest.approx(result.observables["heat_1"], abs=1e-12)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "fermion"}, "needs a value for 'gamma'"),
        ({"kind": "fermion", "gamma": -1}, "gamma must be at least 0"),
        ({"kind": "fermion", "gamma": 1, "beta": 0}, "beta must be positive"),
        ({"kind": "fermion", "gamma": 1, "mu": "t"}, "mu must be a real number"),
        ({"kind": "fermion", "gamma": 1, "dos": "1"}, "give dos"),
        ({"kind": "fermion", "gamma": 1, "in_initial_state": 1}, "true or false"),
        ({"kind": "fermion", "gamma": 1, "in_initial_state": True}, "always coupled at t = 0"),
        ({"kind": "fermion", "gamma": 1, "mu": 1, "in_initial_state": True, **BAND}, "mu = 0"),
        ({"kind": "phonon", "g": 1}, "either omega"),
        ({"kind": "phonon", "g": 1, "omega": 1, **OHMIC}, "either omega"),
        ({"kind": "phonon", "g": 1, "omega": 0}, "omega must be positive"),
        ({"kind": "phonon", "g": 1, "omega": 1, "beta": 3, "in_initial_state": True}, "beta = 3"),
        ({"kind": "phonon", "g": 1, **BAND}, "reaches down to -3"),
        ({"kind": "phonon", "g": 1, "dos": "1", "band": [0, 1]}, "must vanish at omega = 0"),
    ],
)
def test_bad_input_is_refused(solve_free, table, message):
    with pytest.raises(nq.InputError, match=message):
        solve_free([table], beta=2, t_max=0)
