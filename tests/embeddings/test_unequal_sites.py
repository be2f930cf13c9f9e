"""Clusters whose sites have parameters and potentials of their own."""

import numpy as np
import pytest

import neqdmft as nq

TIME = nq.Transient(beta=2, t_max=0.3, dt=0.02)
MU = 0.4
U = [nq.Quench(before=1, after="2 + t"), 0, 1.5, nq.Quench(before=0.5, after=-1)]
ZEEMAN = [nq.Quench(before=0.8, after=0), 0, 0, -0.2]
POTENTIAL = [0.3, nq.Quench(before=-0.5, after="sin(2*t)"), "0.7*cos(t)", -0.1]


def solve(model, lattice, embedding, time=TIME, solver="exact", **more):
    return nq.solve(
        model=model, lattice=lattice, embedding=embedding, solver=solver, time=time, **more
    )


def assert_same(ours, theirs, atol):
    assert ours.observables.keys() == theirs.observables.keys()
    for name, values in theirs.observables.items():
        np.testing.assert_allclose(ours.observables[name], values, atol=atol, err_msg=name)


def whole_chain(sites, v):
    """Return the exact solution of the first sites of the chain above."""
    up, down = ([nq.fermion(f"{spin}{i}") for i in range(sites)] for spin in ("up", "down"))
    hop = sum(c[i].dag * c[i + 1] for c in (up, down) for i in range(sites - 1))
    each = {}
    for i, (a, b) in enumerate(zip(map(nq.number, up), map(nq.number, down), strict=True)):
        each[f"density[{i}]"], each[f"magnetization[{i}]"] = a + b, a - b
        each[f"double_occupancy[{i}]"] = a * b
        each[f"interaction_energy[{i}]"] = (a - 0.5) * (b - 0.5) * U[i] - (a - b) * ZEEMAN[i]
    potential = sum(each[f"density[{i}]"] * POTENTIAL[i] for i in range(sites))
    energy = sum(each[f"interaction_energy[{i}]"] for i in range(sites))
    energy += potential - (hop + hop.dag) * v
    return nq.manybody.ExactDiagonalization(
        energy - MU * nq.number(*up, *down),
        beta=TIME.beta,
        dt=TIME.dt,
        steps=TIME.steps,
        fermions=up,
        observables=each | {"potential_energy": potential / sites, "total_energy": energy / sites},
    )


@pytest.mark.parametrize(
    ("sites", "cluster", "v"),
    [
        (2, 2, "1 - t/2"),
        pytest.param(3, 3, 1, marks=pytest.mark.slow),
        pytest.param(4, 2, 0, marks=pytest.mark.slow),
        pytest.param(3, 1, 0, marks=pytest.mark.slow),
    ],
)
def test_one_cluster_and_uncoupled_ones_are_exact(sites, cluster, v):
    parameters = {"U": U[:sites], "zeeman": ZEEMAN[:sites]}
    cpt = nq.CPT(cluster=[cluster], parameters=parameters, potential=POTENTIAL[:sites])
    result = solve(nq.Hubbard(U=7, mu=MU), nq.OpenChain(sites=sites, v=v), cpt)
    exact = whole_chain(sites, v)
    for name, values in exact.observables.items():
        np.testing.assert_allclose(result.observables[name], values, atol=1e-7, err_msg=name)
    own = np.s_[:, -cluster:, -cluster:]
    lesser = result.green["up"].lesser[-1]
    np.testing.assert_allclose(lesser[own], exact.lesser(TIME.steps)[own], atol=1e-7)
    assert max(result.statistics.drift.values()) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize(
    "more",
    [
        {"field": nq.Field(E=1), "baths": [nq.FermionBath(gamma=0.2, dos="1", band=[-1, 1])]},
        {"lattice": nq.OpenChain(sites=4, left=nq.Lead(bias=0.5), right=nq.Lead(coupling=0.6))},
    ],
)
@pytest.mark.parametrize(("kind", "u"), [("cpt", [0] * 4), ("cellular", U)])
def test_free_electrons_and_mean_fields_are_those_of_real_space(kind, u, more):
    sites = {"parameters": {"U": u, "zeeman": ZEEMAN}, "potential": POTENTIAL}
    common = {"model": nq.Hubbard(U=7, density=0.8), "lattice": nq.OpenChain(sites=4)} | more
    solver = "exact" if kind == "cpt" else "hartree_fock"
    ours = solve(embedding={"kind": kind, "cluster": [2], **sites}, solver=solver, **common)
    assert_same(ours, solve(embedding=nq.RealSpace(**sites), solver="hartree_fock", **common), 1e-7)


@pytest.mark.slow
def test_a_pattern_repeats_with_the_cluster():
    """The ionic chain has the bands ±√(Δ² + ε²), and its lower band prefers the lower site."""
    cpt = nq.CPT(cluster=[2], potential=[0.7, -0.7])
    result = solve(nq.Hubbard(U=0, mu=MU), nq.Chain(mesh=[8]), cpt)
    bands = np.hypot(0.7, 2 * np.cos(2 * np.pi * np.arange(4) / 8))
    upper, lower = (1 / (1 + np.exp(TIME.beta * (x - MU))) for x in (bands, -bands))
    mean, shift = (upper + lower).mean(), ((upper - lower) * 0.7 / bands).mean()
    np.testing.assert_allclose(result.profile("density")[-1], [mean + shift, mean - shift], 1e-7)
    assert 2 * np.mean(result.momentum_distribution(t=0.3)) == pytest.approx(mean, abs=1e-7)


@pytest.mark.slow
def test_an_impurity_on_a_free_chain_is_the_dual_expansion_at_zeroth_order():
    u, zeeman = U[0], ZEEMAN[0]
    cpt = nq.CPT(cluster=[2], parameters={"U": [u, 0, 0, 0], "zeeman": [zeeman, 0, 0, 0]})
    ours = solve(nq.Hubbard(U=0, mu=MU), nq.OpenChain(sites=4), cpt)
    levels, states = np.linalg.eigh(-np.eye(3, k=1) - np.eye(3, k=-1))
    theirs = solve(
        nq.Hubbard(U=u, zeeman=zeeman, mu=MU),
        nq.Impurity(levels=(levels - MU).tolist(), couplings=states[0].tolist()),
        None,
        solver=nq.DualFermion(levels=[-MU], couplings=[1], order=0),
    )
    for spin in ("up", "down"):
        lessers = [result.green[spin].lesser[:, :, 0, 0] for result in (ours, theirs)]
        np.testing.assert_allclose(*lessers, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "parameters"),
    [
        (nq.Holstein(omega=9, g=0, phonon_states=3, mu=0.3), {"g": [0.2, "t"], "omega": [8, 9]}),
        (nq.PeriodicAnderson(U=2, V=0.5, mu=0.3), {"f_level": [0.3, -0.4], "V": [0.2, "1 - t"]}),
    ],
)
def test_uncoupled_sites_of_other_models_are_each_alone(model, parameters):
    time, sites = nq.Transient(beta=2, t_max=0.1, dt=0.01), {"parameters": parameters}
    sites["potential"] = [0.2, -0.3]
    joined, apart = (
        solve(model, nq.OpenChain(sites=2, v=0), nq.CPT(cluster=[n], **sites), time) for n in (2, 1)
    )
    for name in (name for name in apart.observables if not name.startswith("probability")):
        expected = apart.observables[name]
        np.testing.assert_allclose(joined.observables[name], expected, atol=1e-7, err_msg=name)


@pytest.mark.slow
def test_a_run_file_is_stored_and_resumed(tmp_path):
    text = """
        model = { kind = "hubbard", U = 0, mu = 0.3 }
        lattice = { kind = "open_chain", sites = 4, v = 0.5 }
        solver = { kind = "exact" }
        time = { kind = "transient", beta = 2, t_max = 0.6, dt = 0.05 }
        [embedding]
        kind = "cpt"
        cluster = [2]
        parameters = { U = [{ before = 1, after = 2 }, 0, 0, 0.5] }
        potential = ["sin(t)", 0, 0.2, 0]
    """
    (tmp_path / "run.toml").write_text(text)
    whole = nq.run(tmp_path / "run.toml")
    whole.save(tmp_path / "run.h5")
    nouns, path = dict(nq.load(tmp_path / "run.h5").input), tmp_path / "part.h5"
    assert nouns["embedding"]["potential"] == ["sin(t)", 0, 0.2, 0]
    nq.solve(**nouns, checkpoint=path, callback=lambda run: run.last_step == 9)
    other = nouns["embedding"] | {"parameters": {"U": [1, 0, 0, 0.5]}}
    with pytest.raises(nq.InputError, match=r"another run, with embedding\.parameters\.U"):
        nq.solve(**nouns | {"embedding": other}, resume=path)
    assert_same(nq.solve(**nouns, resume=path), whole, 1e-8)


@pytest.mark.parametrize(
    ("lattice", "sites", "message"),
    [
        (nq.Chain(mesh=[4]), {"potential": [0, 1, 2, 3]}, "must list the 2 sites of one, not 4"),
        (nq.Chain(mesh=[4]), {"parameters": {"U": [1]}}, "periodic lattice are equal, so U must"),
        (nq.OpenChain(sites=4), {"parameters": {"U": [1, 0]}}, "U must have 4 entries, not 2"),
        (nq.OpenChain(sites=2), {"parameters": {"mu": [1, 0]}}, "mu is common to all sites"),
        (nq.OpenChain(sites=2), {"parameters": {"J": [1, 0]}}, "unknown parameter"),
    ],
)
def test_refusals(lattice, sites, message):
    with pytest.raises(nq.InputError, match=message):
        solve(nq.Hubbard(U=1), lattice, {"kind": "cpt", "cluster": [2], **sites})
