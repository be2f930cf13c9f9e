import math

import numpy as np
import pytest

from neqdmft.errors import AccuracyWarning, InputError
from neqdmft.fields import Field
from neqdmft.inputs.formula import Formula
from neqdmft.inputs.parameters import Quench

GRIDS = {
    "fine": np.linspace(0, 6, 301),
    "start": np.zeros(1),
    "one step": np.array([0, 40.0]),
    "unsorted": np.array([3.004, 0.001, 7, 2, 2]),
}
# A(t) with A(0) = 0, and its E(t).
PAIRS = [
    ("-sin(3*t)", "3*cos(3*t)"),
    ("(sin(1) - sin(200*t + 1))/200", "cos(200*t + 1)"),
    ("exp(-(t - 3)**2/1e-4)", "2e4*(t - 3)*exp(-(t - 3)**2/1e-4)"),
    ("-min(t, 1.2345)", "t < 1.2345"),
    ("-min(t, 2)", "1 - step(t - 2)"),
    ("-sin(pi*min(t, 1.3)/2.6)**2", "pi/2.6*sin(pi*min(t, 1.3)/1.3)"),
    ("-0.5*t", "0.5"),
]


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(("potential", "strength"), PAIRS)
def test_either_of_a_and_e_gives_both_on_any_grid(potential, strength, grid):
    t = GRIDS[grid]
    for field in (Field(A=potential), Field(E=strength)):
        assert field.vector_potential(t, 1)[:, 0] == pytest.approx(Formula(potential)(t), abs=1e-10)
        assert field.electric_field(t, 1)[:, 0] == pytest.approx(Formula(strength)(t), abs=1e-10)


def test_a_function_is_sampled_only_within_the_run():
    def bounded(t):
        return math.exp(t) if 0 <= t <= 1 else math.nan

    t = np.linspace(0, 1, 101)
    assert Field(A=bounded).electric_field(t, 1)[:, 0] == pytest.approx(-np.exp(t), abs=1e-10)
    assert Field(E=bounded).vector_potential(t, 1)[:, 0] == pytest.approx(1 - np.exp(t), abs=1e-10)


def test_the_direction_is_not_normalised_and_defaults_to_x():
    field = Field(E=2, direction=[1, -3])
    assert field.vector_potential([0, 1], 3).tolist() == [[0, 0, 0], [-2, 6, 0]]
    assert field.axis(2).tolist() == [1, -3]
    assert Field(E=2).electric_field([1], 2).tolist() == [[2, 0]]
    assert Field(E=2, direction=np.array([1, 0, 0])).axis(1).tolist() == [1]
    assert Field(E="t").vector_potential([], 2).shape == (0, 2)


def test_components_give_any_polarisation():
    field = Field(A=["cos(t)", math.sin, 0])
    assert field.electric_field([1], 2)[0] == pytest.approx([math.sin(1), -math.cos(1)])
    assert field.initial_vector_potential(2).tolist() == [1, 0]
    assert field.axis(2) is None
    assert Field(A=[0, "t"]).axis(2).tolist() == [0, 1]


@pytest.mark.parametrize(
    "field",
    [Field(E=1, direction=[1, 1]), Field(E=[1, "t"]), Field(A=[1, Quench(before=1, after=0)])],
)
def test_a_field_out_of_the_lattice_is_refused(field):
    with pytest.raises(InputError, match="only 1 Cartesian"):
        field.vector_potential([0], 1)


def test_a_quench_of_a_is_a_kick():
    field = Field(A=Quench(before=0.25, after=1))
    assert field.initial_vector_potential(1) == 0.25
    assert field.vector_potential([0], 1) == 1
    assert field.electric_field([0], 1) == 0


@pytest.mark.parametrize("strength", [1, "step(t)", Quench(before=0, after=1)])
def test_e_does_not_act_before_the_start(strength):
    field = Field(E=strength)
    assert field.initial_vector_potential(1) == 0
    assert field.vector_potential([2], 1)[0, 0] == pytest.approx(-2)


def test_columns_of_a_file_are_components(tmp_path):
    t = np.linspace(0, 4, 401)
    path = tmp_path / "pulse.dat"
    np.savetxt(path, np.transpose([t, np.cos(t), np.sin(t)]), header="t x y")
    table = {"file": path, "column": ["x", "y"]}
    expected = np.transpose([np.sin(t), -np.cos(t)])
    assert Field(A=table).electric_field(t, 2) == pytest.approx(expected, abs=1e-9)
    assert Field(E=table).vector_potential(t, 2) == pytest.approx([0, -1] - expected, abs=1e-12)
    with pytest.raises(InputError, match=r"^E_x: .*line 402: the table ends"):
        Field(E=table).vector_potential([4.1], 2)


def test_a_singular_field_is_reported():
    with pytest.raises(InputError, match=r"singular .* near t = 1\.57"):
        Field(E="tan(t)").vector_potential([2], 1)
    with pytest.warns(AccuracyWarning, match="near t = 0, so its derivative"):
        Field(A="sqrt(t)").electric_field([0, 1], 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one"),
        ({"A": 0, "E": 0}, "exactly one"),
        ({"E": [1, 2], "direction": [1, 0]}, "leave out direction"),
        ({"E": np.zeros(100)}, "one to three"),
        ({"E": 1, "direction": [0, 0]}, "must not be zero"),
        ({"E": 1, "direction": "x"}, "list of one to three"),
        ({"E": 1, "direction": [1, math.nan]}, "finite"),
        ({"E": Quench(before=1, after=0)}, "starts in equilibrium"),
        ({"A": [0, "sine(t)"]}, "^A_y: "),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        Field(**arguments)


@pytest.mark.parametrize("t", [[-1], [math.nan], [[0, 1]]])
def test_bad_times_are_refused(t):
    with pytest.raises(InputError, match="finite times"):
        Field(E=1).vector_potential(t, 1)
