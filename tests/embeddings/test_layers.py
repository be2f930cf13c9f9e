"""Layers, finite chains, and their leads."""

from dataclasses import replace

import numpy as np
import pytest

import neqdmft as nq
from lattice_references import assert_same_observables, free_density_matrix
from neqdmft.contour.calculus import integral

TIME = nq.Transient(beta=2, t_max=0.6, dt=0.05)
DOPED = nq.Hubbard(U=nq.Quench(before=1, after=2), mu=0.4)
ALONG, ACROSS = nq.Field(A="0.3 + 0.8*sin(t)**2"), nq.Field(A="0.2 - t**2", direction=[0, 0, 1])
SITES = {
    "parameters": {"U": [1, nq.Quench(before=2, after=1), "1 + t"]},
    "potential": [0.3, "-t", 0],
}
LEADS = {
    "left": nq.Lead(coupling="0.7 + 0.2*t", v=0.9, level=0.2, bias="0.5 + t"),
    "right": {"coupling": {"before": 0, "after": 0.6}, "bias": -0.4},
}
slow = pytest.mark.slow


def solve(lattice, embedding=None, solver="second_born", model=DOPED, time=TIME, **others):
    nouns = {"model": model, "lattice": lattice, "solver": solver, "time": time}
    return nq.solve(**nouns, embedding=embedding, **others)


def test_free_layers_between_leads_equal_the_direct_matrix_solution():
    factors, length = np.array([1, 0.5, 0.25]), 12
    layers = nq.Layers(
        count=3,
        hopping=[0.8, "0.5 + t"],
        v=[0.5, "0.4 - t**2", 0.6],
        potential=SITES["potential"],
        field_factors=factors,
        **LEADS,
    )
    model = nq.Hubbard(U=0, mu=0.4)
    result = solve(nq.Chain(mesh=3, v=0.3), layers, "ipt", model, field=ALONG + ACROSS)

    def h(k, t, *, before=False):
        band = -2 * np.cos(k - factors * (0.3 + 0.8 * np.sin(t) ** 2))
        ends = 0.3 * band[[0, -1]] + ([0.2, 0] if before else [0.7 + t, -0.4])
        inside = band * [0.5, 0.4 - t**2, 0.6] + [0.3, -t, 0] - 0.4
        across = [0.8, 0.5 + t] * np.exp(-1j * np.array([0.75, 0.375]) * (0.2 - t**2))
        bonds = [
            [0.9] * (length - 1),
            [0.7 + 0.2 * t, *across, 0.6 * (not before)],
            [1] * (length - 1),
        ]
        forth = np.diag(-np.concatenate(bonds), 1)
        return forth + forth.conj().T + np.diag([ends[0]] * length + [*inside] + [ends[1]] * length)

    densities, currents = 0, 0
    for k in 2 * np.pi * np.arange(3) / 3:
        rho = free_density_matrix(lambda t, k=k: h(k, t), h(k, 0, before=True), 2, result.t)
        flows = -2 * (np.array([h(k, t) for t in result.t]) * rho.swapaxes(1, 2)).imag
        densities += 2 / 3 * rho.diagonal(0, 1, 2).real[:, length:-length]
        currents += 2 / 3 * flows.diagonal(1, 1, 2)[:, length - 1 : length + 3]
    np.testing.assert_allclose(result.profile("density"), densities, atol=2e-7)
    ends = [result.observables[f"{side}_lead_current"] for side in LEADS]
    ours = np.column_stack([ends[0], result.profile("interlayer_current"), ends[1]])
    assert np.abs(currents).max(axis=0).min() > 0.01
    np.testing.assert_allclose(ours, currents, atol=1e-6)


@slow
@pytest.mark.parametrize("solver", ["ipt", "nca"])
def test_the_recursion_equals_the_matrices_of_a_slab(solver):
    along = [[[1, 0, 0], n, n, -0.5] for n in range(3)]
    across = [[[0, 0, 0], n, n + 1, -hopping] for n, hopping in enumerate([0.8, 0.6])]
    positions = [[0, 0, n] for n in range(3)]
    slab = nq.TightBinding(mesh=[3, 1, 1], hoppings=along + across, positions=positions)
    run = {"solver": solver, "field": ALONG + ACROSS}
    ours = solve(nq.Chain(mesh=3, v=0.5), nq.Layers(count=3, hopping=[0.8, 0.6], **SITES), **run)
    theirs = solve(slab, nq.RealSpace(**SITES), **run)
    assert_same_observables(ours, theirs, 2e-6, theirs.observables.keys() - {"current_y"})
    for layer in range(3):
        deltas = [
            r.two_time("lesser", function="hybridization", orbital=layer) for r in (ours, theirs)
        ]
        np.testing.assert_allclose(*deltas, atol=5e-6)


@slow
@pytest.mark.parametrize(
    ("model", "solver", "lattice", "changes"),
    [
        (DOPED, "ipt", nq.Chain(mesh=4), {"U": [1, 3], "zeeman": [0, 0.3]}),
        (DOPED, "nca", nq.Square(mesh=2, v=0.5), {"U": [1, 3]}),
        (nq.FalicovKimball(U=2), "falicov_kimball", nq.Bethe(), {"f_density": [0.2, 0.6]}),
    ],
)
def test_uncoupled_layers_equal_separate_runs(model, solver, lattice, changes):
    nodes = 12 if isinstance(lattice, nq.Bethe) else None
    layers = nq.Layers(count=2, hopping=0, parameters=changes, nodes=nodes)
    result = solve(lattice, layers, solver, model)
    for n in range(2):
        own = replace(model, **{name: values[n] for name, values in changes.items()})
        for name, values in solve(lattice, None, solver, own).observables.items():
            if name in ("density", "double_occupancy", "kinetic_energy", "magnetization"):
                np.testing.assert_allclose(result.profile(name)[:, n], values, atol=1e-6)


@slow
@pytest.mark.parametrize("solver", ["second_born", "nca"])
def test_charge_obeys_the_continuity_equation(solver):
    layers = nq.Layers(count=3, hopping=[0.8, "0.5 + t"], **SITES, **LEADS)
    result = solve(nq.Chain(mesh=2, v=0.4), layers, solver, field=ACROSS)
    ends = [result.observables[f"{side}_lead_current"] for side in LEADS]
    currents = np.column_stack([ends[0], result.profile("interlayer_current"), ends[1]])
    change = result.profile("density") - result.profile("density")[0]
    assert np.abs(change).max(axis=0).min() > 0.002
    np.testing.assert_allclose(change, integral(-np.diff(currents), 0.05, 5), atol=3e-6)
    assert result.statistics.drift.keys() == {"density"}
    assert result.statistics.drift["density"] < 2e-6


@pytest.mark.parametrize(
    "baths",
    [[], pytest.param([nq.FermionBath(gamma=0.2, dos="1", band=[-2, 2], mu=1)], marks=slow)],
)
def test_energy_changes_by_the_work_of_every_drive(baths):
    own = {"hopping": [0.8, "0.5 + t"], "v": [0.5, "0.4 - t**2", 0.6], "field_factors": [1, 0.5, 0]}
    layers = nq.Layers(count=3, **own, **SITES)
    result = solve(nq.Chain(mesh=2), layers, field=ALONG + ACROSS, baths=baths)
    assert np.ptp(result.observables["work"]) > 0.1
    assert max(result.statistics.drift["energy"], result.statistics.drift["density"]) < 3e-6


@slow
def test_layers_with_two_orbitals_equal_a_slab():
    model = nq.Kanamori(U=nq.Quench(before=1, after=2), J=0.2, mu=-0.3)
    hop = np.array([[-0.5, 0.2j], [0.1, -0.3]])
    plane = nq.TightBinding(mesh=3, hoppings={1: hop})
    across = -0.7 * np.kron([[0, 1], [1, 0]], np.eye(2))
    slab = nq.TightBinding(mesh=3, hoppings={0: across, 1: np.kron(np.eye(2), hop)})
    run = {"model": model, "field": ALONG}
    ours = solve(plane, nq.Layers(count=2, hopping=0.7, potential=[0, 0.5]), **run)
    theirs = solve(slab, nq.RealSpace(potential=[0, 0.5]), **run)
    assert_same_observables(ours, theirs, 2e-6, theirs.observables)


@slow
def test_a_wide_band_on_each_layer_leaves_an_error_of_third_order():
    errors, model = [], nq.Hubbard(U=1, density=0.9)
    for dt in 0.05, 0.0125:
        run = {"model": model, "time": replace(TIME, t_max=0.4, dt=dt)}
        run["baths"] = [nq.FermionBath(gamma=0.1)]
        stack = solve(nq.Chain(mesh=1, v=0), nq.Layers(count=2, potential=[0, 0.5]), **run)
        chain = solve(nq.OpenChain(sites=2), nq.RealSpace(potential=[0, 0.5]), **run)
        errors.append(np.abs(stack.profile("density") - chain.profile("density")).max())
        assert stack.equilibrium["density"] == pytest.approx(0.9)
    assert np.log(errors[0] / errors[1]) / np.log(4) == pytest.approx(3, abs=0.4)


def test_free_open_chain_has_the_standing_waves():
    result = solve(nq.OpenChain(sites=5, v=0.8), None, "ipt", nq.Hubbard(U=0, mu=0.3))
    q = np.pi * np.arange(1, 6) / 6
    expected = np.sin(q) ** 2 / 3 @ np.exp(-1j * np.outer(-1.6 * np.cos(q) - 0.3, result.t))
    np.testing.assert_allclose(1j * result.green["up"].retarded[:, 0, 0, 0], expected, atol=1e-7)


@slow
@pytest.mark.parametrize("solver", ["ipt", "nca"])
def test_an_open_chain_between_leads_is_a_stack_without_width(solver):
    field = nq.Field(A="0.2 - t**2")
    chain = solve(nq.OpenChain(sites=3, v=0.8, **LEADS), nq.RealSpace(**SITES), solver, field=field)
    layers = nq.Layers(count=3, hopping=0.8, **SITES, **LEADS)
    stack = solve(nq.Chain(mesh=1, v=0), layers, solver, field=ACROSS)
    shared = [n for n in chain.observables if not n.startswith(("bond_current", "current_x"))]
    assert_same_observables(stack, chain, 2e-6, shared)
    bonds = chain.profile("bond_current")
    np.testing.assert_allclose(stack.profile("interlayer_current"), bonds, atol=2e-6)


@slow
def test_each_orbital_hops_along_a_chain_of_clusters_and_into_its_leads():
    lattice = nq.OpenChain(sites=2, **LEADS)
    one = solve(lattice, None, "hartree_fock", nq.Hubbard(U=0, mu=0.3), field=ALONG)
    model, pairs = nq.Kanamori(U=0, J=0, mu=0.3), nq.Cellular(cluster=[2])
    two = solve(lattice, pairs, "hartree_fock", model, field=ALONG)
    for name in "density", "current", "bond_current[0]", "left_lead_current", "right_lead_current":
        np.testing.assert_allclose(two.observables[name], 2 * one.observables[name], atol=1e-7)


@slow
def test_a_run_file_is_run_saved_and_plotted(tmp_path):
    (tmp_path / "run.toml").write_text(
        """
        model = { kind = "hubbard", U = 1 }
        lattice = { kind = "chain", mesh = 2, v = 0.5 }
        solver = "ipt"
        time = { kind = "transient", beta = 2, t_max = 0.3, dt = 0.05 }
        [embedding]
        kind = "layers"
        count = 2
        parameters = { U = [1, { before = 0, after = 2 }] }
        left = { bias = 1 }
        """
    )
    result = nq.run(tmp_path / "run.toml")
    result.save(tmp_path / "run.h5")
    loaded = nq.load(tmp_path / "run.h5")
    np.testing.assert_array_equal(loaded.profile("density"), result.profile("density"))
    np.testing.assert_array_equal(*(r.green["up"].lesser[:] for r in (loaded, result)))
    assert_same_observables(nq.solve(**loaded.input), result, 1e-12)
    assert loaded.profile("density").plot().axes[0].get_xlabel() == "$t$"
    curves = {line.get_gid() for panel in loaded.plot().axes for line in panel.lines}
    assert {"density", "interlayer_current[0]"} <= curves
    assert "density[0]" not in curves
    with pytest.raises(nq.InputError, match="layers are not kept"):
        loaded.momentum_distribution()


@slow
@pytest.mark.parametrize(
    ("embedding", "solver"),
    [(nq.Layers(count=2, left=LEADS["left"]), "nca"), (nq.DCA(cluster=[2]), "nca")],
)
def test_compressed_storage_changes_nothing(embedding, solver):
    lattice, time = nq.Chain(mesh=2, v=0.3), replace(TIME, t_max=2.8, dt=0.04)
    dense = solve(lattice, embedding, solver, time=time)
    compressed = solve(lattice, embedding, solver, time=replace(time, compression=1e-10))
    assert_same_observables(compressed, dense, 1e-7)


@slow
def test_too_few_nodes_are_warned_of():
    with pytest.warns(nq.AccuracyWarning, match="raise `nodes`"):
        solve(nq.Bethe(), nq.Layers(count=2, nodes=3))


@pytest.mark.parametrize(
    ("layers", "others", "message"),
    [
        ({"count": 0}, {}, "at least 1"),
        ({"hopping": [1, 2]}, {}, "hopping must have 1 entries"),
        ({"potential": [1, "x"]}, {}, r"potential\[1\]"),
        ({"parameters": {"U": 3}}, {}, "a list for each name"),
        ({"parameters": {"U": [3]}}, {}, "U must have 2 entries"),
        ({"parameters": {"mu": [0, 1]}}, {}, "shift their energies by potential"),
        ({"parameters": {"J": [0, 1]}}, {}, "J"),
        ({"parameters": {"orbitals": [2, 3]}}, {"model": nq.Kanamori(U=1, J=0)}, "model's states"),
        ({"left": 3}, {}, "left"),
        ({"left": {"v": 0}}, {}, "positive"),
        ({"right": {"bias": {"before": 1, "after": 2}}}, {}, "give level instead"),
        ({"nodes": 8}, {}, "for the Bethe lattice"),
        ({}, {"lattice": nq.OpenChain(sites=2)}, "real_space"),
        ({}, {"lattice": nq.Bethe(), "field": ALONG}, "no momenta"),
        ({}, {"lattice": nq.Cubic(mesh=2), "field": ALONG}, "three axes"),
        ({}, {"field": nq.Field(A="t", direction=[0, 1])}, "no y axis"),
        ({"count": 30}, {"time": replace(TIME, t_max=5000)}, "GB of memory"),
    ],
)
def test_what_does_not_combine_is_refused(layers, others, message):
    with pytest.raises(nq.InputError, match=message):
        solve(
            **{"lattice": nq.Chain(mesh=4)} | others,
            embedding={"kind": "layers", "count": 2} | layers,
        )


@pytest.mark.parametrize(
    ("embedding", "compression"), [(nq.Layers(count=2), 1e-8), (nq.ChargeOrder(), None)]
)
def test_the_elements_of_green_that_are_not_kept_are_nan(embedding, compression):
    time = replace(TIME, t_max=0.4, compression=compression)
    result = solve(nq.Chain(mesh=2, v=0.5), embedding, "hartree_fock", time=time)
    green, between = result.green["up"], ~np.eye(2, dtype=bool)
    parts = green.lesser[:], green.right_mixing[:], green.matsubara, green.density_matrix()
    for part in *parts, green[3].data:
        assert (np.isnan(part.real) == between).all()
        assert (np.isnan(part.imag) == between).all()
    np.testing.assert_array_equal(green.lesser[:, :, 1, 1], result.two_time("lesser", orbital=1))
