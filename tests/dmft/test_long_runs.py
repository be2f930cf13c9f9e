"""Compressed and truncated runs against dense ones."""

from dataclasses import replace

import numpy as np
import pytest

import neqdmft as nq

DOPED = nq.Hubbard(U=nq.Quench(before=1, after=2), mu=0.3)
HOT = nq.Transient(beta=1, t_max=8, dt=0.1, tolerance=1e-9)
PULSE = {"A": "0.8*exp(-(t-3)**2)*sin(3*t)"}
slow = pytest.mark.slow


def solve(time, **nouns):
    return nq.solve(
        **{"model": DOPED, "lattice": "bethe", "solver": "second_born"} | nouns, time=time
    )


def distance(first, second):
    return max(np.abs(first.observables[n] - x).max() for n, x in second.observables.items())


@pytest.mark.filterwarnings("ignore::neqdmft.AccuracyWarning")
@pytest.mark.parametrize(
    "nouns",
    [
        {"lattice": nq.Chain(mesh=12, v=0.5), "field": PULSE},
        {"model": nq.FalicovKimball(U="1 + t/4", f_density=0.3), "solver": "falicov_kimball"},
        {"solver": "nca"},
        pytest.param({"solver": "nca", "lattice": nq.Chain(mesh=8, v=0.5)}, marks=slow),
        pytest.param({"solver": nq.Perturbation(order=3)}, marks=slow),
        pytest.param({"embedding": "neel", "baths": nq.FermionBath(gamma=0.1)}, marks=slow),
        pytest.param(
            {"model": nq.Holstein(omega=1, g="0.3 + t/50", mu=0.2), "solver": "migdal"}, marks=slow
        ),
        pytest.param({"model": nq.Kanamori(orbitals=2, U="1 + t/8", J=0.2, mu=0.2)}, marks=slow),
    ],
)
def test_compressed_runs_agree_with_dense_ones(nouns):
    dense, compressed = (solve(replace(HOT, compression=c), **nouns) for c in (False, 1e-7))
    assert 0 < distance(compressed, dense) < 1e-7
    for name, green in compressed.green.items():
        assert np.abs(green.lesser[...] - dense.green[name].lesser[...]).max() < 1e-7
    assert compressed.statistics.storage["rank"] > 0
    assert not dense.statistics.storage


@pytest.mark.filterwarnings("ignore::neqdmft.AccuracyWarning")
@pytest.mark.parametrize(
    "nouns",
    [
        {"model": replace(DOPED, U="3 + sin(t)/2"), "baths": nq.PhononBath(g=0.4, omega=1)},
        pytest.param(
            {
                "model": replace(DOPED, U="1 + sin(t)/2"),
                "solver": "nca",
                "baths": nq.FermionBath(gamma=0.6),
            },
            marks=slow,
        ),
        pytest.param(
            {
                "lattice": nq.Hypercubic(v=0.7, nodes=24),
                "field": {"E": 0.5},
                "baths": nq.FermionBath(gamma=0.5, mu=0.1),
            },
            marks=slow,
        ),
        pytest.param(
            {
                "model": nq.FalicovKimball(U="1 + sin(t)/2", f_density=0.3),
                "solver": "falicov_kimball",
                "lattice": nq.Bethe(v=0.5),
                "baths": nq.FermionBath(gamma=0.8, dos="exp(-omega**2/12)", band=[-12, 12]),
            },
            marks=slow,
        ),
    ],
)
def test_truncated_runs_agree_with_dense_ones_to_what_they_report(nouns):
    time = replace(HOT, t_max=12, tolerance=1e-10)
    dense = solve(time, **nouns)
    errors = []
    for t_memory in (4, 8):
        truncated = solve(replace(time, t_memory=t_memory), **nouns)
        errors.append(distance(truncated, dense))
        assert errors[-1] < truncated.statistics.storage["neglected"]
    assert errors[1] < min(errors[0] / 30, 1e-4)
    assert truncated.statistics.storage["neglected"] < 1e3 * errors[1]


@pytest.mark.filterwarnings("ignore:the energy drifts")
def test_a_window_that_is_too_short_is_warned_of():
    with pytest.warns(nq.AccuracyWarning, match="t_memory = 3.2, Σ has only decayed"):
        solve(replace(HOT, t_max=3.5, t_memory=3.2))


@pytest.mark.filterwarnings("ignore:the energy drifts")
def test_free_momenta_never_decay_although_their_sum_does():
    with pytest.warns(nq.AccuracyWarning, match="G to 1e.00"):
        solve(
            replace(HOT, t_max=3.5, t_memory=3.2), model=nq.Hubbard(U=0), lattice=nq.Chain(mesh=16)
        )


@pytest.mark.filterwarnings("ignore::neqdmft.AccuracyWarning")
@pytest.mark.parametrize("storage", [{"compression": 1e-6}, {"t_memory": 3.2}])
def test_they_are_saved_as_they_are_kept(storage, tmp_path):
    result = solve(replace(HOT, tolerance=1e-6, **storage))
    result.save(tmp_path / "run.h5")
    loaded = nq.load(tmp_path / "run.h5")
    ours, theirs = (r.green["up"].stored(80) for r in (loaded, result))
    assert all(np.array_equal(ours[name], values) for name, values in theirs.items())
    assert loaded.statistics.storage == result.statistics.storage != {}
    assert loaded.input["time"].items() >= storage.items()


def test_long_runs_are_compressed_unless_the_solver_reads_everything():
    def compression(solver, steps):
        time = nq.Transient(beta=1, t_max=steps / 10, dt=0.1)
        simulation = nq.Simulation(model=DOPED, lattice="bethe", solver=solver, time=time)
        return simulation.sites[0].grid.compression

    assert compression("ipt", 700) == pytest.approx(1e-10)
    assert compression("ipt", 100) is compression("oca", 700) is None


@pytest.mark.parametrize(
    ("changes", "nouns", "message"),
    [
        ({"t_memory": 1}, {}, "at least 32 steps, or 3.2"),
        ({"t_memory": 4, "compression": True}, {}, "not both"),
        ({"compression": 0.5}, {}, "compression"),
        ({"compression": True}, {"solver": "ct_int"}, "cannot compress"),
        ({"t_memory": 4}, {"model": nq.Holstein(omega=1, g=1), "solver": "migdal"}, "with migdal"),
        ({"t_memory": 4}, {"lattice": nq.Impurity(levels=[0], couplings=[1])}, "with impurity"),
    ],
)
def test_what_cannot_be_kept_so_is_refused(changes, nouns, message):
    with pytest.raises(nq.InputError, match=message):
        solve(replace(HOT, **changes), **nouns)
