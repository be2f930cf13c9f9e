from functools import cache

import numpy as np
import pytest

import neqdmft as nq
from neqdmft import Perturbation

TIME = nq.Transient(beta=2, t_max=0.6, dt=0.05, tolerance=1e-12)
ONE_LEVEL = nq.Impurity(levels=[0.3], couplings=[0.6])
TWO_ORBITALS = nq.Impurity(levels=[0.3], couplings=[[0.6], [0.3 + 0.2j]])


def driven(size):
    return nq.Quench(before=size, after=f"{size} * (2 + sin(t))")


def polarized(u):
    return nq.Hubbard(U=driven(u), mu=-0.5, zeeman=0.2), ONE_LEVEL


def symmetric(u):
    return nq.Hubbard(U=driven(u)), nq.Impurity(levels=[0], couplings=[0.6])


def kanamori(u):
    model = nq.Kanamori(U=driven(u), J=0.3 * u, mu=-0.3, crystal_field=[0.2, -0.1])
    return model, TWO_ORBITALS


def dimer(u):
    """Two sites with U, V and correlated hopping, and an observable that H does not contain."""
    up, down = ([nq.fermion(f"{spin}_{i}") for i in (0, 1)] for spin in ("up", "down"))
    n = [nq.number(*pair) for pair in zip(up, down, strict=True)]
    hop = (0.4 + 0.3j) * up[0].dag * up[1] + 0.2 * down[0].dag * down[1]
    H = driven(u) * (nq.number(up[0]) * nq.number(down[0]) + 0.5 * n[0] * n[1])
    H += (hop + hop.dag) * (1 + u * n[0] + u * n[1])
    flip = up[0].dag * down[0] * down[1].dag * up[1]
    itinerant = {"up": ["up_0", "up_1"], "down": ["down_0", "down_1"]}
    model = nq.LocalModel(H=H, itinerant=itinerant, mu=0.3, measure={"flip": flip + flip.dag})
    return model, TWO_ORBITALS


@cache
def exact(problem, u):
    model, lattice = problem(u)
    return nq.solve(model=model, lattice=lattice, solver="exact", time=TIME)


def powers(problem, solver, u, names=()):
    """Return the power of U in the error of G, and then of U times some observables."""

    def errors(u):
        model, lattice = problem(u)
        ours = nq.solve(model=model, lattice=lattice, solver=solver, time=TIME)
        true = exact(problem, u)
        green = [
            np.abs((ours.green[spin][n].data) - true.green[spin][n].data).max()
            for spin in ours.green
            for n in (-1, 3, TIME.steps)
        ]
        others = [u * np.abs(ours.observables[n] - true.observables[n]).max() for n in names]
        return [max(green), *others]

    return np.log2(np.divide(errors(u), errors(u / 2)))


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize(
    "settings",
    [
        {"self_consistent": True},
        {},
        {"alpha": "density"},
        {"tadpoles": "expanded", "alpha": {"up": 0.3, "down": 0.6}},
    ],
)
def test_the_error_is_of_the_next_order_when_doped_and_polarized(order, settings):
    measured = powers(polarized, Perturbation(order=order, **settings), 0.02, ["double_occupancy"])
    np.testing.assert_allclose(measured, order + 1, atol=0.2)


def test_a_bare_tadpole_has_the_free_density():
    model, lattice = polarized(0.5)
    solver = Perturbation(order=2, tadpoles="bare")
    result = nq.solve(model=model, lattice=lattice, solver=solver, time=TIME)
    free = exact(polarized, 0).green["down"].density_matrix()[:, 0, 0]
    expected = 0.5 * (2 + np.sin(result.t)) * (free - 0.5) - 0.2
    np.testing.assert_allclose(result.mean_field["up"][:, 0, 0], expected, atol=1e-9)


@pytest.mark.parametrize("self_consistent", [False, True])
def test_fourth_order_errs_in_sixth_at_symmetry(self_consistent):
    solver = Perturbation(order=4, self_consistent=self_consistent)
    np.testing.assert_allclose(powers(symmetric, solver, 0.2, ["double_occupancy"]), 6, atol=0.15)


@pytest.mark.parametrize(
    ("problem", "name", "solver"),
    [
        (kanamori, "spin_squared", nq.IPT()),
        (dimer, "flip", nq.SecondBorn()),
        pytest.param(kanamori, "spin_squared", Perturbation(order=3), marks=pytest.mark.slow),
        pytest.param(
            dimer, "flip", Perturbation(order=3, tadpoles="expanded"), marks=pytest.mark.slow
        ),
    ],
)
@pytest.mark.slow
def test_the_error_is_of_the_next_order_for_several_orbitals(problem, name, solver):
    measured = powers(problem, solver, 0.01, [name, "double_occupancy"])
    np.testing.assert_allclose(measured, solver.scheme.order + 1, atol=0.3)


@pytest.mark.parametrize(
    ("order", "model"),
    [
        (1, nq.Kanamori(U=driven(0.5), J="0.2 + 0.1*t", mu=0.4, crystal_field=[0.3, 0])),
        (3, nq.Hubbard(U=driven(0.8), mu=-0.6, zeeman="0.2 + 0.1*t")),
        (4, nq.Hubbard(U=driven(0.8))),
    ],
)
def test_self_consistent_orders_balance_the_work(order, model):
    solver = Perturbation(order=order, self_consistent=True)
    time = nq.Transient(beta=3, t_max=1, dt=0.04)
    result = nq.solve(model=model, lattice="bethe", solver=solver, time=time)
    assert np.ptp(result.observables["work"]) > 0.005
    assert max(result.statistics.drift.values()) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize(
    "solver", [Perturbation(order=3, tadpoles="expanded"), Perturbation(order=4)]
)
def test_equilibrium_stays_put(solver):
    model = nq.Hubbard(U=2.5, mu=0.5 * (solver.order == 3))
    time = nq.Transient(beta=8, t_max=0.8, dt=0.04)
    result = nq.solve(model=model, lattice="bethe", solver=solver, time=time)
    for name, values in result.observables.items():
        np.testing.assert_allclose(values, result.equilibrium[name], atol=1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::neqdmft.AccuracyWarning")
@pytest.mark.parametrize("diagrams", [3, 4])
def test_higher_orders_keep_the_order_of_the_time_step(diagrams):
    model = nq.Hubbard(U=driven(1), mu=0.5 * (diagrams == 3))
    coarse, medium, fine = (
        nq.solve(
            model=model,
            lattice="bethe",
            solver=Perturbation(order=diagrams),
            time=nq.Transient(beta=3, t_max=1.2, dt=0.1 / n, order=6, tolerance=1e-12),
        ).observables["double_occupancy"][::n]
        for n in (1, 2, 4)
    )
    assert np.log2(np.abs(coarse - medium).max() / np.abs(medium - fine).max()) > 5.4


def test_kanamori_on_a_driven_tight_binding_model_conserves_energy():
    hoppings = {(1,): [[-0.5, 0.2j], [0.1, -0.3]], (0,): [[0.2, 0.1], [0.1, -0.2]]}
    result = nq.solve(
        model=nq.Kanamori(U=nq.Quench(before=1, after=1.5), J=0.3, mu=-0.5),
        lattice=nq.TightBinding(hoppings=hoppings, mesh=4),
        field=nq.Field(A="0.5 * sin(t)**2"),
        solver="second_born",
        time=nq.Transient(beta=3, t_max=0.8, dt=0.04),
    )
    assert np.ptp(result.observables["work"]) > 0.005
    assert max(result.statistics.drift.values()) < 1e-7


C = [nq.fermion(name) for name in "abc"]
THREE_BODIES = nq.LocalModel(
    H=nq.number(C[0]) * nq.number(C[1]) * nq.number(C[2]), itinerant={"c": [*"abc"]}
)


@pytest.mark.parametrize(
    ("settings", "nouns", "message"),
    [
        ({"order": 5}, {}, "at most 4"),
        ({"order": 2, "self_consistent": 1}, {}, "true or false"),
        ({"order": 2, "tadpoles": "none"}, {}, "tadpoles"),
        ({"order": 2, "self_consistent": True, "alpha": 0.2}, {}, "no meaning"),
        ({"order": 2, "alpha": "density", "tadpoles": "bare"}, {}, "are bold"),
        ({"order": 2, "alpha": {"up": 0.2}}, {}, "each of up, down"),
        ({"order": 2, "alpha": {"up": 0.2, "down": 0.8}}, {}, "differs between the spins"),
        ({"order": 4}, {"model": nq.Hubbard(U=1, mu=0.1)}, "particle-hole"),
        ({"order": 4}, {"embedding": "neel"}, "particle-hole"),
        ({"order": 4}, {"embedding": "charge_order"}, "particle-hole"),
        ({"order": 4}, {"lattice": ONE_LEVEL}, "which G misses"),
        ({"order": 2}, {"model": nq.Holstein(omega=1, g=1)}, "'b' .* does not hop.*migdal"),
        ({"order": 2}, {"model": THREE_BODIES}, "more than four"),
    ],
)
def test_what_cannot_be_expanded_is_refused(settings, nouns, message):
    usual = {"model": nq.Hubbard(U=1), "lattice": "bethe", "time": TIME}
    with pytest.raises(nq.InputError, match=message):
        nq.solve(**usual | nouns, solver={"kind": "perturbation", **settings})
