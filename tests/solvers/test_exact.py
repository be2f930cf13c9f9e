import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import neqdmft as nq
from neqdmft.baths import Bath
from neqdmft.contour import free_green

SHORT = nq.Transient(beta=3, t_max=0.6, dt=0.04)


def solve(model, lattice, time=SHORT, **more):
    return nq.solve(model=model, lattice=lattice, solver=nq.Exact(), time=time, **more)


def test_free_orbitals_with_complex_and_driven_couplings():
    levels, couplings = [-0.6, 0.4], np.array([[0.4, 0.2j], [0.1 - 0.3j, 0.5]])
    a, b = nq.fermion("a"), nq.fermion("b")
    hop = 0.3j * a.dag * b
    model = nq.LocalModel(
        H=hop + hop.dag + nq.number(a) * nq.Quench(before=0.5, after="-t"),
        itinerant={"c": ["a", "b"]},
        mu="0.2 + t**2",
    )
    result = solve(model, nq.Impurity(levels=levels, couplings=couplings, v="cos(t)"))

    def h(t, level):
        site = np.array([[level, 0.3j], [-0.3j, 0]]) - (0.2 + t**2) * np.eye(2)
        v = np.cos(t) * couplings
        return np.block([[site, v], [v.conj().T, np.diag(levels)]])

    free = free_green(result.state.grid, lambda t: h(t, -t), before=h(0, 0.5))
    for name in ["retarded", "lesser", "left_mixing", "right_mixing", "matsubara"]:
        ours, theirs = (getattr(g, name)[...][..., :2, :2] for g in (result.green["c"], free))
        np.testing.assert_allclose(ours, theirs, atol=1e-9, err_msg=name)
    rho = free.density_matrix()
    half_the_coupling = np.cos(result.t) * np.einsum("ap,tpa->t", couplings, rho[:, 2:, :2]).real
    np.testing.assert_allclose(result.observables["kinetic_energy"], half_the_coupling, atol=1e-8)


def test_an_interacting_impurity_against_the_von_neumann_equation():
    lower, sign = np.array([[0, 1], [0, 0]]), np.diag([1, -1])
    c = [np.eye(1)] * 4
    for site in range(4):
        c = [
            np.kron(x, sign if site < i else lower if site == i else np.eye(2))
            for i, x in enumerate(c)
        ]
    n, one = [x.T @ x for x in c], np.eye(16)
    hop = (0.3 + 0.4j) * (c[0].T @ c[2] + c[1].T @ c[3])
    repulsion, moment = (n[0] - one / 2) @ (n[1] - one / 2), n[0] - n[1]

    def h(u):
        rest = -0.2 * moment + 0.4 * (n[0] + n[1]) - 0.5 * (n[2] + n[3])
        return u * repulsion + rest + hop + hop.conj().T

    def motion(t, y):
        product = h(3 + np.sin(3 * t)) @ y.reshape(16, 16)
        return (-1j * (product - product.conj().T)).ravel()

    up, down = nq.fermion("up"), nq.fermion("down")
    model = nq.Hubbard(
        U=nq.Quench(before=1, after="3 + sin(3*t)"),
        zeeman=0.2,
        mu=-0.4,
        measure={"growing": (nq.number(up) - 2 * nq.number(down)) * "1 + t"},
    )
    result = solve(model, nq.Impurity(levels=[-0.5], couplings=[0.3 + 0.4j]))
    t, start = result.t, expm(-3 * h(1))
    start /= start.trace()
    rho = solve_ivp(motion, (0, t[-1]), start.ravel(), t_eval=t, rtol=1e-11, atol=1e-13).y

    def mean(operator):
        return (operator.T.ravel() @ rho).real

    expected = {
        "density": mean(n[0] + n[1]),
        "magnetization": mean(moment),
        "double_occupancy": mean(n[0] @ n[1]),
        "interaction_energy": (3 + np.sin(3 * t)) * mean(repulsion) - 0.2 * mean(moment),
        "power": 3 * np.cos(3 * t) * mean(repulsion),
        "growing": (1 + t) * mean(n[0] - 2 * n[1]),
        "probability[up=1 down=0]": mean(n[0] @ (one - n[1])),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(result.observables[name], values, atol=1e-8, err_msg=name)
    before = mean(repulsion)[0] - 0.2 * mean(moment)[0]
    assert result.equilibrium["interaction_energy"] == pytest.approx(before)
    assert len(result.probabilities) == 4
    np.testing.assert_allclose(sum(result.probabilities.values()), 1)
    np.testing.assert_array_equal(
        result.probabilities["up=1 down=0"], result.observables["probability[up=1 down=0]"]
    )


def test_a_given_density_counts_the_f_electrons():
    lattice = nq.Impurity(levels=[0.3], couplings=[0.5])
    arguments = {"U": nq.Quench(before=2, after=3), "V": 0.4, "f_level": -0.3}
    found = solve(nq.PeriodicAnderson(**arguments, density=2.6), lattice)
    given = solve(nq.PeriodicAnderson(**arguments, mu=found.mu), lattice)
    values = found.observables
    assert values["density"][0] == pytest.approx(2.6, abs=1e-9)
    np.testing.assert_allclose(values["density"], values["c_density"] + values["f_density"])
    for name, series in given.observables.items():
        np.testing.assert_allclose(values[name], series, atol=1e-10, err_msg=name)


def test_a_quench_of_the_hubbard_holstein_impurity():
    """The numbers are from an independent exact diagonalisation."""
    result = solve(
        nq.HubbardHolstein(U=2, mu=0.3, omega=1.5, g=nq.Quench(before=0.2, after=0.5)),
        nq.Impurity(levels=[-0.5], couplings=[0.15]),
        nq.Transient(beta=2, t_max=2, dt=0.05),
    )
    assert result.observables["density"][-1] == pytest.approx(1.07944964186, abs=1e-9)
    assert result.observables["double_occupancy"][-1] == pytest.approx(0.117549924611, abs=1e-9)
    assert result.green["up"].retarded[-1, 0, 0, 0] == pytest.approx(
        -0.103737516531 + 0.028911464642j, abs=1e-9
    )


@pytest.mark.parametrize(("levels", "size"), [(6, "16384 states"), (500, "about 1e302 states")])
def test_a_large_hilbert_space_is_refused_with_its_size(levels, size):
    lattice = nq.Impurity(levels=np.linspace(-1, 1, levels), couplings=[0.01] * levels)
    with pytest.raises(nq.InputError, match=f"{size}, above max_states = 4096"):
        solve(nq.Hubbard(U=1), lattice)


class AnyBath(Bath):
    excitation_energy = attach = None


def test_what_the_solver_cannot_do_is_refused_with_those_that_can():
    impurity = nq.Impurity(levels=[0], couplings=[0.3])
    with pytest.raises(nq.InputError, match=r"or the embedding cpt\); these do: .*ipt"):
        solve(nq.Hubbard(U=1), nq.Bethe())
    with pytest.raises(nq.InputError, match=r"model falicov_kimball; these do: falicov_kimball"):
        solve(nq.FalicovKimball(U=1), impurity)
    with pytest.raises(nq.InputError, match="does not take baths"):
        solve(nq.Hubbard(U=1), impurity, baths=[AnyBath()])
    with pytest.raises(nq.InputError, match="max_states must be a whole number"):
        nq.Exact(max_states=1e3)
