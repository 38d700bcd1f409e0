"""A plan's views of a snapshot, or of a step's two snapshots.

In a step these are the kinds of adjacency set in section 5.3.1, "Abstract Plan".
"""

from __future__ import annotations

import threading
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benu_core._arrays import to_numpy
from benu_core._engine.changed_rows import ChangedRows, changed_rows, pairs_of
from benu_core._engine.memory import address_of
from benu_core._engine.records import (
    TableEntries,
    columns_of,
    has_times,
    kept_by,
    row_columns,
    row_entries,
    text_blocks,
    vertex_columns,
    vertex_entries,
)
from benu_core._graph.keys import ends
from benu_core._graph.lists import Keys, Lists, pack
from benu_core._graph.snapshot import Change, Part, Sizes, Snapshot, Table, Vertices
from benu_core._kernel.abi import RECORD_VALUES, row_words
from benu_core._ordered import distinct, is_among, is_first, run_lengths
from benu_core._plan.logical.views import Value, Version, View
from benu_core._plan.program import Program

Edges = Literal["after", "before", "both", "union", "added", "removed", "start"]
"""Which edges of a step. A lone snapshot is "after", or "start" where a sweep holds it apart."""
Side = Mapping[Version, Edges]
"""What each version means when finding the matches that a step gained, or those that it lost."""


class Source(NamedTuple):
    """What fills a table."""

    view: View | None
    """Without its version. None stands for the vertices' records."""
    edges: Edges


RECORDS = Source(None, "after")

GAINED: Side = {
    "either": "after",
    "unaltered": "both",
    "delta": "added",
    "ever": "union",
    "undone": "removed",
    "start": "start",
}
LOST: Side = {**GAINED, "either": "before", "delta": "removed", "undone": "added"}
EXPIRED: Side = {"either": "both", "unaltered": "before", "delta": "removed"}
"""Like LOST, but each match is found from its first changed link, and not from its last."""
UNALTERED: Side = {"either": "both"}

_BLOCK_VERTICES = 1 << 16
"""Rows are laid out this many vertices at a time, which bounds the memory taken meanwhile."""


def source_of(view: View | None, side: Side) -> Source:
    if view is None:
        return Source(None, "before") if is_lost(side) else RECORDS
    return Source(view.unversioned, side[view.version])


def is_lost(side: Side) -> bool:
    return side.get("delta") == "removed"


def list_entries(lists: Lists) -> TableEntries:
    addresses = address_of(lists.words) + 4 * lists.starts
    return TableEntries(lists.vertices, addresses, (lists.words,), lists.shared)


class Reader:
    """Reads the lists, rows and vertex records that a program asks for, from any snapshot."""

    def __init__(self, program: Program, graph: Snapshot | Change) -> None:
        self.program = program
        self.change = graph if isinstance(graph, Change) else None
        self.snapshot = graph.after if isinstance(graph, Change) else graph
        before = graph.before.facts.edges if isinstance(graph, Change) else 0
        self.bounds = replace(self.snapshot.facts, edges=self.snapshot.facts.edges + before)
        """No view has more vertices or edges than these facts say."""
        self.reads = self.loads = 0
        """The lists that kernels have read, and that the search's own cache has had to load."""
        self._lock = threading.Lock()
        self._horizon = None
        within = program.pattern.within
        # Each row of a changed match is then within that span of a changed row.
        is_bounded = program.links and all(link[4] is not None for link in program.links)
        if self.change and within is not None and is_bounded:
            self._horizon = self.change.horizon(within)

    def count_loads(self, lists: int) -> None:
        with self._lock:
            self.loads += lists

    def since_of(self, view: View | None) -> int | None:
        """The time before which the search needs none of the view's rows."""
        return self._horizon.since if self._horizon and view is not None else None

    def values_of(self, view: View | None) -> tuple[Value, ...]:
        """Those that a table's entries hold."""
        if view is None:
            return self.program.vertex_values
        return self.program.row_values if view.order else ()

    def record_bytes(self, sources: Collection[Source]) -> float:
        """About what these tables would hold besides plain lists, once they were full."""
        size = 0.0
        for source in sources:
            if source.view is None or source.view.needs_rows:
                size += self.table_bytes(source)
            if self.holds_text(source):
                everyone = np.arange(self.snapshot.facts.vertices, dtype=np.uint32)
                size += float(np.sum(self.held_text_bytes(source, everyone)))
        return size

    def table_bytes(self, source: Source) -> int:
        """About what a table would hold once it was full, without any text."""
        facts, view = self.snapshot.facts, source.view
        if view is None:
            return 8 * (RECORD_VALUES + len(self.program.vertex_values)) * facts.vertices
        each = 8 * row_words(tuple(v.kind for v in self.program.row_values)) if view.order else 4
        rows = facts.edges + (facts.repeated if view.needs_rows else 0)
        rows = self._horizon.rows if self._horizon else rows
        return each * rows * (1 + (view.direction == "any")) + max(each, 16) * facts.vertices

    def holds_text(self, source: Source) -> bool:
        return any(value.kind == "text" for value in self.values_of(source.view))

    def entries(self, source: Source, vertices: Vertices) -> Iterator[TableEntries]:
        """Table entries for these sorted, distinct vertices. Shared ones may bring others along."""
        (view, edges), values = source, self.values_of(source.view)
        if view is None:
            snapshot = self._snapshot(edges)
            for some in text_blocks(snapshot, "attributes", vertices, vertex_columns(values)):
                yield vertex_entries(snapshot, some, values)
        elif view.order is None:
            yield from map(list_entries, self.lists(view, edges, vertices))
        else:
            for some, rows in self.rows(view, edges, vertices):
                yield row_entries(rows, some, view, values, has_times(self.snapshot))

    def lists(
        self, view: View, edges: Edges, vertices: Vertices, part: Part = "whole"
    ) -> Iterator[Lists]:
        """These vertices' adjacency lists in the view, of which only `part` need be right."""
        if view.needs_rows:
            for some, rows in self.rows(view, edges, vertices):
                yield pack(some, _links(rows))
            return
        if self.change is None or edges in ("after", "before"):
            yield from self._snapshot(edges).lists(view.direction, vertices, part)
            return
        added, removed = self._delta(view)
        if edges in ("added", "removed"):
            yield pack(vertices, _keys_at(added if edges == "added" else removed, vertices))
        elif not (len(added) and len(removed)):
            # If a step only adds or only removes, "both" and "union" are its two snapshots.
            is_before = edges == ("both" if len(added) else "union")
            yield from self.lists(view, "before" if is_before else "after", vertices, part)
        else:
            from benu_core._store.patch import patched

            for lists in self.snapshot.lists(view.direction, vertices):
                toggles = _keys_at(added if edges == "both" else removed, lists.vertices)
                yield from patched(lists, toggles.view(np.int64)) if len(toggles) else [lists]

    def rows(
        self, view: View, edges: Edges, vertices: Vertices
    ) -> Iterator[tuple[Vertices, pa.Table]]:
        """These vertices' edge rows in the view, in blocks, each with the vertices it covers."""
        if self.change is not None and edges not in ("after", "before"):
            is_touched = is_among(vertices, self.change.touched)
            changed, vertices = self.changed_rows(view).rows(edges), vertices[~is_touched]
            if is_touched.any():
                yield self.change.touched, changed
            if len(vertices) and edges in ("added", "removed"):
                yield vertices, changed.slice(0, 0)
                return
        elif edges == "after" and self.change and np.array_equal(vertices, self.change.touched):
            yield vertices, self.changed_rows(view).rows(edges)
            return
        snapshot, since = self._snapshot(edges), self.since_of(view)
        columns = row_columns(snapshot, view, self.values_of(view))
        for first in range(0, len(vertices), _BLOCK_VERTICES):
            block = vertices[first : first + _BLOCK_VERTICES]
            for some in text_blocks(snapshot, "rows", block, columns):
                yield some, kept_by(view, snapshot.rows(view.direction, some, columns, since))

    def held_text_bytes(self, source: Source, vertices: Vertices) -> Sizes | float:
        """About how much text each vertex's entry holds, for kernels to compare."""
        values = self.values_of(source.view)
        columns = columns_of(value.source for value in values if value.kind == "text")
        table: Table = "attributes" if source.view is None else "rows"
        return self.snapshot.text_bytes(table, vertices, columns) if columns else 0.0

    def changed_rows(self, view: View) -> ChangedRows:
        assert self.change
        return changed_rows(self.change, view, self.values_of(view), self.since_of(view))

    def changed_vertices(self, view: View, edges: Edges) -> tuple[Vertices, NDArray[np.int64]]:
        """The vertices with an added or removed edge in the view, and how many each has."""
        if view.needs_rows:
            owners = np.sort(to_numpy(self.changed_rows(view).rows(edges)["_vertex"]))
        else:
            added, removed = self._delta(view)
            owners = _owners(removed if edges == "removed" else added)
        firsts = np.flatnonzero(is_first(owners))
        return owners[firsts], run_lengths(firsts, len(owners))

    def _delta(self, view: View) -> tuple[Keys, Keys]:
        assert self.change
        if (key := ("links", view.direction)) not in self.change.shared:
            self.change.shared[key] = self.change.links(view.direction)
        links: tuple[Keys, Keys] = self.change.shared[key]
        return links

    def _snapshot(self, edges: Edges) -> Snapshot:
        return self.change.before if self.change and edges == "before" else self.snapshot


def _owners(keys: Keys) -> Vertices:
    return ends(keys.view(np.int64))[0]


def _keys_at(keys: Keys, vertices: Vertices) -> Keys:
    return keys[is_among(_owners(keys), vertices)]


def _links(rows: pa.Table) -> Keys:
    return distinct(pairs_of(rows).view(np.uint64))
