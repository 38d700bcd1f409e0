"""Matrices as graphs: entry (i, j) is an edge from i to j, and a zero is no edge."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benu_core._arrays import from_numpy, to_numpy
from benu_core._errors import InputError
from benu_core._formats import arrays, values
from benu_core._formats.arrays import Column, Integers
from benu_core._formats.delimited import split_block
from benu_core._formats.detect import Input
from benu_core._formats.limits import MAX_UNNAMED_VERTICES, MAX_VERTICES
from benu_core._formats.records import graph_rows
from benu_core._formats.roles import Request
from benu_core._formats.rows import Faults, Parsed, Place, Rows
from benu_core._formats.text import Block

BIPARTITE_NOTE = "the two sides are numbered separately, so ids gain L or R: L1, R1, ..."


def on_side(side: str, column: Column) -> Column:
    return arrays.prefixed(side, column)


def check_vertex_count(count: int, where: str) -> None:
    if not 0 <= count <= MAX_VERTICES:
        raise InputError(f"{where}: {count:,} vertices is beyond the limit of {MAX_VERTICES:,}")


def numbered_vertices(
    count: int, first: int, edges: int, name: str, request: Request, sides: int | None = None
) -> tuple[Rows | None, tuple[str, ...]]:
    """The vertices that a size line declares, unless it declares absurdly many.

    With `sides`, that many are on the left and the rest on the right.
    """
    check_vertex_count(count, name)
    if count > MAX_UNNAMED_VERTICES + 10 * edges:
        return None, (f"of the {count:,} vertices declared, only those with an edge are counted",)
    ids: Column = from_numpy(np.arange(first, first + count))
    if sides is not None:
        ids = pa.chunked_array([on_side("L", ids[:sides]), on_side("R", ids[: count - sides])])
    return Rows({"id": ids}, (Place(name, range(first, first + count), "vertex"),)), ()


def matrix_graph(
    rows: Integers,
    columns: Integers,
    weights: NDArray[Any] | None,
    shape: tuple[int, int],
    first: int,
    place: Place,
    request: Request,
) -> Parsed:
    """`first` is the lowest index. A matrix that is not square is a bipartite graph."""
    table: dict[str, Column] = {"src": from_numpy(rows), "dst": from_numpy(columns)}
    notes: tuple[str, ...] = ()
    square = shape[0] == shape[1]
    if not square:
        table = {"src": on_side("L", table["src"]), "dst": on_side("R", table["dst"])}
        notes += (BIPARTITE_NOTE,)
    if weights is not None:
        table["weight"] = from_numpy(weights)
    edges = graph_rows(table, place, request)
    if weights is not None and not weights.all():
        edges = edges.filter(weights != 0)
        notes += ("entries that are zero are no edges",)
    count, sides = (shape[0], None) if square else (sum(shape), shape[0])
    vertices, more = numbered_vertices(count, first, len(edges), place.name, request, sides)
    return Parsed(replace(edges, notes=notes + more), (), vertices)


def numbers(column: Column, what: str, rows: Rows, request: Request) -> NDArray[Any]:
    """A column that must hold numbers, as int64 if they are whole. A blank is zero."""
    spelling = values.infer(column, request.options, rows.traits.get("decimal"), typed=False)
    if spelling.kind not in ("int", "float"):
        spelling = values.Spelling("float")
    column = values.convert(column, what, spelling, request.options, Faults(rows))
    return np.where(arrays.is_present(column), to_numpy(column), 0)


def read_adjacency_matrix(found: Input, request: Request) -> Parsed:
    options = request.options
    blocks = [block.after(options.skip or 0) for block in found.text.blocks()]
    data = b"".join(block.data for block in blocks)
    whole = Block(data, (options.skip or 0) + 1, sum(block.line_count for block in blocks))
    separator = options.separator or next((m for m in "\t;," if m.encode() in data), " ")
    broken: list[tuple[int, str]] = []
    cells, counts, lines = split_block(whole, separator, "[ \t]*[#%]", broken)
    origin = Rows({}, (Place(found.name, lines),), broken=tuple(broken)).sound()
    if not len(lines):
        raise InputError(f"{found.name} holds no matrix")
    top, width = cells[: counts[0]], int(counts[-1])
    is_number = arrays.matches(top, r"[-+0-9.,eE]*")
    has_corner = top[0].as_py() == "" and cells[counts[0] :][:1].to_pylist() == top[1:2].to_pylist()
    guess = has_corner or counts[0] == width - 1 or not is_number.all() or len(lines) == width + 1
    labelled = options.header == "yes" or (options.header is None and guess)
    ragged = counts != width
    ragged[0] &= not (labelled and counts[0] == width - 1)
    Faults(origin).report(ragged, lambda i: f"expected {width} cells, but found {counts[i]}")
    height = len(lines) - labelled
    has_row_labels = labelled and not (
        height == width == counts[0] and not has_corner and top[0].as_py()
    )
    if (
        labelled
        and height == width == counts[0]
        and not arrays.matches(cells[width::width], r"[-+0-9.,eE]*").all()
    ):
        has_row_labels = True
    size = width - has_row_labels
    starts = (counts[0] if labelled else 0) + width * np.arange(height)
    places = (starts[:, None] + np.arange(has_row_labels, width)).ravel()
    cell_lines = np.repeat(lines[labelled:], size)
    traits = {"decimal": ","} if separator == ";" else {}
    source = Rows({}, (Place(found.name, cell_lines),), traits=traits)
    weights = numbers(cells.take(from_numpy(places)), "a cell", source, request)
    (filled,) = np.nonzero(weights)
    rows, columns = np.divmod(filled, max(size, 1))
    place = Place(found.name, cell_lines[filled])
    note = "read as an adjacency matrix whose edges run from rows to columns"
    if not labelled:
        parsed = matrix_graph(rows, columns, weights[filled], (height, size), 0, place, request)
        return replace(parsed, notes=(note,))
    across = top[len(top) - size :]
    down = cells.take(from_numpy(starts)) if has_row_labels else across
    ends = {"src": down.take(from_numpy(rows)), "dst": across.take(from_numpy(columns))}
    edges = graph_rows(ends | {"weight": from_numpy(weights[filled])}, place, request)
    label_lines = np.append(lines[1:], np.full(size, lines[0]))
    vertices = Rows({"id": pa.chunked_array([down, across])}, (Place(found.name, label_lines),))
    return Parsed(edges, (note,), vertices)
