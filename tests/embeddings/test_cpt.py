from functools import reduce

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import expit

import neqdmft as nq
from neqdmft.embeddings import CPT
from neqdmft.lattices import OpenChain

BATH = nq.FermionBath(gamma=0.2, mu=0.3, dos="1", band=[-1, 1])
SHORT = nq.Transient(beta=2, t_max=0.5, dt=0.025)


def solve(model, lattice, cluster, time=SHORT, **more):
    embedding = CPT(cluster=cluster)
    return nq.solve(
        model=model, lattice=lattice, solver=nq.Exact(), embedding=embedding, time=time, **more
    )


def propagators(hamiltonian, size, t):
    def motion(s, y):
        return -1j * (hamiltonian(s) @ y.reshape(size, size)).ravel()

    start = np.eye(size, dtype=complex).ravel()
    found = solve_ivp(
        motion, (0, t[-1]), start, "DOP853", dense_output=True, rtol=1e-11, atol=1e-12
    )
    return lambda s: found.sol(s).reshape(size, size)


def dimers_without_a_grid(t, beta, mu, before, after, potential, momenta):
    """Return G^<(t, t′) and the current of a chain of dimers.

    The dimer's transitions |m⟩⟨n| act as free fermions, which the hopping between dimers mixes.
    """
    one, sign, lower = np.eye(2), np.diag([1, -1]), np.eye(2, k=1)
    c = [reduce(np.kron, [sign] * i + [lower] + [one] * (3 - i)) for i in range(4)]
    n = [x.T @ x - np.eye(16) / 2 for x in c]

    def dimer(s, u):
        hop = -np.exp(-1j * potential(s)) * (c[0].T @ c[1] + c[2].T @ c[3])
        return hop + hop.conj().T + u * (n[0] @ n[2] + n[1] @ n[3]) - mu * sum(n)

    energies, states = np.linalg.eigh(dimer(0, before) + 1e-11 * (n[0] + n[1]))
    weights = np.exp(-beta * energies) / np.exp(-beta * energies).sum()
    evolution = propagators(lambda s: dimer(s, after), 16, t)
    ups, downs = (np.diag(states.conj().T @ (n[i] + n[i + 1]) @ states).real for i in (0, 2))
    m, k = np.nonzero(np.isclose(ups[:, None] + 1, ups) & np.isclose(downs[:, None], downs))

    def q(s):
        moved = evolution(s) @ states
        return (moved.conj().T @ c[:2] @ moved)[:, m, k] * np.sqrt(weights[m] + weights[k])

    lesser, current = 0, 0
    for momentum in momenta:

        def between(s, momentum=momentum):
            bond = -np.exp(1j * (momentum - potential(s))) * np.eye(2, k=-1)
            return q(s).conj().T @ (bond + bond.conj().T) @ q(s)

        levels, vectors = np.linalg.eigh(np.diag(energies[k] - energies[m]) + between(0))
        mixing = propagators(between, len(m), t)
        x = np.array([q(s) @ mixing(s) @ vectors for s in t]) * np.sqrt(expit(-beta * levels))
        lesser += 1j * np.einsum("tap,sbp->tsab", x, x.conj()) / len(momenta)
        rho = x @ x.conj().swapaxes(1, 2)
        bonds = np.exp(-1j * potential(t)) * (rho[:, 1, 0] + np.exp(1j * momentum) * rho[:, 0, 1])
        current += 2 * bonds.imag / len(momenta)
    return lesser, current


def test_a_doped_chain_in_a_field_against_a_solution_without_a_grid():
    model = nq.Hubbard(U=nq.Quench(before=1, after=1.5), mu=0.6)
    result = solve(model, nq.Chain(mesh=[4]), [2], field=nq.Field(A="sin(2*t)"))
    lesser, current = dimers_without_a_grid(
        result.t, 2, 0.6, 1, 1.5, lambda t: np.sin(2 * t), [0, np.pi]
    )
    np.testing.assert_allclose(result.green["up"].lesser[...], lesser, atol=1e-8)
    np.testing.assert_allclose(result.observables["current"], current, atol=1e-8)
    density = np.einsum("ttaa->t", lesser).imag
    np.testing.assert_allclose(result.observables["density"], density, atol=1e-8)


@pytest.mark.parametrize(
    ("lattice", "cluster", "more"),
    [
        pytest.param(
            OpenChain(sites=4, v="1 + t"), [2], {"field": nq.Field(E=1)}, marks=pytest.mark.slow
        ),
        (nq.Square(mesh=[4, 2]), [2, 1], {"baths": [BATH]}),
    ],
)
def test_free_electrons_are_exact(lattice, cluster, more):
    model = nq.Hubbard(U=0, mu=0.7, zeeman=nq.Quench(before=0.3, after=0.1))
    time = nq.Transient(beta=2, t_max=0.2, dt=0.02)
    result = solve(model, lattice, cluster, time, **more)
    free = nq.solve(model=model, lattice=lattice, solver=nq.HartreeFock(), time=time, **more)
    for name in free.observables.keys() - {"magnetization"}:
        np.testing.assert_allclose(
            result.observables[name], free.observables[name], atol=1e-8, err_msg=name
        )
    ours, theirs = (r.green["down"].lesser[:, :, 0, 0] for r in (result, free))
    np.testing.assert_allclose(ours, theirs, atol=1e-8)


def test_uncoupled_clusters_are_exact():
    def site(i):
        return [nq.fermion(f"{spin}{i}") for spin in ("up", "down")]

    u, v = nq.Quench(before=1, after="2 + t"), nq.Quench(before=0.5, after="cos(t)")
    pairs = sum(nq.number(site(i)[0]) * nq.number(site(i)[1]) for i in (0, 1))
    electrons = nq.number(*site(0), *site(1))
    hop = sum(a.dag * b for a, b in zip(site(0), site(1), strict=True))
    interaction, kinetic = (pairs - electrons / 2 + 0.5) * u, -(hop + hop.dag) * v
    measure = {"only_up": nq.number(nq.fermion("up"))}
    result = solve(nq.Hubbard(U=u, mu=0.4, measure=measure), OpenChain(sites=2, v=v), [2])
    exact = nq.manybody.ExactDiagonalization(
        interaction + kinetic - 0.4 * electrons,
        beta=2,
        dt=SHORT.dt,
        steps=SHORT.steps,
        fermions=[site(0)[0], site(1)[0]],
        observables={
            "density": electrons,
            "only_up": electrons / 2,
            "double_occupancy": pairs,
            "interaction_energy": interaction,
            "kinetic_energy": kinetic,
        },
    )
    for name, values in exact.observables.items():
        np.testing.assert_allclose(result.observables[name], values / 2, atol=1e-8, err_msg=name)
    np.testing.assert_allclose(result.green["up"].lesser[-1], exact.lesser(SHORT.steps), atol=1e-8)
    assert max(result.statistics.drift.values()) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        nq.KondoLattice(J=nq.Quench(before=0.5, after=1), mu=0.3),
        nq.Holstein(omega=2, g=nq.Quench(before=0.2, after=0.4), mu=0.3),
        nq.PeriodicAnderson(U=2, V="0.5 + t", f_level=0.3, density=2.3),
        nq.Kanamori(U=2, J=nq.Quench(before=0.2, after=0.4), mu=0.3),
    ],
)
def test_the_observables_of_other_models_are_exact_on_an_isolated_site(model):
    time = nq.Transient(beta=2, t_max=0.2, dt=0.02)
    result = solve(model, OpenChain(sites=1), [1], time)
    alone = nq.Impurity(levels=[], couplings=[[]] * model.orbitals)
    exact = nq.solve(model=model, lattice=alone, solver=nq.Exact(), time=time)
    for name, values in result.observables.items():
        np.testing.assert_allclose(values, exact.observables[name], atol=1e-8, err_msg=name)


def test_a_run_file_and_its_saved_result(tmp_path):
    """The numbers are from an independent CPT code."""
    (tmp_path / "run.toml").write_text("""
        model = { kind = "hubbard", U = { before = 1, after = 3 } }
        lattice = { kind = "open_chain", v = 1, sites = 4 }
        embedding = { kind = "cpt", cluster = [2] }
        solver = { kind = "exact" }
        time = { kind = "transient", beta = 2, t_max = 0.4, dt = 0.02 }
    """)
    nq.run(tmp_path / "run.toml").save(tmp_path / "run.h5")
    loaded = nq.load(tmp_path / "run.h5")
    assert loaded.input["solver"] == {"kind": "exact", "max_states": 4096}
    green = loaded.green["up"]
    assert green.retarded[-1, 0, 0, 0] == pytest.approx(-0.760944895466j, abs=1e-8)
    assert green.lesser[-1, 0, 0, 0] == pytest.approx(-0.174532646526 + 0.380472447733j, abs=1e-8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"solver": "nca"}, "nca does not solve the isolated clusters of cpt; these do: exact$"),
        ({"solver": nq.Exact(max_states=4)}, "a cluster has 16 states, above max_states = 4"),
        ({"model": nq.FalicovKimball(U=1)}, "no operator Hamiltonian"),
        ({"lattice": nq.Bethe()}, "mesh"),
        ({"embedding": {"variational": "mu"}}, "for steady states only"),
        ({"embedding": {"variational": ["mu", "levels"]}}, "not both"),
        ({"embedding": {"variational": ["hopping"]}}, "hoppings"),
        ({"embedding": {"variational": True}}, "must be a list"),
        ({"embedding": {"broadening": -1}}, "broadening must be at least 0"),
    ],
)
def test_refusals(change, message):
    embedding = {"kind": "cpt", "cluster": [2]} | change.get("embedding", {})
    arguments = {"model": nq.Hubbard(U=1), "lattice": nq.Chain(mesh=[4]), "solver": "exact"}
    with pytest.raises(nq.InputError, match=message):
        nq.solve(**arguments | change | {"embedding": embedding}, time=SHORT)


@pytest.mark.slow
def test_a_quartic_observable_of_free_orbitals_obeys_wicks_theorem():
    a, b = nq.fermion("a"), nq.fermion("b")
    hop = (0.4 + 0.6j) * a.dag * b * nq.Quench(before=1, after=0.3)
    model = nq.LocalModel(
        H=hop + hop.dag + 0.5 * nq.number(a),
        itinerant={"c": ["a", "b"]},
        mu=0.4,
        measure={"both": nq.number(a) * nq.number(b)},
    )
    result = solve(model, nq.Chain(mesh=[3]), [1], nq.Transient(beta=2, t_max=0.2, dt=0.025))
    expected = np.linalg.det(result.green["c"].density_matrix()).real
    np.testing.assert_allclose(result.observables["both"], expected, atol=1e-10)
