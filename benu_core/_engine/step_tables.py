"""The address tables of a step's searches, which a stream carries from each step to the next.

Two snapshots differ only at the step's touched vertices. So what has been loaded for any other
vertex serves every kind of adjacency set in this step, and in the steps that follow it.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benu_core._arrays import Integers
from benu_core._engine.memory import roomy, zero_words
from benu_core._engine.reading import Edges, Reader, Source
from benu_core._engine.records import TableEntries
from benu_core._graph.snapshot import Change, Vertices
from benu_core._ordered import distinct, is_among

_NOBODY: Vertices = np.empty(0, np.uint32)
_CHANGED = ("added", "removed")
_DEFAULT_BYTES = 512 << 20
"""What is carried to the next step at most, unless `--cache-size` leaves another amount."""
_BYTES_PER_REQUEST = 400_000
"""Loading this much in bulk costs about as much as one request from a kernel."""
_IDLE_STEPS = 64


class TableCache:
    """The tables of each view that recent steps have read."""

    def __init__(self) -> None:
        self._views: dict[Hashable, _ViewTables] = {}
        self._lock = threading.Lock()
        self._shape: object = None
        self._pages: object = None
        self._steps = 0

    def carry(self, change: Change, pages: object, *, follows: bool) -> None:
        """Serve this step. It `follows` if the last one that was served is its `before`.

        `pages` tells sets of pages apart, since lists that point into old ones keep those on disk.
        """
        facts = change.after.facts
        shape = roomy(facts.vertices), dict(facts.edge_columns), dict(facts.vertex_columns)
        held = sum(tables.own_bytes for tables in self._views.values())
        if not follows or shape != self._shape or held > _budget(change):
            self._views = {}
        self._steps += 1
        self._views = {
            key: tables
            for key, tables in self._views.items()
            if self._steps - tables.last_used <= _IDLE_STEPS
            and (pages == self._pages or not tables.shares_pages)
        }
        for tables in self._views.values():
            tables.advance(change)
        self._shape, self._pages = shape, pages
        change.shared[TableCache] = self

    def tables(self, key: Hashable, change: Change, of_vertices: bool) -> _ViewTables:
        with self._lock:
            if (tables := self._views.get(key)) is None:
                tables = self._views[key] = _ViewTables(change, of_vertices)
            tables.last_used = self._steps
        return tables


class StepTables:
    """`AddressTables` for one search of a step, which all threads share."""

    def __init__(self, reader: Reader) -> None:
        assert reader.change is not None
        self._reader, self._change = reader, reader.change
        self._cache: TableCache = self._change.shared.setdefault(TableCache, TableCache())
        self._found: dict[Source, tuple[_ViewTables, Source]] = {}

    def addresses(self, source: Source) -> Integers:
        tables, source = self._find(source)
        return tables.addresses(source.edges)

    def load(self, source: Source, upcoming: Vertices, pinned: Integers) -> None:
        tables, source = self._find(source)
        tables.request(self._reader, source, upcoming)

    def buffers(self, source: Source) -> list[NDArray[Any]]:
        return self._find(source)[0].buffers()

    def load_some(self, source: Source, vertices: Vertices) -> None:
        """It loads the touched vertices with them, since one read brings all of those."""
        tables, source = self._find(source)
        tables.prepare(self._reader, source, vertices)

    def load_all(self, source: Source) -> None:
        tables, source = self._find(source)
        tables.load_all(self._reader, source)

    def _find(self, source: Source) -> tuple[_ViewTables, Source]:
        if (found := self._found.get(source)) is None:
            reader, (view, edges) = self._reader, source
            key = view, reader.values_of(view), reader.since_of(view)
            tables = self._cache.tables(key, self._change, view is None)
            found = self._found[source] = tables, Source(view, self._same_as(view is None, edges))
        return found

    def _same_as(self, of_vertices: bool, edges: Edges) -> Edges:
        change = self._change
        if of_vertices:
            return edges if len(change.updated) else "after"
        if edges in ("both", "union") and not (change.gains and change.losses):
            return "before" if change.gains == (edges == "both") else "after"
        return edges


class _ViewTables:
    """One view's table for each kind of adjacency set, and the memory that they point into."""

    def __init__(self, change: Change, of_vertices: bool) -> None:
        self.last_used, self.own_bytes, self.shares_pages = 0, 0, False
        self._of_vertices, self._lock = of_vertices, threading.RLock()
        self._tables: dict[Edges, Integers] = {}
        self._bulk: list[TableEntries] = []
        self._recent: deque[TableEntries] = deque()
        """The other blocks of "after", oldest first. Later ones take over many of their entries."""
        self._passing: list[tuple[Edges, TableEntries]] = []
        """The blocks that serve only this step."""
        self._recent_bytes = self._most_bytes = self._requests = 0
        self._is_small = self._is_complete = False
        self._holes = _NOBODY
        """What a table that was complete has lost."""
        self._begin(change)
        self._after = self.addresses("after")

    def advance(self, change: Change) -> None:
        """Make every table that of the last step's "after", and then drop what this step alters."""
        after = self._after
        for edges, entries in self._passing:
            self._tables[edges][entries.vertices] = (
                0 if edges in _CHANGED else after[entries.vertices]
            )
        self._passing = []
        others = [edges for edges in self._tables if edges not in ("after", *_CHANGED)]
        newcomers = np.arange(self._size, change.after.facts.vertices, dtype=np.uint32)
        lost = [self._holes, self._touched, newcomers]
        while self._recent and self._recent_bytes > self._most_bytes:
            lost.append(self._evict(self._recent.popleft()))
        unsettled = np.concatenate(lost)
        for edges in others:
            self._tables[edges][unsettled] = after[unsettled]
        self._begin(change)
        self._is_complete &= self._is_small
        self._requests *= self._is_small
        holes = unsettled[after[unsettled] == 0] if self._is_complete else _NOBODY
        self._holes = distinct(holes)
        for edges, table in self._tables.items():
            if edges not in ("before", *_CHANGED):
                table[self._touched] = 0

    def addresses(self, edges: Edges) -> Integers:
        with self._lock:
            if edges not in self._tables:
                table = zero_words(roomy(self._size))
                for entries in () if edges in _CHANGED else (*self._bulk, *self._recent):
                    table[entries.vertices] = self._after[entries.vertices]
                table[self._touched] = 0
                self._tables[edges] = table
            return self._tables[edges]

    def buffers(self) -> list[NDArray[Any]]:
        blocks = (*self._bulk, *self._recent, *(entries for _, entries in self._passing))
        return [array for entries in blocks for array in entries.memory]

    def prepare(self, reader: Reader, source: Source, vertices: Vertices) -> None:
        with self._lock:
            if source in self._prepared and self._is_complete:
                return
            self._prepared.add(source)
            if source.edges not in _CHANGED:
                vertices = np.concatenate([vertices, self._touched, self._holes])
                self._holes = _NOBODY
            self._load(reader, source, vertices)
            if source.edges == "before" and self._is_complete:
                # The next step's "before" needs these, and this step has their rows at hand.
                self._load(reader, Source(source.view, "after"), self._touched)

    def request(self, reader: Reader, source: Source, upcoming: Vertices) -> None:
        """Once there have been so many requests that loading the rest is cheaper, it does that."""
        with self._lock:
            self._requests += 1
            if self._requests > 2 + reader.table_bytes(source) // _BYTES_PER_REQUEST:
                self.load_all(reader, source)
            else:
                self._load(reader, source, upcoming)

    def load_all(self, reader: Reader, source: Source) -> None:
        with self._lock:
            missing = np.flatnonzero(self.addresses(source.edges)[: self._size] == 0)
            is_first = not self._is_complete and not self._bulk
            self._load(reader, source, missing.astype(np.uint32), in_bulk=is_first)
            self._is_complete |= source.edges not in _CHANGED
            self._requests = 0

    def _begin(self, change: Change) -> None:
        self._touched = change.updated if self._of_vertices else change.touched
        self._size, self._budget = change.after.facts.vertices, _budget(change)
        self._prepared: set[Source] = set()

    def _load(
        self, reader: Reader, source: Source, vertices: Vertices, *, in_bulk: bool = False
    ) -> None:
        view, edges = source
        table = self.addresses(edges)
        if not len(vertices := vertices[table[vertices] == 0]):
            return
        vertices = distinct(vertices)
        differs = is_among(vertices, self._touched) | (edges in _CHANGED)
        if differs.any():
            for entries in reader.entries(source, vertices[differs]):
                table[entries.vertices] = entries.addresses
                if edges == "after":
                    self._keep(reader, source, entries, in_bulk=False)
                else:
                    self._passing.append((edges, entries))
        if not differs.all():
            for entries in reader.entries(Source(view, "after"), vertices[~differs]):
                self._after[entries.vertices] = entries.addresses
                self._keep(reader, source, entries, in_bulk=in_bulk)

    def _keep(self, reader: Reader, source: Source, entries: TableEntries, in_bulk: bool) -> None:
        """A block of "after" gives its untouched vertices to the other tables too."""
        if not (is_touched := is_among(entries.vertices, self._touched)).all():
            vertices, addresses = entries.vertices[~is_touched], entries.addresses[~is_touched]
            for edges, table in self._tables.items():
                if edges != "after" and edges not in _CHANGED:
                    table[vertices] = addresses
        (self._bulk if in_bulk else self._recent).append(entries)
        size = _bytes_of(entries)
        self.own_bytes += size
        self._recent_bytes += 0 if in_bulk else size
        self.shares_pages |= entries.shared
        whole = reader.table_bytes(source)
        self._is_small = whole <= self._budget // 8 and not reader.holds_text(source)
        self._most_bytes = min(2 * whole + (1 << 20), self._budget // 4)

    def _evict(self, entries: TableEntries) -> Vertices:
        """Gives the vertices that still pointed into the block."""
        vertices: Vertices = entries.vertices[self._after[entries.vertices] == entries.addresses]
        self._after[vertices] = 0
        self.own_bytes -= _bytes_of(entries)
        self._recent_bytes -= _bytes_of(entries)
        return vertices


def _bytes_of(entries: TableEntries) -> int:
    return (entries.own_bytes or 12 * len(entries.vertices)) + 1000


def _budget(change: Change) -> int:
    room = change.after.record_bytes
    return _DEFAULT_BYTES if room is None else room
