"""An entry of the log: the net change of one step, or of several in a row.

An entry is the symmetric difference (XOR) of the graph before and after: a link or row that it
names is inserted if it was absent, and deleted if it was present. So entries need no signs, and
they combine by dropping what they name twice.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from benu_core._arrays import NOTHING, Integers, from_numpy, take, take_rows, to_numpy, whole
from benu_core._graph.keys import ends, flipped
from benu_core._graph.lists import Keys
from benu_core._graph.snapshot import Direction, Vertices
from benu_core._ordered import (
    compare,
    floor_places,
    is_among,
    is_first,
    is_repeated,
    places_between,
    ranges,
    sort_order,
    symmetric_difference,
)
from benu_core._store.blobs import decode_parts, encode_parts
from benu_core._store.cells import RowLayout
from benu_core._store.manifest import CHANGED, KEYED_TABLES, Manifest
from benu_core._store.page_writer import keys_of, times_of

_DIRECTION_OF = {name: direction for direction, name in CHANGED.items()}
_FEW_VERTICES = 1000
_STORED_TABLES = ("ids", "rows", "updates")


@dataclass(frozen=True, eq=False)
class Delta:
    """One entry of the log, with the indexes that reads build on it as they need them."""

    manifest: Manifest
    """Of the graph that it lies over."""
    first_vertex: int
    ids: pa.Array
    """The ids of the new vertices, which are numbered from `first_vertex`."""
    rows: pa.Table
    """Edge rows as `from_both_ends` lays them out."""
    updates: pa.Table
    """Rows of the section of that name. A vertex's new one comes with the one that it replaces."""
    pairs: Integers = field(default_factory=lambda: NOTHING)
    """Links in any direction, as sorted `pair_keys`."""
    arcs: Integers = field(default_factory=lambda: NOTHING)
    """On a directed graph, links from source to target, sorted."""
    lost_pairs: Integers = field(default_factory=lambda: NOTHING)
    lost_arcs: Integers = field(default_factory=lambda: NOTHING)
    """The deleted ones among them, which the step's search needs. Combined entries have none."""
    expired: Integers = field(default_factory=lambda: NOTHING)
    """Likewise, the sorted serials of the rows that a window has let go."""
    first_serial: int | None = None
    """Likewise, the least serial that an inserted row can have."""

    @classmethod
    def empty(cls, first_vertex: int, manifest: Manifest) -> Delta:
        ids, rows, updates = (manifest.layouts[name].empty() for name in _STORED_TABLES)
        return cls(manifest, first_vertex, whole(ids.column(0)), rows, updates)

    @property
    def layout(self) -> RowLayout:
        """That of the edge rows."""
        return self.manifest.layouts["rows"]

    @cached_property
    def size(self) -> int:
        links = max(len(self.pairs), len(self.arcs))
        return links + (len(self.rows) + 1) // 2 + len(self.ids) + len(self.updates)

    @property
    def new_vertices(self) -> int:
        return len(self.ids)

    def keys(self, direction: Direction) -> Integers:
        if direction == "any":
            return self._either
        return self.arcs if direction == "out" else self._reversed

    def keys_at(self, direction: Direction, vertices: Vertices) -> Integers:
        """The changed links of these vertices.

        For many vertices, an index by vertex repays its making.
        """
        keys = self.keys(direction)
        if not len(keys):
            return keys
        if len(vertices) < _FEW_VERTICES:
            low = vertices.astype(np.int64) << 32
            starts = keys.searchsorted(low)
            few: Integers = keys[ranges(starts, keys.searchsorted(low + (1 << 32)) - starts)]
            return few
        if direction not in self._owners:
            starts = np.flatnonzero(is_first(ends(keys)[0]))
            self._owners[direction] = ends(keys)[0][starts], np.append(starts, len(keys))
        owners, bounds = self._owners[direction]
        if len(vertices) > len(owners):
            places = np.flatnonzero(is_among(owners, vertices))
        else:
            places = owners.searchsorted(vertices)
            places = places[owners.take(places, mode="clip") == vertices]
        found: Integers = keys[ranges(starts := bounds[places], bounds[places + 1] - starts)]
        return found

    def changed_among(self, direction: Direction, keys: Integers) -> Integers:
        """Sorted keys that include those of the given `pair_keys` that have changed."""
        return self.pairs if direction == "any" else self.arcs

    def ids_at(self, vertices: Vertices) -> pa.Array:
        return take(self.ids, vertices.astype(np.int64) - self.first_vertex)

    def rows_between(
        self, name: str, low: Integers, high: Integers, positions: Sequence[int]
    ) -> list[pa.Table]:
        if not len(table := self._keyed_table(name)):
            return []
        keys = self.row_keys if name == "rows" else to_numpy(table.column(0))
        if not len(places := places_between(keys, low, high)):
            return []
        return [self.layout.table([take(table.column(at), places) for at in positions])]

    def batches(self, name: str) -> Iterator[pa.Table]:
        """What a run with these changes would hold in this section."""
        if name in KEYED_TABLES:
            yield self._keyed_table(name)
            return
        if name == "ids":
            columns = [self.ids]
        elif name == "dictionary":
            columns = [self.dictionary[0], from_numpy(self.dictionary[1])]
        elif name == "times":
            columns = list(map(from_numpy, self._times))
        else:
            columns = [from_numpy(self.keys(_DIRECTION_OF[name]))]
        yield self.layout.table(columns)

    def gained_and_lost(self, direction: Direction) -> tuple[Keys, Keys]:
        lost = NOTHING
        if len(self.lost_pairs) or len(self.lost_arcs):
            lost = replace(self, pairs=self.lost_pairs, arcs=self.lost_arcs).keys(direction)
        gained = symmetric_difference([self.keys(direction), lost])
        return gained.view(np.uint64), lost.view(np.uint64)

    @cached_property
    def _owners(self) -> dict[Direction, tuple[Vertices, Integers]]:
        """For each direction: the vertices that have changed links, and where their keys begin."""
        return {}

    @cached_property
    def _either(self) -> Integers:
        keys = np.concatenate([self.pairs, flipped(self.pairs)])
        keys[len(self.pairs) :].sort()
        keys.sort(kind="stable")
        return keys

    @cached_property
    def _reversed(self) -> Integers:
        return np.sort(flipped(self.arcs))

    @cached_property
    def row_keys(self) -> Integers:
        return to_numpy(self.rows.column(0))

    @cached_property
    def dictionary(self) -> tuple[pa.Array, Integers]:
        """The new ids in order, and their vertices."""
        order = sort_order(self.ids)
        return take(self.ids, order), order + self.first_vertex

    def numbers(self, ids: pa.Array) -> Integers:
        """The new vertex that has each id, or -1."""
        ordered, numbers = self.dictionary
        if ids.type == pa.int64():
            known, wanted = to_numpy(ordered), to_numpy(ids)
            places = np.minimum(known.searchsorted(wanted), len(known) - 1)
            return np.where(known[places] == wanted, numbers[places], -1)
        places = floor_places(ordered, ids)
        return np.where(compare("equal", take(ordered, places), ids), numbers[places], -1)

    def keys_due(self, after: int | None, time: int) -> list[Integers]:
        """The keys of the rows with `after < time of the row <= time`."""
        times, keys, _ = self._times
        start = 0 if after is None else times.searchsorted(after, "right")
        return [keys[start : times.searchsorted(time, "right")]]

    def count_since(self, time: int) -> int:
        times = self._times[0]
        return len(times) - int(times.searchsorted(time))

    @property
    def time_span(self) -> tuple[int, int] | None:
        """The earliest and the latest time of the rows."""
        times = self._times[0]
        return (int(times[0]), int(times[-1])) if len(times) else None

    @property
    def earliest_new_time(self) -> int | None:
        times, _, serials = self._times
        new = times[serials >= (self.first_serial or 0)]
        return int(new[0]) if len(new) else None

    @cached_property
    def last_serial(self) -> int:
        """The greatest serial among the rows that have a time."""
        return int(self._times[2].max(initial=-1))

    @property
    def may_lack_times(self) -> bool:
        has_times = "time" in self.layout.attributes
        return has_times and bool(self.rows[self.layout.position("time")].null_count)

    @cached_property
    def _times(self) -> tuple[Integers, Integers, Integers]:
        return times_of(self.layout, self.rows)

    def touched(self) -> Vertices:
        keys = np.concatenate([self.pairs, self.arcs, self.row_keys])
        vertices = np.sort(keys.view(np.uint32))
        return vertices[is_first(vertices)]

    def encode(self) -> bytes:
        """The header's keys, and the order of the parts, are part of the store format."""
        ids, rows, updates = (self.manifest.layouts[name] for name in _STORED_TABLES)
        header = {
            "first_vertex": self.first_vertex,
            "ids": len(self.ids),
            "rows": len(self.rows),
            "updates": len(self.updates),
            "columns": [len(rows.kinds), len(updates.kinds)],
            "first_serial": self.first_serial,
        }
        arrays = (self.pairs, self.arcs, self.lost_pairs, self.lost_arcs, self.expired)
        parts = [
            ids.encode(ids.table([self.ids]))[0] if len(self.ids) else b"",
            rows.encode(self.rows)[0] if len(self.rows) else b"",
            *(array.tobytes() for array in arrays),
            updates.encode(self.updates)[0] if len(self.updates) else b"",
        ]
        return encode_parts(header, parts)

    @classmethod
    def decode(cls, data: bytes, manifest: Manifest) -> Delta:
        header, parts = decode_parts(data)
        ids, rows, updates = (manifest.layouts[name] for name in _STORED_TABLES)
        row_columns, update_columns = header.get("columns", (rows.unrecorded, None))
        parts += [memoryview(b"")] * (8 - len(parts))  # Format 1 lacks the last two.
        pairs, arcs, lost_pairs, lost_arcs, expired = (
            np.frombuffer(part, np.int64) for part in parts[2:7]
        )
        return cls(
            manifest,
            header["first_vertex"],
            whole(ids.decode(parts[0], header["ids"]).column(0)),
            rows.decode(parts[1], header["rows"], row_columns),
            updates.decode(parts[7], header.get("updates", 0), update_columns),
            *(pairs, arcs, lost_pairs, lost_arcs, expired),
            header.get("first_serial"),
        )

    def _keyed_table(self, name: str) -> pa.Table:
        return (
            self.rows if name == "rows" else self.updates if name == "updates" else self.keys_index
        )

    @cached_property
    def keys_index(self) -> pa.Table:
        key = self.manifest.facts.key
        return (
            keys_of(self.layout, self.rows, key) if key else self.manifest.layouts["keys"].empty()
        )


def combine(deltas: Sequence[Delta]) -> Delta:
    """One entry with the effect of these consecutive ones."""
    return Delta(
        deltas[0].manifest,
        deltas[0].first_vertex,
        pa.concat_arrays([delta.ids for delta in deltas]),
        by_key(xor_rows([delta.rows for delta in deltas])),
        by_key(xor_rows([delta.updates for delta in deltas])),
        symmetric_difference([delta.pairs for delta in deltas]),
        symmetric_difference([delta.arcs for delta in deltas]),
    )


def xor_rows(tables: Sequence[pa.Table], position: int = 1) -> pa.Table:
    """The symmetric difference of tables whose rows are identified by the column at `position`.

    A row is inserted once and deleted at most once, so it never occurs more than twice.
    """
    filled = [table for table in tables if len(table)]
    if len(filled) < 2:
        return filled[0] if filled else tables[0]
    table = pa.concat_tables(filled)
    is_gone = is_repeated(to_numpy(table.column(position)))
    return take_rows(table, np.flatnonzero(~is_gone)) if is_gone.any() else table


def by_key(table: pa.Table) -> pa.Table:
    return take_rows(table, sort_order(table.column(0))) if len(table) else table


def from_both_ends(
    layout: RowLayout,
    keys: Integers,
    serials: Integers,
    attributes: Sequence[pa.Array | pa.ChunkedArray],
    vertices: range | None = None,
) -> pa.Table:
    """Edge rows as a store keeps them: once under each end that is in `vertices`, sorted by key.

    A row is its key, its tag and its attributes. The tag is `serial << 1`, plus 1 in the copy
    that is filed under the source. A self-loop has only that copy.
    """
    sources, targets = ends(keys)
    is_forward, is_backward = np.ones(len(keys), np.bool_), sources != targets
    if vertices is not None:
        is_forward &= (sources >= vertices.start) & (sources < vertices.stop)
        is_backward &= (targets >= vertices.start) & (targets < vertices.stop)
    forward, backward = np.flatnonzero(is_forward), np.flatnonzero(is_backward)
    keys = np.concatenate([keys[forward], flipped(keys[backward])])
    order = np.argsort(keys)
    places = np.concatenate([forward, backward])[order]
    tags = serials[places] << 1 | (order < len(forward))
    columns = [take(column, places) for column in attributes]
    return layout.table([from_numpy(keys[order]), from_numpy(tags), *columns])
