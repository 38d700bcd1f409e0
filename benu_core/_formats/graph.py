"""Reading a graph from anything that can hold one."""

from __future__ import annotations

import contextlib
import importlib
import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from benu_core._formats.applicable import refuse_without_vertices
from benu_core._formats.assemble import assemble, with_attributes_wanted
from benu_core._formats.bytes.location import files_at
from benu_core._formats.detect import DetectedFile
from benu_core._formats.edge_filter import aliases
from benu_core._formats.graph_tables import GraphTables
from benu_core._formats.graphs.edge_lists import EdgeTable
from benu_core._formats.options import InputOptions
from benu_core._formats.rejects import RejectFile
from benu_core._formats.request import ReadRequest
from benu_core._formats.rows import RawGraph, RawRows, joined
from benu_core._formats.tables.readers import inputs_of, table_rows

_READERS = {
    "mtx": ("matrix_market", "read_matrix_market"),
    "matrix": ("adjacency_matrix", "read_adjacency_matrix"),
    "metis": ("metis", "read_metis"),
    "adjlist": ("adjacency_list", "read_adjacency_list"),
    "tve": ("tve", "read_tve"),
    "pajek": ("pajek", "read_pajek"),
    "gml": ("gml", "read_gml"),
    "graphml": ("graphml", "read_graphml"),
    "sif": ("sif", "read_sif"),
    "gexf": ("gexf", "read_gexf"),
    "json": ("node_link", "read_json_graph"),
}
"""Each format's module, imported only when needed, and its function."""


def read_graph(
    source: Any, options: InputOptions | None = None, *, attributes: Collection[str] | None = None
) -> GraphTables:
    """A file, folder, URL, "-" or Python object as tables.

    Only the named `attributes` are converted, so the others can neither slow the reading nor spoil
    it. If one of them doesn't exist, all are read, so that an error can list them.
    """
    options = options or InputOptions()
    with contextlib.ExitStack() as stack:
        opened = GraphSource(source, options, stack)
        request = with_attributes_wanted(opened.request, attributes)
        parsed, listed = opened.edges(request), opened.listed.rows(request)
        if _lacks_wanted(request, parsed, listed):
            request = opened.request
            parsed, listed = opened.edges(request), opened.listed.rows(request)
        return assemble(parsed, listed, request)


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


class GraphSource:
    """A graph's edges and its --vertices. They can be read again and again until `stack` closes."""

    def __init__(
        self,
        source: Any,
        options: InputOptions,
        stack: contextlib.ExitStack,
        batch_bytes: int | None = None,
    ) -> None:
        inputs = [source, options.vertices]
        rejects = RejectFile(options.rejects, inputs) if options.rejects else None
        self.request = ReadRequest(options, rejects=rejects, batch_bytes=batch_bytes)
        self._parts, self._object = _opened(source, self.request, stack)
        self.listed = VertexSource.of(self.request, stack)

    @cached_property
    def table(self) -> EdgeTable | None:
        """The edges, if they are in files that can be read a batch at a time."""
        return EdgeTable.of(self._parts, self.request) if self._is_table else None

    def edges(self, request: ReadRequest) -> RawGraph:
        if self._is_table:
            table = EdgeTable.of(self._parts, request)
            return table.as_graph(joined(list(table.batches(request))), request)
        if not self._parts:
            from benu_core._formats.graphs.objects import read_object

            return read_object(self._object, request)
        found = self._parts[0]
        module, function = _READERS[found.format]
        reader = getattr(importlib.import_module(f"benu_core._formats.graphs.{module}"), function)
        parsed: RawGraph = reader(found, request)
        return replace(parsed, notes=(*parsed.notes, *found.notes))

    def read(self) -> GraphTables:
        return assemble(self.edges(self.request), self.listed.rows(self.request), self.request)

    def read_within(self, limit: int) -> GraphTables | None:
        """None if the graph can be read a batch at a time, and takes more than `limit` bytes."""
        if self.table is None:
            return self.read()
        request = self.request
        if (edges := _within(self.table.batches(request), limit)) is None:
            return None
        parsed = self.table.as_graph(joined(edges), request)
        if (listed := _within(self.listed.batches(request), limit)) is None:
            return None
        return assemble(parsed, joined(listed) if listed else None, request)

    @property
    def _is_table(self) -> bool:
        return len(self._parts) > 1 or any(part.format not in _READERS for part in self._parts)


@dataclass(frozen=True)
class VertexSource:
    """The table of --vertices, if there is one, under the options that apply to it."""

    options: InputOptions
    parts: Sequence[DetectedFile] = ()
    object: Any = None

    @classmethod
    def of(cls, request: ReadRequest, stack: contextlib.ExitStack) -> VertexSource:
        given = request.options
        refuse_without_vertices(given)
        if given.vertices is None:
            return cls(given)
        options = InputOptions(
            columns=given.vertex_columns,
            header=given.vertex_header,
            separator=given.vertex_separator,
            label=given.label,
            encoding=given.encoding,
            sheet=given.vertex_sheet,
            comment=given.comment,
            ignore=given.ignore,
        )
        return cls(options, *_opened(given.vertices, cls(options)._own(request), stack))

    def batches(self, request: ReadRequest) -> Iterator[RawRows]:
        if self.object is not None:
            from benu_core._formats.graphs.objects import object_rows

            yield object_rows(self.object, self._own(request)).checked(request.rejects)
        for part in self.parts:
            for batch in table_rows(part, self._own(request)):
                yield batch.checked(request.rejects)

    def rows(self, request: ReadRequest) -> RawRows | None:
        batches = list(self.batches(request))
        return joined(batches) if batches else None

    def _own(self, request: ReadRequest) -> ReadRequest:
        return ReadRequest(
            self.options,
            "vertices",
            request.wanted,
            rejects=request.rejects,
            id_is_first=request.id_is_first,
            batch_bytes=request.batch_bytes,
        )


def _opened(
    source: Any, request: ReadRequest, stack: contextlib.ExitStack
) -> tuple[list[DetectedFile], Any]:
    """The source's files, or else the object that it is."""
    if is_path(source):
        return inputs_of(stack.enter_context(files_at(source)), request), None
    from benu_core._formats.graphs.objects import rereadable

    return [], rereadable(source)


def _within(batches: Iterable[RawRows], limit: int) -> list[RawRows] | None:
    """The batches, unless there are several and they hold more than `limit` bytes."""
    kept: list[RawRows] = []
    for batch in batches:
        limit -= batch.held_bytes
        if kept and limit < 0:
            return None
        kept.append(batch)
    return kept


def _lacks_wanted(request: ReadRequest, parsed: RawGraph, listed: RawRows | None) -> bool:
    if not request.wanted:
        return False
    tables = [rows for rows in (parsed.edges, parsed.vertices, listed) if rows is not None]
    found = {name.lower().removeprefix("_gephi_") for rows in tables for name in rows.columns}
    renamed = aliases(request.options, parsed.edges.hints)
    found |= {name.lower() for name, role in renamed.items() if role in found}
    return not request.wanted <= found
