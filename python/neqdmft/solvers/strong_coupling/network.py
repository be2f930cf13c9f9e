"""A diagram as a network of sparse tensors, reduced by integrating out one vertex at a time.

Up to third order there is always a vertex that is tied to two others at most, so its integral is a
matrix product in time, and a step costs N³. States and flavours are summed as soon as they close.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from neqdmft.solvers.strong_coupling.graph import Graph, Operation, Sum

Key = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Tensor:
    """Functions of the times of one or two vertices, by the values of some discrete indices."""

    vertices: frozenset[int]
    indices: tuple[Hashable, ...]
    entries: Mapping[Key, Sum]


def reduce_to(
    graph: Graph, tensors: Sequence[Tensor], vertex: int, indices: Sequence[Hashable]
) -> dict[Key, Sum]:
    """Return the product of the tensors by `indices`, with all other vertices and indices summed.

    Unless there are just two, the tensors must all differ in their vertices.
    """
    network = _Network(graph, frozenset(indices), ())
    for tensor in tensors:
        network = network.including(tensor)
    while others := network.vertices() - {vertex}:
        options = (option for v in sorted(others) for option in network.without_vertex(v))
        network = min(options, key=lambda option: option.cost)
    (result,) = network.tensors
    places = [result.indices.index(index) for index in indices]
    return {tuple(key[i] for i in places): value for key, value in result.entries.items()}


@dataclass(frozen=True)
class _Network:
    """Tensors that all differ in their vertices; `cost` is that of the integral that led here."""

    graph: Graph
    external: frozenset[Hashable]
    tensors: tuple[Tensor, ...]
    cost: float = 0

    def vertices(self) -> set[int]:
        return {vertex for tensor in self.tensors for vertex in tensor.vertices}

    def including(self, new: Tensor, cost: float = 0) -> "_Network":
        """Return the network with a further tensor, multiplied into one of the same vertices."""
        rest = [tensor for tensor in self.tensors if tensor.vertices != new.vertices]
        for twin in (tensor for tensor in self.tensors if tensor.vertices == new.vertices):
            pairs = len(new.vertices) == 2
            operation = Operation.MULTIPLY_PAIRS if pairs else Operation.MULTIPLY_POINTS
            new = self._contract(operation, twin, new, new.vertices, rest)
        return _Network(self.graph, self.external, (*rest, new), cost)

    def without_vertex(self, v: int) -> Iterator["_Network"]:
        """Yield the ways to integrate over a vertex, if it has two neighbours at most."""
        rest = tuple(tensor for tensor in self.tensors if v not in tensor.vertices)
        own = [tensor for tensor in self.tensors if tensor.vertices == {v}]
        edges = {
            neighbour: tensor
            for tensor in self.tensors
            if v in tensor.vertices
            for neighbour in tensor.vertices - {v}
        }
        remainder = _Network(self.graph, self.external, rest)
        if len(edges) == 1:
            ((neighbour, edge),) = edges.items()
            operation = Operation.INTEGRATE_LATER if v > neighbour else Operation.INTEGRATE_EARLIER
            one = Tensor(frozenset({v}), (), {(): [(1, self.graph.load(Operation.LOAD_ONE))]})
            weight = own[0] if own else one
            yield remainder.including(self._contract(operation, edge, weight, edges, rest))
        if len(edges) != 2:
            return
        a, b = sorted(edges)
        between = Operation.INTEGRATE_BETWEEN if v < b else Operation.INTEGRATE_AFTER
        integral = Operation.INTEGRATE_BEFORE if v < a else between
        for weighted, other in ((a, b), (b, a))[: 1 + len(own)]:
            sides = dict(edges)
            if own:
                scale = Operation.SCALE_LATER if v > weighted else Operation.SCALE_EARLIER
                edge, others = edges[weighted], [*rest, edges[other]]
                sides[weighted] = self._contract(scale, edge, own[0], edge.vertices, others)
            new = self._contract(integral, sides[b], sides[a], edges, rest)
            functions = {number for value in new.entries.values() for _, number in value}
            yield remainder.including(new, cost=self.graph.count_terms(functions).total())

    def _contract(
        self,
        operation: Operation,
        x: Tensor,
        y: Tensor,
        vertices: Iterable[int],
        others: Sequence[Tensor],
    ) -> Tensor:
        """Return operation(x, y), summed over the indices that the other tensors do not have."""
        needed = self.external.union(*(tensor.indices for tensor in others))
        both = x.indices + y.indices
        kept = tuple(index for index in dict.fromkeys(both) if index in needed)
        places = [both.index(index) for index in kept]
        shared = [(x.indices.index(i), y.indices.index(i)) for i in x.indices if i in y.indices]
        partners = defaultdict(list)
        for key, value in y.entries.items():
            partners[tuple(key[j] for _, j in shared)].append((key, value))
        matches = [partners[tuple(key[i] for i, _ in shared)] for key in x.entries]
        self.graph.spend(sum(map(len, matches)))
        products: dict[Key, dict[tuple[int, int], complex]] = defaultdict(lambda: defaultdict(int))
        for (key, value), match in zip(x.entries.items(), matches, strict=True):
            for other_key, other_value in match:
                joined = key + other_key
                terms = products[tuple(joined[i] for i in places)]
                for scale, number in value:
                    for other_scale, other_number in other_value:
                        terms[number, other_number] += scale * other_scale
        entries = {key: self.graph.combine(operation, terms) for key, terms in products.items()}
        return Tensor(
            frozenset(vertices), kept, {k: value for k, value in entries.items() if value}
        )
