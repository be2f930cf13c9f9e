"""The self-consistency with a sum over momenta."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import neqdmft as nq

DOPED = nq.Hubbard(U=nq.Quench(before=1, after=2), mu=-0.4)
TIME = nq.Transient(beta=3, t_max=1.6, dt=0.04)
PULSE = "0.7*sin(2*t)"
SOLVERS = [nq.IPT(), nq.SecondBorn()]


def assert_same_physics(a, b, tolerance, *, functions=True):
    for name in a.observables:
        np.testing.assert_allclose(
            a.observables[name], b.observables[name], atol=tolerance, err_msg=name
        )
    for first, second in [(a.green, b.green), (a.hybridization, b.hybridization)] * functions:
        for name in ("retarded", "lesser", "left_mixing"):
            ours, theirs = (getattr(f["up"], name)[..., 0, 0] for f in (first, second))
            np.testing.assert_allclose(ours, theirs, atol=10 * tolerance, err_msg=name)


def semicircle(centre=0.0):
    energies = np.linspace(-2, 2, 201)
    density = np.sqrt(4 - energies**2) / (2 * np.pi)
    return nq.DensityOfStates(dos=density, energies=energies + centre, nodes=40)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_semicircular_table_equals_the_bethe_shortcut(solver):
    v = nq.Quench(before=1, after="0.8 + 0.1*t")
    table, bethe = (
        nq.solve(model=DOPED, lattice=replace(lattice, v=v), solver=solver, time=TIME)
        for lattice in (semicircle(), nq.Bethe())
    )
    assert_same_physics(table, bethe, 1e-7)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_band_that_is_not_centred_is_a_shifted_mu(solver):
    shifted = nq.solve(
        model=replace(DOPED, mu=1.1), lattice=semicircle(1.5), solver=solver, time=TIME
    )
    bethe = nq.solve(model=DOPED, lattice=nq.Bethe(), solver=solver, time=TIME)
    for name in ("kinetic_energy", "total_energy"):
        shifted.observables[name] -= 1.5 * shifted.observables["density"]
    assert_same_physics(shifted, bethe, 1e-7)


def test_neel_order_with_momenta_equals_the_bethe_shortcut():
    model, time = nq.Hubbard(U=nq.Quench(before=3, after=2)), replace(TIME, beta=8, t_max=0.8)
    table, bethe = (
        nq.solve(model=model, lattice=lattice, embedding="neel", solver="second_born", time=time)
        for lattice in (semicircle(), nq.Bethe())
    )
    assert bethe.observables["magnetization"][0] > 0.3
    assert_same_physics(table, bethe, 1e-6)


def test_neel_order_vanishes_when_hot():
    time = nq.Transient(beta=1, t_max=0)
    result = nq.solve(
        model=nq.Hubbard(U=2), lattice="bethe", embedding="neel", solver="second_born", time=time
    )
    assert abs(result.observables["magnetization"][0]) < 1e-9


@pytest.mark.parametrize(
    ("model", "solver"),
    [(DOPED, "second_born"), (nq.FalicovKimball(U=2, f_density=0.3), "falicov_kimball")],
)
def test_energy_rises_by_the_work_of_a_circular_field(model, solver):
    field = nq.Field(A=["0.5*sin(2*t)", "0.5*(1 - cos(2*t))"])
    lattice = nq.Square(v=0.5, mesh=6, further_hopping=[-0.3])
    result = nq.solve(model=model, lattice=lattice, field=field, solver=solver, time=TIME)
    values, t = result.observables, result.t
    power = -np.cos(2 * t) * values["current_x"] - np.sin(2 * t) * values["current_y"]
    energy = np.polynomial.Chebyshev.fit(t, values["total_energy"], 16)
    assert np.abs(power).max() > 0.05
    assert "current" not in values
    np.testing.assert_allclose(energy.deriv()(t), power, atol=1e-5)
    assert max(result.statistics.drift.values()) < 1e-7


@pytest.mark.parametrize("lattice", [nq.Chain(mesh=64), nq.Hypercubic(nodes=[400, 24])])
def test_free_bloch_oscillations(lattice):
    time = nq.Transient(beta=2, t_max=4, dt=0.05)
    result = nq.solve(
        model=nq.Hubbard(U=0, mu=0.3), lattice=lattice, field=nq.Field(E=2), solver="ipt", time=time
    )
    if lattice.kind == "chain":
        energies, weights = -2 * np.cos(np.linspace(0, 2 * np.pi, 500, endpoint=False)), 1 / 500
    else:
        energies = np.linspace(-10, 10, 401)
        weights = 0.05 * np.exp(-(energies**2) / 2) / np.sqrt(2 * np.pi)
    kinetic = 2 * np.sum(weights * energies / (np.exp(2 * (energies - 0.3)) + 1))
    np.testing.assert_allclose(
        result.observables["kinetic_energy"], kinetic * np.cos(2 * result.t), atol=1e-9
    )
    np.testing.assert_allclose(
        result.observables["current"], -kinetic * np.sin(2 * result.t), atol=1e-9
    )


def test_a_constant_shift_of_a_by_a_mesh_vector_changes_nothing():
    plain, shifted = (
        nq.solve(
            model=DOPED,
            lattice=nq.Square(v=0.5, mesh=[6, 4]),
            field=nq.Field(A=[f"{PULSE} + {n} * 2*pi/6", f"0.3*t - {n} * 2*pi/4"]),
            solver="ipt",
            time=TIME,
        )
        for n in (0, 1)
    )
    assert_same_physics(plain, shifted, 1e-10)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_supercell_equals_the_primitive_cell(solver):
    hoppings = [[[0], 0, 1, -1], [[1], 1, 0, -1], [[1], 0, 0, 0.2], [[1], 1, 1, 0.2]]
    doubled = nq.TightBinding(mesh=5, hoppings=hoppings, cell=[[2]], positions=[[0], [0.5]])
    primitive, supercell = (
        nq.solve(model=DOPED, lattice=lattice, field=nq.Field(A=PULSE), solver=solver, time=TIME)
        for lattice in (nq.Chain(mesh=10, further_hopping=[-0.2]), doubled)
    )
    assert supercell.green["up"].orbitals == supercell.self_energy["up"].orbitals == 2
    assert_same_physics(primitive, supercell, 1e-7)


def test_free_complex_bands_in_a_field_follow_the_schroedinger_equation():
    hoppings = [[[0], 0, 0, 0.5], [[0], 0, 1, -0.7 + 0.2j], [[1], 1, 0, -1], [[1], 1, 1, 0.3j]]
    lattice = nq.TightBinding(mesh=3, hoppings=hoppings)
    result = nq.solve(
        model=nq.Hubbard(U=0, mu=0.2),
        lattice=lattice,
        field=nq.Field(A=PULSE),
        solver="ipt",
        time=TIME,
    )

    def h(k, t):
        return lattice.hamiltonian([[k - 0.7 * np.sin(2 * t) / (2 * np.pi), 0, 0]])[
            0
        ] - 0.2 * np.eye(2)

    expected = 0
    for k in np.arange(3) / 3:
        solution = solve_ivp(
            lambda t, y, k=k: (-1j * h(k, t) @ y.reshape(2, 2)).ravel(),
            (0, 1.6),
            np.eye(2, dtype=complex).ravel(),
            method="DOP853",
            rtol=1e-11,
            atol=1e-11,
        )
        filled = np.linalg.inv(expm(3 * h(k, 0)) + np.eye(2))
        expected += 1j * solution.y[:, -1].reshape(2, 2) @ filled / 3
    np.testing.assert_allclose(result.green["up"].lesser[-1, 0], expected, atol=1e-8)


def test_equivalent_momenta_are_solved_once():
    def classes(direction):
        field = direction and nq.Field(A=PULSE, direction=direction)
        result = nq.solve(
            model=DOPED,
            lattice=nq.Square(mesh=8),
            field=field,
            solver="ipt",
            time=replace(TIME, t_max=0.1, dt=0.01),
        )
        return len(result.state.bands.equivalent_states()[0])

    assert [classes(None), classes([1, 1]), classes([1, 0]), classes([1, 0.3])] == [13, 33, 40, 64]


def test_too_few_nodes_warn():
    with pytest.warns(nq.AccuracyWarning, match="too few nodes.* raise the second of `nodes`"):
        nq.solve(
            model=nq.Hubbard(U=0),
            lattice=nq.Hypercubic(nodes=[200, 2]),
            field=nq.Field(E=1),
            solver="ipt",
            time=TIME,
        )
