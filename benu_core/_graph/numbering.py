"""Giving vertices their internal numbers: by falling degree, ties by rising user id."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from benu_core._arrays import from_numpy, kind_of_type, to_numpy, whole
from benu_core._errors import InputError
from benu_core._formats.tables import GraphTables
from benu_core._graph.facts import Facts
from benu_core._graph.lists import Keys
from benu_core._graph.snapshot import Direction, Vertices

MAX_GRAPH_VERTICES = 2**31 - 1
MAX_COUNTED_LABELS = 1000


@dataclass(frozen=True)
class NumberedGraph:
    """`GraphTables` in internal numbers."""

    ids: pa.Array
    """The user's id of each vertex."""
    sources: Vertices
    targets: Vertices
    """The ends of every edge row, in input order, loops and repeats included."""
    listed: Vertices
    """The vertex of each row of the vertex table."""
    facts: Facts
    either: Keys
    """Every link, from both its ends."""

    def keys(self, direction: Direction) -> Keys:
        if direction == "any" or not self.facts.directed:
            return self.either
        if direction == "out":
            return _distinct_keys(self.sources, self.targets)
        return _distinct_keys(self.targets, self.sources)


def number_graph(tables: GraphTables) -> NumberedGraph:
    edges, vertices = tables.edges, tables.vertices
    id_columns = [edges["src"], edges["dst"], *([] if vertices is None else [vertices["id"]])]
    ids, ranks = _rank_ids(id_columns)
    sources, targets, listed = np.split(ranks, [len(edges), 2 * len(edges)])

    pairs = _distinct_keys(np.minimum(sources, targets), np.maximum(sources, targets))
    ends = pairs.view(np.uint32)
    degrees = np.bincount(ends, minlength=len(ids))
    order = np.argsort(-degrees, kind="stable")
    numbers = np.empty(len(ids), np.uint32)
    numbers[order] = np.arange(len(ids), dtype=np.uint32)

    ends = numbers[ends]
    either = np.concatenate([ends.view(np.uint64), _keys(ends[0::2], ends[1::2])])
    either.sort()

    links = len(_distinct_keys(sources, targets)) if tables.directed else len(pairs)
    self_loops = int(np.count_nonzero(sources == targets))
    histogram = np.bincount(degrees)
    facts = Facts(
        vertices=len(ids),
        edges=links,
        directed=tables.directed,
        id_kind=kind_of_type(ids.type),
        degrees=tuple((int(d), int(histogram[d])) for d in np.flatnonzero(histogram)[::-1]),
        self_loops=self_loops,
        repeated=len(edges) - self_loops - links,
        edge_columns=column_kinds(edges.schema, "src", "dst"),
        vertex_columns={} if vertices is None else column_kinds(vertices.schema, "id"),
        label_counts=count_labels(vertices),
    )
    ordered_ids = ids.take(from_numpy(order))
    return NumberedGraph(
        ordered_ids, numbers[sources], numbers[targets], numbers[listed], facts, either
    )


def column_kinds(schema: pa.Schema, *skipped: str) -> dict[str, str]:
    return {field.name: kind_of_type(field.type) for field in schema if field.name not in skipped}


def count_labels(vertices: pa.Table | None) -> dict[str, int]:
    """The commonest labels, as text."""
    if vertices is None or "label" not in vertices.column_names:
        return {}
    counted = pc.value_counts(vertices["label"].drop_null().cast(pa.string()))
    order = np.argsort(-to_numpy(counted.field("counts")), kind="stable")[:MAX_COUNTED_LABELS]
    return {row["values"]: row["counts"] for row in counted.take(from_numpy(order)).to_pylist()}


def _rank_ids(columns: list[pa.ChunkedArray]) -> tuple[pa.Array, Vertices]:
    """The distinct ids in rising order, and the place there of every id in the columns."""
    chunks = [chunk for column in columns for chunk in column.chunks if len(chunk)]
    if not chunks:
        return pa.nulls(0, columns[0].type), np.empty(0, np.uint32)
    if chunks[0].type == pa.int64():
        values = np.concatenate([to_numpy(chunk) for chunk in chunks])
        lowest = int(values.min())
        if int(values.max()) - lowest < min(4 * len(values), MAX_GRAPH_VERTICES):
            return _rank_dense_ids(values, lowest)
    encoded = pa.chunked_array(chunks).dictionary_encode()
    distinct = whole(encoded.chunks[-1].dictionary)
    if len(distinct) > MAX_GRAPH_VERTICES:
        raise InputError(f"the graph has more than {MAX_GRAPH_VERTICES:,} vertices.")
    order = pc.sort_indices(distinct)
    ranks = np.empty(len(distinct), np.uint32)
    ranks[to_numpy(order)] = np.arange(len(distinct), dtype=np.uint32)
    codes = np.concatenate([to_numpy(chunk.indices) for chunk in encoded.chunks])
    return distinct.take(order), ranks[codes]


def _rank_dense_ids(values: NDArray[np.int64], lowest: int) -> tuple[pa.Array, Vertices]:
    values -= lowest
    is_used = np.zeros(int(values.max()) + 1, np.bool_)
    is_used[values] = True
    ranks = np.cumsum(is_used, dtype=np.uint32) - np.uint32(1)
    return from_numpy(np.flatnonzero(is_used) + lowest), ranks[values]


def _keys(vertices: Vertices, neighbours: Vertices) -> Keys:
    keys = np.empty(len(vertices), np.uint64)
    halves = keys.view(np.uint32)
    halves[1::2], halves[0::2] = vertices, neighbours
    return keys


def _distinct_keys(vertices: Vertices, neighbours: Vertices) -> Keys:
    keys: Keys = _keys(vertices, neighbours)[vertices != neighbours]
    keys.sort()
    is_first = np.ones(len(keys), np.bool_)
    np.not_equal(keys[1:], keys[:-1], out=is_first[1:])
    return keys[is_first]
