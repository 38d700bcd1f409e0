"""What a plan reads of a graph: views of its edges, and values of its vertices and rows.

The versions `either`, `unaltered` and `delta` are the edge types of section 5.1.1, "Incremental
Pattern Graph and Its Match". Attributes and negated edges are not in the paper.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from benu_core._graph.snapshot import Direction
from benu_core._query.expression import Expression
from benu_core._query.model import Tag

Version = Literal["either", "unaltered", "delta", "ever", "undone", "start"]
"""Which edges of a step a view holds, seen from the snapshot in which the match exists.

`either` is that snapshot, `unaltered` is in both, and `delta` is in that one alone. Negated edges
need the mirror images: `ever` is in at least one, and `undone` is in the other one alone.
No planner writes `start`. A sweep gives it to the start vertex's lists, to hold them apart.
"""

_REVERSE: dict[Direction, Direction] = {"out": "in", "in": "out", "any": "any"}


@dataclass(frozen=True)
class View:
    """A sorted list for every vertex: of its neighbours or, given an `order`, of its rows."""

    direction: Direction = "any"
    type: Tag | None = None
    condition: Expression | None = None
    """Only rows that have the type and meet the condition count."""
    named: bool = False
    """Versions are then taken row by row, so that a second row on a linked pair is a change."""
    version: Version = "either"
    order: Literal["time", "pair"] | None = None
    """Rows by time, or by neighbour and then time."""

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Views key a step's tables, and a condition may be a deep tree."""
        return hash(
            (self.direction, self.type, self.condition, self.named, self.version, self.order)
        )

    @cached_property
    def unversioned(self) -> View:
        return self if self.version == "either" else replace(self, version="either")

    def reversed(self) -> View:
        if self.direction == "any":
            return self
        return replace(self, direction=_REVERSE[self.direction])

    @property
    def is_delta(self) -> bool:
        """Whether it holds only the edges that a step changed."""
        return self.version in ("delta", "undone")

    @property
    def needs_rows(self) -> bool:
        return self.named or self.type is not None or self.condition is not None


@dataclass(frozen=True)
class Label:
    """As a vertex value: whether the vertex has this label."""

    text: Tag


@dataclass(frozen=True)
class Value:
    """Something that depends on one vertex or one row, so that Arrow can work it out in bulk."""

    source: Expression | Label
    kind: str


@dataclass(frozen=True)
class Slot:
    """In a condition: value number `index` of a bound vertex or row.

    With no index, it is the vertex's own number or the row's id.
    """

    of_row: bool
    variable: int
    index: int | None = None
    kind: str = "int"


@dataclass(frozen=True)
class Operation:
    """In a condition: an operator of WHERE, IS TRUE, or a chain (see `commutative`)."""

    operator: str
    operands: tuple[Condition, ...]
    _types: tuple[type, ...] = field(init=False, repr=False)
    """Python takes 4 and 4.0 for equal, but only one of them can overflow a product."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "_types", tuple(map(type, self.operands)))


Condition = Slot | Operation | int | float


def slots(condition: Condition) -> set[Slot]:
    """All the slots that a condition reads."""
    if isinstance(condition, Operation):
        return {slot for operand in condition.operands for slot in slots(operand)}
    return {condition} if isinstance(condition, Slot) else set()
