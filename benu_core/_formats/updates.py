"""Update rows: inserts and deletes, in order, in a store's own kinds."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict, Unpack

import numpy as np
import pyarrow as pa

from benu_core._arrays import (
    Integers,
    from_numpy,
    is_valid,
    kind_of_type,
    scalar,
    text_buffers,
    to_numpy,
)
from benu_core._errors import InputError
from benu_core._formats.arrays import Column, call, is_among, is_text, null_where, table_of
from benu_core._formats.assemble import ENDS, edge_ends, id_kind_of, kept_arcs
from benu_core._formats.bytes.location import files_at
from benu_core._formats.bytes.text import shown
from benu_core._formats.edge_filter import satisfying
from benu_core._formats.graph import is_path
from benu_core._formats.options import InputOptions
from benu_core._formats.request import ReadRequest, find_column
from benu_core._formats.rows import (
    KEYED_ROWS,
    RawRows,
    RowFaults,
    RowOrigin,
    given_column,
    is_given_column,
    joined,
)
from benu_core._formats.tables import attributes
from benu_core._formats.tables.conventions import vertex_conventions
from benu_core._formats.tables.readers import inputs_of, table_rows
from benu_core._formats.tables.roles import NO_ENDS
from benu_core._formats.tables.sample import MINUS_ONES, SIGNS
from benu_core._formats.update_values import stored_name, update_values
from benu_core._formats.values import ids, kinds
from benu_core._ordered import is_among as is_in

_INSERTS = ("1", "+1", "1.0", "add", *(mark for mark, sign in SIGNS.items() if sign > 0))
_DELETES = (*MINUS_ONES, "-1.0", "remove", *(mark for mark, sign in SIGNS.items() if sign < 0))
_SETTLING_OPTIONS = ("--ignore", "--source", "--time-unit", "--decimal", "--key needs")
"""A reject's reason names one of these if a column is unknown, missing or spelt another way."""


@dataclass(frozen=True, order=True)
class Reject:
    """A row that was set aside, as it was written, and why."""

    line: int
    text: str
    reason: str


@dataclass(frozen=True)
class Updates:
    """A batch of inserts and deletes, in the order of their source."""

    rows: pa.Table
    """`_op` (1 or -1), `src`, `dst`, then attributes. A row may leave all those null.

    Those of vertices are `id`, attributes, and for each of those its `given_column`.
    """
    lines: Integers
    """Each row's line, or its number in a table."""
    end: int
    """The last line consumed. Reading resumes `after` it."""
    rejects: tuple[Reject, ...] = ()
    notes: tuple[str, ...] = ()
    text: Callable[[int], str] = field(default=str, compare=False, repr=False)
    """A row as its source gave it, by its index in `rows`."""
    conventions: Mapping[str, str] = field(default_factory=dict, compare=False)
    """What a store that is made from these rows should remember of them."""


@dataclass(frozen=True)
class _UpdateTarget:
    """The store that the rows must fit. None leaves a kind to be inferred."""

    request: ReadRequest
    columns: Mapping[str, str] | None


class Guidance(TypedDict, total=False):
    """The fields of `ReadRequest` that relate updates to the file that made their store."""

    insisted: frozenset[str]
    conventions: Mapping[str, str]
    updates_vertices: bool
    new_columns: str


def _target(
    options: InputOptions,
    id_kind: str | None,
    columns: Mapping[str, str] | None,
    tolerant: bool,
    guidance: Guidance,
) -> _UpdateTarget:
    if options.rejects:
        raise InputError(
            "--rejects is for reading a graph. A step refuses a malformed update, and `watch` "
            "keeps it with the results in --out"
        )
    known = None if columns is None else tuple(columns)
    purpose = "vertices" if guidance.get("updates_vertices") else "updates"
    request = ReadRequest(
        options, purpose, None, known, id_kind or options.ids, tolerant, **guidance
    )
    return _UpdateTarget(request, columns)


def read_updates(
    source: Any,
    options: InputOptions,
    *,
    id_kind: str | None,
    columns: Mapping[str, str] | None,
    tolerant: bool = False,
    **guidance: Unpack[Guidance],
) -> Updates:
    """A whole batch. One malformed row refuses it, unless `tolerant` makes that a reject.

    A fault of the whole source, such as an unknown or missing column, is an InputError in either
    case, here and in the other readers of updates. An option mends it, so no row may be used up.
    """
    target = _target(options, id_kind, columns, tolerant, guidance)
    if not is_path(source):
        from benu_core._formats.graphs.objects import object_rows

        return _interpret([object_rows(source, target.request)], target)
    request = target.request
    with files_at(source) as files:
        parts = inputs_of(files, request)
        return _interpret([batch for part in parts for batch in table_rows(part, request)], target)


def iter_updates(
    source: Any,
    options: InputOptions,
    *,
    id_kind: str | None,
    columns: Mapping[str, str] | None,
    tolerant: bool = False,
    after: int = 0,
    growing: bool = False,
    needs_time: bool = False,
    **guidance: Unpack[Guidance],
) -> Iterator[Updates]:
    """One file in bounded blocks, from the line that follows `after`.

    Kinds inferred from the first rows hold for the rest. If the file is `growing`, a last line
    without its line feed is left for next time. With `needs_time`, as under a window, inserts
    without a column of times are a fault of the whole file.
    """
    target = _target(options, id_kind, columns, tolerant, guidance)
    with files_at(source) as files:
        if len(files) > 1:
            raise InputError(f"{source} is a folder, and a position belongs to one file")
        (found,) = inputs_of(files, target.request)
        for batch in table_rows(found, target.request, after=after, growing=growing):
            updates = _interpret([batch], target)
            if needs_time:
                _refuse_missing_times(batch, updates)
            yield updates
            if len(updates.rows):
                found_kinds = attribute_kinds(updates.rows) | dict(target.columns or {})
                target = _target(
                    options, kind_of_ids(updates.rows), found_kinds, tolerant, guidance
                )


def parse_update_lines(
    values: Sequence[bytes | None],
    options: InputOptions,
    *,
    id_kind: str | None,
    columns: Mapping[str, str] | None,
    tolerant: bool = True,
    key_of: Callable[[int], bytes | None] = lambda _: None,
    **guidance: Unpack[Guidance],
) -> Updates:
    """Messages that are each a JSON object or an update line. They are numbered from 1."""
    from benu_core._formats.tables.messages import message_rows

    target = _target(options, id_kind, columns, tolerant, guidance)
    return _interpret([message_rows(values, key_of, target.request)], target)


def _interpret(batches: list[RawRows], target: _UpdateTarget) -> Updates:
    request, options = target.request, target.request.options
    rejects = [
        Reject(line, batch.origins[0].text(line), reason)
        for batch in batches
        for line, reason in (batch if request.tolerant else batch.checked()).malformed
    ]
    rows = attributes.with_dicts_expanded(joined(batches), request)
    rows, undirected = attributes.gephi_directions(rows)
    faults = RowFaults(rows, tolerant=request.tolerant or bool(options.edges))
    notes = list(rows.notes)
    signs = _signs(rows, faults)
    if request.updates_vertices:
        table = _vertex_table(rows, target, faults, notes)
    else:
        table = _edge_table(rows, signs, target, faults, notes)

    settled = {name: kind for name, kind in (target.columns or {}).items() if kind != "int"}
    lines = rows.origin.array()
    indices = np.arange(len(lines))
    if faults.reasons:
        bad = ~faults.is_good
        if options.edges:
            # An insert that --edges drops is no reject for lacking an endpoint.
            has_ends = is_valid(table["src"]) & is_valid(table["dst"])
            bad &= has_ends | (signs < 0) | satisfying(table, options, rows.hints, settled)
        faults.tolerant = request.tolerant
        faults.report(bad, faults.reasons.__getitem__)
        by_line = {int(lines[i]): i for i in indices[bad].tolist()}
        rejects += [Reject(line, rows.written(i), faults.reasons[i]) for line, i in by_line.items()]
        # An update that is a delete and an insert is taken whole or not at all.
        indices = indices[faults.is_good & ~is_in(lines, np.sort(lines[bad]))]
        table = table.take(from_numpy(indices))
    if rejects:
        _refuse_shared_fault(rejects, table, rows.origin)
    if options.key is not None and options.edges and len(table):
        # An insert that --edges drops must still remove the stored row with its key.
        signs[indices[~satisfying(table, options, rows.hints, settled)]] = -1
        table = table.set_column(0, "_op", from_numpy(signs[indices]))
    doubled = False if undirected is None else undirected[indices]
    table, moved = kept_arcs(
        table, doubled, options, rows.hints, settled, exempt=signs[indices] < 0
    )
    kept = indices if moved is None else indices[moved]
    return Updates(
        table,
        lines[kept],
        rows.origins[-1].end,
        tuple(sorted(rejects)),
        tuple(dict.fromkeys(notes)),
        lambda index: rows.written(int(kept[index])),
        vertex_conventions(rows),
    )


def _edge_table(
    rows: RawRows, signs: Any, target: _UpdateTarget, faults: RowFaults, notes: list[str]
) -> pa.Table:
    request, options = target.request, target.request.options
    if options.key is not None:
        rows = _keyed(rows, signs, request, faults)
    ends = edge_ends(rows, options, faults)
    others = update_values(rows, request, target.columns, faults, notes)
    if options.key is not None:
        keys = others.get(stored_name(options.key, list(others)) or "")
        is_lacking = np.ones(len(rows), np.bool_) if keys is None else ~is_valid(keys)
        faults.report(is_lacking, lambda _: f"the row has no {options.key!r}, which --key needs")
    kind = request.id_kind or id_kind_of([_accepted(end, faults) for end in ends.values()], options)
    ends = {end: ids.as_kind(column, kind, ENDS[end], faults) for end, column in ends.items()}
    return table_of({"_op": from_numpy(signs)} | ends | others)


def _refuse_missing_times(batch: RawRows, updates: Updates) -> None:
    """Where columns have names, and none is the time. One JSON object speaks only for itself."""
    if "src name" not in batch.hints or "time" in batch.columns:
        return
    inserts = int((to_numpy(updates.rows["_op"]) > 0).sum())
    least = 2 if KEYED_ROWS in batch.hints else 1
    if inserts >= least and updates.rows["time"].null_count == len(updates.rows):
        raise InputError(
            f"{batch.origin.name} has no column of times, which the window needs. Add one, or "
            "name it with --time"
        )


def _refuse_shared_fault(rejects: list[Reject], accepted: pa.Table, origin: RowOrigin) -> None:
    """Refuses several rows that fail for want of one option, unless another does without it.

    A lone row may just be bad.
    """
    for option in _SETTLING_OPTIONS:
        failing = [reject for reject in rejects if option in reject.reason]
        others = len(accepted)
        if option == "--time-unit" and "time" in accepted.column_names:
            others -= accepted["time"].null_count
        if not others and len(failing) > max(1, len(rejects) - len(failing)):
            first = min(failing)
            raise InputError(
                f"{origin.name}, {origin.unit} {first.line} and others after it: {first.reason}"
            )


def _accepted(column: Column, faults: RowFaults) -> Column:
    """The ids of the rows that are not rejects, which alone decide a new store's kind of id."""
    return column.filter(from_numpy(faults.is_good)) if faults.reasons else column


def _signs(rows: RawRows, faults: RowFaults) -> Any:
    signs = np.ones(len(rows), np.int8)
    column = rows.columns.get("_op")
    if "_sign" in rows.columns and rows.columns["_sign"].null_count < len(rows):
        marks, column = rows.columns["_sign"], rows.columns["_op"].cast(pa.string())
        both = is_valid(marks) & is_valid(column)
        faults.report(both, lambda _: "the row has both a leading sign and a third field")
        column = call("coalesce", column, marks.cast(pa.string()))
    if column is None or column.null_count == len(column):
        return signs
    if column.type == pa.int64() and not column.null_count:
        numbers = to_numpy(column)
        if (np.abs(numbers) == 1).all():
            return numbers.astype(np.int8)
    if is_text(column) and not column.null_count:
        offsets, data = text_buffers(column)
        codes = data[offsets[0] : offsets[-1]]
        is_sign = (codes == ord("+")) | (codes == ord("-"))
        if is_sign.all() and (offsets[1:] - offsets[:-1] == 1).all():
            return np.where(codes == ord("+"), signs, -signs)
    words = call("utf8_lower", call("utf8_trim_whitespace", column.cast(pa.string())))
    deletes = is_among(words, _DELETES)
    faults.report(
        is_valid(words) & ~deletes & ~is_among(words, _INSERTS),
        lambda index: (
            f"the operation {shown(column[index])} is none of + - 1 -1 insert delete. If "
            "this is an attribute, name it with --columns"
        ),
    )
    signs[deletes] = -1
    return signs


def _keyed(rows: RawRows, signs: Any, request: ReadRequest, faults: RowFaults) -> RawRows:
    """With --key, a delete is read as if it had nothing else."""
    names, is_delete = attributes.attribute_names(rows), signs < 0
    index = find_column(names, key := str(request.options.key))
    if index is None and len(rows) and "src name" in rows.hints and KEYED_ROWS not in rows.hints:
        raise InputError(f"{rows.origin.name} has no column {shown(key)}, which --key needs")
    if NO_ENDS in rows.hints:
        has_ends = is_valid(rows.columns["src"]) if "src" in rows.columns else is_delete
        faults.report(~is_delete & ~has_ends, lambda _: rows.hints[NO_ENDS])
    columns = dict(rows.columns)
    for name in (*ENDS, *(name for place, name in enumerate(names) if place != index)):
        column = columns.get(name, pa.nulls(len(rows), pa.int64()))
        columns[name] = null_where(column, is_delete)
        if name in ENDS and is_delete.any():  # Any id will do, since none is looked at.
            filler = scalar(0).cast(column.type)
            columns[name] = call("if_else", from_numpy(is_delete), filler, column)
    faults.rows = replace(rows, columns=columns)
    return faults.rows


def _vertex_table(
    rows: RawRows, target: _UpdateTarget, faults: RowFaults, notes: list[str]
) -> pa.Table:
    request, given = target.request, {}
    own = {name: column for name, column in rows.columns.items() if not is_given_column(name)}
    keys = ids.checked_ids(own["id"], "id", request.options.ids, faults)
    values = update_values(replace(rows, columns=own), request, target.columns, faults, notes)
    for name in list(own)[1:]:
        everywhere = from_numpy(np.full(len(rows), KEYED_ROWS not in rows.hints))
        given[stored_name(name, list(values))] = rows.columns.get(given_column(name), everywhere)
    nowhere = from_numpy(np.zeros(len(rows), np.bool_))
    marks = {given_column(name): given.get(name, nowhere) for name in values}
    kind = request.id_kind or id_kind_of([_accepted(keys, faults)], request.options)
    return table_of({"id": ids.as_kind(keys, kind, "id", faults)} | values | marks)


def kind_of_ids(rows: pa.Table) -> str:
    """Of the rows of an `Updates`."""
    return kind_of_type(rows.schema.types[rows.schema.names[0] == "_op"])


def attribute_kinds(rows: pa.Table) -> dict[str, str]:
    """Of the rows of an `Updates`."""
    names = [name for name in rows.schema.names if not is_given_column(name)]
    return kinds.column_kinds(rows.select(names))
