"""The loop around a Monte Carlo solver: stopping, seeds, self-consistency and results."""

import _thread
import threading

import numpy as np
import pytest
from scipy.special import j1

import neqdmft as nq
from neqdmft.io.report import outcome

TIME = nq.Transient(beta=2, t_max=0.4, dt=0.08, order=6, imaginary_tolerance=1e-10)
QUENCH = nq.Hubbard(U=nq.Quench(before=1, after=2))


def nouns(solver, model=QUENCH, time=TIME, lattice=None):
    return {"model": model, "lattice": lattice or nq.Bethe(), "solver": solver, "time": time}


def assert_within_errors(result, other, names, slack):
    for name in names:
        error = np.hypot(result.errors[name], other.errors.get(name, 0))
        miss = np.abs(result.observables[name] - other.observables[name])
        assert np.all(miss < 5 * error + slack), name


@pytest.fixture(scope="module")
def result():
    return nq.solve(**nouns(nq.CTINT(target_error=1e-3, seed=5, chains=3)))


def test_the_seed_and_the_chains_fix_the_numbers_on_any_number_of_threads(result):
    threads = nq.get_threads()
    nq.set_threads(threads % 2 + 1)
    try:
        again = nq.solve(**nouns(nq.CTINT(target_error=1e-3, seed=5, chains=3)))
    finally:
        nq.set_threads(threads)
    other = nq.solve(**nouns(nq.CTINT(target_error=1e-3, chains=3, start_from="ipt")))
    same = again.observables["double_occupancy"] == result.observables["double_occupancy"]
    assert same.all()
    assert np.all(other.observables["double_occupancy"] != result.observables["double_occupancy"])


def test_the_lattice_conserves_energy_and_is_self_consistent(result):
    energy = result.observables["total_energy"]
    error = result.standard_error(
        lambda r: r.observables["total_energy"][-1] - r.observables["total_energy"][0]
    )
    assert abs(energy[-1] - energy[0]) < 5 * error < 5e-3
    assert np.array_equal(result.hybridization["up"].lesser[...], result.green["up"].lesser[...])


def test_the_jackknife_agrees_with_the_errors_of_the_batches(result):
    error = result.standard_error(lambda r: 2 * r.observables["double_occupancy"])
    assert error == pytest.approx(2 * result.errors["double_occupancy"], rel=0.5)
    with pytest.raises(nq.InputError, match="Monte Carlo"):
        nq.solve(**nouns("ipt")).standard_error(lambda r: r.mu)


def test_errors_and_diagnostics_survive_saving(result, tmp_path):
    result.save(tmp_path / "run.h5")
    loaded = nq.load(tmp_path / "run.h5")
    assert loaded.statistics.monte_carlo == result.statistics.monte_carlo
    ours, theirs = (
        r.standard_error(lambda x: x.green["up"].lesser[:, 0]) for r in (result, loaded)
    )
    assert ours.imag.max() > 1e-5
    np.testing.assert_allclose(theirs, ours, atol=1e-12)
    assert "stopped by target_error" in outcome(loaded)


def test_a_run_that_is_ended_early_has_the_errors_of_its_steps():
    partial = nq.solve(
        **nouns(nq.CTINT(target_error=0.01, seed=0)), callback=lambda s: s.last_step == 2
    )
    assert partial.errors["double_occupancy"].shape == (3,)
    assert 0 < partial.standard_error(lambda r: r.green["up"].lesser[2, 0, 0, 0].real) < 0.01


@pytest.mark.parametrize("budget", [{"max_samples": 20_000}, {"max_seconds": 0.2}])
def test_a_budget_ends_the_run_and_is_named(budget):
    (name,) = budget
    with pytest.warns(nq.AccuracyWarning, match=f"{name} ended"):
        result = nq.solve(**nouns(nq.CTINT(target_error=1e-7, seed=0, **budget)))
    assert result.statistics.monte_carlo.stopped_by == name
    assert result.statistics.monte_carlo.samples <= budget.get("max_samples", np.inf)


def test_the_phase_problem_is_stated():
    solver = nq.CTINT(max_samples=2000, seed=0, chains=1)
    time = nq.Transient(beta=1, t_max=2, dt=0.1)
    with pytest.warns(nq.AccuracyWarning) as caught:
        nq.solve(**nouns(solver, nq.Hubbard(U=4), time, nq.Impurity(levels=[0], couplings=[0.3])))
    assert any("phase problem makes this result meaningless" in str(w.message) for w in caught)


def test_ctrl_c_gets_through_a_batch_that_would_never_end():
    simulation = nq.Simulation(**nouns("ipt"))
    simulation.run()
    sampler = nq.CTINT().sampler(simulation.sites[0], np.random.SeedSequence(0).spawn(2))
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        sampler.draw(10**15)


@pytest.mark.slow
def test_the_ground_state_is_the_fermi_sea():
    time = nq.Transient(beta=np.inf, t_max=0.5, dt=0.1, order=6)
    result = nq.solve(**nouns(nq.CTINT(seed=0), nq.Hubbard(U=0), time))
    assert result.observables["kinetic_energy"] == pytest.approx(-8 / (3 * np.pi), abs=1e-5)
    t = result.t[1:]
    assert 1j * result.green["up"].retarded[1:, 0, 0, 0] == pytest.approx(j1(2 * t) / t, abs=1e-5)


@pytest.mark.slow
def test_a_weak_quench_from_the_ground_state_follows_second_order():
    model, time = (
        nq.Hubbard(U=nq.Quench(before=0, after=0.5)),
        nq.Transient(beta=np.inf, t_max=1, dt=0.1),
    )
    result = nq.solve(**nouns(nq.CTINT(target_error=1e-4, seed=0), model, time))
    second = nq.solve(**nouns("ipt", model, time))
    assert_within_errors(result, second, ["double_occupancy", "kinetic_energy"], 1e-4)
    jump, error = result.fermi_jump(), result.standard_error(lambda r: r.fermi_jump())
    assert np.all(np.abs(jump - second.fermi_jump()) < 5 * error + 2e-4)
    assert 0 < error[-1] < 1e-3 < 1 - jump[-1]


@pytest.mark.slow
def test_mu_is_found_for_a_density():
    time = nq.Transient(beta=2, t_max=0, imaginary_tolerance=1e-10)
    stated = {"model": nq.Hubbard(U=3, density=0.7), "time": time}
    stated["lattice"] = nq.Impurity(levels=[-0.3], couplings=[1.2])
    result = nq.solve(**stated, solver=nq.CTHYB(target_error=3e-3, seed=0))
    right, start = (nq.solve(**stated, solver=solver) for solver in ("exact", "nca"))
    assert abs(result.mu - right.mu) < 0.04 < abs(start.mu - right.mu) / 2
    assert_within_errors(result, right, ["density", "double_occupancy"], 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("solver", [nq.CTINT, nq.CTHYB, nq.BoldQMC])
def test_all_agree_with_third_order_on_a_lattice_quench(solver):
    model = nq.Hubbard(U=nq.Quench(before=3, after=5))
    time = nq.Transient(beta=1, t_max=0.5, dt=0.05, order=6, imaginary_tolerance=1e-10)
    third = nq.solve(**nouns("toa", model, time))
    target = 1e-3 if solver is nq.CTINT else 3e-3
    result = nq.solve(**nouns(solver(target_error=target, seed=0, chains=2), model, time))
    assert_within_errors(result, third, ["double_occupancy", "kinetic_energy"], 5e-4)


@pytest.mark.slow
def test_errors_carry_through_the_self_consistency():
    """Near the Néel temperature the lattice multiplies the noise of the magnetisation."""
    stated = nouns(
        None, nq.Hubbard(U=2, zeeman=0.05), nq.Transient(beta=4, t_max=0, imaginary_tolerance=1e-10)
    )
    runs = [
        nq.solve(
            **stated | {"solver": nq.CTINT(target_error=0.05, seed=seed, chains=1)},
            embedding="neel",
        )
        for seed in range(30)
    ]
    values, errors = np.array(
        [(r.observables["magnetization"], r.errors["magnetization"]) for r in runs]
    ).T[0]
    spread = np.std((values - values.mean()) / errors, ddof=1)
    assert 0.7 < spread < 1.4
