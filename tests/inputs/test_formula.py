import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from neqdmft.errors import InputError
from neqdmft.inputs.formula import MAX_DEPTH, MAX_LENGTH, Formula

TIMES = np.array([0.1, 0.45, 0.9])
MATH_FUNCTIONS = "sin cos tan asin acos atan sinh cosh tanh exp log log10 sqrt erf floor ceil"


@pytest.mark.parametrize("name", MATH_FUNCTIONS.split())
def test_functions_agree_with_math(name):
    expected = [getattr(math, name)(t) for t in TIMES]
    assert Formula(f"{name}(t)")(TIMES) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-t**2", -9),
        ("2**-1 + 7/2", 4),
        ("2**t**2", 512),
        ("10 - t - 2", 5),
        ("-t % 2", 1),
        ("pi * e", math.pi * math.e),
        ("min(5, t, 4) + max(t, 7)", 10),
        ("step(t - 3) + 2*step(-t)", 1),
        ("abs(-t) * sign(-t)", -3),
        ("sinc(t - 3) + sinc(t)", 1 + math.sin(3) / 3),
        ("(t < 3) + 2*(t <= 3) + 4*(1 < t < 4) + 8*(4 < t < 5)", 6),
        ("1/(t - 3) if t > 3 else 5", 5),
        ("1/(1 + exp(1000*t))", 0),
        ("\n  1 +\n\tt \u2212 2\u00a0", 2),
    ],
)
def test_value_at_three(text, expected):
    assert Formula(text)(3) == pytest.approx(expected, rel=1e-15)


def test_a_constant_takes_the_shape_of_its_argument():
    formula = Formula("2*pi")
    assert formula.is_constant
    assert formula(np.zeros((2, 3))).shape == (2, 3)
    assert not Formula("0*t").is_constant


def test_the_result_does_not_alias_the_argument():
    assert not np.shares_memory(Formula("t")(TIMES), TIMES)


def test_another_variable_may_shadow_a_constant():
    assert Formula("2*e", variable="e")(3) == 6


def test_it_survives_pickling():
    formula = Formula("erf(t) if t < 0.5 else max(t, 1)")
    assert np.array_equal(pickle.loads(pickle.dumps(formula))(TIMES), formula(TIMES))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sine(t)", "did you mean 'sin'"),
        ("T", "did you mean 't'"),
        ("t^2", r"with \*\*"),
        ("2t", r"needs its \*"),
        ("2(t + 1)", r"\* is missing"),
        ("0,5*t", "with a point"),
        ("sin(0,5)", "one argument"),
        ("min(t)", "two or more"),
        ("np.sin(t)", "without a prefix"),
        ("sin", "is a function"),
        ("1j*t", "only real numbers"),
        ("t == 1", "compare with"),
        ("t # ramp\n + 1", "comment"),
        ("  ", "empty"),
        ("t\0", "formula"),
        ("1" + "0" * 400, "too large"),
        ("__import__('os')", "unknown function"),
        ("lambda: 1", "only numbers"),
        ("sin(x=t)", "only numbers"),
        ("sin(*t)", "only numbers"),
        ("1" * (MAX_LENGTH + 1), "limit"),
        ("-" * 9000 + "t", "deep"),
        ("t" + "+t" * 4000, "deep"),
        ("t" + "**t" * 3000, "deep"),
        ("(" * 4000 + "t" + ")" * 4000, "nested"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        Formula(text)


def test_the_deepest_formula_allowed():
    assert Formula("t" + "+t" * MAX_DEPTH)(1) == MAX_DEPTH + 1


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("1/(t - 2)", 2),
        ("sqrt(1 - t)", 2),
        ("9**9**9", 0),
        ("(-1)**(t/2)", 1),
        ("step(sqrt(2 - t))", 3),
        ("1 if sqrt(2 - t) > 1 else 0", 3),
    ],
)
def test_a_value_that_is_not_finite_is_refused_with_its_time(text, time):
    with pytest.raises(InputError, match=f"not finite at t = {time},"):
        Formula(text)(np.arange(4.0))


def _join(parts):
    (left, f), sign, (right, g) = parts
    operation = {"+": np.add, "-": np.subtract, "*": np.multiply}[sign]
    return f"({left}) {sign} sin({right})", operation(f, np.sin(g))


@given(
    st.recursive(
        st.just(("t", TIMES)) | st.floats(-9, 9).map(lambda x: (repr(x), np.full(3, x))),
        lambda inner: st.tuples(inner, st.sampled_from("+-*"), inner).map(_join),
        max_leaves=8,
    )
)
def test_random_expressions_have_the_value_they_were_built_with(expression):
    text, values = expression
    assert Formula(text)(TIMES) == pytest.approx(values, abs=1e-12)


WORDS = [*"t1()+-*/,.<% e'", "**", "sin(", "max(", " if ", " else ", "1e999", ":=", "not "]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(WORDS), max_size=10).map("".join) | st.text(max_size=10))
def test_any_text_gives_finite_numbers_or_an_input_error(text):
    try:
        values = Formula(text)(TIMES)
    except InputError:
        return
    assert np.isfinite(values).all()
