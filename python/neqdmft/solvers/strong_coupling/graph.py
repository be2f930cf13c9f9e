"""Scalar functions of one or two points on the loop, each a sum of products of earlier ones.

cpp/kernels/strong_coupling/program.hpp defines the operations and evaluates them.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import NamedTuple

from neqdmft.errors import InputError

_MOST_PRODUCTS = 4_000_000  # they take about a minute to arrange, and minutes in every time step


class Operation(IntEnum):
    """How a function is made; in the order of the kernel's."""

    LOAD_ONE = 0
    LOAD_TO_END = 1
    LOAD_FROM_START = 2
    MULTIPLY_POINTS = 3
    INTEGRATE_LATER = 4
    INTEGRATE_EARLIER = 5
    LOAD_PAIRS = 6
    MULTIPLY_PAIRS = 7
    SCALE_LATER = 8
    SCALE_EARLIER = 9
    INTEGRATE_BETWEEN = 10
    INTEGRATE_AFTER = 11
    INTEGRATE_BEFORE = 12


_LOADS = (
    Operation.LOAD_ONE,
    Operation.LOAD_TO_END,
    Operation.LOAD_FROM_START,
    Operation.LOAD_PAIRS,
)
_COMMUTATIVE = (Operation.MULTIPLY_POINTS, Operation.MULTIPLY_PAIRS)

Sum = list[tuple[complex, int]]
"""A linear combination of functions, as pairs of a scale and a function's number."""


class Function(NamedTuple):
    """The sum of scale · operation(x, y) over the terms (x, y, scale); a load has the line as x."""

    operation: Operation
    terms: tuple[tuple[int, int, complex], ...]


class Graph:
    """Numbers functions, so that those which differ by a factor at most are computed once."""

    def __init__(self) -> None:
        self.functions: list[Function] = []
        self._numbers: dict[Function, int] = {}
        self._products = 0

    def spend(self, products: int) -> None:
        """Count products that are about to be formed, and refuse a hopeless number."""
        self._products += products
        if self._products > _MOST_PRODUCTS:
            raise InputError(
                f"the diagrams of this model have more than {_MOST_PRODUCTS:,} terms; use a solver "
                "of lower order, or fewer orbitals or boson states"
            )

    def load(self, operation: Operation, line: int = 0) -> int:
        """Return the function that holds a line."""
        return self._number(Function(operation, ((line, 0, 1),)))

    def combine(self, operation: Operation, products: Mapping[tuple[int, int], complex]) -> Sum:
        """Return the sum of scale · operation(x, y), given the scale of each pair (x, y)."""
        totals: dict[tuple[int, int], complex] = {}
        for (x, y), scale in products.items():
            pair = (y, x) if y < x and operation in _COMMUTATIVE else (x, y)
            totals[pair] = totals.get(pair, 0) + scale
        pairs = sorted(pair for pair, scale in totals.items() if scale)
        if not pairs:
            return []
        unit = totals[pairs[0]]
        terms = tuple((x, y, totals[x, y] / unit) for x, y in pairs)
        return [(unit, self._number(Function(operation, terms)))]

    def operands(self, number: int) -> list[int]:
        """Return the functions that one is made from."""
        operation, terms = self.functions[number]
        return [] if operation in _LOADS else [operand for term in terms for operand in term[:2]]

    def needed(self, results: Iterable[int]) -> list[int]:
        """Return all that the results are made from, each just before its first use."""
        found: dict[int, None] = {}

        def visit(number: int) -> None:
            if number not in found:
                for operand in self.operands(number):
                    visit(operand)
                found[number] = None

        for result in results:
            visit(result)
        return list(found)

    def waves(self, results: Iterable[int], batch: int) -> list[list[int]]:
        """Return the needed functions in groups whose members are independent.

        Only `batch` neighbours in the order of use are regrouped, so few are held at once.
        """
        needed = self.needed(results)
        waves: list[list[int]] = []
        for first in range(0, len(needed), batch):
            levels: dict[int, int] = {}
            for number in needed[first : first + batch]:
                levels[number] = (
                    max((levels.get(x, -1) for x in self.operands(number)), default=-1) + 1
                )
            for level in range(max(levels.values()) + 1):
                waves.append([number for number, own in levels.items() if own == level])
        return waves

    def count_terms(self, numbers: Iterable[int]) -> Counter[Operation]:
        """Return how often these functions apply each operation."""
        counts: Counter[Operation] = Counter()
        for number in numbers:
            counts[self.functions[number].operation] += len(self.functions[number].terms)
        return counts

    def _number(self, function: Function) -> int:
        number = self._numbers.setdefault(function, len(self.functions))
        if number == len(self.functions):
            self.functions.append(function)
        return number
