"""A load by stages on this process's threads: taking the input in, and then writing it."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from benu_core._arrays import Integers, from_numpy, whole
from benu_core._checkpoints import checkpoint
from benu_core._formats import GraphTables
from benu_core._formats.graph import GraphSource
from benu_core._formats.streaming import GraphStream, WholeOnlyError
from benu_core._load.budget import LoadBudget
from benu_core._load.parcels import InputBatch, slices_of
from benu_core._load.stages import ListedTwiceError, write_graph
from benu_core._load.threads import ThreadExchange
from benu_core._output.notes import log_notes
from benu_core._store.blobs import Writer
from benu_core._store.loading import GraphSchema, LoadTicket, WrittenPages, schema_of
from benu_core._store.store import GraphStore

_STAGE_BYTES_PER_SECOND = 30e6
"""The input that one thread takes through the stages. It only weighs them against the reading."""


@dataclass(frozen=True)
class _OpenStore:
    store: GraphStore
    ticket: LoadTicket

    def create(self) -> None:
        self.store.backend.create(self.ticket.settings.replication)

    @contextlib.contextmanager
    def writer(self) -> Iterator[Writer]:
        yield Writer(self.store.backend, self.ticket.version)


class StagedLoad:
    """Give it tables or a stream, and then call `write`. Closing it frees all that it spilled."""

    def __init__(
        self,
        store: GraphStore,
        ticket: LoadTicket,
        budget: LoadBudget,
        reached: Callable[[float], None],
    ) -> None:
        self._destination = _OpenStore(store, ticket)
        self._budget, self._reached = budget, reached
        self._exchange = ThreadExchange(budget, reached)
        self._stream: GraphStream | None = None
        self._schema: GraphSchema | None = None
        self._edges = 0
        self._done = 0.0

    def take_tables(self, tables: GraphTables) -> None:
        self._add(tables.edges)
        if tables.vertices is not None:
            self._add(tables.vertices, np.arange(len(tables.vertices)))
        self._settle(tables)

    def take_stream(self, source: GraphSource) -> None:
        stream = GraphStream(source, self._budget.workers)
        with contextlib.suppress(WholeOnlyError):
            while (tables := self._take_pass(stream)) is None:
                self.close()
            self._stream = stream
            return self._settle(tables)
        self.close()
        return self.take_tables(source.read())

    def write(self) -> WrittenPages:
        assert self._schema is not None
        exchange, budget = self._exchange, self._budget
        try:
            return write_graph(
                exchange, self._destination, self._schema, exchange.size, budget, self._done
            )
        except ListedTwiceError as error:
            if self._stream:
                self._stream.refuse_vertices(error.serials)
            raise

    def close(self) -> None:
        self._exchange.clear()
        self._edges = 0

    def _take_pass(self, stream: GraphStream) -> GraphTables | None:
        before, began = self._done, time.monotonic()
        with contextlib.closing(stream.batches()) as batches:
            for table, places, fraction in batches:
                self._add(table, places)
                # Formats differ a hundredfold in speed, so the reading's share is measured.
                seconds, size = time.monotonic() - began, max(self._exchange.size.bytes, 1)
                later = size / (_STAGE_BYTES_PER_SECOND * self._budget.workers)
                share = fraction * seconds / (seconds + later)
                self._done = max(self._done, before + (1 - before) * share)
                self._reached(self._done)
        return stream.settled()

    def _add(self, table: pa.Table, places: Integers | None = None) -> None:
        """Add the next edges or, with their places in the input, some vertices."""
        for rows in slices_of(table, 2 * self._budget.batch):
            checkpoint()
            if places is None:
                serials = np.arange(self._edges, self._edges + len(rows))
                self._edges += len(rows)
            else:
                serials, places = places[: len(rows)], places[len(rows) :]
            columns = [from_numpy(serials), *map(whole, rows.columns)]
            self._exchange.add(InputBatch(places is None, columns))

    def _settle(self, tables: GraphTables) -> None:
        log_notes(tables.notes)
        self._schema = schema_of(tables)
