"""What planning produces: everything that a worker needs to compile and run a search."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from benu_core._errors import BenuError
from benu_core._plan.instructions.instruction_set import Backtrack, Block
from benu_core._plan.instructions.traversal import walk
from benu_core._plan.logical.partial_order import Order
from benu_core._plan.logical.views import Value, View
from benu_core._query.model import Edge, Pattern

Goal = Literal["count", "list", "compressed", "by_vertex", "by_edge"]


@dataclass(frozen=True)
class Plan:
    """An execution plan, as in section 3.2, "Execution Plan": the instructions that a task runs."""

    body: Block
    size: int
    """How many pattern vertices it binds."""
    order: Order
    """The symmetry conditions that it enforces."""
    shape: str
    """What it finds, in words for `explain`."""
    nanoseconds: float
    fetches: float
    """Like `nanoseconds`, the cost model's estimate for the whole graph."""
    coefficient: int = 1
    column: int = 0
    """Counting by vertex: the position that it counts."""
    is_pinned: bool = False
    """Its start vertex is given by id, so it has tasks only for those ids."""
    lengths: tuple[int, ...] = ()
    """For a path: the numbers of hops that match. A parameter may set them, so they are data."""
    is_reversed: bool = False
    """For a path: it is searched from its right end."""
    credits: tuple[tuple[tuple[int, int], ...], ...] = ()
    """For each column that it credits: the positions that gain from it, each with a coefficient."""
    later_gap: int | None = None
    """In a step: it binds an `unaltered` row that is at least this much after the changed one."""
    has_earlier: bool = False
    """In a step: it binds an `either` row that is no later than the changed one."""

    @cached_property
    def length(self) -> int:
        return sum(1 for _ in walk(self.body))

    @cached_property
    def remembered(self) -> dict[Hashable, Any]:
        """What the engine keeps from one run of this plan to the next, as a stream has many."""
        return {}


@dataclass(frozen=True)
class Program:
    """All the plans that answer one pattern, for one goal. It is immutable, and holds no graph.

    Listing takes one plan, and a step one for each edge of the pattern. A count is the sum of each
    plan's yield times its coefficient, over the denominator.
    """

    pattern: Pattern
    goal: Goal
    plans: tuple[Plan, ...]
    denominator: int = 1
    is_step: bool = False
    recount: tuple[Plan, ...] = ()
    """Plans for a whole snapshot. A step that changes much of the graph is cheaper counted anew."""
    vertex_values: tuple[Value, ...] = ()
    row_values: tuple[Value, ...] = ()
    """What is worked out beforehand for each vertex and row. Plans refer to these by index."""
    positions: tuple[tuple[int, ...], ...] = ()
    """The vertices, grouped into orbits."""
    edge_positions: tuple[tuple[Edge, ...], ...] = ()
    """Counting by edge: the edges, likewise."""
    edges: float = 1.0
    """The size of the graph that the costs were estimated for."""
    rising: tuple[tuple[int, ...], ...] = ()
    """Compressed output: tail vertices that share a set, and take its members in this order."""
    links: tuple[tuple[int, int, View, bool, int | None], ...] = ()
    """For incremental plans: the pattern's links, as in a `Shape`."""
    is_anchored: bool = False
    """For a step: its plans start from given vertices, and not from the changed edges."""

    @property
    def cost(self) -> float:
        """Estimated seconds on one thread. For a step, as if every edge had changed."""
        return sum(plan.nanoseconds for plan in self.plans) / 1e9

    @property
    def gives_credits(self) -> bool:
        """Whether its plans credit vertices or edges. If all terms cancel, there are no plans."""
        return all(plan.credits for plan in self.plans)

    @property
    def is_general(self) -> bool:
        """Whether it starts on the general kernel. Such a program never leaves its process."""
        return any(isinstance(plan.body[0], Backtrack) for plan in self.plans)

    def finish(self, total: int) -> int:
        """The count, from the sum over all tasks."""
        count, left = divmod(total, self.denominator)
        if left or count < 0:
            raise BenuError("the parts of a count do not add up: was a share of the tasks lost?")
        return count
