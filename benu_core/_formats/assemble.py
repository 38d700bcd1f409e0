"""From a reader's raw rows to a graph's tables: ids, attributes, --edges and the vertices."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from benu_core._arrays import Integers, Mask, from_numpy, is_valid, to_numpy
from benu_core._errors import InputError
from benu_core._formats import arrays
from benu_core._formats.arrays import Column, call, is_text, table_of
from benu_core._formats.bytes.text import shown
from benu_core._formats.edge_filter import aliases, filter_columns, satisfying
from benu_core._formats.graph_tables import GraphTables
from benu_core._formats.options import InputOptions
from benu_core._formats.request import ReadRequest
from benu_core._formats.rows import KEYED_ROWS, RawGraph, RawRows, RowFaults
from benu_core._formats.tables import attributes
from benu_core._formats.tables.conventions import conventions_of, vertex_conventions
from benu_core._formats.values import ids, kinds
from benu_core._formats.values.id_checks import check_text_ids
from benu_core._formats.values.strays import stray_cells, unknown_kinds

ENDS = {"src": "source", "dst": "target"}


@dataclass
class Trace:
    """How `assemble` came to its tables, which a reader of batches needs to know."""

    spellings: list[kinds.Spelling] = field(default_factory=list)
    has_rows: bool = False
    """Whether any row of edges was sound."""
    edges: Integers | None = None
    """The raw row that each edge came from, or None if each came from the one in its place."""
    vertices: Integers | None = None
    """Likewise, if all the vertices came from --vertices."""
    values: dict[bool, tuple[Integers, Integers]] = field(default_factory=dict)
    """With --rejects, by `RawRows.are_edges`: the rows with sound ids, and those of them that have
    a value of the wrong kind."""


def assemble(
    parsed: RawGraph, listed: RawRows | None, request: ReadRequest, trace: Trace | None = None
) -> GraphTables:
    """Interprets a reader's rows. `listed` is the table given by --vertices."""
    spellings = trace.spellings if trace else None
    options, notes = request.options, [*parsed.notes, *parsed.edges.notes]
    rows, marked = attributes.gephi_directions(
        attributes.with_dicts_expanded(parsed.edges, request)
    )
    undirected = parsed.undirected if marked is None else marked
    if (keep := screen(rows, request, trace)) is not None:
        rows = rows.filter(keep)
        undirected = undirected if isinstance(undirected, bool) else undirected[keep]
    faults = RowFaults(rows)
    ends = edge_ends(rows, options, faults)
    if listed is not None and (sound := screen(listed, request, trace)) is not None:
        listed = listed.filter(sound)
        if trace:
            trace.vertices = np.flatnonzero(sound)
    vertex_rows = [] if parsed.vertices is None else [screened(parsed.vertices, request)]
    vertex_rows += [] if listed is None else [listed]
    keys = [vertex_ids(part, rows, options) for part in vertex_rows]
    kind = id_kind_of([*ends.values(), *keys], options)
    if kind == "text" and options.ids is None:
        at_ends = [(column, rows) for column in ends.values()]
        notes += check_text_ids([*at_ends, *zip(keys, vertex_rows, strict=True)])
    ends = {end: ids.as_kind(column, kind, ENDS[end], faults) for end, column in ends.items()}
    edges = table_of(ends | attributes.converted(rows, request, faults, notes, spellings))
    strays = stray_cells(edges, "edge", rows.where)
    strays |= unknown_kinds(edges, rows.typed)
    edges, origins = kept_arcs(edges, undirected, options, rows.hints, {})
    if trace:
        trace.has_rows = len(rows) > 0
        trace.edges = _composed(None if keep is None else np.flatnonzero(keep), origins)

    vertices = None
    for part, key in zip(vertex_rows, keys, strict=True):
        table = vertex_table(part, key, kind, request, notes, trace)
        strays |= stray_cells(table, "vertex", part.where if len(table) == len(part) else None)
        vertices = table if vertices is None else _merged(vertices, table)
    if listed is not None:
        notes += [f"vertices: {note}" for note in listed.notes]
        notes += _unrelated(edges, ids.as_kind(keys[-1], kind, "id", RowFaults(listed)))
    if options.label and vertices is None:
        raise InputError(
            "--label names a column of the vertices, but there are none: add --vertices"
        )
    _refuse_absent_columns(rows, vertices, request)
    if notes and notes[0].startswith("read as"):
        notes[0] += "; " + _direction(options.directed, parsed.declares_arcs, undirected)
    if request.rejects is not None:
        notes += request.rejects.write(accepted=len(rows))
    said, drops_direction = (
        tuple(dict.fromkeys(notes)),
        parsed.declares_arcs and not options.directed,
    )
    return GraphTables(
        edges,
        vertices,
        options.directed,
        said,
        strays,
        drops_direction=drops_direction,
        conventions=conventions_of(rows, options) | vertex_conventions(listed),
    )


def _composed(first: Integers | None, second: Integers | None) -> Integers | None:
    """Two selections of rows as one. None selects all."""
    return second if first is None else first if second is None else first[second]


def _refuse_absent_columns(rows: RawRows, vertices: pa.Table | None, request: ReadRequest) -> None:
    """Where no header lists the columns, only all the rows can show that an option names none."""
    options = request.options
    for role, name in (("time", options.time), ("type", options.type)):
        column = rows.columns.get(role)
        is_absent = column is not None and 0 < len(column) == column.null_count
        if name and is_absent and KEYED_ROWS in rows.hints:
            raise InputError(f"no row of {rows.origin.name} has a {shown(name)} for --{role}")
    lacks_label = vertices is not None and "label" not in vertices.column_names
    if options.label and request.wants("label") and lacks_label:
        raise InputError(f"the vertices have no column {shown(options.label)} for --label")


def screened(rows: RawRows, request: ReadRequest) -> RawRows:
    keep = screen(rows, request)
    return rows if keep is None else rows.filter(keep)


def screen(rows: RawRows, request: ReadRequest, trace: Trace | None = None) -> Mask | None:
    """Which rows are left without the faulty ones that --edges drops or --rejects sets aside.

    Those go before anything is inferred, so that they decide no kind. None means all are left.
    """
    options, rejects, is_edges = request.options, request.rejects, rows.are_edges
    if rejects is None and not (is_edges and options.edges):
        return None
    faults = RowFaults(rows, tolerant=True)
    if is_edges:
        ends = edge_ends(rows, options, faults)
    else:
        ends = {"id": ids.checked_ids(rows.columns["id"], "id", options.ids, faults)}
    kind = id_kind_of(ends.values(), options)
    ends = {end: ids.as_kind(ends[end], kind, ENDS.get(end, end), faults) for end in ends}
    keep = np.ones(len(rows), np.bool_)
    if faults.reasons and is_edges and options.edges:
        values = attributes.converted(rows, request, RowFaults(rows, tolerant=True), [])
        keep = faults.is_good | satisfying(table_of(ends | values), options, rows.hints, {})
    if rejects is not None:
        _report_bad_values(rows, request, faults, trace)
        for index, reason in faults.reasons.items():
            if keep[index]:
                origin, line = rows.locate(index)
                rejects.add(origin.name, line, rows.written(index), reason)
        keep &= faults.is_good
    return None if keep.all() else keep


def _report_bad_values(
    rows: RawRows, request: ReadRequest, faults: RowFaults, trace: Trace | None
) -> None:
    """Adds the rows with a value that is not of its column's kind, unless most rows have one."""
    indices = np.flatnonzero(faults.is_good)
    rest = rows.filter(faults.is_good)
    own = RowFaults(rest, tolerant=True)
    attributes.converted(rest, request, own, [])
    if trace:
        trace.values[rows.are_edges] = indices, indices[list(own.reasons)]
    is_mostly_bad = 2 * len(own.reasons) > len(rest)
    if request.mostly_bad is not None:
        is_mostly_bad = rows.are_edges in request.mostly_bad
    if not is_mostly_bad:
        faults.reasons |= {int(indices[index]): why for index, why in own.reasons.items()}


def _direction(directed: bool, declares_arcs: bool, undirected: bool | Mask) -> str:
    if directed:
        return "directed, each undirected edge as two arcs" if np.any(undirected) else "directed"
    if declares_arcs:
        return "undirected, though the file has arcs (--directed keeps them)"
    return "undirected"


def edge_ends(rows: RawRows, options: InputOptions, faults: RowFaults) -> dict[str, Column]:
    ends = {}
    for end, role in ENDS.items():
        column = ids.checked_ids(rows.columns[end], role, options.ids, faults)
        ends[end] = _in_group(column, rows.hints.get(f"{end}_group"), rows)
    return ends


def vertex_ids(vertices: RawRows, edges: RawRows, options: InputOptions) -> Column:
    column = ids.checked_ids(vertices.columns["id"], "id", options.ids, RowFaults(vertices))
    return _in_group(column, vertices.hints.get("id_group"), edges)


def _in_group(column: Column, group: str | None, edges: RawRows) -> Column:
    """Neo4j lets one id name a vertex in each group, so edges between groups need it in the id."""
    if group is None or edges.hints.get("src_group") == edges.hints.get("dst_group"):
        return column
    return arrays.prefixed(f"{group}:", column)


def id_kind_of(columns: Iterable[Column], options: InputOptions) -> str:
    def needs_text(column: Column) -> bool:
        return is_text(column) and is_text(ids.narrowed(column.drop_null()))

    return options.ids or ("text" if any(map(needs_text, columns)) else "int")


def kept_arcs(
    edges: pa.Table,
    undirected: bool | Mask,
    options: InputOptions,
    hints: Mapping[str, str],
    settled: Mapping[str, str],
    exempt: Mask | None = None,
) -> tuple[pa.Table, Integers | None]:
    """The rows that pass --edges or are `exempt`, with an undirected one as two arcs.

    `settled` are the kinds that a store or a plan of pieces gives the attributes.
    The second result is each row's index in `edges`, or None if the table is unchanged.
    """
    doubled = options.directed and bool(np.any(undirected))
    if not len(edges) or (options.edges is None and not doubled):
        return edges, None
    copies = np.ones(len(edges), np.int8)
    if doubled:
        copies += undirected & ~to_numpy(call("equal", edges["src"], edges["dst"]))
    if options.edges is not None:
        passed = satisfying(edges, options, hints, settled)
        copies *= passed if exempt is None else passed | exempt
    origins = np.repeat(np.arange(len(edges)), copies)
    wide = [name for name, kind in kinds.column_kinds(edges).items() if kind == "wide"]
    # Unlike `take`, `filter` never joins a column's chunks, which text may be too large for.
    edges = edges.take(from_numpy(origins)) if doubled else edges.filter(from_numpy(copies > 0))
    for name in wide:
        # Digits alone are text, so a column that lost its last wide number must become integers.
        if name not in settled and kinds.kind_of(edges[name]) != "wide":
            edges = table_of(arrays.columns_of(edges) | {name: edges[name].cast(pa.int64())})
    if doubled and len(origins):
        reverse = from_numpy(np.append(False, origins[1:] == origins[:-1]))
        columns = arrays.columns_of(edges)
        columns["src"] = call("if_else", reverse, edges["dst"], edges["src"])
        columns["dst"] = call("if_else", reverse, edges["src"], edges["dst"])
        edges = table_of(columns)
    return edges, origins


def vertex_table(
    rows: RawRows,
    key: Column,
    kind: str,
    request: ReadRequest,
    notes: list[str],
    trace: Trace | None = None,
) -> pa.Table:
    """One row for each vertex. A vertex may be listed twice, as long as its rows agree."""
    faults = RowFaults(rows)
    key = ids.as_kind(key, kind, "id", faults)
    spellings = trace.spellings if trace else None
    table = table_of({"id": key} | attributes.converted(rows, request, faults, notes, spellings))
    if kind == "int" and bool((np.diff(to_numpy(key)) > 0).all()):
        return table
    firsts = call("index_in", key, value_set=key)
    is_first = to_numpy(firsts) == np.arange(len(table))
    if is_first.all():
        return table
    for name in table.column_names[1:]:
        here, there = table[name], table[name].take(firsts)
        same = to_numpy(call("equal", here, there))
        same = same | ~(is_valid(here) | is_valid(there))

        def reason(index: int, name: str = name) -> str:
            return (
                f"vertex {shown(key[index])} is listed again with another {name}; see "
                f"{rows.where(firsts[index].as_py())}"
            )

        faults.report(~same, reason)
    if trace:
        trace.vertices = _composed(trace.vertices, np.flatnonzero(is_first))
    return table.filter(from_numpy(is_first))


def _merged(own: pa.Table, listed: pa.Table) -> pa.Table:
    """Joins a file's own vertices with those of --vertices, whose columns win a clash."""
    everyone = call(
        "unique", pa.chunked_array([*own["id"].chunks, *listed["id"].chunks], own["id"].type)
    )
    columns: dict[str, tuple[str, Column]] = {}
    for table in (own, listed):
        indices = call("index_in", everyone, value_set=table["id"])
        for name in table.column_names[1:]:
            columns[name.lower()] = name, table[name].take(indices)
    return table_of({"id": everyone} | dict(columns.values()))


def _unrelated(edges: pa.Table, listed: Column) -> list[str]:
    if not len(edges) or not len(listed):
        return []
    for end in ENDS:
        if to_numpy(call("is_in", edges[end][:100_000], value_set=listed)).any():
            return []
    return [
        f"warning: the ids of --vertices, such as {shown(listed[0])}, are not those of the edges, "
        f"such as {shown(edges['src'][0])}"
    ]


def with_attributes_wanted(request: ReadRequest, names: Iterable[str] | None) -> ReadRequest:
    filtered = filter_columns(request.options)
    if names is None:
        return request
    wanted = {name.lower() for name in names} | filtered
    renamed = aliases(request.options, {})
    wanted |= {role for name, role in renamed.items() if name.lower() in wanted}
    return replace(request, wanted=frozenset(wanted))
