import json
import pickle

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson

from neqdmft.errors import AccuracyWarning, InputError
from neqdmft.fields import ACField, DCField, Field, GaussianPulse, SingleCyclePulse, as_field
from neqdmft.inputs.components import describe

T = np.linspace(0, 16, 16001)
PUMP = GaussianPulse(amplitude=2, frequency=3, center=8, width=1, phase=0.7, ellipticity=-0.5)
PROBE = SingleCyclePulse(amplitude=0.3, center=7, width=0.5, direction=[1, 2])
EXAMPLES = [
    DCField(amplitude=0.5),
    DCField(amplitude=-0.5, ramp=3, direction=[0, 1, 1]),
    ACField(amplitude=2, frequency=3, phase=0.4, ellipticity=1),
    ACField(amplitude=2, frequency=3, phase=0.4, ellipticity=0.3, ramp=4, minor_axis=[0, 0, 5]),
    PUMP,
    PROBE,
    PUMP + PROBE + Field(A=["t", 0, "sin(t)"]),
]


@pytest.mark.parametrize("field", EXAMPLES)
def test_a_starts_at_zero_and_is_minus_the_integral_of_e(field):
    potential = field.vector_potential(T, 3)
    area = cumulative_simpson(field.electric_field(T, 3), x=T, axis=0, initial=0)
    assert np.abs(potential + area).max() < 1e-10
    assert field.initial_vector_potential(3) == pytest.approx(potential[0], abs=1e-20)


@pytest.mark.parametrize("field", EXAMPLES)
def test_description_and_pickling(field):
    assert as_field(json.loads(json.dumps(describe(field)))) == field
    assert pickle.loads(pickle.dumps(field)) == field


@pytest.mark.parametrize("pulse", [PUMP, PROBE])
def test_pulses_leave_nothing_behind(pulse):
    assert np.abs(pulse.vector_potential([16, 1e6], 2)).max() < 1e-13


def test_a_dc_field_rises_over_its_ramp():
    assert DCField(amplitude=2, ramp=4).electric_field([0, 2, 4, 9], 1)[:, 0] == pytest.approx(
        [0, 1, 2, 2]
    )


def test_circular_light_turns_anticlockwise():
    field = ACField(amplitude=2, frequency=3, phase=0.4, ellipticity=1, direction=[1, 1])
    ex, ey = field.electric_field(T, 2).T
    assert np.abs(ex + 1j * ey - 2 * (1 + 1j) * np.exp(1j * (3 * T + 0.4))).max() < 1e-13
    assert field.axis(2) is None
    with pytest.raises(InputError, match="only 1 Cartesian"):
        ACField(amplitude=2, frequency=3, ellipticity=1).axis(1)


def test_the_minor_axis_takes_the_length_of_the_direction():
    field = ACField(
        amplitude=1, frequency=1, ellipticity=0.5, direction=[0, 0, 2], minor_axis=[0, 7]
    )
    assert field.electric_field([np.pi / 2], 3)[0] == pytest.approx([0, 1, 0])


def test_the_gaussian_pulse_is_the_documented_formula():
    pulse = GaussianPulse(amplitude=2, frequency=4, center=3, width=0.8, phase=0.3)
    expected = -0.5 * np.exp(-((T - 3) ** 2) / 1.28) * np.sin(4 * (T - 3) + 0.3)
    assert np.abs(pulse.vector_potential(T, 1)[:, 0] - expected).max() < 1e-14
    assert pulse.electric_field([3], 1)[0, 0] == pytest.approx(2 * np.cos(0.3))


def test_the_single_cycle_peaks_at_its_amplitude():
    strength = PROBE.electric_field(T, 2)[:, 0]
    assert (strength.max(), T[strength.argmax()]) == pytest.approx((0.3, 6.5))


def test_a_pulse_that_is_cut_off_gets_a_warning():
    with pytest.warns(AccuracyWarning, match="center = 4 or more"):
        SingleCyclePulse(amplitude=1, center=1, width=1)


def test_fields_add_up():
    total = as_field([{"E": 1, "direction": [1, 1]}, {"kind": "dc", "amplitude": 2}])
    assert total == Field(E=1, direction=[1, 1]) + DCField(amplitude=2)
    assert total.electric_field([1], 2).tolist() == [[3, 1]]
    assert total.axis(2) is None
    assert (PROBE + DCField(amplitude=1, direction=[-2, -4])).axis(2).tolist() == [1, 2]
    kicked = Field(A={"before": 1, "after": 0}) + Field(A=2)
    assert kicked.initial_vector_potential(1) == 3


WAVE = {"kind": "ac", "amplitude": 1, "frequency": 1}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "gauss"}, "did you mean 'gaussian'"),
        (WAVE | {"frequency": 0}, "frequency must be positive"),
        (WAVE | {"amplitude": "t"}, "amplitude must be a real number"),
        (WAVE | {"ramp": -1}, "ramp must be at least 0"),
        (WAVE | {"ellipticity": 2}, "ellipticity must be at most 1"),
        (WAVE | {"ellipticity": 1, "direction": [1, 1, 1]}, "give the ellipse's minor_axis"),
        (WAVE | {"minor_axis": [1, 1]}, "perpendicular"),
        (WAVE | {"kind": "gaussian", "center": 5, "width": 0}, "width must be positive"),
        ([WAVE, {"e": 1}], "^field 2: .*did you mean 'E'"),
        ([], "one or more fields"),
        (np.sin, r"must be a field, such as Field\(E"),
    ],
)
def test_refusals(table, message):
    with pytest.raises(InputError, match=message):
        as_field(table)
