"""A whole graph in memory."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benu_core._arrays import from_numpy
from benu_core._formats.tables import GraphTables
from benu_core._graph.lists import Lists, pack, ranges
from benu_core._graph.numbering import number_graph
from benu_core._graph.snapshot import Direction, Traffic, Vertices


@dataclass(frozen=True)
class _RowIndex:
    """The rows at vertex v are `rows[offsets[v]:offsets[v + 1]]`."""

    offsets: NDArray[np.int64]
    neighbours: Vertices
    rows: NDArray[np.int64]


class MemoryGraph:
    """A Snapshot. Adjacency is built at once, and the indices of rows and attributes on demand."""

    spare_bytes = None

    def __init__(self, tables: GraphTables) -> None:
        self.tables = tables
        self.numbered = number_graph(tables)
        self.facts = self.numbered.facts
        self.traffic = Traffic()
        directions: tuple[Direction, ...] = ("any", "out", "in") if tables.directed else ("any",)
        self._lists = {direction: self._pack(direction) for direction in directions}
        self._row_indices: dict[Direction, _RowIndex] = {}
        self._lock = threading.Lock()

    def lists(self, direction: Direction, vertices: Vertices) -> Iterator[Lists]:
        yield self._lists[direction if self.facts.directed else "any"]

    def rows(self, direction: Direction, vertices: Vertices, columns: Sequence[str]) -> pa.Table:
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
        return self.numbered.ids.take(from_numpy(vertices))

    def _pack(self, direction: Direction) -> Lists:
        vertices = np.arange(self.facts.vertices, dtype=np.uint32)
        packed = pack(vertices, self.numbered.keys(direction))
        return Lists(packed.vertices, packed.starts, packed.words, shared=True)

    def _index_rows(self, direction: Direction) -> _RowIndex:
        rows = np.flatnonzero(self.numbered.sources != self.numbered.targets)
        near, far = self.numbered.sources[rows], self.numbered.targets[rows]
        if direction == "any" or not self.facts.directed:
            near, far, rows = np.append(near, far), np.append(far, near), np.tile(rows, 2)
        elif direction == "in":
            near, far = far, near
        order = np.argsort(near, kind="stable")
        offsets = np.append(0, np.cumsum(np.bincount(near, minlength=self.facts.vertices)))
        return _RowIndex(offsets, far[order], rows[order])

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
