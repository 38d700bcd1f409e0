"""The address tables through which kernels find lists, when the whole graph may stay at hand."""

from __future__ import annotations

import threading
import weakref
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from benu_core._graph.snapshot import Snapshot, Vertices
from benu_core._run.memory import zero_words
from benu_core._run.reading import Reader, Source, sorted_distinct

_VERTICES_PER_REQUEST = 400
"""Loading this many vertices in bulk costs about as much as one request from a kernel."""


class Tables(Protocol):
    def addresses(self, source: Source) -> NDArray[np.int64]: ...

    def load(self, source: Source, upcoming: Vertices, pinned: NDArray[np.int64]) -> None:
        """Loads the first of `upcoming`, and of the others what is worth while."""


@dataclass
class _Table:
    addresses: NDArray[np.int64]
    memory: list[Any] = field(default_factory=list)
    requests: int = 0
    is_complete: bool = False
    lock: threading.Lock = field(default_factory=threading.Lock)


_latest: weakref.WeakKeyDictionary[Snapshot, dict[Any, _Table]] = weakref.WeakKeyDictionary()
"""Each snapshot's last tables, which spares a Spark executor from filling them for every task."""


class SharedTables:
    """One set for all threads. Entries are only ever filled, so kernels need no lock."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._size = reader.snapshot.facts.vertices
        self._tables: dict[Any, _Table] = {}
        self._earlier: dict[Any, _Table] = {}
        if reader.change is None:
            self._earlier = _latest.get(reader.snapshot, {})
            _latest[reader.snapshot] = self._tables

    def addresses(self, source: Source) -> NDArray[np.int64]:
        return self._table(source).addresses

    def load(self, source: Source, upcoming: Vertices, pinned: NDArray[np.int64]) -> None:
        table = self._table(source)
        table.requests += 1
        if table.requests > 8 + self._size // _VERTICES_PER_REQUEST:
            self.load_all(source)
            return
        with table.lock:
            self._fill(table, source, sorted_distinct(upcoming[table.addresses[upcoming] == 0]))

    def load_all(self, source: Source) -> None:
        table = self._table(source)
        with table.lock:
            if table.is_complete:
                return
            if table.memory:
                missing = np.flatnonzero(table.addresses[: self._size] == 0).astype(np.uint32)
            else:
                missing = np.arange(self._size, dtype=np.uint32)
            self._fill(table, source, missing)
            table.is_complete = True

    def _fill(self, table: _Table, source: Source, vertices: Vertices) -> None:
        for block in self._reader.blocks(source, vertices) if len(vertices) else ():
            table.memory.append(block.memory)
            count = len(block.vertices)
            if count and int(block.vertices[-1]) - int(block.vertices[0]) + 1 == count:
                # A ufunc writes whole entries, where a plain copy might show a reader half of one.
                np.add(block.addresses, 0, out=table.addresses[int(block.vertices[0]) :][:count])
            else:
                table.addresses[block.vertices] = block.addresses

    def _table(self, source: Source) -> _Table:
        program = self._reader.program
        values = (
            program.vertex_values
            if source is None
            else program.row_values
            if source[0].order
            else ()
        )
        key = source, values
        if key not in self._tables:
            self._tables.setdefault(key, self._earlier.get(key) or _Table(zero_words(self._size)))
        return self._tables[key]
