import json
import math
import pickle
from functools import reduce
from operator import mul

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from neqdmft.errors import InputError
from neqdmft.inputs.parameters import Quench
from neqdmft.manybody import Blocks, HilbertSpace, boson, fermion, spin

up, down, b, S = fermion("up"), fermion("down"), boson("b", states=3), spin("S", S=1)
SPACE = HilbertSpace([up, b, S, down])


def dense(operator, space=SPACE):
    return space.matrix(operator).toarray()


def kron(*factors):
    return reduce(np.kron, factors)


C, Z, I2, I3 = np.array([[0, 1], [0, 0]]), np.diag([1, -1]), np.eye(2), np.eye(3)
ELEMENTARY = [
    (up, kron(C, I3, I3, I2)),
    (down, kron(Z, I3, I3, C)),
    (b, kron(I2, np.diag([1, 2**0.5], 1), I3, I2)),
    (S.plus, kron(I2, I3, np.diag([2**0.5] * 2, 1), I2)),
    (S.z, kron(I2, I3, np.diag([1, 0, -1]), I2)),
]
ELEMENTARY += [(operator.dag, matrix.T) for operator, matrix in ELEMENTARY]
coefficients = st.builds(complex, st.integers(-3, 3), st.integers(-3, 3))
terms = st.tuples(coefficients, st.lists(st.sampled_from(ELEMENTARY), min_size=1, max_size=6))


@st.composite
def operators(draw):
    """An operator, and its matrix from Kronecker products."""
    parts = draw(st.lists(terms, min_size=1, max_size=3))
    return (
        sum(x * reduce(mul, [operator for operator, _ in word]) for x, word in parts),
        sum(x * reduce(np.matmul, [matrix for _, matrix in word]) for x, word in parts),
    )


@given(operators(), operators())
def test_the_algebra_is_that_of_the_matrices(first, second):
    (x, x_matrix), (y, y_matrix) = first, second
    assert_allclose(dense(x * y), x_matrix @ y_matrix, atol=1e-10)
    assert_allclose(dense(2 - x.dag / 2j), 2 * np.eye(36) - x_matrix.conj().T / 2j, atol=1e-12)
    assert_allclose(dense(y**2), y_matrix @ y_matrix, atol=1e-10)
    assert (x * y).dag == y.dag * x.dag


def test_fermions_anticommute_symbolically():
    assert up * up.dag + up.dag * up == up**0
    assert not up * down.dag + down.dag * up
    assert not up * down * up
    assert up * down != down * up


@pytest.mark.parametrize("length", [0.5, 1, 1.5, 3.5])
def test_spins_of_any_length(length):
    s = spin("s", S=length)
    space = HilbertSpace([s])
    assert_allclose(dense(s.x * s.y - s.y * s.x, space), 1j * dense(s.z, space), atol=1e-13)
    square = dense(s.x**2 + s.y**2 + s.z**2, space)
    assert_allclose(square, length * (length + 1) * np.eye(space.size), atol=1e-13)


def test_products_of_parameters_hold_on_every_branch():
    n = up.dag * up
    h = Quench(before=2, after="3 + t") * ("cos(t)" * n) * math.exp + {"before": 5, "after": 7}
    blocks, t = Blocks(HilbertSpace([up]), np.float64(2) * h), np.array([0, 0.4])
    assert_allclose(np.ravel(blocks.initial()), [10, 14])
    assert_allclose(blocks.on_grid(t)[1].ravel(), 14 + 2 * (3 + t) * np.cos(t) * np.exp(t))


def test_equal_parameters_cancel_and_others_do_not():
    assert not Quench(before=1, after="t") * up - up * {"before": 1, "after": "t"}
    assert not up * "t" * math.cos - up * math.cos * "t"
    assert (lambda t: t) * up - (lambda t: 2 * t) * up
    assert Quench(before=2, after=2) * up == 2 * up
    assert not 0.1 * up + 0.2 * up - 0.3 * up


def test_an_unhashable_function_is_a_coefficient():
    line = np.polynomial.Polynomial([1, 2])
    blocks = Blocks(HilbertSpace([up]), up.dag * up * line)
    assert_allclose(blocks.on_grid([0, 1])[1].ravel(), [1, 3])


def test_modes_outlive_their_terms():
    assert HilbertSpace([0 * S.z * up]).size == 6


def test_text_and_description():
    h = Quench(before=1, after=3) * up.dag * up - 2j * S.plus * b + "sin(t)" * b.dag - 0.5
    assert repr(h) == (
        "Quench(before=1, after=3) * up.dag * up - 2j * S.plus * b + 'sin(t)' * b.dag - 0.5"
    )
    description = json.loads(json.dumps(h.describe()))
    assert description["modes"][0] == {"name": "S", "kind": "spin", "states": 3}
    assert description["terms"][0] == {
        "coefficient": [1, 0],
        "factors": [{"before": 1, "after": 3}],
        "operators": ["up.dag", "up"],
    }
    assert pickle.loads(pickle.dumps(h)) == h


def test_labels():
    space = HilbertSpace([up, spin("S", S=1.5), b])
    assert space.label(0) == "up=0 S=1.5 b=0"
    assert space.label(space.size - 1) == "up=1 S=-1.5 b=2"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fermion(""), "non-empty string"),
        (lambda: boson("b", states=0), "states must be at least 1"),
        (lambda: spin("S", S=0.7), "multiple of 1/2"),
        (lambda: up * boson("up", states=2), "'up' is given to a fermion"),
        (lambda: up * S, "one component"),
        (lambda: up * math.nan, "finite"),
        (lambda: up * complex(0, math.inf), "finite"),
        (lambda: up * [1, 2], "a coefficient must be a number"),
        (lambda: up / 0, "non-zero"),
        (lambda: up**-1, "at least 0"),
        (lambda: sum(fermion(f"c{i}") for i in range(101)) ** 2, "too many terms"),
        (lambda: HilbertSpace([fermion(f"c{i}") for i in range(40)]), "1099511627776 states"),
        (lambda: HilbertSpace(["up"]), "must be operators"),
        (lambda: SPACE.matrix(fermion("dwn")), "did you mean 'down'"),
        (lambda: SPACE.matrix(boson("b", states=4)), "with 4 states"),
        (lambda: SPACE.matrix("t" * up), "must not depend on time"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()
