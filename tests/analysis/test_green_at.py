"""The two-time G of one momentum."""

import numpy as np
import pytest

import neqdmft as nq

TIME = nq.Transient(beta=2, t_max=0.5, dt=0.05)


def test_free_electrons_in_a_field_follow_the_canonical_momentum():
    k, E, mu = 2 * np.pi * 0.13, 0.7, 0.3
    nouns = {"lattice": nq.Chain(mesh=2), "solver": "ipt", "time": TIME, "field": nq.Field(E=E)}
    result = nq.solve(model=nq.Hubbard(U=0, mu=mu), **nouns)
    phase = -2 * np.sin(k + E * result.t) / E - mu * result.t
    occupation = 1 / (1 + np.exp(2 * (-2 * np.cos(k) - mu)))
    expected = 1j * occupation * np.exp(-1j * np.subtract.outer(phase, phase))
    np.testing.assert_allclose(result.green_at([0.13]).lesser[:, :, 0, 0], expected, atol=1e-8)
    np.testing.assert_allclose(result.two_time("lesser", k=[0.13]), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("solver", "embedding"),
    [
        ("second_born", nq.Neel()),
        pytest.param("nca", None, marks=pytest.mark.slow),
        pytest.param("ipt", nq.DCA(cluster=[2]), marks=pytest.mark.slow),
        pytest.param("ipt", nq.Cellular(cluster=[2]), marks=pytest.mark.slow),
    ],
)
def test_the_mean_over_the_mesh_is_the_local_function(solver, embedding):
    model = nq.Hubbard(U=nq.Quench(before=1, after=2), mu=0.2, zeeman=0.3)
    lattice = nq.Chain(mesh=4, v=0.5)
    result = nq.solve(model=model, lattice=lattice, solver=solver, time=TIME, embedding=embedding)
    each = [result.green_at([j / 4]).lesser[:, :, 0, 0] for j in range(4)]
    # The second sublattice has the other spin's function.
    blocks = ["up", "down"] if isinstance(embedding, nq.Neel) else ["up"]
    local = [result.two_time("lesser", block=block) for block in blocks]
    np.testing.assert_allclose(np.mean(each, axis=0), np.mean(local, axis=0), atol=1e-6)


def test_a_band_energy_stands_for_a_momentum(free_bethe):
    expected = -1j * np.exp(-1j * (0.7 - 0.3) * free_bethe.t)
    np.testing.assert_allclose(
        free_bethe.green_at(energy=0.7).retarded[:, 0, 0, 0], expected, atol=1e-8
    )
    with pytest.raises(nq.InputError, match="one band energy"):
        free_bethe.green_at(energy=[0.1, 0.2])
