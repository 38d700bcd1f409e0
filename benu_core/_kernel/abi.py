"""What a kernel and its caller agree on.

    void search(int64 *context, uint32 *starts, int64 count, int64 part, int64 parts, void *total)

runs one task for each start vertex, and adds what they yield to the wide integer at `total`. Of a
task's second candidates it takes every `parts`-th, from `part` on, or if it is `ranged` those from
`part` up to `parts`. A call without start vertices settles the credits that earlier calls have
deferred. The context holds the fields below, then the address of each table, then the address of
each scratch area.

A table holds an address for each vertex: of its list, its rows or its record. Zero means absent.
The kernel then calls `need(table, vertices, count, stride)`, which must load the first of those
vertices and may load the others, whose turn comes next.
"""

from __future__ import annotations

import os
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

from benu_core._native.guard import Guard
from benu_core._plan.instructions.instruction_set import (
    ROW_WEIGHT,
    Backtrack,
    Block,
    Cliques,
    Credit,
    Filter,
    FollowPath,
    ForeachRow,
    GetAdj,
    InSetTest,
    Intersect,
    Neighbourhood,
    Reach,
    Report,
    Require,
    Tally,
    TCache,
)
from benu_core._plan.instructions.traversal import inputs, walk
from benu_core._plan.logical.partial_order import Order
from benu_core._plan.logical.views import View, slots
from benu_core._plan.program import Plan, Program
from benu_core._query.model import MAX_VERTICES


class Field(IntEnum):
    """The places of the context's 64-bit words."""

    STOP = 0
    """The address of a flag that ends the search."""
    NEED = 1
    """The address of `need`."""
    FLUSH = 2
    """The address of a function to call when the output is full. It sets OUTPUT and USED anew."""
    OUTPUT = 3
    """The address of the output's columns, which have room for CAPACITY rows and hold USED."""
    USED = 4
    CAPACITY = 5
    USER_IDS = 6
    """The address of each vertex's integer id, for a kernel that reports those."""
    TOTALS = 7
    """If not zero, the address of a wide integer per start vertex, which gains its yield."""
    HASH_MASK = 8
    """One less than the number of slots in a memo's hash table, which is a power of two."""
    EPOCH = 9
    """A counter that rises whenever a memo's scope, or a cycle's start, is bound anew."""
    READS = 10
    """How many times a table has been read."""
    LENGTHS = 11
    """A bit for each number of hops that a path may have."""
    MOST_HOPS = 12
    PINNED_ENDS = 13
    """The address of the vertices at which a path must end, if they are given by id."""
    PINNED_END_COUNT = 14
    LIST_FIRSTS = 15
    NEIGHBOURS = 16
    """For a kernel that credits edges: the addresses of the whole graph's lists, in CSR form."""
    WITHIN = 17
    """The greatest spread of the rows' times, in microseconds."""
    AREAS = 18
    """The place of the first area's address, for a kernel that serves any number of tables."""
    VERTICES = 19
    """How many vertices the graph has."""
    BOUND = 20
    """The vertices on the search's stack, whose lists must stay where they are."""
    TABLES = BOUND + MAX_VERTICES


BATCH_ROWS = 32_768
COLUMN_STRIDE = BATCH_ROWS + 72
"""In words. The odd length keeps the columns of a row out of each other's cache sets."""
TAIL_FLUSH = 262_144
"""Compressed output is flushed once one tail vertex's sets have this many members."""

_VERTEX_BITS = (16, 21, 32)
"""Graph sizes are rounded up to these, so that graphs share cached kernels."""
_WORTH_TUNING = 2e-5
"""Seconds of search per instruction. For less, a plan is compiled without optimisation."""

# A row is: neighbour, row id, time, then a record. A record is: truth bits, null bits, values.
ROW_NEIGHBOUR, ROW_ID, ROW_TIME, ROW_RECORD = range(4)
RECORD_TRUTH, RECORD_NULL, RECORD_VALUES = range(3)
# The output of a path has these columns, and then two for each hop: the vertex it leaves, its row.
PATH_START, PATH_END, PATH_LENGTH, PATH_HOPS = range(4)
_PATH_TOTAL_WORDS = 4
"""A path's count adds up fewer than 2^64 numbers of 128 bits."""


def value_place(kinds: tuple[str, ...], index: int) -> int:
    """Where a value lies in a record. Past the last one, that is the record's length."""
    return RECORD_VALUES + sum(kind != "bool" for kind in kinds[:index])


def row_words(kinds: tuple[str, ...]) -> int:
    """A row without values has no record."""
    return ROW_RECORD + (value_place(kinds, len(kinds)) if kinds else 0)


@dataclass(frozen=True)
class Area:
    """Scratch memory, zeroed at the start. Sizes are in bytes.

    Untouched pages cost nothing, so each area is sized for the worst case.
    """

    name: str
    per_vertex: int = 0
    per_edge: int = 0
    fixed: int = 128
    per_hash_slot: int = 0
    """An area that has hash slots is shared by all threads."""

    def size(self, vertices: int, edges: int, hash_slots: int) -> int:
        """In bytes."""
        graph = self.per_vertex * vertices + self.per_edge * edges
        return self.fixed + graph + self.per_hash_slot * hash_slots


CREDITS = "credits"
"""The name of the area in which a kernel leaves its credits."""
GUARD_AREA = Area("guard", fixed=8 * Guard.SIZE)
"""What a bounds-checked kernel shares with its checker."""


@dataclass(frozen=True)
class Spec:
    """All that decides a kernel's code, apart from the CPU."""

    body: Block
    order: Order
    size: int
    vertex_bits: int
    """No vertex number or degree needs more."""
    vertex_kinds: tuple[str, ...] = ()
    row_kinds: tuple[str, ...] = ()
    user_ids: bool = False
    """Rows carry the integers at USER_IDS in place of vertex numbers."""
    tuned: bool = True
    """The search is expected to last long enough to repay optimising its code."""
    checked: bool = False
    """Every load and store is checked against the kernel's buffers. BENU_CHECK_BOUNDS sets it."""
    credit_words: int = 0
    """The width of a credit, in 64-bit words, if the plan gives any."""
    ranged: bool = False
    """A subtask is a range of second candidates."""

    @cached_property
    def within(self) -> int:
        """It reaches the kernel as data, since a parameter may set it."""
        timed = (step for step in walk(self.body) if isinstance(step, ForeachRow | FollowPath))
        return min(max((step.within or 0 for step in timed), default=0), 2**63 - 1)

    @classmethod
    def of(
        cls,
        program: Program,
        plan: Plan,
        vertices: int,
        seconds: float,
        *,
        user_ids: bool = False,
        degree: int | None = None,
    ) -> Spec:
        """For a plan that is expected to run this long on a graph of this many vertices.

        `degree` is one that no vertex exceeds, if that is known.
        """
        return cls(
            plan.body,
            plan.order,
            plan.size,
            next(bits for bits in _VERTEX_BITS if vertices <= 2**bits),
            tuple(value.kind for value in program.vertex_values),
            tuple(value.kind for value in program.row_values),
            user_ids,
            seconds > _WORTH_TUNING * (10 + plan.length),
            os.environ.get("BENU_CHECK_BOUNDS", "") not in ("", "0"),
            _credit_words(plan, vertices if degree is None else degree),
        )

    @property
    def is_large(self) -> bool:
        """Whether the graph may be larger than the CPU's caches."""
        return self.vertex_bits > 16

    @cached_property
    def rows(self) -> int:
        """How many named edges the plan binds."""
        return sum(isinstance(step, ForeachRow) for step in walk(self.body))

    @cached_property
    def path(self) -> FollowPath | Reach | None:
        """The instruction of a plan for a path. Its `size` is then the most hops."""
        return next((step for step in self.body if isinstance(step, FollowPath | Reach)), None)

    @property
    def columns(self) -> int:
        """How many columns the output has."""
        if self.path is None:
            return self.size + self.rows
        has_hops = isinstance(self.path, FollowPath) and self.path.reports_hops
        return PATH_HOPS + (2 * self.size if has_hops else 0)

    @property
    def is_joint(self) -> bool:
        """Whether the tasks of one call share their work, so that one call should have them all."""
        return isinstance(self.path, Reach) and self.path.is_joint

    @cached_property
    def report(self) -> Report | None:
        return next((step for step in walk(self.body) if isinstance(step, Report)), None)

    @cached_property
    def credit_columns(self) -> int:
        return 1 + max((s.column for s in walk(self.body) if isinstance(s, Credit)), default=-1)

    @cached_property
    def credits_edges(self) -> bool:
        return any(isinstance(step, Credit) and len(step.vertices) == 2 for step in walk(self.body))

    @cached_property
    def total_words(self) -> int:
        """The width of the kernel's total, in 64-bit words."""
        return _PATH_TOTAL_WORDS if self.path else self.words(self.size + ROW_WEIGHT * self.rows)

    def words(self, weight: int) -> int:
        """The 64-bit words that hold any count of tuples of this many vertices."""
        return max(1, -(-weight * self.vertex_bits // 64))

    @cached_property
    def splits(self) -> bool:
        """Whether a task can be split into subtasks."""
        is_sliced = any(getattr(step, "sliced", False) for step in self.body)
        return is_sliced or any(isinstance(step, FollowPath | Backtrack) for step in self.body)

    @cached_property
    def tables(self) -> tuple[View | None, ...]:
        """The view behind each table. None stands for the vertices' records."""
        found: dict[View | None, None] = {}
        for step in walk(self.body):
            if isinstance(step, GetAdj | ForeachRow | Tally | Cliques):
                found[step.view] = None
            elif isinstance(step, FollowPath | Reach):
                found[step.view] = None
                if isinstance(step, FollowPath) and step.looks_back:
                    found[step.view.reversed()] = None
                if self.vertex_kinds:
                    found[None] = None
            elif isinstance(step, Backtrack):
                found.update((link.view, None) for links in step.shape.toward for link in links)
            elif isinstance(step, Neighbourhood):
                found.update(dict.fromkeys(step.views))
            elif (isinstance(step, Intersect | InSetTest) and step.filter.having) or (
                isinstance(step, Require)
                and any(not s.of_row and s.index is not None for s in slots(step.condition))
            ):
                found[None] = None
        return tuple(found)

    def reads_only_below(self, view: View, kind: type[GetAdj | TCache] = GetAdj) -> bool:
        """Whether every list of the view is cut off at its own vertex before use."""
        steps = list(walk(self.body))
        owners = {
            step.target: step.vertex
            for step in steps
            if isinstance(step, GetAdj | TCache) and isinstance(step, kind) and step.view == view
        }
        for step in steps:
            if self.path or (isinstance(step, Tally) and step.view == view):
                return False
            if isinstance(step, Cliques) and step.view == view and kind is TCache:
                return False
            if isinstance(step, Neighbourhood) and view in step.views and view.direction != "any":
                return False
            passing = step.filter if isinstance(step, Intersect) else Filter()
            if any(
                name in owners and owners[str(name)] not in passing.below for name in inputs(step)
            ):
                return False
        return True


def _credit_words(plan: Plan, degree: int) -> int:
    """Enough for every role that shares a column to take every choice of the other vertices.

    Credits are signed, since one of a link's two slots may take back what the other was given. The
    terms of inclusion and exclusion then do not cancel, so each vertex gets a few more choices.
    """
    credit = next((step for step in walk(plan.body) if isinstance(step, Credit)), None)
    if credit is None:
        return 0
    held = len(credit.vertices)
    most: int = 2 * plan.size**held * (degree + 2 * plan.size) ** (plan.size - held)
    return max(1, -(-most.bit_length() // 64))
