"""Making a store. Any number of processes write ranges of pages, and one commits them."""

from __future__ import annotations

import contextlib
import dataclasses
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from benu_core._arrays import Integers, from_numpy, kind_of_type, to_numpy
from benu_core._checkpoints import checkpoint
from benu_core._errors import InputError, StoreError
from benu_core._formats.graph_tables import GraphTables
from benu_core._formats.options import InputOptions
from benu_core._formats.values.kinds import column_kinds
from benu_core._graph.facts import MAX_COUNTED_LABELS, Facts
from benu_core._graph.keys import make_keys, pair_keys
from benu_core._graph.numbering import count_labels, number_graph
from benu_core._graph.snapshot import Direction, Vertices
from benu_core._ordered import is_first
from benu_core._store.blobs import Writer
from benu_core._store.cells import RowLayout
from benu_core._store.delta import by_key, from_both_ends
from benu_core._store.garbage import collect_garbage, next_checkpoint
from benu_core._store.history import load_entry
from benu_core._store.login import CassandraLogin
from benu_core._store.manifest import (
    DIRECTIONS,
    TABLES,
    Manifest,
    Section,
    decode_sections,
    directions_of,
    encode_sections,
    join_sections,
    layouts,
)
from benu_core._store.page_writer import times_of, write_lists, write_table
from benu_core._store.record import DEFAULT_RETENTION, Json, Record, State, check_format, new_token
from benu_core._store.store import GraphStore


@dataclass(frozen=True)
class StoreSettings:
    """None keeps a store's own setting, or else the default."""

    replication: int | None = None
    """It applies only to a keyspace that has yet to be made."""
    retention: float | None = None
    """Seconds for which replaced pages stay readable."""


@dataclass(frozen=True)
class LoadTicket:
    """What lets any process write pages for one load."""

    store: str
    login: CassandraLogin | None = field(repr=False)
    settings: StoreSettings
    version: int
    token: str | None
    """The version and token of the record that the load replaces, or 0 and None."""
    began: float


@dataclass(frozen=True)
class GraphSchema:
    directed: bool
    id_kind: str
    edge_columns: Mapping[str, str]
    vertex_columns: Mapping[str, str]
    stray_cells: Mapping[str, str] = field(default_factory=dict)
    empty_columns: tuple[str, ...] = ()
    conventions: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class WrittenPages:
    """A load's pages, which no reader sees until `finish_load` commits them."""

    schema: GraphSchema
    parts: Sequence[bytes]
    """What `write_vertices` and `write_dictionary` gave, in any order."""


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


def begin_load(
    store: GraphStore, *, replace: bool = False, settings: StoreSettings | None = None
) -> LoadTicket:
    """It writes nothing, so that a load of bad input leaves no empty store behind."""
    row = store.backend.read_record()
    if row is not None:
        check_format(row, store.location)
        if not replace and not row.is_dropped:
            raise InputError(f"{store.location} already holds a graph: overwrite it with --replace")
    version, token = (row.version, row.token) if row else (0, None)
    settings = settings or StoreSettings()
    return LoadTicket(str(store.location), store.login, settings, version, token, time.time())


def write_tables(
    store: GraphStore,
    ticket: LoadTicket,
    read: Callable[[], GraphTables],
    reached: Callable[[float], None] = lambda _: None,
) -> WrittenPages:
    """Write all the pages in this process. It calls `read`, so as to free the tables early.

    `reached` is told the fraction done, by the usual shares of a load's phases.
    """
    tables = read()
    reached(0.3)
    checkpoint()
    numbered = number_graph(tables)
    reached(0.5)
    facts, ids = numbered.facts, numbered.ids
    vertices = {"id": ids}
    if tables.vertices is not None:
        places = np.full(facts.vertices, -1)
        places[numbered.listed] = np.arange(len(numbered.listed))
        chosen = from_numpy(places, valid=places >= 0)
        vertices |= {name: tables.vertices[name].take(chosen) for name in facts.vertex_columns}
    edges = pa.Table.from_arrays(
        [
            from_numpy(numbered.sources),
            from_numpy(numbered.targets),
            from_numpy(np.arange(len(tables.edges))),
            *(tables.edges[name] for name in facts.edge_columns),
        ],
        ["src", "dst", "_row", *facts.edge_columns],
    )
    schema = schema_of(tables)
    del tables, numbered

    checkpoint()
    store.backend.create(ticket.settings.replication)
    writer = Writer(store.backend, ticket.version)
    vertex_table = pa.Table.from_arrays(list(vertices.values()), list(vertices))
    parts = [_write_vertices(writer, schema, 0, vertex_table, edges)]
    reached(0.9)
    parts.append(write_id_range(writer, ids, from_numpy(np.arange(facts.vertices))))
    return WrittenPages(schema, parts)


def schema_of(tables: GraphTables) -> GraphSchema:
    return GraphSchema(
        tables.directed,
        kind_of_type(tables.edges["src"].type),
        column_kinds(tables.edges) | dict(tables.edge_kinds),
        {} if tables.vertices is None else column_kinds(tables.vertices),
        tables.stray_cells,
        conventions=tables.conventions,
    )


def write_vertices(
    ticket: LoadTicket, first: int, vertices: pa.Table, edges: pa.Table, directed: bool
) -> bytes:
    """Write the pages of consecutive vertices, and describe them for `finish_load`.

    `vertices` has `id` and attributes. `edges` has `src` and `dst` as vertex numbers, `_row`,
    which rises in input order, and attributes: every row with an end among these vertices.
    """
    id_kind = kind_of_type(vertices.schema.types[0])
    schema = GraphSchema(directed, id_kind, _kinds(edges.schema, 3), _kinds(vertices.schema, 1))
    with GraphStore(ticket.store, login=ticket.login) as store:
        writer = Writer(store.backend, ticket.version)
        return _write_vertices(writer, schema, first, vertices, edges)


def write_dictionary(ticket: LoadTicket, ids: pa.Array, numbers: Any) -> bytes:
    """Write the vertex numbers of a range of the sorted ids, and describe the pages."""
    with GraphStore(ticket.store, login=ticket.login) as store:
        return write_id_range(Writer(store.backend, ticket.version), ids, numbers)


def finish_load(
    store: GraphStore,
    ticket: LoadTicket,
    written: WrittenPages,
    options: InputOptions,
    *,
    id: str | None = None,
    position: Json | None = None,
) -> Record:
    """Commit the pages. Until then, readers see the old graph or none.

    The load's history entry gets `id`, and its record the source's `position`, as in a step.
    """
    manifest, next_serial = _join_parts(written)
    parent, retired = None, []
    if ticket.token is not None:
        with contextlib.suppress(StoreError, InputError):  # It may be damaged or dropped.
            parent = store.record()
            retired = store.blobs(parent.state)
    (blob,) = Writer(store.backend, ticket.version).write([manifest.encode()], retired)
    facts, now, token, version = manifest.facts, time.time(), new_token(), ticket.version + 1
    counts = (facts.vertices, facts.edges, facts.self_loops, facts.repeated)
    state = State(new_token(), 0, blob, int(now * 1e6), (), *counts)
    retention = ticket.settings.retention
    if retention is None:
        retention = parent.retention if parent else DEFAULT_RETENTION
    record = Record(
        version=version,
        token=token,
        state=state,
        checkpoint=next_checkpoint(parent if retired else None, version, state, retention, now),
        options=dataclasses.replace(options, directed=facts.directed).to_dict(),
        retention=retention,
        next_serial=next_serial,
        last=load_entry(facts.vertices, facts.edges, token, id, ticket.began, now),
        position=position,
    )
    store.commit(ticket.token, record)
    collect_garbage(store, parent, record)
    return record


def _join_parts(written: WrittenPages) -> tuple[Manifest, int]:
    """The whole graph's manifest, and the serial number of its next edge row."""
    schema = written.schema
    decoded = [decode_sections(bytes(part)) for part in written.parts]
    headers = [header for header, _ in decoded if header]
    sections = {
        name: join_sections(part[name] for _, part in decoded) for name in (*DIRECTIONS, *TABLES)
    }
    degrees: Counter[int] = Counter()
    labels: Counter[str] = Counter()
    for header in headers:
        degrees.update(dict(header.get("degrees", ())))
        labels.update(header.get("labels"))
    rows, loops, ends_of_links = (
        sum(header.get(key, 0) for header in headers) for key in ("rows", "loops", "links")
    )
    edges = ends_of_links if schema.directed else ends_of_links // 2
    facts = Facts(
        vertices=_count_vertices(sections),
        edges=edges,
        directed=schema.directed,
        id_kind=schema.id_kind,
        degrees=tuple(sorted(degrees.items(), reverse=True)),
        self_loops=loops,
        repeated=rows - loops - edges,
        edge_columns=dict(schema.edge_columns),
        vertex_columns=dict(schema.vertex_columns),
        label_counts=dict(labels.most_common(MAX_COUNTED_LABELS)),
        stray_cells=dict(schema.stray_cells),
        conventions=dict(schema.conventions),
    )
    next_serial = max((header.get("next_serial", 0) for header in headers), default=0)
    return Manifest(facts, sections), next_serial


def _count_vertices(sections: Mapping[str, Section]) -> int:
    """The number of vertices, having checked that the parts cover them without gaps."""
    lists = sections["any"]
    count = int(lists.counts.sum())
    is_tiled = np.array_equal(lists.firsts, np.cumsum(lists.counts) - lists.counts)
    if not is_tiled or sections["dictionary"].counts.sum() != count:
        raise StoreError("the load is incomplete: its parts do not hold each vertex once")
    return count


def write_id_range(writer: Writer, ids: pa.Array, numbers: Any) -> bytes:
    """Write the dictionary's pages for a range of the sorted ids, and describe them."""
    numbers = numbers if isinstance(numbers, np.ndarray) else to_numpy(numbers)
    layout = layouts(kind_of_type(ids.type), {}, {})["dictionary"]
    table = by_key(layout.table([ids, from_numpy(numbers.astype(np.int64))]))
    return encode_sections(None, {"dictionary": write_table(writer, layout, table)})


def _write_vertices(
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


def _kinds(schema: pa.Schema, skipped: int) -> dict[str, str]:
    return {field.name: kind_of_type(field.type) for field in list(schema)[skipped:]}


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
