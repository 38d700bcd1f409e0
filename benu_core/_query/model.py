"""A pattern as a value."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from benu_core._query.expression import Expression

MAX_VERTICES = 32

Tag = str | tuple[str, ...]
"""A label or an edge type, or several of which any will do."""
Role = Literal["vertex", "edge", "path", "value"]
"""What a variable stands for."""
PathDirection = Literal["forward", "backward", "any"]

ROW, VIA, SIZE = "_row", "_via", "_size"
"""Listed like attributes: an edge's row id, a path's inner vertices, and its number of hops."""


def alternatives(tag: Tag | None) -> tuple[str, ...]:
    return () if tag is None else (tag,) if isinstance(tag, str) else tag


class Column(NamedTuple):
    """One value of each match. A path's is a list with an entry for each hop, except for SIZE."""

    variable: str
    attribute: str


@dataclass(frozen=True)
class Edge:
    """A term between two vertices, which are indices into `Pattern.names`."""

    source: int
    target: int
    directed: bool = False
    negated: bool = False
    type: Tag | None = None
    name: str | None = None
    """A named edge binds one row of the edge table. A negated edge has no name."""
    condition: Expression | None = None
    """For an edge without a name: what some row of the pair must meet, as it must have the type."""


@dataclass(frozen=True)
class Path:
    """A term with a range. Its hops are numbered from `left` to `right`, as they are written."""

    left: int
    right: int
    direction: PathDirection
    least: int
    most: int
    type: Tag | None
    name: str
    is_named: bool = True
    """A path that the user did not name binds no rows, and is called _p1, _p2, ..."""
    condition: Expression | None = None
    """As for an edge, on every hop."""

    @property
    def lengths(self) -> range:
        """A closed path cannot be a loop. Nor can it use one link twice, unless it binds rows."""
        shortest = 1
        if self.left == self.right:
            shortest = 3 if self.direction == "any" and not self.is_named else 2
        return range(max(self.least, shortest), self.most + 1)


@dataclass(frozen=True)
class Item:
    expression: Expression
    name: str


@dataclass(frozen=True)
class SortKey:
    expression: Expression
    descending: bool = False


@dataclass(frozen=True)
class Projection:
    """A WITH or a RETURN. As in Cypher, `where` applies last."""

    items: tuple[Item, ...]
    distinct: bool = False
    order: tuple[SortKey, ...] = ()
    skip: int = 0
    limit: int | None = None
    where: Expression | None = None

    @property
    def expressions(self) -> list[Expression]:
        parts: tuple[Item | SortKey, ...] = (*self.items, *self.order)
        return [*(part.expression for part in parts), *([self.where] if self.where else [])]


@dataclass(frozen=True)
class Pattern:
    """The paper's pattern graph P, with its conditions, as the user gave it.

    Its paths and its edges that are not negated connect it, and no edge is a loop. With paths or
    stages it is a query, which the planner takes only as the fixed patterns that it spells.
    """

    names: tuple[str, ...]
    edges: tuple[Edge, ...]
    labels: tuple[Tag | None, ...]
    where: Expression | None = None
    within: int | None = None
    """The greatest spread of the named edges' times, in microseconds."""
    induced: bool = False
    title: str = field(default="", compare=False)
    """What output calls it: the NAME of `NAME=PATTERN`, or else what the user typed."""
    text: str = field(default="", compare=False)
    """The text that positions in `where` point into."""
    paths: tuple[Path, ...] = ()
    stages: tuple[Projection, ...] = ()
    leading: tuple[int, ...] = ()
    """The vertices that decide first which of a symmetric match's assignments is its row."""

    @property
    def is_fixed(self) -> bool:
        return not self.paths and not self.stages

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def has_arrow(self) -> bool:
        arrows = [edge.directed for edge in self.edges]
        return any(arrows) or any(path.direction != "any" for path in self.paths)

    @property
    def named_edges(self) -> tuple[Edge, ...]:
        return tuple(edge for edge in self.edges if edge.name is not None)
