"""The one interface through which the engine reads a graph, wherever it lies."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benu_core._graph.facts import Facts
from benu_core._graph.lists import Keys, Lists

Direction = Literal["out", "in", "any"]
"""On an undirected graph the engine asks only for "any"."""

Part = Literal["whole", "lower", "upper"]
"""Of a list. Its lower half has the neighbours below its vertex, which are of higher degree."""

MARKS = CHANGE, MATCH_ID, REASON = "_change", "_match_id", "_reason"
"""The columns that a step adds to each row."""
TITLE_KEY = b"benu.pattern"
"""Where a step's schema has its pattern's title, since a long one is cut in a folder's name."""
REASONS = ("update", "expiry", "attribute", "rule")
"""Why a row came or went. If several apply, it is the first."""
UPDATE, EXPIRY, ATTRIBUTE, RULE = range(len(REASONS))

Vertices = NDArray[np.uint32]
Table = Literal["rows", "attributes"]
Sizes = NDArray[np.float64]


@dataclass
class Traffic:
    """Running totals of a snapshot's reads: pages found in the cache or not, and the cost."""

    hits: int = 0
    misses: int = 0
    requests: int = 0
    bytes: int = 0


class Snapshot(Protocol):
    """A graph at one step. It never changes, and several threads may read it at once.

    Loading numbers vertices by falling count of distinct neighbours in any direction, ties by
    rising user id. Later vertices are appended, and a number is never reused.
    """

    @property
    def facts(self) -> Facts: ...

    @property
    def traffic(self) -> Traffic: ...

    @property
    def spare_bytes(self) -> int | None:
        """What the engine may hold in lists that are not `shared`, over all threads.

        None means no limit: the whole graph fits in memory or in the shared cache.
        """

    @property
    def record_bytes(self) -> int | None:
        """If the lists fit: what the engine may hold in edge rows and vertex attributes."""

    def lists(
        self, direction: Direction, vertices: Vertices, part: Part = "whole"
    ) -> Iterator[Lists]:
        """The lists of these sorted, distinct vertices, in blocks of bounded size.

        Each vertex comes in exactly one block. A `shared` block may bring others along. If only
        one half is asked for, the other may be missing or out of date.
        """

    def rows(
        self,
        direction: Direction,
        vertices: Vertices,
        columns: Sequence[str],
        since: int | None = None,
    ) -> pa.Table:
        """The edge rows at these sorted, distinct vertices, without loops, in any order.

        The columns are `_vertex` and `_neighbour` (uint32), `_row` (int64), then `columns`.
        A row has the same `_row` from both its ends and at every step, no other row has it, and
        among the rows of one pair it rises in input order. Only a step's `Change.horizon` gives a
        `since`, which leaves out the rows before that time, and those without one.
        """

    def vertex_attributes(self, vertices: Vertices, columns: Sequence[str]) -> pa.Table:
        """One row for each of these sorted, distinct vertices. `id` is a column too."""

    def user_ids(self, vertices: Vertices) -> pa.Array:
        """The users' ids of these vertices, which come in any order and may repeat."""

    def numbers(self, ids: pa.Array) -> NDArray[np.int64]:
        """The vertex that has each of these sorted ids, or -1."""

    def id_dictionary(self, vertices: Vertices) -> tuple[pa.Array, NDArray[Any]]:
        """The same as distinct ids and each vertex's place among them, so that none is repeated."""

    def text_bytes(self, table: Table, vertices: Vertices, columns: Sequence[str]) -> Sizes:
        """About how much text `rows` or `vertex_attributes` gives for each of these vertices."""

    @property
    def may_lack_times(self) -> bool:
        """Whether an edge row may have a null `time`. It reads no rows."""

    def by_row_id(self, column: str) -> pa.Array | None:
        """An edge attribute in the order of the rows' ids, if the graph holds it that way."""

    def sample_rows(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        """Each edge row once or twice, in blocks that start small, for a caller who stops early."""


class Horizon(NamedTuple):
    since: int
    rows: int
    """About how many rows have that time or a later one."""


@dataclass(frozen=True)
class Change:
    """One step. Both snapshots know every vertex of `after`: a newcomer's old list is empty."""

    before: Snapshot
    after: Snapshot
    touched: Vertices
    """Sorted and distinct: both ends of every link or row that came or went."""
    links: Callable[[Direction], tuple[Keys, Keys]]
    """What that direction's lists gained, and what they lost."""
    rows: Callable[[Direction, Sequence[str]], tuple[pa.Table, pa.Table]] | None = None
    """Likewise for edge rows. Without it, they are found by comparing the snapshots."""
    updated: Vertices = field(default_factory=lambda: np.empty(0, np.uint32))
    """Sorted and distinct: the vertices whose attributes changed."""
    expired: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    """The sorted ids of the lost rows that a window let go. Updates deleted any others."""
    gains: bool = True
    losses: bool = True
    """False if it is known that no link or row came, or that none went."""
    deletes: bool = True
    """False if it is known that every lost row has expired."""
    lead: int | None = None
    """If known: each new row's time is at least this far after that of every row in `before`."""
    horizon: Callable[[int], Horizon | None] = lambda _: None
    """For a span of time: how far back a row can lie that is within that span of a changed one."""
    shared: dict[object, Any] = field(default_factory=dict)
    """What the step's searches work out once, for all of them."""
