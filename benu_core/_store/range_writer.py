"""Writing every section's pages for one range of a new graph's vertices, or of its ids."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from benu_core._arrays import Integers, from_numpy, kind_of_type, to_numpy
from benu_core._graph.keys import make_keys, pair_keys
from benu_core._graph.numbering import count_labels
from benu_core._graph.snapshot import Direction, Vertices
from benu_core._ordered import is_first
from benu_core._store.blobs import Writer
from benu_core._store.cells import RowLayout
from benu_core._store.delta import by_key, from_both_ends
from benu_core._store.manifest import (
    Section,
    directions_of,
    encode_sections,
    layouts,
)
from benu_core._store.page_writer import times_of, write_lists, write_table
from benu_core._store.record import Json


@dataclass(frozen=True)
class GraphSchema:
    directed: bool
    id_kind: str
    edge_columns: Mapping[str, str]
    vertex_columns: Mapping[str, str]
    stray_cells: Mapping[str, str] = field(default_factory=dict)
    empty_columns: tuple[str, ...] = ()
    conventions: Mapping[str, str] = field(default_factory=dict)


class RowCounts(NamedTuple):
    """Of some edge rows, each of which is counted in one part of the load."""

    rows: int
    loops: int
    next_serial: int

    def as_part(self) -> bytes:
        return encode_sections(self._asdict(), {})


class EdgeRows(NamedTuple):
    """Rows to store. Without attributes, these are only each pair's second and later rows."""

    keys: Integers
    """Each row's source and target."""
    serials: Integers
    attributes: Sequence[pa.Array | pa.ChunkedArray]


def write_id_range(writer: Writer, ids: pa.Array, numbers: Any) -> bytes:
    """Write the dictionary's pages for a range of the sorted ids, and describe them."""
    numbers = numbers if isinstance(numbers, np.ndarray) else to_numpy(numbers)
    layout = layouts(kind_of_type(ids.type), {}, {})["dictionary"]
    table = by_key(layout.table([ids, from_numpy(numbers.astype(np.int64))]))
    return encode_sections(None, {"dictionary": write_table(writer, layout, table)})


def write_edges(
    writer: Writer, schema: GraphSchema, first: int, vertices: pa.Table, edges: pa.Table
) -> bytes:
    """Write these vertices' pages, from every row with an end among them."""
    own = range(first, first + len(vertices))
    sources, targets = (to_numpy(edges.column(i)).astype(np.uint32, copy=False) for i in (0, 1))
    serials, is_own = to_numpy(edges.column(2)), (sources >= own.start) & (sources < own.stop)
    counts = RowCounts(
        int(is_own.sum()),
        int((is_own & (sources == targets)).sum()),
        int(serials.max(initial=-1)) + 1,
    )

    def rows() -> EdgeRows:
        if schema.edge_columns:
            return EdgeRows(make_keys(sources, targets), serials, edges.columns[3:])
        pairs = pair_keys(sources, targets, schema.directed)
        pairs[sources == targets] = -1
        repeats = repeated_rows(pairs, serials, np.sort(pairs))
        return EdgeRows(make_keys(sources[repeats], targets[repeats]), serials[repeats], ())

    links = partial(_links, sources, targets, own)
    return write_range(writer, schema, first, vertices, links, rows, counts._asdict())


def write_range(
    writer: Writer,
    schema: GraphSchema,
    first: int,
    vertices: pa.Table,
    links: Callable[[Direction], Integers],
    rows: Callable[[], EdgeRows],
    counts: Json | None = None,
) -> bytes:
    """Write each section's pages for consecutive vertices. The header holds their statistics.

    `links` gives the sorted keys of their lists, and `rows` the rows with an end among them.
    """
    own = range(first, first + len(vertices))
    layout = layouts(schema.id_kind, schema.edge_columns, schema.vertex_columns)
    numbers = np.arange(own.start, own.stop, dtype=np.uint32)
    header: Json = {"labels": count_labels(vertices), **(counts or {})}
    sections = {"ids": write_table(writer, layout["ids"], vertices.select([0]), first)}
    if schema.vertex_columns:
        attributes = vertices.remove_column(0)
        sections["attributes"] = write_table(writer, layout["attributes"], attributes, first)
    for direction in directions_of(schema.directed):
        keys = links(direction)
        sections[direction] = write_lists(writer, numbers, keys)
        if direction == ("out" if schema.directed else "any"):
            header["links"] = len(keys)
        if direction == "any":
            header["degrees"] = list(degree_counts(numbers, keys).items())
        del keys
    if len((stored := rows()).keys):
        table = from_both_ends(layout["rows"], *stored, own)
        del stored
        sections["rows"] = write_table(writer, layout["rows"], table, keep_keys_together=True)
        sections["times"] = _write_times(writer, layout["times"], times_of(layout["rows"], table))
    return encode_sections(header, sections)


def degree_counts(vertices: Vertices, keys: Integers) -> Counter[int]:
    """How many of these sorted vertices have each degree."""
    firsts = keys.searchsorted(vertices.astype(np.int64) << 32)
    counts = np.bincount(np.diff(firsts, append=len(keys)))
    degrees = np.flatnonzero(counts)
    return Counter(dict(zip(degrees.tolist(), counts[degrees].tolist(), strict=True)))


def _write_times(writer: Writer, layout: RowLayout, columns: Sequence[Integers]) -> Section:
    return write_table(writer, layout, layout.table([from_numpy(column) for column in columns]))


def _links(sources: Vertices, targets: Vertices, own: range, direction: Direction) -> Integers:
    """The sorted keys of these vertices' lists."""
    ways = {"out": [(sources, targets)], "in": [(targets, sources)]}
    parts = [
        make_keys(near, far)[(near >= own.start) & (near < own.stop) & (near != far)]
        for near, far in ways.get(direction, ways["out"] + ways["in"])
    ]
    keys = np.concatenate(parts)
    del parts
    keys.sort()
    is_new = is_first(keys)
    return keys if is_new.all() else keys[is_new]


def repeated_rows(pairs: Integers, serials: Integers, ordered: Integers) -> Integers:
    """The places of the rows that are not the first of their pair. A loop's pair must be -1.

    `ordered` are the pairs in order. From those a filter picks the few rows that may repeat, which
    spares an argsort of them all.
    """
    repeated = ordered[~is_first(ordered)]
    bits = min(len(repeated).bit_length() + 4, len(pairs).bit_length() + 1)
    may_repeat = np.zeros(1 << bits, np.bool_)
    may_repeat[_slots(repeated, bits)] = True
    order = np.flatnonzero(may_repeat[_slots(pairs, bits)])
    order = order[np.argsort(pairs[order])]
    pairs, serials = pairs[order], serials[order]
    starts = np.flatnonzero(is_first(pairs))
    oldest = np.repeat(np.minimum.reduceat(serials, starts), np.diff(starts, append=len(pairs)))
    places: Integers = order[(serials != oldest) & (pairs >= 0)]
    return places


def _slots(keys: Integers, bits: int) -> Integers:
    hashes = keys.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    hashes >>= np.uint64(64 - bits)
    return hashes.view(np.int64)
