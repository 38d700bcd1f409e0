"""A plan's views of a snapshot, or of a step's two snapshots.

In a step these are the kinds of adjacency set in section 5.3.1, "Abstract Plan".
"""

from __future__ import annotations

import threading
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benu_core._arrays import from_numpy, to_numpy
from benu_core._engine.memory import address_of
from benu_core._engine.records import (
    TableEntries,
    columns_of,
    has_times,
    row_columns,
    row_entries,
    text_blocks,
    vertex_columns,
    vertex_entries,
    view_rows,
)
from benu_core._graph.keys import ends, make_keys
from benu_core._graph.lists import Keys, Lists, pack
from benu_core._graph.snapshot import Change, Part, Sizes, Snapshot, Table, Vertices
from benu_core._kernel.abi import RECORD_VALUES, row_words
from benu_core._ordered import distinct, is_among, is_first
from benu_core._plan.logical.views import Value, Version, View
from benu_core._plan.program import Program

Edges = Literal["after", "before", "both", "union", "added", "removed", "start"]
"""Which edges of a step. A lone snapshot is "after", or "start" where a sweep holds it apart."""
Side = Mapping[Version, Edges]
"""What each version means when finding the matches that a step gained, or those that it lost."""
Source = tuple[View, Edges] | None
"""What fills a table: a view without its version, or None for the vertices' records."""

GAINED: Side = {
    "either": "after",
    "unaltered": "both",
    "delta": "added",
    "ever": "union",
    "undone": "removed",
    "start": "start",
}
LOST: Side = {**GAINED, "either": "before", "delta": "removed", "undone": "added"}
UNALTERED: Side = {"either": "both"}

_BLOCK_VERTICES = 1 << 16
"""Rows are laid out this many vertices at a time, which bounds the memory taken meanwhile."""


def source_of(view: View | None, side: Side) -> Source:
    return None if view is None else (replace(view, version="either"), side[view.version])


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
        self._differences: dict[View, _ChangedRows] = {}
        self._lock = threading.Lock()

    def count_loads(self, lists: int) -> None:
        with self._lock:
            self.loads += lists

    def record_bytes(self, sources: Collection[Source]) -> float:
        """About what these tables would hold besides plain lists, once they were full."""
        facts, size = self.snapshot.facts, 0.0
        row_kinds = tuple(value.kind for value in self.program.row_values)
        for source in sources:
            if source is None:
                size += 8 * (RECORD_VALUES + len(self.program.vertex_values)) * facts.vertices
            elif (view := source[0]).order or view.needs_rows:
                each = 8 * row_words(row_kinds) if view.order else 4
                size += each * (facts.edges + facts.repeated) * (1 + (view.direction == "any"))
            if self._text_columns(source):
                everyone = np.arange(facts.vertices, dtype=np.uint32)
                size += float(np.sum(self.held_text_bytes(source, everyone)))
        return size

    def entries(self, source: Source, vertices: Vertices) -> Iterator[TableEntries]:
        """Table entries for these sorted, distinct vertices. Shared ones may bring others along."""
        if source is None:
            values = self.program.vertex_values
            for some in text_blocks(self.snapshot, "attributes", vertices, vertex_columns(values)):
                yield vertex_entries(self.snapshot, some, values)
        elif source[0].order is None:
            yield from map(list_entries, self.lists(*source, vertices))
        else:
            view, timed = source[0], has_times(self.snapshot)
            for some, rows in self.rows(*source, vertices):
                yield row_entries(rows, some, view, self.program.row_values, timed)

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
        values = self.program.row_values if view.order else ()
        if self.change is not None and edges not in ("after", "before"):
            is_touched = is_among(vertices, self.change.touched)
            changed, vertices = self._changed_rows(view).rows(edges), vertices[~is_touched]
            if is_touched.any():
                yield self.change.touched, changed
            if len(vertices) and edges in ("added", "removed"):
                yield vertices, changed.slice(0, 0)
                return
        snapshot = self._snapshot(edges)
        columns = row_columns(snapshot, view, values)
        for first in range(0, len(vertices), _BLOCK_VERTICES):
            block = vertices[first : first + _BLOCK_VERTICES]
            for some in text_blocks(snapshot, "rows", block, columns):
                yield some, view_rows(snapshot, view, some, values)

    def held_text_bytes(self, source: Source, vertices: Vertices) -> Sizes | float:
        """About how much text each vertex's entry holds, for kernels to compare."""
        columns = self._text_columns(source)
        table: Table = "attributes" if source is None else "rows"
        return self.snapshot.text_bytes(table, vertices, columns) if columns else 0.0

    def changed_vertices(self, view: View, edges: Edges) -> tuple[Vertices, NDArray[np.int64]]:
        """The vertices with an added or removed edge in the view, and how many each has."""
        if view.needs_rows:
            owners = np.sort(to_numpy(self._changed_rows(view).rows(edges)["_vertex"]))
        else:
            added, removed = self._delta(view)
            owners = _owners(removed if edges == "removed" else added)
        firsts = np.flatnonzero(is_first(owners))
        return owners[firsts], np.diff(firsts, append=len(owners))

    def _text_columns(self, source: Source) -> Sequence[str]:
        if source is not None and source[0].order is None:
            return []
        values = self.program.vertex_values if source is None else self.program.row_values
        return columns_of(value.source for value in values if value.kind == "text")

    def _delta(self, view: View) -> tuple[Keys, Keys]:
        assert self.change
        return self.change.links(view.direction)

    def _changed_rows(self, view: View) -> _ChangedRows:
        with self._lock:
            if view not in self._differences:
                assert self.change
                values = self.program.row_values if view.order else ()
                self._differences[view] = _ChangedRows(self.change, view, values)
            return self._differences[view]

    def _snapshot(self, edges: Edges) -> Snapshot:
        return self.change.before if self.change and edges == "before" else self.snapshot


class _ChangedRows:
    """The rows of one view at a step's touched vertices, which are the only ones that differ."""

    def __init__(self, change: Change, view: View, values: Sequence[Value]) -> None:
        before, self._after = (
            view_rows(snapshot, view, change.touched, values)
            for snapshot in (change.before, change.after)
        )
        # An unnamed edge changes only when its pair gains a first row or loses its last.
        old, new = (
            to_numpy(rows["_row"]) if view.named else _pairs(rows) for rows in (before, self._after)
        )
        self._was_there = is_among(new, np.sort(old))
        self._removed = before.filter(from_numpy(~is_among(old, np.sort(new))))

    def rows(self, edges: Edges) -> pa.Table:
        if edges in ("both", "added"):
            return self._after.filter(from_numpy(self._was_there == (edges == "both")))
        removed = self._removed
        return removed if edges == "removed" else pa.concat_tables([self._after, removed])


def _owners(keys: Keys) -> Vertices:
    return ends(keys.view(np.int64))[0]


def _keys_at(keys: Keys, vertices: Vertices) -> Keys:
    return keys[is_among(_owners(keys), vertices)]


def _pairs(rows: pa.Table) -> Keys:
    return make_keys(to_numpy(rows["_vertex"]), to_numpy(rows["_neighbour"])).view(np.uint64)


def _links(rows: pa.Table) -> Keys:
    return distinct(_pairs(rows))
