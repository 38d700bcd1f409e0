"""A plan's views of a snapshot, or of a step's two snapshots."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benu_core._arrays import from_numpy, to_numpy
from benu_core._graph.lists import Keys, Lists, pack
from benu_core._graph.snapshot import Change, Snapshot, Vertices
from benu_core._plan.program import Program
from benu_core._plan.views import Version, View
from benu_core._run.memory import address_of
from benu_core._run.records import Block, has_times, row_block, vertex_block, view_rows

Edges = Literal["after", "before", "both", "union", "added", "removed"]
"""Which edges of a step. A lone snapshot is "after"."""
Side = Mapping[Version, Edges]
Source = tuple[View, Edges] | None
"""What fills a table: a view without its version, or None for the vertices' records."""

GAINED: Side = {
    "either": "after",
    "unaltered": "both",
    "delta": "added",
    "ever": "union",
    "undone": "removed",
}
LOST: Side = {**GAINED, "either": "before", "delta": "removed", "undone": "added"}
UNALTERED: Side = {"either": "both"}

_BLOCK_VERTICES = 1 << 16
"""Rows are laid out this many vertices at a time, which bounds the memory taken meanwhile."""


def source_of(view: View | None, side: Side) -> Source:
    return None if view is None else (replace(view, version="either"), side[view.version])


def list_block(lists: Lists) -> Block:
    addresses = address_of(lists.words) + 4 * lists.starts
    return Block(lists.vertices, addresses, (lists.words,), lists.shared)


class Reader:
    def __init__(self, program: Program, graph: Snapshot | Change) -> None:
        self.program = program
        self.change = graph if isinstance(graph, Change) else None
        self.snapshot = graph.after if isinstance(graph, Change) else graph
        self._differences: dict[View, _Difference] = {}
        self._lock = threading.RLock()

    def blocks(self, source: Source, vertices: Vertices) -> Iterator[Block]:
        """`vertices` are sorted and distinct. A shared block may bring others along."""
        if source is None:
            yield vertex_block(self.snapshot, vertices, self.program.vertex_values)
        elif source[0].order is None:
            yield from map(list_block, self.lists(*source, vertices))
        else:
            view, timed = source[0], has_times(self.snapshot)
            for some, rows in self.rows(*source, vertices):
                yield row_block(rows, some, view, self.program.row_values, timed)

    def lists(self, view: View, edges: Edges, vertices: Vertices) -> Iterator[Lists]:
        if view.needs_rows:
            for some, rows in self.rows(view, edges, vertices):
                yield pack(some, _links(rows))
            return
        if self.change is None or edges in ("after", "before"):
            yield from self._snapshot(edges).lists(view.direction, vertices)
            return
        difference = self.difference(view)
        if same := difference.same_as(edges):
            yield from self._snapshot(same).lists(view.direction, vertices)
            return
        touched, untouched = self._by_touch(vertices)
        if len(touched):
            yield difference.lists(edges)
        if len(untouched) and edges in ("added", "removed"):
            yield pack(untouched, np.zeros(0, np.uint64))
        elif len(untouched):
            for lists in self.snapshot.lists(view.direction, untouched):
                yield lists.select(self._by_touch(lists.vertices)[1])

    def rows(
        self, view: View, edges: Edges, vertices: Vertices
    ) -> Iterator[tuple[Vertices, pa.Table]]:
        values = self.program.row_values if view.order else ()
        if self.change is not None and edges not in ("after", "before"):
            touched, vertices = self._by_touch(vertices)
            changed = self.difference(view).rows(edges)
            if len(touched):
                yield self.change.touched, changed
            if len(vertices) and edges in ("added", "removed"):
                yield vertices, changed.slice(0, 0)
                return
        for first in range(0, len(vertices), _BLOCK_VERTICES):
            some = vertices[first : first + _BLOCK_VERTICES]
            yield some, view_rows(self._snapshot(edges), view, some, values)

    def changed_vertices(self, view: View, edges: Edges) -> tuple[Vertices, NDArray[np.int64]]:
        """Those with an added or removed edge in the view, and how many each has."""
        owners = self.difference(view).owners(edges)
        firsts = np.flatnonzero(np.diff(owners, prepend=-1))
        return owners[firsts].astype(np.uint32), np.diff(firsts, append=len(owners))

    def difference(self, view: View) -> _Difference:
        with self._lock:
            if view not in self._differences:
                assert self.change
                values = self.program.row_values if view.order else ()
                self._differences[view] = _Difference(self.change, view, values)
            return self._differences[view]

    def _snapshot(self, edges: Edges) -> Snapshot:
        return self.change.before if self.change and edges == "before" else self.snapshot

    def _by_touch(self, vertices: Vertices) -> tuple[Vertices, Vertices]:
        assert self.change
        is_touched = _among(vertices, self.change.touched)
        return vertices[is_touched], vertices[~is_touched]


class _Difference:
    """How one view differs between a step's snapshots. Only touched vertices can."""

    def __init__(self, change: Change, view: View, values: Any) -> None:
        self._change = change
        self._view = view
        self._values = values
        self._lists: dict[Edges, Lists] = {}

    def same_as(self, edges: Edges) -> Edges | None:
        """A whole snapshot with these very edges, as there is when a step only adds or removes."""
        added, removed = self._delta
        if edges in ("added", "removed") or (len(added) and len(removed)):
            return None
        return "before" if (edges == "both") == bool(len(added)) else "after"

    def owners(self, edges: Edges) -> NDArray[np.int64]:
        if self._view.needs_rows:
            return np.sort(to_numpy(self.rows(edges)["_vertex"])).astype(np.int64)
        return (self._delta[edges == "removed"] >> np.uint64(32)).astype(np.int64)

    def lists(self, edges: Edges) -> Lists:
        if edges not in self._lists:
            added, removed = self._delta
            if edges == "both":
                keys = np.delete(self._after, np.searchsorted(self._after, added))
            elif edges == "union":
                keys = np.insert(self._after, np.searchsorted(self._after, removed), removed)
            else:
                keys = added if edges == "added" else removed
            self._lists[edges] = replace(pack(self._change.touched, keys), shared=True)
        return self._lists[edges]

    def rows(self, edges: Edges) -> pa.Table:
        before, after, was_there, is_still_there = self._rows
        removed = before.filter(from_numpy(~is_still_there))
        if edges in ("both", "added"):
            return after.filter(from_numpy(was_there if edges == "both" else ~was_there))
        return removed if edges == "removed" else pa.concat_tables([after, removed])

    @cached_property
    def _rows(self) -> tuple[pa.Table, pa.Table, NDArray[np.bool_], NDArray[np.bool_]]:
        """An unnamed edge changes only when its pair gains a first row or loses its last."""
        change = self._change
        before, after = (
            view_rows(snapshot, self._view, change.touched, self._values)
            for snapshot in (change.before, change.after)
        )
        old, new = (
            to_numpy(rows["_row"]) if self._view.named else _pairs(rows) for rows in (before, after)
        )
        return before, after, _among(new, np.sort(old)), _among(old, np.sort(new))

    @cached_property
    def _after(self) -> Keys:
        return self._keys(self._change.after)

    @cached_property
    def _delta(self) -> tuple[Keys, Keys]:
        if self._change.links:
            return self._change.links(self._view.direction)
        before = self._keys(self._change.before)
        return self._after[~_among(self._after, before)], before[~_among(before, self._after)]

    def _keys(self, snapshot: Snapshot) -> Keys:
        touched = self._change.touched
        parts = [
            lists.select(touched[_among(touched, lists.vertices)]).keys()
            for lists in snapshot.lists(self._view.direction, touched)
        ]
        keys = np.concatenate([np.zeros(0, np.uint64), *parts])
        return np.sort(keys) if len(parts) > 1 else keys


def _among(values: NDArray[Any], ordered: NDArray[Any]) -> NDArray[np.bool_]:
    if not len(ordered):
        return np.zeros(len(values), np.bool_)
    found: NDArray[np.bool_] = ordered.take(np.searchsorted(ordered, values), mode="clip") == values
    return found


def _pairs(rows: pa.Table) -> Keys:
    keys: Keys = to_numpy(rows["_vertex"]).astype(np.uint64) << np.uint64(32)
    keys |= to_numpy(rows["_neighbour"])
    return keys


def _links(rows: pa.Table) -> Keys:
    return sorted_distinct(_pairs(rows))


def sorted_distinct(values: NDArray[Any]) -> NDArray[Any]:
    """Several times faster than `np.unique`."""
    values = np.sort(values)
    is_new = np.ones(len(values), np.bool_)
    is_new[1:] = values[1:] != values[:-1]
    distinct: NDArray[Any] = values[is_new]
    return distinct
