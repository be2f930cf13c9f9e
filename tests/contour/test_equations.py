"""Convolution, Dyson and Volterra against free particles, whose G is known in closed form."""

import numpy as np
import pytest

import neqdmft as nq
from closed_forms import COMPONENTS, DrivenSystem, errors, make_grid, random_hermitian
from neqdmft.contour import (
    ContourFunction,
    Convolution,
    Dyson,
    Modes,
    Volterra,
    as_hermitian,
    convolve,
    free_green,
    solve_dyson,
    solve_volterra,
)

REAL_TIME = [name for name in COMPONENTS if name != "matsubara"]


def by_dyson(h, sigma):
    return solve_dyson(h, sigma)


def by_volterra(h, sigma):
    free = free_green(sigma.grid, h, sigma.statistics)
    return solve_volterra(-convolve(free, sigma), free)


def assert_order(error_at, order):
    coarse, fine = error_at(24), error_at(48)
    for name in REAL_TIME:
        assert order - 0.7 < np.log2(coarse[name] / fine[name]) < order + 1, name
    assert fine["matsubara"] < 1e-11


@pytest.mark.parametrize("order", [2, 3, 4, 6, 8])
@pytest.mark.parametrize(("orbitals", "sign"), [(1, -1), (2, -1), (3, 1)])
@pytest.mark.parametrize("solve", [by_dyson, by_volterra])
def test_every_component_converges_at_the_order_through_a_quench(solve, orbitals, sign, order):
    system = DrivenSystem(orbitals, sign)

    def error_at(steps):
        grid = make_grid(steps, t_max=2.4 if sign > 0 else 3.6, order=order)
        return errors(solve(*system.split(grid)), system.exact(grid))

    assert_order(error_at, order)


@pytest.mark.parametrize("order", [2, 4, 6, 8])
@pytest.mark.parametrize(("orbitals", "sign"), [(1, 1), (2, -1), (3, -1)])
def test_convolution_converges_at_the_order(orbitals, sign, order):
    # The resolvent identity: g_a ∗ g_b = (g_a − g_b)/(a − b) for h + a and h + b.
    h = random_hermitian(orbitals, 5) + (2.5 if sign > 0 else 0) * np.eye(orbitals)
    statistics = "boson" if sign > 0 else "fermion"

    def error_at(steps):
        grid = make_grid(steps, t_max=3.6, order=order)
        a, b = (free_green(grid, h + x * np.eye(orbitals), statistics) for x in (1.9, 0.2))
        exact = (a - b) * (1 / 1.7)
        return errors(convolve(a, b), {name: getattr(exact, name)[...] for name in COMPONENTS})

    assert_order(error_at, order)


def test_convolution_of_functions_that_do_not_commute():
    system, grid = DrivenSystem(3), make_grid(40)
    h, sigma = system.split(grid)
    free, green = free_green(grid, h), solve_dyson(h, sigma)
    for product in (convolve(convolve(free, sigma), green), convolve(green, convolve(sigma, free))):
        assert max(errors(free + product, system.exact(grid)).values()) < 1e-8
        assert as_hermitian(product).hermitian


@pytest.mark.parametrize("order", [4, 6])
@pytest.mark.parametrize("solve", [by_dyson, by_volterra])
def test_the_start_alone_has_at_least_the_order(solve, order):
    system, worst = DrivenSystem(2), []
    for dt in (0.1, 0.05):
        grid = make_grid(order - 1, t_max=(order - 1) * dt, order=order)
        worst.append(errors(solve(*system.split(grid)), system.exact(grid)))
    assert all(np.log2(worst[0][name] / worst[1][name]) > order for name in REAL_TIME)


def test_steps_may_be_repeated_and_taken_in_any_order():
    grid = make_grid(30)
    h, sigma = DrivenSystem(2).split(grid)
    whole, written = solve_dyson(h, sigma), h + 1.0
    dyson = Dyson(written, sigma)
    dyson.step(30)
    written[:] = h
    for step in (19, 30, -1, 8, 19):
        np.testing.assert_allclose(dyson.step(step).data, whole[step].data, atol=1e-14)


def test_a_step_does_not_read_later_ones():
    grid = make_grid(30)
    h, sigma = DrivenSystem(2).split(grid)
    expected = Dyson(h, sigma).step(13), Convolution(sigma).step(sigma[13])
    for step in range(14, 31):
        sigma[step] = sigma[step].with_data(np.nan * sigma[step].data)
    np.testing.assert_array_equal(Dyson(h, sigma).step(13).data, expected[0].data)
    np.testing.assert_array_equal(Convolution(sigma).step(sigma[13]).data, expected[1].data)


@pytest.mark.parametrize("orbitals", [1, 2, 3])
@pytest.mark.parametrize("count", [2, 19])
def test_modes_equal_separate_equations(orbitals, count):
    grid = make_grid(40, t_max=1)
    h, sigma = DrivenSystem(orbitals).split(grid)
    shapes = np.append(np.cos(grid.t), 0.7)[:, None, None]
    energies = np.array([random_hermitian(orbitals, k) * shapes for k in range(count)])
    modes = Modes(energies, np.linspace(0.1, 1, count))
    isolated = solve_dyson(h, sigma)
    for step in (-1, 3, 40):
        each = [Dyson(h + energy, sigma).step(step) for energy in energies]
        sums = [
            sum(
                w * g.scaled(e if left else None, e if right else None).data
                for w, e, g in zip(modes.weights, energies, each, strict=True)
            )
            for left, right in [(0, 0), (0, 1), (1, 0), (1, 1)]
        ]
        for solution, tolerance in [
            (Dyson(h, sigma, modes=modes).step_modes(step, moments=True, each=True), 1e-12),
            (
                Volterra(-isolated, modes=modes).step_modes(
                    isolated[step], moments=True, each=True
                ),
                1e-8,
            ),
        ]:
            np.testing.assert_allclose(solution.each, [g.data for g in each], atol=tolerance)
            np.testing.assert_allclose([s.data for s in solution.sums], sums, atol=10 * tolerance)
            densities = [g.density_matrix() for g in each]
            np.testing.assert_allclose(solution.density_matrices(), densities, atol=10 * tolerance)


def test_large_energies_cost_no_accuracy_without_a_self_energy():
    grid = make_grid(20, beta=0.5, cutoff=60)
    green = solve_dyson(50.0, ContourFunction(grid))
    np.testing.assert_allclose(green.retarded[:, 0, 0, 0], -1j * np.exp(-50j * grid.t), atol=1e-11)


def test_damping_gives_the_decay_of_a_wide_band():
    grid = make_grid(40)
    row = Dyson(grid.matrices(0.4), ContourFunction(grid), damping=0.3).step(40)
    expected = -1j * np.exp(-(0.3 + 0.4j) * grid.t[::-1])
    np.testing.assert_allclose((row.greater - row.lesser)[:, 0, 0], expected, atol=1e-12)


def test_equal_time_convolution_is_the_diagonal_of_the_whole():
    grid = make_grid(20, t_max=1)
    h, sigma = DrivenSystem(3).split(grid)
    green = solve_dyson(h, sigma)
    whole = convolve(sigma, green).lesser
    for step in (-1, 0, 3, 20):
        diagonal = sigma[step].convolve_at_equal_times(green[step])
        if step == -1:
            ends = convolve(sigma, green).matsubara_at(grid.beta)[0]
            np.testing.assert_allclose(diagonal, -1j * ends, atol=1e-11)
        else:
            np.testing.assert_allclose(diagonal, whole[step, step], atol=1e-9)


def test_a_spectrum_past_the_cutoff_warns():
    with pytest.warns(nq.AccuracyWarning, match="raise the cutoff"):
        solve_dyson(40.0, ContourFunction(make_grid(10, t_max=0.1, cutoff=4)))


def test_equations_refuse_what_does_not_fit():
    grid = make_grid(10, t_max=0.5)
    h, sigma = DrivenSystem(2).split(grid)
    free = free_green(grid, h)
    with pytest.raises(nq.InputError, match="Hermitian matrices"):
        solve_dyson([[0, 1], [0, 0]], sigma)
    with pytest.raises(nq.InputError, match="2 orbital"):
        solve_dyson(1.0, sigma)
    with pytest.raises(nq.InputError, match="must be a Hermitian function"):
        solve_dyson(h, convolve(free, sigma))
    with pytest.raises(nq.InputError, match="no Hermitian X"):
        solve_volterra(5 * convolve(sigma, free), free)
    with pytest.raises(nq.InputError, match="differs from its conjugate"):
        as_hermitian(convolve(free, sigma))
    with pytest.raises(nq.InputError, match="share their grid"):
        convolve(free, free_green(make_grid(10), h))
    with pytest.raises(nq.InputError, match="far too coarse"):
        solve_dyson(1000 * h, sigma)
    with pytest.raises(nq.InputError, match="boson of zero energy"):
        solve_dyson(0.0, ContourFunction(grid, 1, "boson"))
