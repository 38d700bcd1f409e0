"""Graphs and tables that are already Python objects. Their libraries are never imported here."""

from __future__ import annotations

import functools
import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from benu_core._arrays import from_numpy
from benu_core._errors import InputError
from benu_core._formats.arrays import Column
from benu_core._formats.graphs.columns import ColumnarGraph, of_igraph
from benu_core._formats.graphs.matrices import matrix_graph
from benu_core._formats.request import ReadRequest
from benu_core._formats.rows import RawGraph, RawRows, RowOrigin
from benu_core._formats.tables.json_rows import record_rows
from benu_core._formats.tables.records import (
    RecordBuilder,
    assembled,
    graph_rows,
    nesting_of_type,
    refuse_nested_ids,
    table_roles,
)
from benu_core._formats.tables.sample import SAMPLE_ROWS
from benu_core._formats.values.arrow_types import plain_column, python_column

_TABLE = "the table"


def _comes_from(value: object, package: str) -> bool:
    return any(kind.__module__.split(".")[0] == package for kind in type(value).__mro__)


def is_networkx_graph(value: object) -> bool:
    return hasattr(value, "is_directed") and _comes_from(value, "networkx")


def is_igraph(value: object) -> bool:
    return hasattr(value, "get_edgelist") and _comes_from(value, "igraph")


def rereadable(source: Any) -> Any:
    """Holds an iterator's rows in memory, since `read_graph` may read its source twice."""
    if isinstance(source, pa.RecordBatchReader):
        return source.read_all()
    return list(source) if isinstance(source, Iterator) and not hasattr(source, "read") else source


def read_object(source: Any, request: ReadRequest) -> RawGraph:
    if is_networkx_graph(source):
        return _networkx(source, request)
    if is_igraph(source):
        source = of_igraph(source)
    if isinstance(source, ColumnarGraph):
        return source.raw(request)
    if _comes_from(source, "scipy") and hasattr(source, "tocoo"):
        if source.ndim != 2:
            raise InputError("a sparse matrix must have two dimensions")
        matrix = source.tocoo(copy=True)
        matrix.sum_duplicates()
        return _matrix(matrix.row, matrix.col, matrix.data, matrix.shape, request)
    options = request.options
    if _comes_from(source, "torch"):
        source = source.detach().cpu().numpy()
    if options.format == "matrix":
        return _dense_matrix(source, request)
    if options.format == "edge_index":
        source = _rows_of_edge_index(source)
    if not (options.columns or options.source or options.format):
        if _is_adjacency_frame(source):
            return _dense_matrix(source, request)
        if isinstance(source, np.ndarray) and source.ndim == 2:
            source = _rows_of_array(source)
        if isinstance(source, Mapping) and _is_adjacency_mapping(source):
            raise InputError(
                "this mapping lists each vertex's neighbours, and not each column's values. Pass "
                "networkx.Graph(mapping), or a list of edges"
            )
    return RawGraph(object_rows(source, request).checked(request.rejects), ())


def _rows_of_edge_index(source: Any) -> Any:
    is_pair = hasattr(source, "__len__") and len(source) == 2
    if not is_pair or np.ndim(source[0]) != 1 or np.shape(source[0]) != np.shape(source[1]):
        raise InputError("an edge_index has two rows of one length: the sources and the targets")
    return np.asarray(source).T


def _rows_of_array(array: Any) -> Any:
    """The array with an edge in each row. PyTorch Geometric's `edge_index` has them in columns."""
    height, width = array.shape
    if 2 < height == width:
        raise InputError(
            "a square array may be edges or an adjacency matrix. Say which with format='edgelist' "
            "or format='matrix'"
        )
    if height != 2 or array.dtype.kind not in "iu":
        return array
    if width == 2:
        if not np.array_equal(array, array.T):
            logging.getLogger("benu").warning(
                "warning: an array of 2 by 2 is read with an edge in each row. Pass "
                "format='edge_index' if they are in its columns"
            )
        return array
    if width != 3 or set(array[0]) == set(array[1]):
        return array.T
    if np.isin(array[:, 2], array[:, :2]).any():
        raise InputError(
            "an array of 2 by 3 may be two edges with weights, or three in columns. Pass "
            "columns='src,dst,weight' for the first, or format='edge_index' for the second"
        )
    return array


def _is_adjacency_mapping(source: Mapping[Any, Any]) -> bool:
    """Whether lists hold nothing but the mapping's own keys."""
    return len(source) > 2 and all(
        isinstance(items, list | tuple)
        and len(items) > 0
        and all(isinstance(item, int | str) and item in source for item in items)
        for items in source.values()
    )


def _is_adjacency_frame(source: Any) -> bool:
    """Whether a pandas frame has the same labels on its rows and columns, and not by default."""
    if not (_comes_from(source, "pandas") and hasattr(source, "columns")) or source.empty:
        return False
    if len(source) != len(source.columns) or type(source.columns).__name__ == "RangeIndex":
        return False
    if type(source.index).__name__ == "RangeIndex" and len(source) == 2:
        return False
    return set(map(str, source.index)) == set(map(str, source.columns))


def _dense_matrix(source: Any, request: ReadRequest) -> RawGraph:
    is_frame = _comes_from(source, "pandas")
    try:
        values = np.asarray(source.fillna(0) if is_frame else source)
        values = values if values.dtype.kind in "biu" else values.astype(np.float64)
        rows, columns = np.nonzero((values != 0) & (values == values))
    except (ValueError, TypeError):
        raise InputError("an adjacency matrix must be a table of numbers") from None
    weights = values[rows, columns]
    if not is_frame or not _is_adjacency_frame(source):
        return _matrix(rows, columns, weights, values.shape, request)
    down, across = (python_column(list(map(str, axis))) for axis in source.axes)
    origin = RowOrigin("the matrix", rows + 1, "row")
    table = {
        "src": down.take(from_numpy(rows)),
        "dst": across.take(from_numpy(columns)),
        "weight": from_numpy(_weights(weights)),
    }
    vertices = RawRows({"id": down}, (replace(origin, numbers=range(1, len(down) + 1)),))
    return RawGraph(graph_rows(table, origin, request), (), vertices)


def _weights(values: Any) -> Any:
    values = np.abs(values) if values.dtype.kind == "c" else values
    return values.astype(np.int64 if values.dtype.kind in "bi" else np.float64)


def _matrix(
    rows: Any, columns: Any, values: Any, shape: tuple[int, int], request: ReadRequest
) -> RawGraph:
    origin = RowOrigin("the matrix", range(1, len(rows) + 1), "entry")
    weights = _weights(values)
    return matrix_graph(
        rows.astype(np.int64), columns.astype(np.int64), weights, shape, 0, origin, request
    )


def _networkx(graph: Any, request: ReadRequest) -> RawGraph:
    names = {node: node if isinstance(node, int | np.integer) else str(node) for node in graph}
    names = {node: int(name) if isinstance(name, bool) else name for node, name in names.items()}
    if len(set(map(str, names.values()))) < len(names):
        raise InputError("two nodes of the networkx graph, such as 1 and '1', are written alike")
    vertices = RecordBuilder("the graph", ["id"], "node")
    edges = RecordBuilder("the graph", ["src", "dst"], "edge")
    bare = request.wanted == frozenset() and not (request.options.time or request.options.type)
    for number, (node, attributes) in enumerate(graph.nodes(data=True), 1):
        vertices.add(number, [names[node]], attributes)
    for number, (source, target, attributes) in enumerate(graph.edges(data=True), 1):
        edges.add(number, [names[source], names[target]], {} if bare else attributes)
    directed = graph.is_directed()
    return RawGraph(
        edges.rows(request, None), (), vertices.rows(request, None), not directed, directed
    )


def object_rows(source: Any, request: ReadRequest) -> RawRows:
    """An Arrow or pandas table, a mapping of columns, a numpy array, or a list of rows."""
    names, fetch, size = _as_columns(source)
    if fetch is None:
        records = list(source)
        origin = RowOrigin(
            _TABLE, range(0), "row", lambda number: str(records[number - 1]), len(records)
        )
        return replace(
            record_rows(range(1, len(records) + 1), records, origin, request, typed=True), notes=()
        )
    origin = RowOrigin(_TABLE, range(1, size + 1), "row", end=size)
    fetch = functools.cache(fetch)

    def sample(index: int) -> list[object]:
        first: list[object] = plain_column(fetch(index)[:SAMPLE_ROWS]).cast(pa.string()).to_pylist()
        return first

    roles = table_roles(names, request, _TABLE, sample)
    refuse_nested_ids(roles, lambda index: nesting_of_type(fetch(index).type), _TABLE, request)
    return replace(assembled(roles, fetch, origin), notes=())


def _as_columns(source: Any) -> tuple[list[str], Any, int]:
    if _comes_from(source, "pandas") and hasattr(source, "columns"):
        if any(source.index.names) and not set(source.index.names) & set(source.columns):
            source = source.reset_index()
        names = list(map(str, source.columns))
        return names, lambda index: _any_column(source.iloc[:, index]), len(source)
    if isinstance(source, np.ndarray) and source.ndim == 2:
        source = dict(enumerate(np.asarray(source).T))
    if isinstance(source, Mapping):
        columns = list(source.values())
        is_column = [
            hasattr(c, "__len__") and not isinstance(c, str | Mapping | set) for c in columns
        ]
        if not all(is_column) or len(set(map(len, columns))) != 1:
            raise InputError("a mapping must give each column's name a list of one length")
        return list(map(str, source)), lambda index: _any_column(columns[index]), len(columns[0])
    if hasattr(source, "__arrow_c_stream__") or isinstance(source, pa.RecordBatch):
        try:
            table = (
                source
                if isinstance(source, pa.Table)
                else pa.RecordBatchReader.from_stream(source).read_all()
            )
        except pa.ArrowInvalid as error:
            raise InputError(f"cannot read a table from {type(source).__name__}: {error}") from None
        return table.column_names, table.column, len(table)
    if (
        isinstance(source, Iterable)
        and not isinstance(source, bytes)
        and not hasattr(source, "read")
    ):
        return [], None, 0
    raise InputError(
        f"cannot read a {type(source).__name__}: pass a path, a networkx or igraph graph, an Arrow "
        "or pandas table, a scipy matrix or a list of rows"
    )


def _any_column(values: Any) -> Column:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if isinstance(values, list | tuple):
        return python_column(values)
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, UnicodeError, TypeError):
        missing = values.isna().tolist() if hasattr(values, "isna") else [False] * len(values)
        return python_column([None if gap else v for v, gap in zip(values, missing, strict=True)])
