"""A large table read in pieces on many machines, by the same rules as on one.

The driver plans. Executors survey each piece, the driver settles the kinds over all the surveys,
and then executors read. Everything that passes between them can be pickled.
"""

from __future__ import annotations

import contextlib
import itertools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from benu_core._arrays import KIND_TYPES, to_numpy
from benu_core._errors import InputError
from benu_core._formats import assemble
from benu_core._formats.arrays import table_of
from benu_core._formats.bytes.location import files_at, is_url
from benu_core._formats.detect import DELIMITED, DetectedFile
from benu_core._formats.graph import VertexSource, is_path
from benu_core._formats.graphs import edge_lists
from benu_core._formats.options import InputOptions
from benu_core._formats.request import ReadRequest
from benu_core._formats.rows import RawRows, RowFaults, joined
from benu_core._formats.tables import attributes
from benu_core._formats.tables.conventions import conventions_of, vertex_conventions
from benu_core._formats.tables.layout import TableLayout
from benu_core._formats.tables.readers import checked_batches, delimited_rows, inputs_of, layout_of
from benu_core._formats.tables.roles import GEPHI_TYPE, IMPLIED_TIME
from benu_core._formats.values import ids, kinds
from benu_core._formats.values.id_checks import check_text_ids
from benu_core._formats.values.kinds import UNSETTLED, Spelling
from benu_core._formats.values.strays import stray_cells

_CUTTABLE = set(DELIMITED) - {"xlsx"}
_WINDOW_BYTES = 64 << 10
_T = TypeVar("_T")


@dataclass(frozen=True)
class FilePiece:
    """The part of a file that one task reads."""

    found: DetectedFile
    layout: TableLayout | None
    """None for Parquet."""
    span: tuple[int, int] | None = None
    """Bytes of text, or row groups of Parquet. None is the whole file."""
    is_first: bool = False


@dataclass(frozen=True)
class PieceSurvey:
    """What one piece shows about the kinds of the whole table's ids and attributes."""

    rows: int
    bytes: int
    """About what the rows take in memory."""
    id_kind: str
    spellings: Mapping[str, Spelling]
    """A time that cannot be read is spelled as text."""
    holds_directions: bool
    first: tuple[int, int] | None
    largest: int
    """If ids are integers, the largest one outside `first`, the row that may be a size line."""
    hints: Mapping[str, str]
    notes: tuple[str, ...]
    stray_cells: Mapping[str, str]
    conventions: Mapping[str, str]
    dates_as_seconds: str | None
    """The refusal that is due if the times of all pieces look like dates."""


@dataclass(frozen=True)
class PiecePlan:
    """How a table is cut into pieces and read. `settle` fills in the fields after `pieces`."""

    options: InputOptions
    pieces: tuple[FilePiece, ...]
    id_kind: str = ""
    columns: Mapping[str, tuple[str, Spelling]] = field(default_factory=dict)
    """Each attribute in lower case, with its final name and its spelling."""
    holds_directions: bool = False
    has_size_line: bool = False
    notes: tuple[str, ...] = ()
    vertices: pa.Table | None = None
    stray_cells: Mapping[str, str] = field(default_factory=dict)
    conventions: Mapping[str, str] = field(default_factory=dict)

    @property
    def directed(self) -> bool:
        return self.options.directed

    @property
    def edge_columns(self) -> dict[str, str]:
        return {name: spelling.kind or "text" for name, spelling in self.columns.values()}

    @property
    def schema(self) -> pa.Schema:
        columns = dict.fromkeys(assemble.ENDS, self.id_kind) | self.edge_columns
        return pa.schema([(name, KIND_TYPES[kind]) for name, kind in columns.items()])

    def without_vertices(self) -> PiecePlan:
        return replace(self, vertices=None, options=replace(self.options, vertices=None))


def plan_pieces(
    source: Any, options: InputOptions, piece_bytes: int = 64 << 20
) -> PiecePlan | None:
    """None if the source can only be read whole, by `read_graph`."""
    if not is_path(source) or options.rejects:
        return None
    path = os.path.expanduser(os.fspath(source))
    if not (is_url(path) or os.path.isfile(path) or os.path.isdir(path)):
        return None
    request = ReadRequest(options)
    pieces: list[FilePiece] = []
    with files_at(source) as files:
        for found in inputs_of(files, request):
            if found.format == "parquet":
                pieces += [
                    FilePiece(found, None, span) for span in _group_spans(found, piece_bytes)
                ]
                continue
            layout = layout_of(found, request) if found.format in _CUTTABLE else None
            if layout is None or not _rows_stand_alone(layout):
                return None
            pieces += [
                FilePiece(found, layout, span) for span in _byte_spans(found, layout, piece_bytes)
            ]
    return PiecePlan(options, (replace(pieces[0], is_first=True), *pieces[1:]))


def _rows_stand_alone(layout: TableLayout) -> bool:
    return not layout.konect and not {"apoc", "dict"} & layout.roles.hints.keys()


def _group_spans(found: DetectedFile, piece_bytes: int) -> list[tuple[int, int]]:
    from benu_core._formats.tables.parquet import open_parquet

    with open_parquet(found.file) as parquet:
        count, cuts, size = parquet.num_row_groups, [0], 0
        for group in range(count):
            if size >= piece_bytes:
                cuts, size = [*cuts, group], 0
            metadata = parquet.metadata.row_group(group)
            size += max(metadata.total_byte_size, 16 * metadata.num_rows)
    return list(itertools.pairwise([*cuts, count]))


def _byte_spans(
    found: DetectedFile, layout: TableLayout, piece_bytes: int
) -> Sequence[tuple[int, int] | None]:
    with found.file.open() as opened:
        if opened.codec or found.text.encoding not in (None, "utf-8", "cp1252"):
            return [None]
        stream, cuts = opened.stream, [0]
        stream.seek(0, os.SEEK_END)
        size = stream.tell()
        top = sum(
            len(line.encode()) + 2
            for line in found.head(layout.first_line).split("\n")[: layout.first_line]
        )
        for position in range(top + piece_bytes, size, piece_bytes):
            stream.seek(start := max(position - _WINDOW_BYTES, 0))
            window = stream.read(2 * _WINDOW_BYTES)
            end = window.find(b"\n", position - start) + 1
            # Near a quoted line break, a line's end may not be a row's.
            is_safe = not any(line.count(b'"') % 2 for line in window.split(b"\n")[start > 0 : -1])
            if end and is_safe and cuts[-1] < start + end < size:
                cuts.append(start + end)
    return list(itertools.pairwise([*cuts, size]))


def _batches(piece: FilePiece, request: ReadRequest, first_line: int) -> Iterator[RawRows]:
    if piece.layout is None:
        from benu_core._formats.tables.parquet import parquet_rows

        assert piece.span is not None
        return parquet_rows(piece.found.file, request, groups=range(*piece.span))
    return delimited_rows(piece.found, piece.layout, span=piece.span, first_line=first_line)


def _using_rows(piece: FilePiece, request: ReadRequest, use: Callable[[RawRows], _T]) -> _T:
    """Calls `use` on a piece's rows. The lines before it are counted only to report a fault."""

    def read(first_line: int) -> RawRows:
        rows = joined(checked_batches(_batches(piece, request, first_line)))
        return assemble.screened(rows, request)

    if piece.layout is None or not piece.span or not piece.span[0]:
        return use(read(1))
    with contextlib.suppress(InputError):
        rows = read(piece.layout.first_line)
        unit = f"from byte {piece.span[0]:,}, about line"
        return use(
            replace(rows, origins=tuple(replace(origin, unit=unit) for origin in rows.origins))
        )
    before = sum(block.line_count for block in piece.found.text.blocks(span=(0, piece.span[0])))
    return use(read(before + 1))


def survey_piece(plan: PiecePlan, piece: FilePiece) -> PieceSurvey:
    request = ReadRequest(plan.options)
    return _using_rows(piece, request, lambda rows: _survey(rows, request, piece.is_first))


def _survey(rows: RawRows, request: ReadRequest, is_first: bool) -> PieceSurvey:
    options, faults, notes = request.options, RowFaults(rows), list(rows.notes)
    directions = GEPHI_TYPE in rows.columns and attributes.holds_directions(rows)
    if GEPHI_TYPE in rows.columns:
        rows, _ = attributes.with_gephi_type(rows, as_direction=False)
    ends = list(assemble.edge_ends(rows, options, faults).values())
    kind = assemble.id_kind_of(ends, options)
    if kind == "text" and options.ids is None:
        notes += check_text_ids([(column, rows) for column in ends])
    spellings, dates_as_seconds = {}, None
    if "time" in rows.columns:
        try:
            attributes.refuse_dates_as_seconds("time", rows, request)
        except InputError as error:
            dates_as_seconds = str(error)
    for name in attributes.attribute_names(rows):
        spelling = spellings[name] = attributes.spelling_of(name, rows, request)
        if attributes.is_edge_time(name, rows) and spelling.style != UNSETTLED:
            try:
                kinds.convert(rows.columns[name], name, spelling, options, faults)
            except InputError as error:
                if attributes.must_be_read(name, rows.hints, request):
                    raise
                spellings[name] = Spelling("text")
                if IMPLIED_TIME not in rows.hints:
                    notes.append(f"warning: {error}")
        notes += attributes.remarks(name, spellings[name], rows, request)
    first, largest = None, 2**63
    if all(end.type == pa.int64() for end in ends):
        first = (ends[0][0].as_py(), ends[1][0].as_py()) if len(rows) else None
        largest = max(int(to_numpy(end)[is_first:].max(initial=0)) for end in ends)
    texts = {name: rows.columns[name] for name in spellings if spellings[name].kind == "text"}
    strays = stray_cells(table_of(texts), "edge", rows.where)
    return PieceSurvey(
        *(len(rows), rows.held_bytes, kind, spellings, directions, first, largest),
        *(rows.hints, tuple(notes), strays, conventions_of(rows, options), dates_as_seconds),
    )


def settle(plan: PiecePlan, surveys: Sequence[PieceSurvey]) -> PiecePlan:
    """The plan with the kinds that hold for all its pieces. `surveys` are theirs, in order."""
    options, request = plan.options, ReadRequest(plan.options)
    notes = [note for survey in surveys for note in survey.notes]
    hints = {key: value for survey in surveys for key, value in survey.hints.items()}
    directions = all(survey.holds_directions for survey in surveys)
    spellings: dict[str, tuple[str, Spelling]] = {}
    for survey in surveys:
        for name, spelling in survey.spellings.items():
            known_name, known = spellings.get(name.lower(), (name, spelling))
            spellings[name.lower()] = known_name, known | spelling
    refusals = [survey.dates_as_seconds for survey in surveys if survey.rows]
    if refusals and all(refusals):
        if attributes.must_be_read("time", hints, request):
            raise InputError(refusals[0])
        spellings["time"] = "time", Spelling("text")
    columns = {}
    for key, (name, spelling) in spellings.items():
        if (key == "type" and directions) or (not spelling.kind and f"unnamed {name}" in hints):
            continue
        if spelling.style == UNSETTLED or (key == "time" and spelling.kind != "time"):
            if attributes.must_be_read(name, hints, request):
                spelling = Spelling("time", UNSETTLED)
            elif key == "time" and IMPLIED_TIME in hints:
                continue
            else:
                name, spelling = attributes.set_aside_name(name, spellings), Spelling("text")
                notes.append(
                    f"warning: kept {key} as text, named {name}. "
                    "See --decimal, --date-order and --time-unit"
                )
        columns[key] = name, spelling
    kind = "text" if any(survey.id_kind == "text" for survey in surveys) else "int"
    vertices = None
    strays = {key: cell for survey in surveys[::-1] for key, cell in survey.stray_cells.items()}
    with contextlib.ExitStack() as stack:
        if (listed := VertexSource.of(request, stack).rows(request)) is not None:
            key_column = assemble.vertex_ids(listed, RawRows({}, (), hints=hints), options)
            kind = kind if kind == "text" else assemble.id_kind_of([key_column], options)
            vertices = assemble.vertex_table(listed, key_column, kind, request, notes)
            strays |= stray_cells(vertices, "vertex")
    has_size_line = _has_size_line(plan, surveys, notes)
    unique_notes = tuple(dict.fromkeys(notes))
    return PiecePlan(
        options,
        plan.pieces,
        kind,
        columns,
        directions,
        has_size_line,
        unique_notes,
        vertices,
        strays,
        {key: value for survey in surveys for key, value in survey.conventions.items()}
        | vertex_conventions(listed),
    )


def _has_size_line(plan: PiecePlan, surveys: Sequence[PieceSurvey], notes: list[str]) -> bool:
    layout, first, rows = plan.pieces[0].layout, surveys[0].first, sum(s.rows for s in surveys)
    if layout is None or len({piece.found for piece in plan.pieces}) > 1:
        return False
    notes += edge_lists.shortfall(layout, rows)
    if first is None or plan.options.format or not edge_lists.may_have_size_line(layout):
        return False
    is_size = edge_lists.is_size_line(first, rows, max(survey.largest for survey in surveys))
    if is_size is not False:
        notes.append(edge_lists.size_line_note(first, is_size))
    return bool(is_size)


def read_piece(plan: PiecePlan, piece: FilePiece) -> pa.Table:
    """The piece's edges, in `plan.schema`."""
    return _using_rows(piece, ReadRequest(plan.options), lambda rows: _edges(rows, plan, piece))


def _edges(rows: RawRows, plan: PiecePlan, piece: FilePiece) -> pa.Table:
    options, undirected = plan.options, None
    if piece.is_first and plan.has_size_line:
        rows = rows.filter(np.arange(len(rows)) > 0)
    if GEPHI_TYPE in rows.columns:
        rows, undirected = attributes.with_gephi_type(rows, as_direction=plan.holds_directions)
    faults = RowFaults(rows)
    columns = {
        end: ids.as_kind(column, plan.id_kind, assemble.ENDS[end], faults)
        for end, column in assemble.edge_ends(rows, options, faults).items()
    }
    own_names = {name.lower(): name for name in rows.columns}
    for key, (name, spelling) in plan.columns.items():
        own = own_names.get(key, name)
        column = rows.columns.get(own, pa.nulls(len(rows), pa.string()))
        columns[name] = kinds.convert(column, own, spelling, options, faults)
    return assemble.kept_arcs(
        table_of(columns),
        False if undirected is None else undirected,
        options,
        rows.hints,
        plan.edge_columns,
    )[0]
