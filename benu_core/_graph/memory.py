"""A whole graph in memory."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benu_core._arrays import from_numpy, is_text_type, is_valid, take, text_lengths, to_numpy
from benu_core._formats.graph_tables import GraphTables
from benu_core._graph import sorting
from benu_core._graph.lists import Lists
from benu_core._graph.numbering import number_graph
from benu_core._graph.snapshot import Direction, Part, Sizes, Table, Traffic, Vertices
from benu_core._ordered import ranges

_LITTLE_TEXT = 1 << 20
_FIRST_SAMPLE = 4_096
_VERTEX_SHIFT = np.uint64(33)
"""A vertex takes 31 bits, which leaves these for a row."""


@dataclass(frozen=True)
class _RowIndex:
    """Edge rows by vertex, in CSR form: those at v are `rows[offsets[v]:offsets[v + 1]]`."""

    offsets: NDArray[np.int64]
    neighbours: Vertices
    rows: NDArray[np.int64]


class MemoryGraph:
    """A `Snapshot` of tables in memory. Its indices of rows and attributes are built on demand."""

    spare_bytes = record_bytes = None

    def __init__(self, tables: GraphTables) -> None:
        self.tables = tables
        self.numbered = number_graph(tables)
        self.facts = self.numbered.facts
        self.traffic = Traffic()
        self._row_indices: dict[Direction, _RowIndex] = {}
        self._text_bytes: dict[tuple[Table, str], Sizes | None] = {}
        self._lock = threading.Lock()

    def lists(
        self, direction: Direction, vertices: Vertices, part: Part = "whole"
    ) -> Iterator[Lists]:
        yield self.numbered.lists(direction)

    def rows(
        self,
        direction: Direction,
        vertices: Vertices,
        columns: Sequence[str],
        since: int | None = None,
    ) -> pa.Table:
        assert since is None
        with self._lock:
            if direction not in self._row_indices:
                self._row_indices[direction] = self._index_rows(direction)
        index = self._row_indices[direction]
        starts = index.offsets[vertices]
        lengths = index.offsets[1:][vertices] - starts
        places = ranges(starts, lengths)
        rows = from_numpy(index.rows[places])
        arrays = [
            from_numpy(np.repeat(vertices, lengths)),
            from_numpy(index.neighbours[places]),
            rows,
            *(self._edges[column].take(rows) for column in columns),
        ]
        return pa.Table.from_arrays(arrays, ["_vertex", "_neighbour", "_row", *columns])

    def vertex_attributes(self, vertices: Vertices, columns: Sequence[str]) -> pa.Table:
        arrays = [self._vertex_column(vertices, column) for column in columns]
        return pa.Table.from_arrays(arrays, list(columns))

    def user_ids(self, vertices: Vertices) -> pa.Array:
        return take(self.numbered.ids, vertices)

    def numbers(self, ids: pa.Array) -> NDArray[np.int64]:
        import pyarrow.compute as pc

        # Hashing the few ids that are asked for is far quicker than hashing the graph's.
        found = np.flatnonzero(to_numpy(pc.is_in(self.numbered.ids, ids)))
        places = pc.index_in(ids, self.numbered.ids.take(from_numpy(found)))
        numbers, is_known = np.full(len(ids), -1), is_valid(places)
        numbers[is_known] = found[to_numpy(places)[is_known]]
        return numbers

    def id_dictionary(self, vertices: Vertices) -> tuple[pa.Array, NDArray[Any]]:
        return self.numbered.ids, vertices

    def text_bytes(self, table: Table, vertices: Vertices, columns: Sequence[str]) -> Sizes:
        sizes = np.zeros(len(vertices))
        for column in columns:
            if (table, column) not in self._text_bytes:
                self._text_bytes[table, column] = self._measure_text(table, column)
            if (known := self._text_bytes[table, column]) is not None:
                sizes += known[vertices]
        return sizes

    @property
    def may_lack_times(self) -> bool:
        return bool(self.tables.edges["time"].null_count)

    def by_row_id(self, column: str) -> pa.Array | None:
        values = self._edges[column]
        return values.chunk(0) if values.num_chunks == 1 else None

    def sample_rows(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        rows = self.tables.edges.select(list(columns))
        yield rows[:_FIRST_SAMPLE]
        yield rows[_FIRST_SAMPLE:]

    def _measure_text(self, table: Table, column: str) -> Sizes | None:
        """The bytes of a column's texts at each vertex, or None if they are too few to matter."""
        if table == "rows":
            values = self.tables.edges[column]
        elif column == "id":
            values = pa.chunked_array([self.numbered.ids])
        else:
            assert self.tables.vertices is not None
            values = self.tables.vertices[column]
        if not is_text_type(values.type) or values.nbytes <= _LITTLE_TEXT:
            return None
        lengths = np.concatenate([text_lengths(chunk) for chunk in values.chunks])
        owners: list[NDArray[Any]]
        if table == "rows":
            owners = [self.numbered.sources, self.numbered.targets]
        else:
            owners = [np.arange(len(lengths)) if column == "id" else self.numbered.listed]
        sizes: Sizes = np.sum(
            [np.bincount(o, lengths, self.facts.vertices) for o in owners], axis=0
        )
        return sizes

    def _index_rows(self, direction: Direction) -> _RowIndex:
        """One sort of `vertex, row` in 64 bits, which is faster than argsort."""
        sources, targets = self.numbered.sources, self.numbered.targets
        rows = np.flatnonzero(sources != targets).view(np.uint64)
        both = direction == "any" or not self.facts.directed
        sides = [0, 1] if both else [int(direction == "in")]
        entries = np.empty((len(sides), len(rows)), np.uint64)
        for side, out in zip(sides, entries, strict=True):
            np.left_shift((sources, targets)[side][rows], _VERTEX_SHIFT, out=out, dtype=np.uint64)
            out |= rows
        ordered = entries.ravel()
        sorting.sort(ordered)
        bases = np.arange(self.facts.vertices + 1, dtype=np.uint64) << _VERTEX_SHIFT
        offsets = np.searchsorted(ordered, bases)
        near = (ordered >> _VERTEX_SHIFT).astype(np.uint32)
        ordered &= (np.uint64(1) << _VERTEX_SHIFT) - np.uint64(1)
        found = ordered.view(np.int64)
        # A row's two ends and one of them give the other by XOR, whichever side it was entered for.
        return _RowIndex(offsets, (sources ^ targets)[found] ^ near, found)

    def _vertex_column(self, vertices: Vertices, column: str) -> pa.Array | pa.ChunkedArray:
        if column == "id":
            return self.user_ids(vertices)
        assert self.tables.vertices is not None
        rows = self._vertex_rows[vertices]
        return self.tables.vertices[column].take(from_numpy(rows, valid=rows >= 0))

    @cached_property
    def _edges(self) -> pa.Table:
        # `take` on a chunked column joins its chunks anew each time.
        return self.tables.edges.drop_columns(["src", "dst"]).combine_chunks()

    @cached_property
    def _vertex_rows(self) -> NDArray[np.int64]:
        """Each vertex's row of the vertex table, or -1."""
        rows = np.full(self.facts.vertices, -1)
        rows[self.numbered.listed] = np.arange(len(self.numbered.listed))
        return rows
