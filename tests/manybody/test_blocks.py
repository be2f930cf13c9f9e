import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from neqdmft.errors import InputError
from neqdmft.inputs.parameters import Quench
from neqdmft.manybody import (
    Blocks,
    HilbertSpace,
    boson,
    equivalent_blocks,
    fermion,
    find_symmetry,
    spin,
)

up, down = fermion("up"), fermion("down")
n_up, n_down = up.dag * up, down.dag * down
HUBBARD = Quench(before=1, after=3) * (n_up - 0.5) * (n_down - 0.5)
FLIP = {"up": "down", "down": "up"}
a_up, a_down, b_up, b_down = ORBITALS = [fermion(x + s) for x in "ab" for s in ("_up", "_down")]
ORBITAL_FLIP = {f"{x}_{s}": f"{x}_{FLIP[s]}" for x in "ab" for s in FLIP}


def blocks_of(h, fermions=(up, down), diagonal=()):
    return Blocks(HilbertSpace([*fermions, h]), h, fermions=fermions, diagonal=diagonal)


def hermitian(x):
    return x + x.dag


def kanamori():
    exchange = a_up.dag * a_down * b_down.dag * b_up
    pair_hopping = a_up.dag * a_down.dag * b_down * b_up
    repulsion = sum(x.dag * x * y.dag * y for x, y in [(a_up, a_down), (b_up, b_down)])
    return 3 * repulsion + "0.5 + t" * hermitian(pair_hopping - exchange)


def kondo(length):
    s = spin("S", S=length)
    sx, sy = hermitian(up.dag * down), hermitian(-1j * up.dag * down)
    return "0.3 + t" * (sx * s.x + sy * s.y + (n_up - n_down) * s.z)


# In this order the sign of a spin flip, (-1)^(doubly occupied sites), varies within a block.
SITES = [fermion(x + s) for x in "abc" for s in FLIP]
TRIMER = hermitian(sum(1j * SITES[i].dag * SITES[i + 2] for i in range(4)))


def test_hubbard_atom():
    blocks = blocks_of(HUBBARD)
    assert [blocks.labels(i) for i in (0, 2)] == [["up=0 down=0"], ["up=1 down=0"]]
    assert list(blocks.parities) == [1, -1, -1, 1]
    assert_allclose(np.ravel(blocks.initial()), [0.25, -0.25, -0.25, 0.25])
    assert_allclose(np.ravel(blocks.on_grid([0.0])), [0.75, -0.75, -0.75, 0.75])


@pytest.mark.parametrize(
    ("h", "fermions", "diagonal", "sizes"),
    [
        (HUBBARD, (up, down), [up.dag * down], [1, 1, 2]),
        (HUBBARD, (up, down), [up * down], [1, 1, 2]),
        (HUBBARD, (up, down), [up * down, up.dag * down], [2, 2]),
        (HUBBARD, (up + down,), [], [1, 1, 2]),
        (HUBBARD + "t" * hermitian(up.dag * down), (up, down), [], [1, 1, 2]),
        (hermitian(boson("b", states=5)) * (n_up + n_down - 1), (up, down), [], [5] * 4),
        (hermitian(boson("b", states=2)) * (n_up + n_down - 1), (), [], [1] * 4 + [2] * 2),
        (kondo(0.5), (up, down), [], [1] * 6 + [2]),
        (kanamori(), ORBITALS, [], [1] * 12 + [2] * 2),
        (kanamori(), ORBITALS, [a_up.dag * b_up, a_down.dag * b_down], [1] * 4 + [2] * 4 + [4]),
    ],
)
def test_the_partition_is_the_finest(h, fermions, diagonal, sizes):
    assert sorted(blocks_of(h, fermions, diagonal).sizes) == sizes


def test_terms_that_cancel_in_the_matrix_join_nothing():
    s = spin("S", S=2.5)
    zero = hermitian(0.1 * (s.z * s.plus - s.plus * s.z - s.plus))
    assert len(blocks_of(zero + s.z, ())) == 6


def test_block_forms_add_up_to_the_matrices():
    blocks = blocks_of(kondo(1))
    space = blocks.space
    for operator in (up, down.dag, up.dag * down):
        matrix = np.zeros((space.size,) * 2, dtype=complex)
        for source, (target, part) in blocks.transitions(operator).items():
            matrix[np.ix_(blocks.states[target], blocks.states[source])] = part
        assert_allclose(matrix, space.matrix(operator).toarray())
    observable = 1j * up.dag * down * spin("S", S=1).minus + up * down + n_up
    full = space.matrix(observable).toarray()
    for states, part in zip(blocks.states, blocks.on_grid([2.0], "t" * observable), strict=True):
        assert_allclose(part[0], 2 * full[np.ix_(states, states)])


def test_hermiticity_is_judged_by_values():
    hop = up.dag * down
    h = hop * "cos(t)" + hop.dag * math.cos
    assert_allclose(blocks_of(h).on_grid([1.0])[1][0], math.cos(1) * np.array([[0, 1], [1, 0]]))
    with pytest.raises(InputError, match=r"not Hermitian at t = 0\.5"):
        blocks_of(hop * "cos(t)" + hop.dag).on_grid([0, 0.5])


@pytest.mark.parametrize(
    ("h", "fermions", "permutation", "flip_spins", "computed"),
    [
        (HUBBARD, (up, down), FLIP, False, 3),
        (kondo(1), (up, down), FLIP, True, 6),
        (kanamori(), ORBITALS, ORBITAL_FLIP, False, 9),
        (TRIMER, SITES, {x + s: x + FLIP[s] for x in "abc" for s in FLIP}, False, 10),
        (
            kanamori() + hermitian((0.2 + 0.4j) * (a_up.dag * b_up + a_down.dag * b_down)),
            [a_up, b_up, b_down, a_down],
            ORBITAL_FLIP,
            False,
            6,
        ),
    ],
)
def test_equivalent_blocks_share_their_hamiltonian(h, fermions, permutation, flip_spins, computed):
    blocks = blocks_of(h, fermions)
    symmetry = find_symmetry(blocks, permutation, flip_spins=flip_spins)
    equivalents = equivalent_blocks(blocks, [symmetry])
    assert len({e.source for e in equivalents}) == computed
    matrices = blocks.on_grid([0, 0.7])
    for matrix, equivalent in zip(matrices, equivalents, strict=True):
        assert_allclose(equivalent.apply(matrices[equivalent.source]), matrix, atol=1e-14)


def test_a_cyclic_permutation_maps_operators_with_their_signs():
    modes = {name: fermion(name) for name in "abc"}
    cycle = {"a": "b", "b": "c", "c": "a"}
    blocks = blocks_of(sum(c.dag * c for c in modes.values()), list(modes.values()))
    images, signs = symmetry = find_symmetry(blocks, cycle)
    p = np.zeros((8, 8))
    p[images, np.arange(8)] = signs
    for old, new in cycle.items():
        before, after = (blocks.space.matrix(modes[name]).toarray() for name in (old, new))
        assert_allclose(p @ before @ p.T, after)
    assert len({e.source for e in equivalent_blocks(blocks, [symmetry])}) == 4


def test_broken_symmetries_are_not_found():
    for field in (1e-9, Quench(before=0.1, after=0), "t"):
        assert find_symmetry(blocks_of(HUBBARD + field * (n_up - n_down)), FLIP) is None
    assert find_symmetry(blocks_of(kondo(0.5)), FLIP) is None
    blocks = blocks_of(0 * kanamori(), ORBITALS, [a_up.dag * b_up])
    assert find_symmetry(blocks, ORBITAL_FLIP) is None
    assert [e.source for e in equivalent_blocks(blocks, [None])] == list(range(len(blocks)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: blocks_of(up.dag * down), "not Hermitian in the initial state"),
        (lambda: blocks_of(Quench(before=0, after=1) * n_up * 1j), "not Hermitian at t = 0"),
        (lambda: blocks_of(n_up + up + up.dag), "odd number of fermion operators: up [+] up.dag"),
        (lambda: blocks_of(HUBBARD, [n_up]), "fermions must have an odd number"),
        (lambda: blocks_of(HUBBARD, diagonal=[up]), "diagonal must have an even number"),
        (lambda: blocks_of(HUBBARD).transitions(up + down), "into several blocks"),
        (lambda: find_symmetry(blocks_of(HUBBARD), {"up": "down"}), "not a permutation"),
        (lambda: find_symmetry(blocks_of(kondo(0.5)), {"up": "S", "S": "up"}), "differ in kind"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()
