"""A snapshot's edges as a table."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from benu_core._arrays import KIND_TYPES, take, take_rows, to_numpy, whole
from benu_core._graph.keys import ends
from benu_core._graph.snapshot import Vertices
from benu_core._ordered import compare
from benu_core._store.page_writer import cuts
from benu_core._store.snapshot import StoreSnapshot

_BYTES_PER_BATCH = 1 << 21
_NEW_VERTICES_PER_BATCH = 1 << 14


def export_batches(snapshot: StoreSnapshot) -> pa.RecordBatchReader:
    """`src`, `dst` and attributes. With attributes it gives every row, else each edge once."""
    facts = snapshot.facts
    kinds = {"src": facts.id_kind, "dst": facts.id_kind, **facts.edge_columns}
    schema = pa.schema([(name, KIND_TYPES[kind]) for name, kind in kinds.items()])
    read = _rows if facts.edge_columns else _links
    batches = (
        pa.RecordBatch.from_arrays(read(snapshot, vertices), schema=schema)
        for vertices in vertex_ranges(snapshot)
    )
    return pa.RecordBatchReader.from_batches(schema, (batch for batch in batches if len(batch)))


def vertex_ranges(snapshot: StoreSnapshot) -> Iterator[Vertices]:
    """All vertices, in ranges whose edges make a batch of bounded size."""
    has_rows = bool(snapshot.facts.edge_columns)
    section = snapshot.manifest.sections["rows" if has_rows else "any"]
    firsts = section.firsts[cuts(section.sizes, _BYTES_PER_BATCH)[:-1]] >> (32 if has_rows else 0)
    later = range(
        snapshot.manifest.facts.vertices, snapshot.facts.vertices, _NEW_VERTICES_PER_BATCH
    )
    bounds = sorted({0, *firsts.tolist(), *later, snapshot.facts.vertices})
    return map(lambda low, high: np.arange(low, high, dtype=np.uint32), bounds, bounds[1:])


def _rows(snapshot: StoreSnapshot, vertices: Vertices) -> list[pa.Array]:
    low, high = (np.array([int(vertex) << 32]) for vertex in (vertices[0], vertices[-1] + 1))
    table = snapshot.stored_rows(low, high, list(snapshot.facts.edge_columns))
    tags = to_numpy(table.column(1))
    from_source = np.flatnonzero(tags & 1)
    table = take_rows(table, from_source[np.argsort(tags[from_source])])
    sources, targets = ends(to_numpy(table.column(0)))
    return [snapshot.user_ids(sources), snapshot.user_ids(targets), *map(whole, table.columns[2:])]


def _links(snapshot: StoreSnapshot, vertices: Vertices) -> list[pa.Array]:
    ids = [snapshot.user_ids(end) for end in ends(snapshot.keys("out", vertices))]
    if snapshot.facts.directed:
        return ids
    chosen = np.flatnonzero(compare("less_equal", *ids))
    return [take(column, chosen) for column in ids]
