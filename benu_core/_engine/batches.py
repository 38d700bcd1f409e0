"""From a kernel's output to Arrow batches with the user's own ids."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benu_core._arrays import KIND_TYPES, Integers, from_numpy, text_lengths, to_numpy, whole
from benu_core._engine.expand import LAYOUT_KEY
from benu_core._engine.gathering import LazyColumn, gather
from benu_core._engine.reading import Reader, is_lost
from benu_core._engine.reasons import in_words, reasons_of
from benu_core._engine.records import has_text, text_blocks
from benu_core._engine.worker import MatchColumns
from benu_core._graph.snapshot import CHANGE, MARKS, MATCH_ID, TITLE_KEY, Direction, Snapshot, Table
from benu_core._hashing import MIXERS, as_hexadecimal, hash_columns
from benu_core._ordered import distinct, distinct_with_places, is_among
from benu_core._plan.instructions.instruction_set import Report
from benu_core._plan.instructions.traversal import walk
from benu_core._plan.logical.views import View
from benu_core._query.model import ROW, Column


class BatchBuilder:
    """Turns `MatchColumns` into record batches of `schema`. Several threads may call it at once."""

    def __init__(
        self, reader: Reader, columns: Sequence[Column] | None = None, marks: Sequence[str] = MARKS
    ) -> None:
        self._reader, self._marks = reader, marks
        self._longest_id: tuple[pa.Array | None, int] = None, 0
        self._program = program = reader.program
        facts = reader.snapshot.facts
        pattern, id_type = program.pattern, KIND_TYPES[facts.id_kind]
        is_compressed = program.goal == "compressed"
        reports = (
            [step for step in walk(program.plans[0].body) if isinstance(step, Report)]
            if is_compressed
            else []
        )
        tail = {vertex for report in reports for vertex, _ in report.tail}
        if columns is None:
            columns = [Column(name, "id") for name in pattern.names]
            columns += [
                Column(str(e.name), at) for e in pattern.named_edges for at in facts.edge_columns
            ]
        self._listed = columns
        self._attributes: dict[str, list[str]] = {}
        """For each variable, the listed columns that must be looked up."""
        fields = []
        for name, attribute in columns:
            is_vertex = name in pattern.names
            if is_vertex and attribute == "id":
                is_set = pattern.names.index(name) in tail
                fields.append((name, pa.list_(id_type) if is_set else id_type))
                continue
            kinds = facts.vertex_columns if is_vertex else {**facts.edge_columns, ROW: "int"}
            fields.append((f"{name}.{attribute}", KIND_TYPES[kinds[attribute]]))
            if attribute != ROW:
                self._attributes.setdefault(name, []).append(attribute)
        self.lists_only_ids = not self._attributes
        rising = [[pattern.names[vertex] for vertex in run] for run in program.rising]
        layout = {LAYOUT_KEY: json.dumps({"rising": rising})} if is_compressed else None
        self.schema = pa.schema(fields, layout)
        if program.is_step:
            self.schema = with_marks(self.schema, pattern.title, marks)

    def batches(self, matches: MatchColumns) -> Iterator[pa.RecordBatch]:
        """One batch, or several if the matches hold much text."""
        change = self._reader.change
        snapshot = change.before if change and _is_lost(matches) else self._reader.snapshot
        parts = [self._with_enough_members(matches) if matches.tails else matches]
        for name, columns in self._attributes.items():
            table: Table = "attributes" if name in self._program.pattern.names else "rows"
            owner = self._owner(name)
            parts = [
                some for part in parts for some in _by_owner(snapshot, part, table, owner, columns)
            ]
        for part in parts:
            if count := part.columns.shape[1]:
                yield from gather(self._columns(snapshot, part), count, self.schema)

    def _columns(self, snapshot: Snapshot, matches: MatchColumns) -> list[LazyColumn]:
        pattern, lines = self._program.pattern, matches.columns
        rows = {str(edge.name): at for at, edge in enumerate(pattern.named_edges, pattern.size)}
        found: dict[Column, LazyColumn] = {}
        for name, attributes in self._attributes.items():
            owners = lines[self._owner(name)]
            if name in rows:
                edge = pattern.named_edges[rows[name] - pattern.size]
                direction: Direction = "out" if edge.directed else "any"
                if self._is_better_end(lines[edge.target], owners, attributes):
                    owners, direction = lines[edge.target], "in" if edge.directed else "any"
                since = self._reader.since_of(View())
                row_ids = lines[rows[name]]
                values = row_attributes(snapshot, owners, row_ids, attributes, direction, since)
            else:
                values = vertex_attributes(snapshot, owners, attributes)
            found |= zip((Column(name, each) for each in attributes), values, strict=True)
        columns = []
        for column in self._listed:
            if column in found:
                columns.append(found[column])
            elif column.variable in rows:
                columns.append(LazyColumn(from_numpy(lines[rows[column.variable]])))
            else:
                columns.append(self._ids(matches, pattern.names.index(column.variable)))
        if self._program.is_step:
            columns += [LazyColumn(self._mark(name, matches)) for name in self._marks]
        return columns

    def _mark(self, name: str, matches: MatchColumns) -> pa.Array:
        lines, is_lost = matches.columns, _is_lost(matches)
        if name == CHANGE:
            return from_numpy(np.full(lines.shape[1], -1 if is_lost else 1, np.int8))
        if name == MATCH_ID:
            return _match_ids(lines)
        return in_words(reasons_of(self._reader, lines, is_lost))

    def _is_better_end(self, targets: Integers, sources: Integers, columns: list[str]) -> bool:
        """A step has the rows of its touched vertices at hand. Texts were bounded by source."""
        change = self._reader.change
        if change is None or has_text(change.after.facts, "rows", columns):
            return False
        return bool(
            is_among(targets, change.touched).all() > is_among(sources, change.touched).all()
        )

    def _owner(self, variable: str) -> int:
        """The pattern vertex at which a vertex's or a named edge's attributes are looked up."""
        pattern = self._program.pattern
        sources = {edge.name: edge.source for edge in pattern.named_edges}
        return sources[variable] if variable in sources else pattern.names.index(variable)

    def _ids(self, matches: MatchColumns, vertex: int) -> LazyColumn:
        vertices, offsets = matches.columns[vertex], None
        if vertex in matches.tails:
            vertices, offsets = matches.tails[vertex], matches.offsets(vertex)
        if matches.source and matches.source.kernel.spec.user_ids:
            return LazyColumn(from_numpy(vertices), None, offsets)
        snapshot, numbers = self._reader.snapshot, vertices.astype(np.uint32)
        if snapshot.facts.id_kind == "int":
            return LazyColumn(whole(snapshot.user_ids(numbers)), None, offsets)
        ids, places = snapshot.id_dictionary(numbers)
        # A graph whose ids are all in memory gives the same dictionary each time.
        measured, longest = self._longest_id
        if ids is not measured:
            longest = int(text_lengths(ids).max(initial=0))
            self._longest_id = ids, longest
        return LazyColumn(ids, places, offsets, longest)

    def _with_enough_members(self, matches: MatchColumns) -> MatchColumns:
        """Drops the compressed rows that stand for no match, because a set is too small."""
        enough = np.ones(matches.columns.shape[1], np.bool_)
        for run in self._program.rising:
            enough &= np.diff(matches.offsets(run[0])) >= len(run)
        return matches if enough.all() else matches.select(enough)


def with_marks(schema: pa.Schema, title: str, marks: Sequence[str] = MARKS) -> pa.Schema:
    """The schema of a step's rows."""
    added = [(name, pa.int8() if name == CHANGE else pa.string()) for name in marks]
    return pa.schema([*schema, *added], {TITLE_KEY: title.encode(errors="replace")})


def _is_lost(matches: MatchColumns) -> bool:
    return matches.source is not None and is_lost(matches.source.side)


def _by_owner(
    snapshot: Snapshot, matches: MatchColumns, table: Table, owner: int, columns: list[str]
) -> list[MatchColumns]:
    """The matches in parts, such that these columns can be read for each in bounded memory."""
    if not has_text(snapshot.facts, table, columns):
        return [matches]
    owners = matches.columns[owner]
    blocks = text_blocks(snapshot, table, distinct(owners.astype(np.uint32)), columns)
    if len(blocks) <= 1:
        return [matches]
    return [matches.select((owners >= block[0]) & (owners <= block[-1])) for block in blocks]


def vertex_attributes(
    snapshot: Snapshot, vertices: NDArray[np.int64], columns: list[str]
) -> list[LazyColumn]:
    read, places = distinct_with_places(vertices)
    table = snapshot.vertex_attributes(read.astype(np.uint32), columns)
    return [LazyColumn(whole(column), places) for column in table.columns]


def row_attributes(
    snapshot: Snapshot,
    owners: NDArray[np.int64],
    row_ids: NDArray[np.int64],
    columns: list[str],
    direction: Direction,
    since: int | None = None,
) -> list[LazyColumn]:
    """Attributes of these edge rows, which are looked up at their owners."""
    held = [snapshot.by_row_id(column) for column in columns]
    if all(values is not None for values in held):
        return [LazyColumn(values, row_ids) for values in held]
    vertices = distinct(owners.astype(np.uint32))
    rows = snapshot.rows(direction, vertices, columns, since)
    known = to_numpy(rows["_row"])
    order = np.argsort(known)
    places = order[np.searchsorted(known, row_ids, sorter=order)]
    return [LazyColumn(whole(rows[column]), places) for column in columns]


def _match_ids(columns: NDArray[np.int64]) -> pa.Array:
    """128 bits of hash over the vertices' numbers and rows' ids, which a store never changes."""
    return as_hexadecimal(np.stack([hash_columns(columns, each[0], each) for each in MIXERS]))
