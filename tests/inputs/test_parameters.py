import json
import math
import pickle
from dataclasses import dataclass

import numpy as np
import pytest

from neqdmft.errors import AccuracyWarning, InputError
from neqdmft.inputs.parameters import Quench, as_parameter

TIMES = np.array([0.0, 1.0, 2.0])


@pytest.mark.parametrize(
    ("value", "initial", "values", "is_constant"),
    [
        (2, 2, [2, 2, 2], True),
        (np.float32(0.5), 0.5, [0.5, 0.5, 0.5], True),
        ("3/2", 1.5, [1.5, 1.5, 1.5], True),
        ("1 + t**2", 1, [1, 2, 5], False),
        ("sqrt(t)**2", 0, [0, 1, 2], False),
        (Quench(before=0, after=2), 0, [2, 2, 2], True),
        ({"before": -1, "after": "3 - t"}, -1, [3, 2, 1], False),
    ],
)
def test_each_form_and_its_description(value, initial, values, is_constant):
    parameter = as_parameter("U", value)
    assert parameter.initial == initial
    assert parameter(TIMES) == pytest.approx(values)
    assert parameter.is_constant == is_constant
    assert as_parameter("U", parameter) is parameter
    assert as_parameter("U", json.loads(json.dumps(parameter.describe()))) == parameter
    assert pickle.loads(pickle.dumps(parameter)) == parameter


def arrays_only(t):
    values = np.zeros(len(t))
    values[t > 0.5] = 1
    return values


@pytest.mark.parametrize(
    ("function", "values"),
    [
        (math.sin, np.sin(TIMES)),
        (np.cos, np.cos(TIMES)),
        (lambda t: 1 if t < 1.5 else 4, [1, 1, 4]),
        (lambda t: t > 0.5, [0, 1, 1]),
        (lambda t: 7, [7, 7, 7]),
        (arrays_only, [0, 1, 1]),
        # On the whole array these two would give wrong numbers and no error.
        (lambda t: np.sum(np.array([1, 2, 3]) * t), [0, 6, 12]),
        (lambda t: np.max([t, 0 * t + 1]), [1, 1, 2]),
    ],
)
def test_functions(function, values):
    assert as_parameter("U", function)(TIMES) == pytest.approx(values)


@pytest.mark.parametrize("result", [math.nan, math.inf, 1j, None, "1", [1, 2], [], 10**400])
def test_a_bad_result_names_the_parameter_function_and_time(result):
    def my_ramp(t):
        return result if t == 2 else 0

    with pytest.raises(InputError, match=r"^U: the function .*my_ramp failed at t = 2"):
        as_parameter("U", my_ramp)(TIMES)


def test_the_users_exception_is_kept_as_the_cause():
    with pytest.raises(InputError, match="t = 1: ZeroDivisionError") as caught:
        as_parameter("U", lambda t: 1 / (t - 1))(TIMES)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


@dataclass
class Ramp:
    slope: float

    def __call__(self, t):
        return self.slope * t


def test_a_function_is_described_by_name_and_cannot_be_read_back():
    description = as_parameter("U", Quench(before=1, after=math.sin)).describe()
    assert description == {"before": 1, "after": {"callable": "math.sin"}}
    assert as_parameter("U", Ramp(2)).describe()["callable"].endswith("Ramp")
    with pytest.raises(InputError, match=r"Python function math\.sin"):
        as_parameter("U", description)


@pytest.mark.parametrize("text", ["2*step(t)", "2*(t > 0)", "sign(t)"])
def test_a_formula_that_looks_like_a_quench_gets_a_warning(text):
    with pytest.warns(AccuracyWarning, match="for a quench write"):
        as_parameter("U", text)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (True, "real number"),
        (1j, "real number"),
        (math.nan, "finite"),
        (None, "must be a number, a formula"),
        ([1, 2], "must be a number, a formula"),
        ("1/t", "not finite at t = 0"),
        ({"before": 1}, "needs a value for 'after'"),
        ({"before": 1, "afterr": 2}, "did you mean 'after'"),
        ({"fiel": "a.csv"}, "did you mean 'file'"),
        ({"before": "t", "after": 2}, "before must be a real number"),
        ({"before": 0, "after": {"before": 1, "after": 2}}, "another quench"),
    ],
)
def test_refusals_name_the_parameter(value, message):
    with pytest.raises(InputError, match=f"^mu.*{message}"):
        as_parameter("mu", value)
