"""The logical query: a shape, symmetry-breaking conditions and tests.

The order conditions are those of section 2.2, "Symmetry Breaking". Named edges, negated edges and
WHERE are not in the paper.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

from benu_core._graph.facts import Facts
from benu_core._plan.logical.conditions import Conditions, Lowering
from benu_core._plan.logical.partial_order import Order, transitive
from benu_core._plan.logical.shape import Link, Shape
from benu_core._plan.logical.symmetry_breaking import TieBreaker
from benu_core._plan.logical.views import Condition, Operation, Slot, Value, View
from benu_core._query.automorphisms import AutomorphismGroup
from benu_core._query.check import KindOf
from benu_core._query.connectivity import reachable
from benu_core._query.model import Edge, Pattern


@dataclass(frozen=True)
class LogicalQuery:
    """What a search must find, whatever plan it uses."""

    shape: Shape
    order: Order = frozenset()
    """These conditions depend on the pattern alone, so a match is the same row in every plan."""
    repeats: int = 1
    """The size of the group that `order` breaks: it keeps one assignment in this many."""
    tests: tuple[Condition, ...] = ()
    """The conditions that relate several vertices or rows."""
    earlier: Order = frozenset()
    """Pairs of named edges of which the first cannot be later than the second."""
    within: int | None = None
    vertex_values: tuple[Value, ...] = ()
    row_values: tuple[Value, ...] = ()
    positions: tuple[frozenset[int], ...] = ()
    """The vertices, grouped into orbits."""
    group: AutomorphismGroup | None = field(default=None, compare=False)
    least: tuple[tuple[tuple[int, ...], int], ...] = field(default=(), compare=False)
    """Where `order` comes from: with some points held, a point is the least of its orbit."""
    strictly_earlier: Order = frozenset()
    """Some pairs of `earlier` that cannot have one time either."""

    @property
    def is_plain(self) -> bool:
        """Whether the matches are just the shape's assignments, `repeats` at a time."""
        return not self.tests and all(link.row is None for link in self.shape.links)


def logical_query(
    pattern: Pattern, facts: Facts, kind_of: KindOf, *, embeddings: bool
) -> LogicalQuery:
    """`pattern` must have been resolved against the facts."""
    lowering = Lowering(pattern, kind_of)
    group = _automorphisms(pattern)
    ties = None if embeddings else TieBreaker(pattern, group, lowering)
    conditions = lowering.split(ties.rewritten if ties else {})
    order: set[tuple[int, int]] = set()
    repeats = 1
    least = []
    tie_breaks: list[Condition] = []
    if ties:
        tie_breaks = ties.tests()
        held = tuple(ties.fixed)
        for point, orbit in group.chain([*ties.leading, *_base(pattern)], held):
            least.append((held, point))
            held += (point,)
            order.update((point, other) for other in orbit - {point})
            repeats *= len(orbit)
    size = pattern.size
    links = _links(pattern, facts, conditions)
    return LogicalQuery(
        Shape(conditions.having, links),
        transitive(pair for pair in order if pair[0] < size),
        repeats,
        (*conditions.tests, *_row_tests(pattern, order), *tie_breaks),
        transitive(conditions.earlier),
        pattern.within if pattern.named_edges else None,
        tuple(lowering.vertex_values),
        tuple(lowering.row_values),
        tuple(dict.fromkeys(group.orbit(vertex) for vertex in range(size))),
        group,
        tuple(least),
        conditions.strictly_earlier,
    )


def edge_positions(pattern: Pattern) -> tuple[tuple[Edge, ...], ...]:
    """The edges that a match has, grouped into orbits. `pattern` must have been resolved."""
    moves = _automorphisms(pattern).generators()

    def image(edge: Edge, move: Sequence[int]) -> Hashable:
        if edge.name is not None:
            return move[pattern.size + pattern.named_edges.index(edge)]
        ends = move[edge.source], move[edge.target]
        return ends if edge.directed else frozenset(ends), edge.type

    same = range(pattern.size + len(pattern.named_edges))
    edges = {image(edge, same): edge for edge in pattern.edges if not edge.negated}
    orbits = {
        key: frozenset(reachable(key, lambda at: {image(edges[at], move) for move in moves}))
        for key in edges
    }
    return tuple(
        tuple(edge for key, edge in edges.items() if key in orbit)
        for orbit in dict.fromkeys(orbits.values())
    )


def _automorphisms(pattern: Pattern) -> AutomorphismGroup:
    """The pattern's group. Its points are the vertices, and after them the named edges."""
    points: list[Hashable] = [("vertex", label) for label in pattern.labels]
    pairs: dict[tuple[int, int], frozenset[Hashable]] = {}
    for edge in pattern.edges:
        ends = [(edge.source, edge.target, "out"), (edge.target, edge.source, "in")]
        if edge.name is not None:
            ends = [(len(points), end, side) for end, _, side in ends]
            points.append("row")
        for first, second, side in ends:
            colour = side if edge.directed else "any", edge.type, edge.negated, edge.condition
            pairs[first, second] = pairs.get((first, second), frozenset()) | {colour}
    return AutomorphismGroup(points, pairs)


def _base(pattern: Pattern) -> list[int]:
    """The order in which to fix the points.

    Vertices of high degree come first: searches bind them early, so their conditions prune most.
    """
    ends = [end for edge in pattern.edges if not edge.negated for end in (edge.source, edge.target)]
    vertices = sorted(range(pattern.size), key=lambda vertex: -ends.count(vertex))
    return [
        *pattern.leading,
        *vertices,
        *range(pattern.size, pattern.size + len(pattern.named_edges)),
    ]


def _row_tests(pattern: Pattern, order: set[tuple[int, int]]) -> list[Condition]:
    """Named edges on one pair of vertices must bind different rows."""
    tests: list[Condition] = []
    for (first, one), (second, other) in combinations(enumerate(pattern.named_edges), 2):
        if {one.source, one.target} == {other.source, other.target}:
            pair = pattern.size + first, pattern.size + second
            operator = "<" if pair in order else ">" if pair[::-1] in order else "<>"
            tests.append(Operation(operator, (Slot(True, first), Slot(True, second))))
    return tests


def _links(pattern: Pattern, facts: Facts, conditions: Conditions) -> tuple[Link, ...]:
    links = []
    for edge in (*pattern.edges, *(_absent_edges(pattern, facts) if pattern.induced else ())):
        view = View("out" if edge.directed else "any", edge.type, edge.condition)
        row = None
        if edge.name is not None:
            row = pattern.named_edges.index(edge)
            view = replace(view, named=True, condition=conditions.of_rows[row])
        links.append(Link(edge.source, edge.target, view, edge.negated, row).normal())
    return tuple(dict.fromkeys(links))


def _absent_edges(pattern: Pattern, facts: Facts) -> list[Edge]:
    """The negated edges that make a pattern induced."""
    allowed = set()
    for edge in pattern.edges:
        if not edge.negated:
            allowed.add((edge.source, edge.target))
            if not (edge.directed and facts.directed):
                allowed.add((edge.target, edge.source))
    absent = []
    for pair in combinations(range(pattern.size), 2):
        lacking = [arc for arc in (pair, pair[::-1]) if arc not in allowed]
        if lacking:
            absent.append(Edge(*lacking[0], directed=len(lacking) == 1, negated=True))
    return absent
