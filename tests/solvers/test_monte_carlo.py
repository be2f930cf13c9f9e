"""The Monte Carlo solvers against exact diagonalisation."""

from functools import cache

import numpy as np
import pytest

import neqdmft as nq

QUENCH = nq.Quench(before=1, after=3)
SHORT = nq.Transient(beta=2, t_max=0.4, dt=0.08, order=6, imaginary_tolerance=1e-10)
EVEN = nq.Impurity(levels=[-0.7, 0.7], couplings=[0.5, 0.5])
UNEVEN = nq.Impurity(levels=[-0.8, 0.5], couplings=[0.6, 0.5])
PROBLEMS = {
    "half filled": (nq.Hubbard(U=QUENCH), EVEN),
    "doped": (nq.Hubbard(U=QUENCH, mu=-0.5), UNEVEN),
    "driven": (
        nq.Hubbard(U="-1 + 4*t", zeeman="0.3 + t", mu="0.2 - t"),
        nq.Impurity(levels=[0.3], couplings=[0.7], v="1 + t"),
    ),
    "two orbitals": (
        nq.Kanamori(U=nq.Quench(before=1, after=2), J=0.3, mu=-0.3),
        nq.Impurity(levels=[0.2], couplings=[[0.5], [0.3 + 0.3j]]),
    ),
    "switched on": (nq.Hubbard(U=2, mu=0.4), nq.Impurity(levels=[0.3], couplings=[1], v="2*t")),
    "phonon": (
        nq.Holstein(omega=1.5, g=nq.Quench(before=0.2, after=0.4), mu=0.3, phonon_states=4),
        nq.Impurity(levels=[0.3], couplings=[0.6]),
    ),
}
SOLVERS = [nq.CTINT, nq.CTHYB, nq.BoldQMC]
GRID_ERROR = 1e-4


@cache
def exact(problem):
    model, lattice = PROBLEMS[problem]
    return nq.solve(model=model, lattice=lattice, solver="exact", time=SHORT)


def sampled(problem, solver):
    model, lattice = PROBLEMS[problem]
    return nq.solve(model=model, lattice=lattice, solver=solver, time=SHORT)


def green(result):
    parts = [(g.lesser, g.greater, g.left_mixing) for g in result.green.values()]
    return np.concatenate([part[...].ravel() for three in parts for part in three])


def assert_agrees(problem, solver, target):
    result, right = sampled(problem, solver(target_error=target, seed=1, chains=2)), exact(problem)
    assert result.statistics.monte_carlo.stopped_by == "target_error"
    assert max(result.errors[name].max() for name in ("density", "double_occupancy")) <= target
    assert result.errors.keys() == result.observables.keys()
    for name, values in result.observables.items():
        allowed = 5 * result.errors[name] + GRID_ERROR
        assert np.all(np.abs(values - right.observables[name]) < allowed), name
    misses = (green(result) - green(right)).view(float)
    errors = result.standard_error(green).view(float)
    assert errors.max() < 8 * target
    assert np.sqrt(np.mean((misses / (errors + GRID_ERROR)) ** 2)) < 1.8


@pytest.mark.slow
def test_the_target_also_bounds_the_noise_of_an_insulators_green_function():
    target, stated = 5e-4, {"model": nq.Hubbard(U=12), "lattice": EVEN}
    stated["time"] = nq.Transient(beta=2, t_max=0.4, dt=0.05, imaginary_tolerance=1e-10)
    result = nq.solve(**stated, solver=nq.BoldQMC(target_error=target, seed=1, chains=1))
    right = nq.solve(**stated, solver="exact")
    miss = result.green["up"].retarded[:, 0] - right.green["up"].retarded[:, 0]
    assert np.abs(miss.view(float)).max() < 3 * 5 * target
    assert result.errors["double_occupancy"].max() < 0.6 * target  # so G has prolonged the run


@pytest.mark.parametrize(
    ("problem", "solver", "target"),
    [
        ("half filled", nq.CTINT, 5e-4),
        pytest.param("driven", nq.CTINT, 3e-3, marks=pytest.mark.slow),
        ("driven", nq.CTHYB, 5e-3),
        ("doped", nq.BoldQMC, 3e-3),
    ],
)
def test_observables_and_green_function_are_exact_within_their_errors(problem, solver, target):
    assert_agrees(problem, solver, target)


@pytest.mark.slow
@pytest.mark.parametrize("solver", [nq.CTHYB, nq.BoldQMC])
@pytest.mark.parametrize("problem", ["two orbitals", "switched on"])
def test_matrix_valued_sites_and_a_vanishing_hybridization(problem, solver):
    assert_agrees(problem, solver, 5e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*phonon_states")
def test_a_site_with_a_phonon_is_sampled_around_its_states_only():
    assert_agrees("phonon", nq.CTHYB, 5e-3)
    with pytest.raises(nq.InputError, match=r"ct_int.*these do:.*ct_hyb"):
        sampled("phonon", nq.CTINT())


@pytest.mark.slow
@pytest.mark.parametrize("solver", [nq.CTINT, nq.CTHYB])
def test_a_bath_with_a_finite_band_acts_like_its_gauss_nodes(solver):
    nouns = {"model": nq.Hubbard(U=QUENCH, mu=-0.5), "time": SHORT}
    nodes, weights = np.polynomial.legendre.leggauss(3)
    couplings = np.sqrt(0.8 / np.pi * weights)
    levels = nq.Impurity(levels=[0.5, *(nodes - 0.2)], couplings=[0.3, *couplings])
    right = nq.solve(**nouns, lattice=levels, solver="exact")
    result = nq.solve(
        **nouns,
        lattice=nq.Impurity(levels=[0.5], couplings=[0.3]),
        baths=[nq.FermionBath(gamma=0.8, dos="1", band=[-1.2, 0.8])],
        solver=solver(target_error=3e-3, seed=1, chains=2),
    )
    for name in ("density", "double_occupancy"):
        misses = np.abs(result.observables[name] - right.observables[name])
        assert np.all(misses < 5 * result.errors[name] + GRID_ERROR), name
    ours, theirs = (r.green["up"].retarded[...] for r in (result, right))
    assert np.abs(ours - theirs).max() < 0.03


@pytest.mark.slow
@pytest.mark.parametrize(("problem", "solver"), [("half filled", nq.CTINT), ("doped", nq.CTHYB)])
def test_error_bars_are_honest_over_thirty_seeds(problem, solver):
    right, scores = exact(problem), []
    for seed in range(30):
        result = sampled(problem, solver(target_error=0.05, seed=seed, chains=1))
        names = ["double_occupancy", "kinetic_energy"] + ["density"] * (problem == "doped")
        scores.append(
            [(result.observables[n] - right.observables[n]) / result.errors[n] for n in names]
        )
    spreads = np.sqrt(np.mean(np.square(scores), axis=(0, 2)))
    assert np.all((spreads > 0.7) & (spreads < 1.4))


def test_vertices_move_in_pairs_at_half_filling_only():
    even, uneven = (
        sampled(problem, nq.CTINT(target_error=0.05, seed=0)).statistics.monte_carlo
        for problem in ("half filled", "doped")
    )
    assert list(even.acceptance) == ["insert_two", "remove_two"]
    assert sum(even.order_histogram[::2]) == pytest.approx(1)
    assert len(uneven.acceptance) == 4
    assert uneven.order_histogram[1] > 0.1
    assert 0 < uneven.phase < even.phase < 1
    assert 0.2 < even.autocorrelation_time < 3
    assert even.rounding_drift < 1e-9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"target_error": -1}, "target_error"),
        ({"max_samples": 10}, "max_samples"),
        ({"max_seconds": 0}, "max_seconds"),
        ({"seed": -1}, "seed"),
        ({"chains": 0}, "chains"),
        ({"start_from": "nca"}, "start_from"),
        ({"start_from": nq.NCA()}, "one of second_born, ipt"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(nq.InputError, match=message):
        nq.CTINT(**arguments)


@pytest.mark.parametrize("solver", SOLVERS)
def test_what_cannot_be_sampled_is_refused_at_once(solver):
    nouns = {"model": nq.Hubbard(U=1), "lattice": nq.Bethe(), "solver": solver()}
    with pytest.raises(nq.InputError, match="wide-band"):
        nq.Simulation(**nouns, time=SHORT, baths=[nq.FermionBath(gamma=0.1)])
    with pytest.raises(nq.InputError, match="temperature is too low"):
        nq.Simulation(**nouns, time=nq.Transient(beta=np.inf, t_max=0))
