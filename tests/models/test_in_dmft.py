"""Each model on a lattice: what is conserved, and the examples."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import neqdmft as nq

EXAMPLES = sorted((Path(__file__).parents[2] / "examples" / "models").glob("*.py"))
up, down, b = nq.fermion("up"), nq.fermion("down"), nq.boson("b", states=5)
DRIVE = nq.Quench(before=0.2, after="0.4 + 0.3 * sin(3*t)")
MU = "0.4 + 0.5 * sin(2*t)"

DRIVEN = [
    nq.Hubbard(U="3 + sin(3*t)", zeeman=DRIVE, mu=MU),
    nq.PeriodicAnderson(U=2, V=DRIVE, f_level=0.3, mu=MU),
    nq.KondoLattice(J=DRIVE, U=2, zeeman=0.1, mu=MU),
    nq.Holstein(omega=3, g=DRIVE, phonon_states=6, mu=MU),
    nq.HubbardHolstein(U=2, omega=3, g=DRIVE, phonon_states=6, mu=MU),
    nq.Kanamori(U=2, J=0.3, crystal_field=[DRIVE, 0], mu=MU),
    nq.LocalModel(
        H=(2 + (b + b.dag) * DRIVE) * nq.number(up) * nq.number(down) + 4 * nq.number(b), mu=MU
    ),
]


def solve(model, lattice=None):
    return nq.solve(
        model=model,
        lattice=lattice or nq.Bethe(v=0.6),
        solver=nq.NCA(),
        time=nq.Transient(beta=2, t_max=0.6, dt=0.025),
    )


@pytest.mark.parametrize(
    "model",
    [pytest.param(m, id=m.kind, marks=[pytest.mark.slow] * (m.space().size > 16)) for m in DRIVEN],
)
def test_density_energy_and_probability_are_conserved(model):
    result = solve(model)
    values = result.observables
    assert abs(values["density"][0] - model.flavours / 2) > 0.01
    assert np.ptp(values["total_energy"]) > 1e-3
    assert np.ptp(values["total_energy"] - values["work"]) < 1e-7
    assert np.ptp(values["density"]) < 1e-7
    np.testing.assert_allclose(sum(result.probabilities.values()), 1, atol=1e-7)


@pytest.mark.slow
def test_the_search_for_mu_counts_the_f_electrons():
    model = nq.PeriodicAnderson(U=2, V=0.6, f_level=nq.Quench(before=0, after=2), density=1.7)
    values = solve(model).observables
    assert np.ptp(values["f_density"]) > 1e-3
    np.testing.assert_allclose(values["c_density"] + values["f_density"], 1.7, atol=1e-7)
    np.testing.assert_allclose(values["density"], 1.7, atol=1e-7)


def test_a_uniform_mu_of_time_changes_no_observable():
    constant, changing = (solve(nq.PeriodicAnderson(U=2, V=DRIVE, mu=mu)) for mu in (0.4, MU))
    for name, values in constant.observables.items():
        np.testing.assert_allclose(changing.observables[name], values, atol=1e-7, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_the_examples_run_without_warnings(path):
    drift = runpy.run_path(str(path))["result"].statistics.drift
    assert max(drift["density"], drift["energy"]) < 1e-5
