"""Reading a file or an object into memory, no more often and no more fully than queries need."""

from __future__ import annotations

import contextlib
import os
import threading
from dataclasses import replace
from typing import Any

import pyarrow as pa

from benu_core._errors import InputError
from benu_core._formats import GraphTables, InputOptions, read_graph
from benu_core._formats.bytes.location import files_at, is_url
from benu_core._graph.memory import MemoryGraph
from benu_core._output.notes import log_notes

Attributes = frozenset[str] | None
"""The columns to read, or None for all."""


class GraphInput:
    """A file, folder or object. It is read again only if a query needs more than was read."""

    def __init__(self, source: Any) -> None:
        self.source = source.read_all() if isinstance(source, pa.RecordBatchReader) else source
        self._readings: dict[bool, tuple[InputOptions, Attributes, MemoryGraph]] = {}
        self._said: set[str] = set()
        self._copies: dict[str, tuple[str, str]] = {}
        self._cleanup = contextlib.ExitStack()
        self._lock = threading.Lock()

    @property
    def location(self) -> str | None:
        """A path or URL from which another process could read the same."""
        if not isinstance(self.source, str) or is_pipe(self.source):
            return None
        return absolute(self.source)

    def known(self, options: InputOptions, attributes: Attributes) -> MemoryGraph | None:
        """An earlier reading that has these attributes."""
        earlier = self._readings.get(options.directed)
        if not earlier or not _same(earlier[0], options):
            return None
        has_all = earlier[1] is None or (attributes is not None and attributes <= earlier[1])
        return earlier[2] if has_all else None

    def read(self, options: InputOptions, attributes: Attributes) -> MemoryGraph:
        with self._lock:
            if graph := self.known(options, attributes):
                return graph
            earlier = self._readings.get(options.directed)
            if earlier and earlier[1] is not None and attributes is not None:
                attributes |= earlier[1]
            graph = MemoryGraph(self._read_tables(options, attributes))
            self._readings[options.directed] = options, attributes, graph
            return graph

    def close(self) -> None:
        self._readings.clear()
        self._cleanup.close()

    def _read_tables(self, options: InputOptions, attributes: Attributes) -> GraphTables:
        source = self._rereadable(self.source)
        options = replace(options, vertices=self._rereadable(options.vertices))
        try:
            tables = read_graph(source, options, attributes=attributes)
        except InputError as error:
            error.args = (self._with_names(str(error)),)
            raise
        log_notes(self._with_names(note) for note in tables.notes if note not in self._said)
        self._said.update(tables.notes)
        return tables

    def _rereadable(self, source: Any) -> Any:
        """A pipe is copied, since a second reading of it would find an empty graph."""
        if not isinstance(source, str) or not is_pipe(source):
            return source
        if source not in self._copies:
            (copy,) = self._cleanup.enter_context(files_at(source))
            self._copies[source] = copy.path, copy.name
        return self._copies[source][0]

    def _with_names(self, message: str) -> str:
        for path, name in self._copies.values():
            message = message.replace(path, name)
        return message


def absolute(location: str) -> str:
    return location if is_url(location) else os.path.abspath(os.path.expanduser(location))


def is_pipe(path: str) -> bool:
    return path == "-" or (
        os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    )


def _same(first: InputOptions, second: InputOptions) -> bool:
    same_vertices = isinstance(first.vertices, str) or first.vertices is second.vertices
    return same_vertices and first.to_dict() == second.to_dict()
