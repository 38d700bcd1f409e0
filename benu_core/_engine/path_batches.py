"""From the output of a path's kernel to Arrow batches, with a list for each column of its hops."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from benu_core._arrays import KIND_TYPES, Integers, from_numpy, whole
from benu_core._engine.batches import row_attributes, vertex_attributes
from benu_core._engine.gathering import LazyColumn, gather
from benu_core._engine.reading import Reader
from benu_core._engine.records import has_text, text_blocks
from benu_core._engine.worker import MatchColumns
from benu_core._graph.snapshot import Direction, Table
from benu_core._kernel.abi import PATH_END, PATH_HOPS, PATH_LENGTH, PATH_START
from benu_core._ordered import distinct, ranges
from benu_core._query.model import ROW, SIZE, VIA, Column


class PathBatchBuilder:
    """As `BatchBuilder`, for a program that follows one path."""

    lists_only_ids = False

    def __init__(self, reader: Reader, columns: Sequence[Column]) -> None:
        self._snapshot, self._listed = reader.snapshot, columns
        pattern, facts = reader.program.pattern, reader.snapshot.facts
        (self._path,) = pattern.paths
        self._is_reversed = reader.program.plans[0].is_reversed
        lines = (PATH_END, PATH_START) if self._is_reversed else (PATH_START, PATH_END)
        ends = pattern.names[self._path.left], pattern.names[self._path.right]
        self._ends = dict(zip(ends, lines, strict=True))
        self._attributes: dict[str, list[str]] = {}
        """For each variable, the listed columns that must be looked up."""
        fields = []
        for name, attribute in columns:
            if name in self._ends:
                kind = KIND_TYPES[{**facts.vertex_columns, "id": facts.id_kind}[attribute]]
            elif attribute == SIZE:
                kind = pa.int64()
            else:
                kinds = {**facts.edge_columns, ROW: "int", VIA: facts.id_kind}
                kind = pa.list_(KIND_TYPES[kinds[attribute]])
            fields.append((f"{name}.{attribute}", kind))
            if attribute not in (("id",) if name in self._ends else (ROW, SIZE, VIA)):
                self._attributes.setdefault(name, []).append(attribute)
        self.schema = pa.schema(fields)

    def batches(self, matches: MatchColumns) -> Iterator[pa.RecordBatch]:
        """One batch, or several if the matches hold much text."""
        pending = [matches.columns]
        while pending:
            lines = pending.pop()
            count = lines.shape[1]
            if count > 1 and self._reads_much_text(lines):
                pending += [lines[:, count // 2 :], lines[:, : count // 2]]
            else:
                yield from gather(self._columns(lines), count, self.schema)

    def _reads_much_text(self, lines: Integers) -> bool:
        for name, columns in self._attributes.items():
            table: Table = "attributes" if name in self._ends else "rows"
            if has_text(self._snapshot.facts, table, columns):
                owners = distinct(self._owners(lines, name).astype(np.uint32))
                if len(text_blocks(self._snapshot, table, owners, columns)) > 1:
                    return True
        return False

    def _columns(self, lines: Integers) -> list[LazyColumn]:
        found: dict[Column, LazyColumn] = {}
        lengths = lines[PATH_LENGTH]
        for name, attributes in self._attributes.items():
            owners = self._owners(lines, name)
            if name in self._ends:
                values = vertex_attributes(self._snapshot, owners, attributes)
            else:
                rows = self._row_ids(lines)
                direction: Direction = "any" if self._path.direction == "any" else "out"
                values = row_attributes(self._snapshot, owners, rows, attributes, direction)
                values = [column._replace(offsets=_offsets(lengths)) for column in values]
            found |= zip((Column(name, each) for each in attributes), values, strict=True)
        return [found.get(column) or self._reported(lines, column) for column in self._listed]

    def _reported(self, lines: Integers, column: Column) -> LazyColumn:
        lengths = lines[PATH_LENGTH]
        if column.variable in self._ends:
            return self._ids(lines[self._ends[column.variable]])
        if column.attribute == SIZE:
            return LazyColumn(from_numpy(lengths))
        if column.attribute == ROW:
            return LazyColumn(from_numpy(self._row_ids(lines)), None, _offsets(lengths))
        return self._ids(self._vertices(lines, 1, lengths - 1), _offsets(lengths - 1))

    def _ids(self, vertices: Integers, offsets: Integers | None = None) -> LazyColumn:
        numbers = vertices.astype(np.uint32)
        if not len(numbers):
            return LazyColumn(pa.nulls(0, KIND_TYPES[self._snapshot.facts.id_kind]), None, offsets)
        if self._snapshot.facts.id_kind == "int":
            return LazyColumn(whole(self._snapshot.user_ids(numbers)), None, offsets)
        return LazyColumn(*self._snapshot.id_dictionary(numbers), offsets)

    def _owners(self, lines: Integers, name: str) -> Integers:
        """The vertices at which a variable's attributes are looked up: for a row, its source."""
        if name in self._ends:
            owners: Integers = lines[self._ends[name]]
            return owners
        return self._vertices(lines, int(self._path.direction == "backward"), lines[PATH_LENGTH])

    def _vertices(self, lines: Integers, first: int, counts: Integers) -> Integers:
        """So many of each path's vertices, from number `first` on, as the path is written."""
        matches, places = _spread(first, counts)
        lengths = lines[PATH_LENGTH][matches]
        places = lengths - places if self._is_reversed else places
        return lines[np.where(places == lengths, PATH_END, PATH_HOPS + 2 * places), matches]

    def _row_ids(self, lines: Integers) -> Integers:
        matches, places = _spread(0, lines[PATH_LENGTH])
        places = lines[PATH_LENGTH][matches] - 1 - places if self._is_reversed else places
        rows: Integers = lines[PATH_HOPS + 2 * places + 1, matches]
        return rows


def _spread(first: int, counts: Integers) -> tuple[Integers, Integers]:
    """For lists of these lengths, each member's list and its place there, counted from `first`."""
    return np.repeat(np.arange(len(counts)), counts), ranges(np.full(len(counts), first), counts)


def _offsets(counts: Integers) -> Integers:
    return np.append(0, np.cumsum(counts))
