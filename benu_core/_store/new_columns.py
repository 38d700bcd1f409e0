"""Giving a store more columns. Its pages stay as they are, and read as null in the new ones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa

from benu_core._arrays import KIND_TYPES, from_numpy, to_numpy
from benu_core._errors import InputError
from benu_core._graph.keys import ends, flipped, pair_keys
from benu_core._store.blobs import Writer
from benu_core._store.compaction import compact, with_manifest
from benu_core._store.delta import by_key
from benu_core._store.export import vertex_ranges
from benu_core._store.manifest import Manifest, Section, join_sections
from benu_core._store.page_writer import write_table
from benu_core._store.record import Record
from benu_core._store.snapshot import StoreSnapshot
from benu_core._store.store import GraphStore

_GROWING = ("rows", "attributes", "updates")
_MAX_VERTICES_FOR_ROWS = 1 << 29
"""A link's key becomes its row's serial, which must leave room for the serials after it."""


def add_columns(
    store: GraphStore,
    record: Record,
    edge_columns: Mapping[str, str],
    vertex_columns: Mapping[str, str],
) -> Record:
    """The record with these columns too. It counts only once a step has been committed on it."""
    writer, snapshot = Writer(store.backend, record.version), store.snapshot(record.state)
    lacks_rows = bool(edge_columns) and not snapshot.facts.edge_columns
    if lacks_rows:
        snapshot = store.snapshot(compact(snapshot, writer))
    old, state, next_serial = snapshot.manifest, snapshot.state, record.next_serial
    facts = replace(
        old.facts,
        edge_columns={**old.facts.edge_columns, **edge_columns},
        vertex_columns={**old.facts.vertex_columns, **vertex_columns},
    )
    new = Manifest(facts, {}, {name: old.layouts[name].unrecorded for name in _GROWING[:2]})

    def grown(sections: Mapping[str, Section]) -> dict[str, Section]:
        growth = {name: new.layouts[name].width - old.layouts[name].width for name in _GROWING}
        return {**sections, **{name: sections[name].widened(growth[name]) for name in _GROWING}}

    sections, retired = grown(old.sections), [state.manifest, *state.runs]
    if lacks_rows:
        retired += sections["rows"].blobs()
        sections["rows"] = _rows_of_links(snapshot, new, writer)
        next_serial += snapshot.facts.vertices << 32
        # Such a graph has counted its loops, but has not kept them.
        facts, state = replace(facts, self_loops=0), replace(state, self_loops=0)
    runs = [replace(run.manifest, sections=grown(run.manifest.sections)) for run in snapshot.runs]
    contents = [replace(new, facts=facts, sections=sections).encode(), *(r.encode() for r in runs)]
    manifest, *run_blobs = writer.write(contents, retired)
    state = replace(with_manifest(state, manifest), runs=tuple(run_blobs))
    return replace(record, state=state, next_serial=next_serial)


def _rows_of_links(snapshot: StoreSnapshot, manifest: Manifest, writer: Writer) -> Section:
    """A graph without edge attributes has stored no row for a link, and now needs one.

    The row's serial is the link's key, which was its id, so that matches keep theirs.
    """
    facts, layout, written = snapshot.facts, manifest.layouts["rows"], []
    if facts.vertices > _MAX_VERTICES_FOR_ROWS:
        raise InputError("the graph is too large to gain its first edge column: load it anew")
    for vertices in vertex_ranges(snapshot):
        repeated = snapshot.rows_at(vertices, [], None)
        links = snapshot.keys("out", vertices)
        if facts.directed:
            incoming = snapshot.keys("in", vertices)
            keys, tags = [links, incoming], [links << 1 | 1, flipped(incoming) << 1]
        else:
            serials = pair_keys(*ends(links), directed=False)
            keys, tags = [links], [serials << 1 | (serials == links)]
        keys.append(to_numpy(repeated.column(0)))
        tags.append(to_numpy(repeated.column(1)) + (facts.vertices << 33))
        columns = [from_numpy(np.concatenate(each)) for each in (keys, tags)]
        columns += [pa.nulls(len(columns[0]), KIND_TYPES[kind]) for kind in layout.kinds[2:]]
        table = by_key(layout.table(columns))
        written.append(write_table(writer, layout, table, keep_keys_together=True))
    return join_sections(written)
