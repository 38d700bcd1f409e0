"""The address tables through which kernels find lists, when the whole graph may stay at hand."""

from __future__ import annotations

import threading
import weakref
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from benu_core._engine.memory import expect_full_use, zero_words
from benu_core._engine.reading import Reader, Source
from benu_core._graph.snapshot import Snapshot, Vertices
from benu_core._ordered import distinct

_VERTICES_PER_REQUEST = 400
"""Loading this many vertices in bulk costs about as much as one request from a kernel."""


class AddressTables(Protocol):
    """For each source, a table with each vertex's address, or zero while it is not loaded."""

    def addresses(self, source: Source) -> NDArray[np.int64]:
        """The table, which stays at the same place for the whole search."""

    def load(self, source: Source, upcoming: Vertices, pinned: NDArray[np.int64]) -> None:
        """Loads the first of `upcoming`, and as many of the others as is worth while.

        The lists of the `pinned` vertices are in use, and must stay where they are.
        """

    def buffers(self, source: Source) -> list[NDArray[Any]]:
        """All the memory that the table's addresses point into now."""


@dataclass
class _AddressTable:
    """One table, with the memory that it points into."""

    addresses: NDArray[np.int64]
    memory: list[Any] = field(default_factory=list)
    requests: int = 0
    is_complete: bool = False
    lock: threading.Lock = field(default_factory=threading.Lock)


_latest: weakref.WeakKeyDictionary[Snapshot, dict[Any, _AddressTable]] = weakref.WeakKeyDictionary()
"""Each snapshot's last tables, which spares a Spark executor from filling them for every task."""


class SharedTables:
    """`AddressTables` that all threads share. Entries are only ever filled, so a hit needs no lock.

    A table fills on demand, until there have been so many misses that loading the rest at once is
    cheaper.
    """

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._size = reader.snapshot.facts.vertices
        self._tables: dict[Any, _AddressTable] = {}
        self._earlier = _latest.get(reader.snapshot, {})
        _latest[reader.snapshot] = self._tables

    def addresses(self, source: Source) -> NDArray[np.int64]:
        return self._table(source).addresses

    def load(self, source: Source, upcoming: Vertices, pinned: NDArray[np.int64]) -> None:
        table = self._table(source)
        table.requests += 1
        if table.requests > 8 + self._size // _VERTICES_PER_REQUEST:
            self.load_all(source)
        else:
            self.load_some(source, upcoming)

    def buffers(self, source: Source) -> list[NDArray[Any]]:
        return [array for arrays in self._table(source).memory for array in arrays]

    def load_some(self, source: Source, vertices: Vertices) -> None:
        table = self._table(source)
        with table.lock:
            self._fill(table, source, distinct(vertices[table.addresses[vertices] == 0]))

    def load_all(self, source: Source) -> None:
        table = self._table(source)
        with table.lock:
            if table.is_complete:
                return
            expect_full_use(table.addresses)
            if table.memory:
                missing = np.flatnonzero(table.addresses[: self._size] == 0).astype(np.uint32)
            else:
                missing = np.arange(self._size, dtype=np.uint32)
            self._fill(table, source, missing)
            table.is_complete = True

    def _fill(self, table: _AddressTable, source: Source, vertices: Vertices) -> None:
        for entries in self._reader.entries(source, vertices) if len(vertices) else ():
            table.memory.append(entries.memory)
            filled, addresses = entries.vertices, entries.addresses
            if len(filled) and int(filled[-1]) - int(filled[0]) + 1 == len(filled):
                # A ufunc writes whole entries, where a plain copy might show a reader half of one.
                np.add(addresses, 0, out=table.addresses[int(filled[0]) :][: len(filled)])
            else:
                table.addresses[filled] = addresses

    def _table(self, source: Source) -> _AddressTable:
        # Records and rows hold the program's values, so only a like program can reuse them.
        key = source, self._reader.values_of(source.view)
        if key not in self._tables:
            table = self._earlier.get(key) or _AddressTable(zero_words(self._size))
            self._tables.setdefault(key, table)
        return self._tables[key]
