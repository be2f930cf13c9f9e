import json

import numpy as np
import pytest

import neqdmft as nq
from neqdmft.inputs.components import build, describe
from neqdmft.models import MODELS

up, down, f_up, f_down = map(nq.fermion, ["up", "down", "f_up", "f_down"])
n_up, n_down = nq.number(up), nq.number(down)
HUBBARD = 3 * (n_up - 0.5) * (n_down - 0.5)
FLIP = up.dag * down + down.dag * up
b, moment = nq.boson("b", states=4), nq.spin("S", S=1)


def solve(model, solver="exact"):
    lattice = nq.Impurity(levels=[0.2], couplings=0.5 * np.ones((model.orbitals, 1)))
    time = nq.Transient(beta=2, t_max=0.4, dt=0.04)
    return nq.solve(model=model, lattice=lattice, solver=solver, time=time)


def test_a_written_model_equals_the_ready_made_one():
    v, mixing = nq.Quench(before=0.2, after="0.5 + t"), f_up.dag * up + f_down.dag * down
    h = 2 * (nq.number(f_up) - 0.5) * (nq.number(f_down) - 0.5) + v * (mixing + mixing.dag)
    written = solve(nq.LocalModel(H=h, mu=0.3, measure={"f_density": nq.number(f_up, f_down)}))
    ready = solve(nq.PeriodicAnderson(U=2, V=v, mu=0.3))
    assert written.observables.keys() >= {"f_density", "double_occupancy", "work"}
    for name in written.observables.keys() & ready.observables.keys():
        np.testing.assert_allclose(written.observables[name], ready.observables[name], atol=1e-9)
    assert written.green["up"] is written.green["down"]


@pytest.mark.parametrize(
    ("term", "symmetric"),
    [
        ((b + b.dag) * (n_up + n_down), True),
        (moment.z * (n_up - n_down), True),
        (moment.z * moment.z, True),
        (moment.z, False),
        ((b + b.dag) * (n_up - n_down), False),
        ((n_up - n_down) * "t", False),
        (nq.number(f_up) + 0 * f_down, False),
    ],
)
def test_spin_symmetry_is_detected(term, symmetric):
    assert nq.LocalModel(H=HUBBARD + term).spin_symmetric == symmetric


def test_a_transverse_field_in_one_block_is_a_rotated_zeeman_field():
    model = nq.LocalModel(H=HUBBARD - 0.3 * FLIP, itinerant={"c": ["up", "down"]}, mu=0.2)
    rotated = nq.solve(
        model=nq.LocalModel(H=model.H, itinerant=model.itinerant, mu=0.2, measure={"x": FLIP}),
        lattice=nq.Impurity(levels=[0.2, 0.2], couplings=0.5 * np.eye(2)),
        solver=nq.Exact(),
        time=nq.Transient(beta=2, t_max=0),
    )
    along_z = solve(nq.Hubbard(U=3, zeeman=0.3, mu=0.2))
    assert rotated.equilibrium["x"] == pytest.approx(along_z.equilibrium["magnetization"])


def test_the_energy_scale():
    assert nq.LocalModel(H=HUBBARD).excitation_energy({}) == pytest.approx(1.5)
    assert nq.LocalModel(H=HUBBARD + 7 * nq.number(b)).excitation_energy({}) == pytest.approx(7)
    with pytest.warns(nq.AccuracyWarning, match="too coarse for energies"):
        solve(nq.LocalModel(H=HUBBARD * nq.Quench(before=1, after=30)))


def test_operators_survive_their_description():
    hop = 0.5j * up.dag * f_up * b.dag * moment.plus
    h = HUBBARD * nq.Quench(before=1, after="2 + t") + (hop + hop.dag) * "cos(t)" + 0 * f_down
    model = nq.LocalModel(H=h, measure={"z": moment.z})
    again = build("model", json.loads(json.dumps(describe(model))), MODELS)
    assert (again.H, again.H.modes, again.measure) == (h, h.modes, model.measure)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"H": 3}, "H must be an operator"),
        ({"H": {"terms": []}}, "no table as Operator.describe"),
        ({"H": {"modes": [{"name": "up", "kind": "fermion", "states": 3}]}}, "at most 2"),
        ({"H": HUBBARD + up.dag * down}, "not Hermitian"),
        ({"H": HUBBARD + up + up.dag}, "parity"),
        ({"H": HUBBARD + up * down + (up * down).dag}, "conserve the number"),
        ({"H": HUBBARD + FLIP * "t"}, "mixes up and down"),
        ({"H": n_up}, "no fermion 'down'"),
        ({"itinerant": {"c": [up]}}, "names of fermions"),
        ({"itinerant": ["up"]}, "names of fermions"),
        ({"itinerant": {"a": ["up"], "b": ["up"]}}, "share no fermion"),
        ({"measure": [n_up]}, "dict of operators"),
        ({"measure": {"x": 1}}, "x must be an operator"),
        ({"measure": {"density": n_up}}, "is taken"),
        ({"measure": {"a/b": n_up}}, "letters, digits"),
        ({"measure": {"x": nq.number(f_up)}}, "'f_up'.* not among"),
        ({"measure": {"x": up + up.dag}}, "changes the number"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(nq.InputError, match=message):
        nq.LocalModel(**{"H": HUBBARD} | arguments)


def test_observables_that_cannot_be_measured_are_refused():
    with pytest.raises(nq.InputError, match="x is not Hermitian"):
        solve(nq.Hubbard(U=1, measure={"x": up.dag * down}))
    with pytest.raises(nq.InputError, match=r"migdal does not evaluate .*these do: .*exact"):
        solve(nq.Holstein(omega=1, g=1, measure={"x": n_up}), "migdal")
    with pytest.raises(nq.InputError, match="'phonon_variance' is taken"):
        nq.Holstein(omega=1, g=1, measure={"phonon_variance": n_up})
