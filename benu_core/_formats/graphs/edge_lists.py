"""Graphs that come as tables, and what their dialects add: KONECT, ORCA and Neo4j's APOC."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from benu_core._arrays import Mask, to_numpy, whole
from benu_core._errors import InputError
from benu_core._formats import arrays
from benu_core._formats.arrays import is_among, is_filled
from benu_core._formats.detect import DELIMITED, DetectedFile
from benu_core._formats.graphs.matrices import BIPARTITE_NOTE, numbered_vertices
from benu_core._formats.request import ReadRequest
from benu_core._formats.rows import RawGraph, RawRows, RowFaults
from benu_core._formats.tables.layout import TableLayout
from benu_core._formats.tables.readers import delimited_rows, layout_of, table_rows

_SURE_OF_SIZE_LINE = 20
"""From this many edges on, a first row that gives their exact number is no coincidence."""


@dataclass(frozen=True)
class EdgeTable:
    """The files of a table of edges. It is a graph only with what its dialect adds."""

    parts: Sequence[DetectedFile]
    layout: TableLayout | None
    """If it is one delimited file, since only such a one can have a dialect."""

    @classmethod
    def of(cls, parts: Sequence[DetectedFile], request: ReadRequest) -> EdgeTable:
        found = parts[0]
        if len(parts) > 1 or found.format not in (*DELIMITED, "orca"):
            return cls(parts, None)
        layout = layout_of(found, request)
        if layout.konect and request.wanted is not None and layout.konect[1] in _MAY_DELETE:
            layout = layout_of(found, replace(request, wanted=request.wanted | {"weight", "time"}))
        return cls(parts, layout)

    def batches(self, request: ReadRequest) -> Iterator[RawRows]:
        for part in self.parts:
            if self.layout is None:
                batches = table_rows(part, request)
            else:
                batches = delimited_rows(part, self.layout, keep_text=request.keeps_text)
            for batch in batches:
                yield batch.checked(request.rejects)

    def as_graph(self, rows: RawRows, request: ReadRequest) -> RawGraph:
        """All the table's rows as a graph."""
        if self.layout is None:
            return _without_vertex_rows(rows, request)
        rows = rows.noting(*shortfall(self.layout, len(rows)))
        if self.layout.konect:
            return _konect(rows, self.layout, request)
        if self.parts[0].format == "orca" or self._may_have_size_line(request):
            return _without_size_line(rows, self.parts[0], request)
        return _without_vertex_rows(rows, request)

    def part_as_graph(self, rows: RawRows, request: ReadRequest) -> RawGraph | None:
        """Some of its rows as a graph, or None if what they mean depends on the others."""
        if "apoc" in rows.hints or self.parts[0].format == "orca":
            return None
        if self.layout is None or not self.layout.konect:
            return RawGraph(rows, ())
        return None if _deletes(rows, self.layout).any() else _konect(rows, self.layout, request)

    def may_start_with_size(self, head: RawRows, rows: int, request: ReadRequest) -> bool:
        """Whether the first of so many rows could give the graph's size."""
        if not len(head) or not self._may_have_size_line(request):
            return False
        return bool(head.columns["dst"][0].as_py() == rows - 1)

    def _may_have_size_line(self, request: ReadRequest) -> bool:
        is_open = request.options.format is None
        return is_open and self.layout is not None and may_have_size_line(self.layout)


def shortfall(layout: TableLayout, count: int) -> tuple[str, ...]:
    if layout.claimed_rows is None or count >= layout.claimed_rows:
        return ()
    return (
        f"warning: a comment promises {layout.claimed_rows:,} edges, but there are {count:,} rows. "
        "The file may be cut short",
    )


def may_have_size_line(layout: TableLayout) -> bool:
    return layout.width == 2 and not layout.header and not layout.konect


def is_size_line(first: tuple[int, int], rows: int, largest: int) -> bool | None:
    """Whether `n m` heads m pairs of ids up to n, as ORCA writes. None if it only might."""
    vertices, edges = first
    if edges != rows - 1 or largest > vertices or edges < 2:
        return False
    if largest < vertices <= edges or edges >= _SURE_OF_SIZE_LINE:
        return True if largest < max(vertices, edges) else None
    return None if largest < vertices else False


def size_line_note(first: tuple[int, int], is_size: bool | None) -> str:
    line = f"the first row, {first[0]} {first[1]},"
    if is_size:
        return (
            f"{line} gives the numbers of vertices and edges (--format edgelist if it is an edge)"
        )
    return f"warning: {line} is read as an edge (--format orca if it gives the graph's size)"


def _without_size_line(rows: RawRows, found: DetectedFile, request: ReadRequest) -> RawGraph:
    ends = [rows.columns["src"], rows.columns["dst"]]
    is_forced = found.format == "orca"
    if not len(rows) or any(end.type != pa.int64() for end in ends):
        if is_forced:
            raise InputError(f"{found.name}: ORCA input is `n m` and then m pairs of integers")
        return RawGraph(rows, ())
    first = (ends[0][0].as_py(), ends[1][0].as_py())
    if first[1] != len(rows) - 1:
        if is_forced:
            raise InputError(
                f"{rows.where(0)}: promises {first[1]} edges, but {len(rows) - 1} follow"
            )
        return RawGraph(rows, ())
    rest = [to_numpy(end)[1:] for end in ends]
    largest = max(int(end.max(initial=0)) for end in rest)
    is_size = is_forced or is_size_line(first, len(rows), largest)
    if is_size is False:
        return RawGraph(rows, ())
    rows = rows.noting(size_line_note(first, is_size))
    if not is_size:
        return RawGraph(rows, ())
    edges = rows.filter(np.arange(len(rows)) > 0)
    start = int(largest == first[0])
    vertices, notes = numbered_vertices(first[0], start, len(edges), found.name, request)
    return RawGraph(edges.noting(*notes), (), vertices)


_MAY_DELETE = ("dynamic", "unweighted", "positive")


def _konect(rows: RawRows, layout: TableLayout, request: ReadRequest) -> RawGraph:
    assert layout.konect is not None
    shape = layout.konect[0]
    columns = {
        name: column
        for name, column in rows.columns.items()
        if name in ("src", "dst") or column.null_count < len(column)
    }
    rows = replace(rows, columns=columns)
    if (deletes := _deletes(rows, layout)).any():
        rows = rows.filter(_surviving(rows, deletes, symmetric=shape == "sym"))
        note = "rows of weight -1 delete their edge, so this is the graph after the last change"
        rows = rows.noting(note)
    columns = {n: c for n, c in rows.columns.items() if n in ("src", "dst") or request.wants(n)}
    if shape == "bip":
        columns |= {
            "src": arrays.prefixed("L", columns["src"]),
            "dst": arrays.prefixed("R", columns["dst"]),
        }
        rows = rows.noting(BIPARTITE_NOTE)
    return RawGraph(
        replace(rows, columns=columns), (), None, shape in ("sym", "bip"), shape == "asym"
    )


def _deletes(rows: RawRows, layout: TableLayout) -> Mask:
    assert layout.konect is not None
    if layout.konect[1] not in _MAY_DELETE or "weight" not in rows.columns:
        return np.zeros(len(rows), np.bool_)
    return is_among(rows.columns["weight"].cast(pa.string()), ("-1",))


def _surviving(rows: RawRows, deletes: Mask, *, symmetric: bool) -> Mask:
    """The inserts that no later delete of their pair undoes."""
    ends = [rows.columns[end].cast(pa.string()) for end in ("src", "dst")]
    _, codes = arrays.dictionary_encoded(pa.chunked_array([whole(end) for end in ends]))
    sources, targets = np.split(to_numpy(codes).astype(np.int64), 2)
    if symmetric:
        sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
    moments = np.zeros(len(rows))
    if "time" in rows.columns:
        written = rows.columns["time"].cast(pa.string())
        bad = ~arrays.matches(written, r"-?[0-9]+(\.[0-9]*)?([eE]\+?[0-9]+)?")
        RowFaults(rows).report(bad, lambda _: "a row of a dynamic KONECT file needs a time")
        moments = to_numpy(written.cast(pa.float64()))
    pairs = sources << 32 | targets
    order = np.lexsort((moments, pairs))
    pair_index = np.cumsum(np.append(False, np.diff(pairs[order]) != 0))
    last_delete = np.full(len(rows), -1)
    np.maximum.at(last_delete, pair_index[deletes[order]], np.flatnonzero(deletes[order]))
    keep = np.empty(len(rows), np.bool_)
    keep[order] = np.arange(len(rows)) > last_delete[pair_index]
    return keep


def _without_vertex_rows(rows: RawRows, request: ReadRequest) -> RawGraph:
    """APOC exports vertices and edges in one table. A vertex's row has no `_start`."""
    if "apoc" not in rows.hints:
        return RawGraph(rows, ())

    def used(part: RawRows, keys: tuple[str, ...]) -> dict[str, arrays.Column]:
        others = {n: c for n, c in part.columns.items() if n not in ("src", "dst", "_id")}
        kept = {name: column for name, column in others.items() if is_filled(column).any()}
        return {key: part.columns[key] for key in keys} | kept

    is_edge = is_filled(rows.columns["src"]) | is_filled(rows.columns["dst"])
    edges, vertices = rows.filter(is_edge), rows.filter(~is_edge)
    columns = {
        "id_2" if n == "id" else "id" if n == "_id" else n: c
        for n, c in used(vertices, ("_id",)).items()
    }
    edges = replace(edges, columns=used(edges, ("src", "dst")))
    return RawGraph(edges, (), replace(vertices, columns=columns, notes=()), False, True)
