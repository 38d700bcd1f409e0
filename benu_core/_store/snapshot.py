"""A stored graph at one step: the runs and the log, laid over the pages."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benu_core._arrays import (
    NOTHING,
    Integers,
    Mask,
    from_numpy,
    is_valid,
    take,
    take_rows,
    to_numpy,
    whole,
)
from benu_core._graph.facts import Facts
from benu_core._graph.keys import ends, flipped, pair_keys
from benu_core._graph.lists import Lists, pack
from benu_core._graph.snapshot import Direction, Part, Sizes, Table, Traffic, Vertices
from benu_core._ordered import (
    distinct,
    distinct_with_places,
    is_among,
    symmetric_difference,
)
from benu_core._store.cache_budget import Budget
from benu_core._store.delta import Delta, xor_rows
from benu_core._store.manifest import CHANGED, Manifest
from benu_core._store.page_reader import Pages
from benu_core._store.page_writer import key_hashes
from benu_core._store.patch import patched
from benu_core._store.record import Expiry, State
from benu_core._store.runs import Run, RunManifest

_GOLDEN_RATIO = 0.6180339887498949
_MAX_SAMPLED_PAGES = 128
_RUN_PAGES_AT_ONCE = 128
_PAIR_LOOKUP_ROWS = 8
"""Looking up one pair costs about as much as reading this many of a vertex's rows."""
_END_OF_TIME = 2**63 - 2
REPEATED_ROW = 1 << 62
"""A graph without edge attributes stores no row for a link's first edge, whose row id is the
link's key. It stores rows only for parallel edges, and their ids start here."""


Layer = Run | Delta


class Base(NamedTuple):
    """The graph as of the load or the last compaction."""

    manifest: Manifest
    budget: Budget
    pages: Pages


class StoreSnapshot:
    """A Snapshot, with the further reads that steps need."""

    def __init__(
        self,
        state: State,
        base: Base,
        runs: Sequence[tuple[RunManifest, Pages]],
        log: Sequence[Delta],
        traffic: Traffic | None = None,
    ) -> None:
        self.state, self.base, self.log = state, base, tuple(log)
        self.manifest, self.budget, self.pages = base
        self.traffic = traffic or Traffic()
        self.runs = tuple(Run(manifest, pages, self.traffic) for manifest, pages in runs)
        self.layers: tuple[Layer, ...] = (*self.runs, *self.log)
        self.spare_bytes, self.record_bytes = self.budget.spare_bytes, self.budget.record_bytes
        self._paged = self.manifest.facts.vertices
        self._rows = self.manifest.layouts["rows"]

    @cached_property
    def facts(self) -> Facts:
        state = self.state
        return dataclasses.replace(
            self.manifest.facts,
            vertices=state.vertices,
            edges=state.edges,
            step=state.step,
            self_loops=state.self_loops,
            repeated=state.repeated,
            fits_in_cache=self.budget.spare_bytes is None,
        )

    def lists(
        self, direction: Direction, vertices: Vertices, part: Part = "whole"
    ) -> Iterator[Lists]:
        direction = direction if self.facts.directed else "any"
        for some in self._with_few_changes(direction, vertices):
            split = int(some.searchsorted(np.uint32(self._paged)))
            changes = symmetric_difference([each.keys_at(direction, some) for each in self.layers])
            if part != "whole" and len(changes):
                changes = changes[np.greater(*ends(changes)) == (part == "lower")]
            for block in self.pages.lists(direction, some[:split], self.traffic, part):
                own = _keys_at(changes, block.vertices)
                yield from patched(block, own) if len(own) else [block]
            if split < len(some):
                yield pack(some[split:], _keys_at(changes, some[split:]).view(np.uint64))

    def keys(self, direction: Direction, vertices: Vertices) -> Integers:
        """These vertices' links, sorted."""
        parts = [block.keys().view(np.int64) for block in self.lists(direction, vertices)]
        return np.sort(np.concatenate([NOTHING, *parts]), kind="stable")

    def rows(
        self,
        direction: Direction,
        vertices: Vertices,
        columns: Sequence[str],
        since: int | None = None,
    ) -> pa.Table:
        table = self.rows_at(vertices, columns, since)
        return self.as_edge_rows(table, direction, vertices, columns)

    def rows_at(self, vertices: Vertices, columns: Sequence[str], since: int | None) -> pa.Table:
        """As `stored_rows`, by vertex. With `since`, only the rows of that time or later."""
        low = vertices.astype(np.int64) << 32
        high = low + (1 << 32)
        if since is None:
            return self.stored_rows(low, high, columns)
        if self.count_since(since) * _PAIR_LOOKUP_ROWS < self.pages.count_between(low, high):
            # The index of times names the recent pairs, which spares reading a hub's history.
            pairs = self._pairs_timed(since - 1, _END_OF_TIME)
            low = distinct(np.concatenate([pairs, flipped(pairs)]))
            low = low[is_among(ends(low)[0], vertices)]
            high = low + 1
        return recent(self.stored_rows(low, high, [*columns, "time"]), since)

    def as_edge_rows(
        self, table: pa.Table, direction: Direction, vertices: Vertices, columns: Sequence[str]
    ) -> pa.Table:
        """The stored rows of these vertices, as `rows` gives them."""
        direction = direction if self.facts.directed else "any"
        keys, tags = to_numpy(table.column(0)), to_numpy(table.column(1))
        is_wanted = np.not_equal(*ends(keys))
        if direction != "any":
            is_wanted &= tags & 1 == (direction == "out")
        if not is_wanted.all():
            table = take_rows(table, np.flatnonzero(is_wanted))
            keys, tags = keys[is_wanted], tags[is_wanted]
        ids = tags >> 1
        if not self.facts.edge_columns:
            implied_keys, implied_ids = self._implied_rows(direction, vertices)
            keys = np.concatenate([*implied_keys, keys])
            ids = np.concatenate([*implied_ids, ids + REPEATED_ROW])
        arrays = [*map(from_numpy, (*ends(keys), ids)), *table.columns[2:]]
        return pa.Table.from_arrays(arrays, ["_vertex", "_neighbour", "_row", *columns])

    def vertex_attributes(self, vertices: Vertices, columns: Sequence[str]) -> pa.Table:
        layout = self.manifest.layouts["attributes"]
        names = [name for name in columns if name != "id"]
        found = {"id": self.user_ids(vertices)} if "id" in columns else {}
        if names:
            # A vertex that came with a step has no place in these pages.
            loaded = int(self.pages.sections["attributes"].counts.sum())
            split = int(vertices.searchsorted(np.uint32(loaded)))
            positions = [layout.position(name) for name in names]
            tables = self.pages.by_vertex("attributes", vertices[:split], positions, self.traffic)
            nulls = [pa.nulls(len(vertices) - split, kind) for kind in tables[0].schema.types]
            table = pa.concat_tables([*tables, layout.table(nulls)])
            if len(updates := self.updates_of(vertices, names)):
                places = np.arange(len(vertices))
                updated = vertices.searchsorted(to_numpy(updates.column(0)).astype(np.uint32))
                places[updated] = len(vertices) + np.arange(len(updates))
                table = pa.concat_tables([table, layout.table(updates.columns[2:])])
                table = take_rows(table, places)
            found |= zip(names, map(whole, table.columns), strict=True)
        return pa.Table.from_arrays([found[name] for name in columns], list(columns))

    def updates_of(self, vertices: Vertices, columns: Sequence[str]) -> pa.Table:
        """The vertex, serial and `columns` of those of these vertices that steps have updated."""
        low = vertices.astype(np.int64)
        positions = [0, 1, *map(self.manifest.layouts["updates"].position, columns)]
        return self._between("updates", low, low + 1, positions)

    def pairs_with_keys(self, values: pa.Array | pa.ChunkedArray) -> Integers:
        """Sorted `pair_keys` that include every pair whose row has one of these in its `--key`."""
        hashes = distinct(key_hashes(values))
        keys = to_numpy(self._between("keys", hashes, hashes + 1, [0, 1, 2]).column(2))
        return distinct(pair_keys(*ends(keys), self.facts.directed))

    def user_ids(self, vertices: Vertices) -> pa.Array:
        if self.facts.vertices == self._paged or vertices.max(initial=0) < self._paged:
            return self.pages.user_ids(vertices, self.traffic)
        groups = [np.flatnonzero(vertices < self._paged)]
        parts = [self.pages.user_ids(vertices[groups[0]], self.traffic)]
        for layer in self.layers:
            if count := layer.new_vertices:
                places = vertices.astype(np.int64) - layer.first_vertex
                groups.append(np.flatnonzero((places >= 0) & (places < count)))
                parts.append(layer.ids_at(vertices[groups[-1]]))
        order = np.empty(len(vertices), np.int64)
        order[np.concatenate(groups)] = np.arange(len(vertices))
        return take(pa.concat_arrays(parts), order)

    def id_dictionary(self, vertices: Vertices) -> tuple[pa.Array, NDArray[Any]]:
        if vertices.max(initial=0) < self._paged:
            return self.pages.id_dictionary(vertices, self.traffic)
        wanted, places = distinct_with_places(vertices)
        return self.user_ids(wanted), places

    def text_bytes(self, table: Table, vertices: Vertices, columns: Sequence[str]) -> Sizes:
        """An upper bound: pages record their text's size for all columns together.

        The log's rows are left out, since they are in memory already.
        """
        sizes = self.pages.text_bytes(table, vertices)
        for run in self.runs if table == "rows" else ():
            sizes += run.pages.text_bytes(table, vertices)
        if table == "attributes" and "id" in columns:
            sizes += self.pages.text_bytes("ids", vertices)
        return sizes

    @property
    def may_lack_times(self) -> bool:
        # The pages hold a row from both its ends, or a loop once, and each time that is not null.
        rows, times = (int(self.pages.sections[name].counts.sum()) for name in ("rows", "times"))
        return rows + self.manifest.facts.self_loops > 2 * times or any(
            layer.may_lack_times for layer in self.layers
        )

    @property
    def latest_time(self) -> int | None:
        """No row has a later one. It reads no page."""
        sections = (each.sections["times"] for each in (self.pages, *(r.pages for r in self.runs)))
        times = [int(section.lasts.max()) for section in sections if len(section)]
        return max(
            times + [span[1] for delta in self.log if (span := delta.time_span)], default=None
        )

    @property
    def has_updates(self) -> bool:
        """Whether a step has changed any vertex's attributes."""
        paged = (self.pages, *(run.pages for run in self.runs))
        return any(len(each.sections["updates"]) for each in paged) or any(
            len(delta.updates) for delta in self.log
        )

    def by_row_id(self, column: str) -> None:
        return None

    def sample_rows(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        """Each block is twice the one before, and takes its pages from all over the graph."""
        bounds = np.concatenate([[0], self.pages.sections["rows"].firsts[1:], [2**63 - 1]])
        order = np.argsort(np.arange(len(bounds) - 1) * _GOLDEN_RATIO % 1)
        size = 1
        while len(order):
            pages, order = np.sort(order[:size]), order[size:]
            rows = self.stored_rows(bounds[pages], bounds[pages + 1], columns)
            yield pa.Table.from_arrays(rows.columns[2:], list(columns))
            size = min(2 * size, _MAX_SAMPLED_PAGES)

    def numbers(self, ids: pa.Array) -> Integers:
        """The vertex that has each of these sorted ids, or -1."""
        numbers = self.pages.numbers(ids, self.traffic)
        for layer in self.layers:
            if layer.new_vertices and len(unknown := np.flatnonzero(numbers < 0)):
                numbers[unknown] = layer.numbers(take(ids, unknown))
        return numbers

    def has_links(self, keys: Integers) -> Mask:
        """Which of these sorted `pair_keys` are linked."""
        direction: Direction = "out" if self.facts.directed else "any"
        split = int(keys.searchsorted(self._paged << 32))
        found = np.zeros(len(keys), np.bool_)
        found[:split] = self.pages.has_links(direction, keys[:split], self.traffic)
        for layer in self.layers:
            found ^= is_among(keys, layer.changed_among(direction, keys))
        return found

    def stored_rows(self, low: Integers, high: Integers, columns: Sequence[str]) -> pa.Table:
        """The key, tag and `columns` of the rows with `low <= key < high`, loops included."""
        return self._between("rows", low, high, [0, 1, *map(self._rows.position, columns)])

    def stored_values(self, table: Table, column: str) -> Iterator[pa.ChunkedArray]:
        """An attribute's values, in bounded parts. Lately deleted ones may be among them."""
        for name in ("rows",) if table == "rows" else ("attributes", "updates"):
            position = self.manifest.layouts[name].position(column)
            yield from (rows[position] for rows in self.pages.batches(name, self.traffic))
            for layer in self.layers if name != "attributes" else ():
                yield from (rows[position] for rows in layer.batches(name))

    def count_since(self, time: int) -> int:
        """About how many rows have this time or a later one."""
        return self.pages.count_since(time) + sum(each.count_since(time) for each in self.layers)

    def pairs_due(self, time: int, done: Expiry | None) -> Integers:
        """Sorted `pair_keys` that include every pair with a row that expires by `time`."""
        after = done.time if done else -_END_OF_TIME
        keys = self._pairs_timed(after, time, done.serial if done else 0)
        return distinct(pair_keys(*ends(keys), self.facts.directed))

    def _pairs_timed(self, after: int, time: int, serial: int = _END_OF_TIME) -> Integers:
        """The keys of rows with `after < time of the row <= time`, and of some deleted ones.

        A layer that has rows from this serial on gives its earlier times too.
        """
        tables = self.pages.times_between(after + 1, time + 1, self.traffic) if time > after else []
        parts = [NOTHING, *(to_numpy(table.column(0)) for table in tables)]
        for layer in self.layers:
            parts += layer.keys_due(after if layer.last_serial < serial else None, time)
        return np.concatenate(parts)

    def _between(self, name: str, low: Integers, high: Integers, positions: list[int]) -> pa.Table:
        parts = [self.pages.rows_between(name, low, high, positions, self.traffic)]
        parts += [layer.rows_between(name, low, high, positions) for layer in self.layers]
        if tables := [pa.concat_tables(part) for part in parts if part]:
            return xor_rows(tables)
        return self._rows.table(self.manifest.layouts[name].empty().select(positions).columns)

    def _with_few_changes(self, direction: Direction, vertices: Vertices) -> list[Vertices]:
        """The vertices in parts, since a run's changes to all of them may not fit in memory."""
        sections = (run.pages.sections[CHANGED[direction]] for run in self.runs)
        bounds = [each.firsts[_RUN_PAGES_AT_ONCE::_RUN_PAGES_AT_ONCE] >> 32 for each in sections]
        if not bounds or len(vertices) < _RUN_PAGES_AT_ONCE:
            return [vertices]
        places = vertices.searchsorted(np.concatenate(bounds).astype(np.uint32))
        return [part for part in np.split(vertices, distinct(places)) if len(part)]

    def _implied_rows(
        self, direction: Direction, vertices: Vertices
    ) -> tuple[list[Integers], list[Integers]]:
        if not self.facts.directed:
            either = self.keys("any", vertices)
            return [either], [pair_keys(*ends(either), directed=False)]
        outgoing = NOTHING if direction == "in" else self.keys("out", vertices)
        incoming = NOTHING if direction == "out" else self.keys("in", vertices)
        return [outgoing, incoming], [outgoing, flipped(incoming)]


def recent(rows: pa.Table, since: int) -> pa.Table:
    """The rows whose last column is this time or a later one, without that column."""
    last = rows.num_columns - 1
    times = rows.column(last)
    is_recent = is_valid(times) & (to_numpy(times) >= since)
    return take_rows(rows.remove_column(last), np.flatnonzero(is_recent))


def _keys_at(keys: Integers, vertices: Vertices) -> Integers:
    """The keys from the first of these vertices to the last."""
    if not len(keys):
        return keys
    start, stop = keys.searchsorted([int(vertices[0]) << 32, (int(vertices[-1]) + 1) << 32])
    return keys[start:stop]
