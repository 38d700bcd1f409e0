"""Making a store. Any number of processes write ranges of pages, and one commits them."""

from __future__ import annotations

import contextlib
import dataclasses
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from benu_core._arrays import from_numpy, kind_of_type
from benu_core._checkpoints import checkpoint
from benu_core._errors import InputError, StoreError
from benu_core._formats.graph_tables import GraphTables
from benu_core._formats.options import InputOptions
from benu_core._formats.values.kinds import column_kinds
from benu_core._graph.facts import MAX_COUNTED_LABELS, Facts
from benu_core._graph.numbering import number_graph
from benu_core._store.blobs import Writer
from benu_core._store.garbage import collect_garbage, next_checkpoint
from benu_core._store.history import load_entry
from benu_core._store.login import CassandraLogin
from benu_core._store.manifest import (
    DIRECTIONS,
    TABLES,
    Manifest,
    Section,
    decode_sections,
    join_sections,
)
from benu_core._store.range_writer import GraphSchema as GraphSchema
from benu_core._store.range_writer import write_edges, write_id_range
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
class WrittenPages:
    """A load's pages, which no reader sees until `finish_load` commits them."""

    schema: GraphSchema
    parts: Sequence[bytes]
    """What the functions of `range_writer` gave, in any order."""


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
    parts = [write_edges(writer, schema, 0, vertex_table, edges)]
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


def finish_load(
    store: GraphStore,
    ticket: LoadTicket,
    written: WrittenPages,
    options: InputOptions,
    *,
    id: str | None = None,
    position: Json | None = None,
    amend: Callable[[State], State] = lambda state: state,
) -> Record:
    """Commit the pages. Until then, readers see the old graph or none.

    The load's history entry gets `id`, and its record the source's `position`, as in a step.
    `amend` may change the graph before anyone sees it.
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
    state = amend(State(new_token(), 0, blob, int(now * 1e6), (), *counts))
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
        last=load_entry(state.vertices, state.edges, token, id, ticket.began, now),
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
