"""The skeleton diagrams of the hybridisation expansion, from the review's rules (II.C.5).

A diagram of order k is a loop of 2k vertices that k hybridisation lines, its chords, join in pairs.
The last vertex, the anchor, sits at the newest time. Leaving out the propagator that starts at the
anchor gives a term of the pseudo-particle self-energy, and leaving out its chord a term of G.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations

Chord = tuple[int, int]
"""The earlier and the later vertex."""

Diagram = tuple[Chord, ...]


def skeletons(order: int) -> list[Diagram]:
    """Return the diagrams in which no propagator has a self-energy insertion."""
    vertices = 2 * order
    return [
        diagram
        for diagram in _pairings(range(vertices))
        if not any(
            _closed(diagram, first, last)
            for first, last in combinations(range(vertices), 2)
            if last - first < vertices - 1
        )
    ]


def sign(diagram: Diagram) -> int:
    """Return −1 for each crossing; the sign for a chord's direction is part of its line."""
    crossings = sum(a < c < b < d for (a, b), (c, d) in combinations(sorted(diagram), 2))
    return -1 if crossings % 2 else 1


def _pairings(vertices: Sequence[int]) -> Iterator[Diagram]:
    if not vertices:
        yield ()
    for partner in vertices[1:]:
        for rest in _pairings([v for v in vertices[1:] if v != partner]):
            yield ((vertices[0], partner), *rest)


def _closed(diagram: Diagram, first: int, last: int) -> bool:
    """Whether no chord leaves this stretch of vertices."""
    return all((first <= a <= last) == (first <= b <= last) for a, b in diagram)
