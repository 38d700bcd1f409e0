"""Working out vertices' and rows' values with Arrow, and laying them out for kernels."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benu_core._arrays import KIND_TYPES, is_text_type, text_buffers, to_numpy
from benu_core._engine.memory import address_of
from benu_core._engine.row_order import lexicographic_order
from benu_core._graph.facts import Facts
from benu_core._graph.snapshot import Snapshot, Table, Vertices
from benu_core._kernel import abi
from benu_core._ordered import byte_cuts, ranges, run_lengths
from benu_core._plan.logical.views import Label, Value, View
from benu_core._query.expression import Expression, attributes

BLOCK_TEXT_BYTES = 32 << 20
"""Attributes are read with about this much text at a time, unless one vertex has more."""


@dataclass(frozen=True)
class TableEntries:
    """Some vertices' entries for an address table, with the memory that they point into."""

    vertices: Vertices
    addresses: NDArray[np.int64]
    memory: tuple[NDArray[Any], ...]
    """Keeps the addresses valid. They lie in the first array."""
    shared: bool = False
    """The snapshot holds that memory anyway, so it counts against no budget."""

    @property
    def own_bytes(self) -> int:
        arrays: list[NDArray[Any]] = [self.vertices, self.addresses, *self.memory]
        return 0 if self.shared else sum(array.nbytes for array in arrays)


def columns_of(sources: Iterable[Expression | Label | None]) -> list[str]:
    """The columns that these expressions and labels read."""
    names: list[str] = []
    for source in sources:
        if isinstance(source, Label):
            names.append("label")
        elif source is not None:
            names += [attribute.column for attribute in attributes(source)]
    return list(dict.fromkeys(names))


def has_text(facts: Facts, table: Table, columns: Sequence[str]) -> bool:
    kinds = facts.edge_columns if table == "rows" else {**facts.vertex_columns, "id": facts.id_kind}
    return any(is_text_type(KIND_TYPES[kinds[column]]) for column in columns)


def text_blocks(
    snapshot: Snapshot, table: Table, vertices: Vertices, columns: Sequence[str]
) -> list[Vertices]:
    """The sorted vertices in runs, of which each has a bounded amount of text in these columns."""
    if not has_text(snapshot.facts, table, columns):
        return [vertices]
    bounds = byte_cuts(snapshot.text_bytes(table, vertices, columns), BLOCK_TEXT_BYTES)
    return np.split(vertices, bounds[1:-1])


def vertex_columns(values: Sequence[Value]) -> list[str]:
    # A constant reads no column, but still needs a table of the right length.
    return columns_of(value.source for value in values) or ["id"]


def row_columns(snapshot: Snapshot, view: View, values: Sequence[Value]) -> list[str]:
    columns = columns_of([view.condition, *(value.source for value in values)])
    if view.type is not None:
        columns.append("type")
    if view.named and has_times(snapshot):
        columns.append("time")
    return list(dict.fromkeys(columns))


def values_of(table: pa.Table, values: Sequence[Value]) -> list[pa.Array]:
    # Arrow's compute functions are slow to import, and a bare pattern never needs them.
    from benu_core._query.evaluate import evaluate, has_label

    return [
        has_label(table["label"], value.source.text)
        if isinstance(value.source, Label)
        else evaluate(value.source, table)
        for value in values
    ]


def vertex_values(
    snapshot: Snapshot, vertices: Vertices, values: Sequence[Value]
) -> list[pa.Array]:
    return values_of(snapshot.vertex_attributes(vertices, vertex_columns(values)), values)


def vertex_entries(snapshot: Snapshot, vertices: Vertices, values: Sequence[Value]) -> TableEntries:
    kinds = tuple(value.kind for value in values)
    records = np.zeros((len(vertices), abi.value_place(kinds, len(kinds))), np.int64)
    texts = _fill(records, vertex_values(snapshot, vertices, values), kinds)
    addresses = address_of(records) + np.arange(len(vertices)) * (8 * records.shape[1])
    return TableEntries(vertices, addresses, (records, *texts))


def kept_by(view: View, rows: pa.Table) -> pa.Table:
    """Those of these rows that have the view's type and meet its condition."""
    from benu_core._query.evaluate import evaluate, matches_text

    if view.type is not None:
        rows = _kept(rows, matches_text(rows["type"], view.type))
    return rows if view.condition is None else _kept(rows, evaluate(view.condition, rows))


def has_times(snapshot: Snapshot) -> bool:
    return snapshot.facts.edge_columns.get("time") == "time"


def times_of(rows: pa.Table, timed: bool) -> NDArray[np.int64]:
    """The rows' times. A null becomes any value: a condition that reads it rejects the row."""
    return to_numpy(rows["time"]) if timed else np.zeros(rows.num_rows, np.int64)


def row_entries(
    rows: pa.Table, vertices: Vertices, view: View, values: Sequence[Value], timed: bool
) -> TableEntries:
    """Lays out, for each vertex, how many rows it has and then those rows in the view's order."""
    kinds = tuple(value.kind for value in values)
    width = abi.row_words(kinds)
    owners, neighbours = to_numpy(rows["_vertex"]), to_numpy(rows["_neighbour"])
    times = times_of(rows, timed)
    order = lexicographic_order([owners, *([neighbours] if view.order == "pair" else []), times])
    if not isinstance(order, slice):
        owners = owners[order]
    # Each vertex's count takes the last word of a row of its own.
    firsts = owners.searchsorted(vertices)
    counts, headers = run_lengths(firsts, len(owners)), firsts + np.arange(len(vertices))
    # Gathering whole rows is much quicker than scattering each of their words.
    sources = np.zeros(len(owners) + len(vertices) + 1, np.int64)
    sources[ranges(headers + 1, counts)] = np.arange(1, len(owners) + 1)[order]
    unsorted = np.zeros((len(owners) + 1, width), np.int64)
    unsorted[1:, abi.ROW_NEIGHBOUR] = neighbours
    unsorted[1:, abi.ROW_ID] = to_numpy(rows["_row"])
    unsorted[1:, abi.ROW_TIME] = times
    texts = _fill(unsorted[1:, abi.ROW_RECORD :], values_of(rows, values), kinds) if kinds else []
    laid = unsorted.take(sources, axis=0)
    laid[headers, -1] = counts
    return TableEntries(
        vertices, address_of(laid) + 8 * ((headers + 1) * width - 1), (laid, *texts)
    )


def _kept(rows: pa.Table, keep: pa.Array) -> pa.Table:
    return rows if keep.true_count == rows.num_rows else rows.filter(keep)


def _fill(
    records: NDArray[np.int64], columns: Sequence[pa.Array], kinds: tuple[str, ...]
) -> list[NDArray[np.uint8]]:
    """Writes the values into the records. Returns the memory that text values point into."""
    texts = []
    bits = records.view(np.uint64)
    for index, (column, kind) in enumerate(zip(columns, kinds, strict=True)):
        bit = np.uint64(1 << index)
        if column.null_count:
            bits[:, abi.RECORD_NULL] |= to_numpy(column.is_null()) * bit
        if kind == "bool":
            bits[:, abi.RECORD_TRUTH] |= (to_numpy(column) & to_numpy(column.is_valid())) * bit
        elif kind == "text":
            memory, starts = _length_prefixed(column)
            texts.append(memory)
            records[:, abi.value_place(kinds, index)] = address_of(memory) + starts
        else:
            records[:, abi.value_place(kinds, index)] = to_numpy(column).view(np.int64)
    return texts


def _length_prefixed(column: pa.Array) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    """The texts as kernels read them, and where each starts: a 32-bit length, bytes, padding."""
    offsets, data = text_buffers(column)
    lengths = np.diff(offsets)
    padding = -lengths % 4
    sizes = 4 + lengths + padding
    starts = np.cumsum(sizes) - sizes
    memory = np.zeros(int(sizes.sum()) + 4, np.uint8)
    memory.view(np.uint32)[starts // 4] = lengths
    runs = np.stack([np.full_like(lengths, 4), lengths, padding], axis=1).ravel()
    is_text_byte = np.repeat(np.tile([False, True, False], len(lengths)), runs)
    memory[:-4][is_text_byte] = data[offsets[0] : offsets[-1]]
    return memory, starts
