"""The strong-coupling solvers against exact diagonalisation."""

import numpy as np
import pytest

import neqdmft as nq
from neqdmft.manybody import fermion, number

A, B = fermion("a"), fermion("b")
HOP = (0.3 + 0.2j) * A.dag * B

# The model, the bath's levels and its couplings.
PROBLEMS = {
    "hubbard": (
        nq.Hubbard(U=nq.Quench(before=2, after="3 - sin(t)"), mu=-0.7, zeeman=0.3),
        [-0.8, 0.5],
        [1, 0.75],
    ),
    "spinless": (
        nq.LocalModel(
            H=nq.Quench(before=1.5, after=2.5) * number(A) * number(B) + HOP + HOP.dag,
            itinerant={"c": ["a", "b"]},
            mu=0.6,
            measure={"orbital_current": 1j * (HOP - HOP.dag)},
        ),
        [-0.8, 0.5],
        [[1, 0.5j], [0.6 - 0.4j, 0.8]],
    ),
    "kondo": (nq.KondoLattice(J=nq.Quench(before=1, after=2), U=1, mu=0.3), [-0.4], [1]),
    "phonon": (
        nq.HubbardHolstein(U=2, omega=2, g=nq.Quench(before=0.3, after=1), phonon_states=2, mu=0.3),
        [-0.4],
        [1.5],
    ),
    "anderson": (nq.PeriodicAnderson(U=2, V=nq.Quench(before=0.5, after=1), mu=0.2), [-0.4], [1]),
    "kanamori": (
        nq.Kanamori(U=nq.Quench(before=1.5, after=2), J=0.4, mu=0.5, crystal_field=[0.3, -0.2]),
        [-0.4],
        [[1], [0.5 + 0.6j]],
    ),
}
SOLVERS = {1: nq.NCA(), 2: nq.OCA(), 3: nq.TOA()}


def errors(name, order, strength, t_max):
    """Return the largest error of a local observable, and of G."""
    model, levels, couplings = PROBLEMS[name]
    bath = nq.Impurity(levels=levels, couplings=strength * np.array(couplings))
    time = nq.Transient(beta=1, t_max=t_max, dt=0.04, cutoff=16, tolerance=1e-9)
    result, exact = (
        nq.solve(model=model, lattice=bath, solver=solver, time=time)
        for solver in (SOLVERS[order], nq.Exact())
    )
    assert result.observables.keys() == exact.observables.keys()
    local = exact.observables.keys() - {"kinetic_energy", "total_energy"}
    return (
        max(np.abs(result.observables[key] - exact.observables[key]).max() for key in local),
        max(
            np.abs(result.green[block][step].data - green[step].data).max()
            for block, green in exact.green.items()
            for step in (-1, len(exact.t) - 1)
        ),
    )


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.filterwarnings("ignore:.*phonon_states")
@pytest.mark.parametrize(
    ("name", "order", "t_max"),
    [
        *((name, 1, 0.6) for name in PROBLEMS),
        *((name, 2, 0.6) for name in ("hubbard", "spinless")),
        ("hubbard", 3, 0.3),
        slow("kondo", 2, 0.6),
        slow("phonon", 2, 0.6),
        slow("kanamori", 2, 0.4),
        slow("spinless", 3, 0.4),
        slow("kondo", 3, 0.4),
        slow("phonon", 3, 0.4),
        slow("kanamori", 3, 0),
    ],
)
def test_error_falls_with_the_order_of_the_expansion(name, order, t_max):
    weak, strong = (errors(name, order, strength, t_max) for strength in (0.25, 0.35))
    powers = np.log(np.divide(strong, weak)) / np.log(0.35 / 0.25)
    assert powers == pytest.approx([2 * order + 2, 2 * order], abs=0.3)


@pytest.mark.parametrize("order", [1, 2])
def test_atomic_limit_is_exact(order):
    assert max(errors("hubbard", order, 0.0, 0.3)) < 1e-10


@pytest.mark.parametrize("solver", [nq.NCA(), slow(nq.OCA())])
def test_spin_symmetry_changes_nothing(solver):
    def run(zeeman):
        return nq.solve(
            model=nq.KondoLattice(J=nq.Quench(before=1, after=2), U=1, mu=0.3, zeeman=zeeman),
            lattice=nq.Impurity(levels=[-0.4], couplings=[0.7]),
            solver=solver,
            time=nq.Transient(beta=1, t_max=0.3, dt=0.05, order=4, cutoff=16),
        )

    symmetric, plain = run(0), run(1e-14)
    assert symmetric.green["up"] is symmetric.green["down"]
    assert plain.green["up"] is not plain.green["down"]
    assert symmetric.green["down"][6].data == pytest.approx(plain.green["down"][6].data, abs=1e-9)
    for name, values in symmetric.observables.items():
        assert values == pytest.approx(plain.observables[name], abs=1e-9)


@pytest.mark.parametrize(
    ("solver", "order"), [(nq.NCA(), 4), (nq.NCA(), 8), (nq.OCA(), 6), slow(nq.TOA(), 6)]
)
@pytest.mark.slow
def test_error_falls_with_the_order_of_the_grid(solver, order):
    def last_row(dt, order):
        result = nq.solve(
            model=nq.Hubbard(U=nq.Quench(before=2, after=5), mu=0.4),
            lattice=nq.Impurity(levels=[-0.8, 0.5], couplings=[0.7, 0.5]),
            solver=solver,
            time=nq.Transient(beta=0.5, t_max=1.2, dt=dt, order=order, tolerance=1e-12, cutoff=22),
        )
        every = round(0.06 / dt)
        return result.green["up"].lesser[-1, ::every]

    coarse, fine, exact = last_row(0.06, order), last_row(0.03, order), last_row(0.02, 10)
    assert np.log2(np.abs(coarse - exact).max() / np.abs(fine - exact).max()) > order - 0.5


def test_self_energy_approaches_the_exact_one():
    def row(solver):
        return (
            nq.solve(
                model=nq.Hubbard(U=nq.Quench(before=2, after=3), mu=0.4),
                lattice=nq.Impurity(levels=[0.5], couplings=[0.2]),
                solver=solver,
                time=nq.Transient(beta=0.5, t_max=0.4, dt=0.025),
            )
            .self_energy["up"][10]
            .data
        )

    exact = row(nq.Exact())
    first, second = (np.abs(row(solver) - exact).max() for solver in (nq.NCA(), nq.OCA()))
    assert second < first / 30 < np.abs(exact).max() / 500


@pytest.mark.slow
def test_many_phonon_states_raise_the_cutoff():
    arguments = {
        "model": nq.Holstein(omega=6, g=1, phonon_states=14),
        "lattice": nq.Impurity(levels=[0.1], couplings=[0.05]),
    }
    time = nq.Transient(beta=1, t_max=0)
    result = nq.solve(**arguments, solver=nq.NCA(), time=time)
    exact = nq.solve(**arguments, solver=nq.Exact(), time=time)
    assert result.green["up"].grid.imaginary.cutoff > 13 * 6
    name = "phonon_number"
    assert result.observables[name] == pytest.approx(exact.observables[name], abs=1e-7)
    with pytest.warns(nq.AccuracyWarning, match="propagators miss their sum rule"):
        nq.solve(**arguments, solver=nq.NCA(), time=nq.Transient(beta=1, t_max=0, cutoff=12))


def test_too_large_a_local_space_is_refused():
    with pytest.raises(nq.InputError, match="matrix elements"):
        nq.Simulation(
            model=nq.Holstein(omega=1, g=1, phonon_states=400),
            lattice=nq.Bethe(),
            solver=nq.NCA(),
            time=nq.Transient(beta=1, t_max=0),
        )
