"""A table that is too large to hold, as batches of converted rows.

It usually takes one pass. If a late row changes how a column is read, the batches before it are
void, and the caller asks for another pass.
"""

from __future__ import annotations

import contextvars
from collections import Counter, deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from benu_core._arrays import Integers
from benu_core._formats.graph import GraphSource
from benu_core._formats.graph_tables import GraphTables
from benu_core._formats.graphs import edge_lists
from benu_core._formats.progress import ReadingPosition
from benu_core._formats.rows import RawGraph, RawRows, joined
from benu_core._formats.witnesses import BatchKey, Trial, Verdict, Witnesses

HEAD_ROWS = {False: 20_000, True: 100_000}
"""As many of the first rows as any check samples, by whether the graph has --vertices."""


class WholeOnlyError(Exception):
    """The rows turn out to depend on each other, so the table must be read whole after all."""


class ConvertedBatch(NamedTuple):
    table: pa.Table
    places: Integers | None
    """None for edges. For vertices, each row's place among those of the file."""
    fraction: float
    """How much of the files has been read."""


class _Pending(NamedTuple):
    key: BatchKey
    rows: RawRows
    first: int
    fraction: float


class GraphStream:
    def __init__(self, source: GraphSource, threads: int) -> None:
        assert source.table is not None
        self._table, self._listed, self._threads = source.table, source.listed, threads
        self._request = replace(source.request, mostly_bad=frozenset())
        self._witnesses = Witnesses(self._request, self._interpret, {})
        self._bad_leads: Counter[bool] = Counter()
        self._forms: list[object] = []
        self._edges = 0
        self._is_counted = False

    def batches(self) -> Generator[ConvertedBatch, None, None]:
        """One pass over the edges and then the vertices. Ask `settled` whether it holds."""
        if not self._witnesses.kept:
            self._keep_heads()
        rejects = self._request.rejects
        self._request = replace(self._request, rejects=rejects and rejects.anew())
        self._forms, self._edges, self._is_counted = [], 0, False
        self._bad_leads.clear()
        verdict = self._witnesses.verdict()
        waiting: deque[tuple[_Pending, Witnesses, Future[Trial]]] = deque()
        with ThreadPoolExecutor(self._threads, "benu-read") as pool:
            batches = self._raw_batches()
            while (batch := next(batches, None)) or waiting:
                if batch:
                    witnesses, run = self._witnesses, contextvars.copy_context().run
                    future = pool.submit(run, witnesses.trial, batch.key, batch.rows)
                    waiting.append((batch, witnesses, future))
                    if len(waiting) <= self._threads:
                        continue
                batch, witnesses, future = waiting.popleft()
                trial = future.result()
                if witnesses is not self._witnesses:
                    trial = self._witnesses.trial(batch.key, batch.rows)
                verdict = self._accept(batch, trial, verdict)
                if trial.table is not None and len(self._forms) == 1:
                    places = None if trial.places is None else trial.places + batch.first
                    yield ConvertedBatch(trial.table, places, batch.fraction)

    def settled(self) -> GraphTables | None:
        """After a pass: the witnesses' tables, whose kinds and notes are those of the whole.

        It is None if another pass is needed, and raises what reading the whole would raise.
        """
        head = self._witnesses.rows(True)[0]
        if self._table.may_start_with_size(head, self._edges, self._request):
            raise WholeOnlyError
        # Bad values are rejects unless most rows have one, which only a whole pass can show.
        known = self._request.mostly_bad or frozenset()
        if found := {table for table, lead in self._bad_leads.items() if lead > 0} - known:
            self._request = replace(self._request, mostly_bad=known | found)
            self._witnesses = replace(self._witnesses, request=self._request)
            return None
        if len(self._forms) > 1:
            return None
        self._is_counted = True
        return self._witnesses.assembled(self._request)

    def refuse_vertices(self, places: Sequence[int]) -> None:
        """Raise the error for these rows of the vertices, which list one vertex differently."""
        witnesses, first = self._witnesses, 0
        for number, rows in enumerate(self._grouped(self._listed.batches(self._request))):
            own = [place - first for place in places if 0 <= place - first < len(rows)]
            if own:
                witnesses = witnesses.with_rows((False, number), rows, np.array(own))
            first += len(rows)
        witnesses.assembled(self._witnesses.request.drafting())

    def _accept(self, batch: _Pending, trial: Trial, verdict: Verdict) -> Verdict:
        if trial.verdict != verdict:
            self._witnesses = self._witnesses.agreeing_with(batch.key, batch.rows, trial.verdict)
        if not self._forms or self._forms[-1] != trial.verdict.form:
            self._forms.append(trial.verdict.form)
        if self._request.rejects and trial.rejects:
            self._request.rejects.include(trial.rejects)
        self._bad_leads[batch.key[0]] += trial.bad_lead
        if batch.key[0]:
            self._edges += len(batch.rows)
        return trial.verdict

    def _keep_heads(self) -> None:
        request = self._request.drafting()
        count = HEAD_ROWS[request.options.vertices is not None]
        for are_edges, read in ((True, self._table.batches), (False, self._listed.batches)):
            if (rows := next(self._grouped(read(request)), None)) is not None:
                head = np.arange(min(count, len(rows)))
                self._witnesses = self._witnesses.with_rows((are_edges, 0), rows, head)

    def _raw_batches(self) -> Iterator[_Pending]:
        position = ReadingPosition()
        table = replace(self._table, parts=position.watched(self._table.parts))
        listed = replace(self._listed, parts=position.watched(self._listed.parts))
        for are_edges, read in ((True, table.batches), (False, listed.batches)):
            first = 0
            for number, rows in enumerate(self._grouped(read(self._request))):
                yield _Pending((are_edges, number), rows, first, position.after(rows.origins[-1]))
                first += len(rows)

    def _grouped(self, batches: Iterable[RawRows]) -> Iterator[RawRows]:
        group, size = [], 0
        for rows in batches:
            group.append(rows)
            size += rows.held_bytes
            if size >= (self._request.batch_bytes or 0):
                yield joined(group)
                group, size = [], 0
        if group:
            yield joined(group)

    def _interpret(self, rows: RawRows) -> RawGraph:
        table = self._table
        if self._is_counted and table.layout:
            rows = rows.noting(*edge_lists.shortfall(table.layout, self._edges))
        if (graph := table.part_as_graph(rows, self._request)) is None:
            raise WholeOnlyError
        return graph
