"""A program, run on a snapshot or a step."""

from __future__ import annotations

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import astuple, dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benu_core._arrays import to_numpy
from benu_core._engine.batches import BatchBuilder
from benu_core._engine.driver import Driver, PerStart
from benu_core._engine.passes import Anchors, Pass, Passes
from benu_core._engine.path_batches import PathBatchBuilder
from benu_core._engine.reading import Reader
from benu_core._engine.settings import Settings
from benu_core._engine.thread_pool import ThreadPool
from benu_core._engine.worker import CreditSink, MatchColumns, MatchSink
from benu_core._graph.snapshot import MARKS, Change, Snapshot, Traffic
from benu_core._kernel.abi import BATCH_ROWS
from benu_core._plan.program import Program
from benu_core._query.model import Column


@dataclass(frozen=True)
class Counts:
    """Of matches, or a share's part of that, which `Program.finish` takes once all are added."""

    total: int = 0
    lost: int = 0
    """In a step, `total` is for the matches that appeared, and this for those that disappeared."""

    def __add__(self, other: Counts) -> Counts:
        return Counts(self.total + other.total, self.lost + other.lost)


@dataclass(frozen=True)
class SearchStatistics:
    compile_seconds: float
    search_seconds: float
    traffic: Traffic
    plan_seconds: float = 0.0
    """A search that the general kernel has begun is planned only if it goes on for long."""

    @staticmethod
    def side_by_side(shares: Sequence[SearchStatistics]) -> SearchStatistics:
        """For shares that ran at once: the longest times, and all the traffic."""
        counters = zip(*(astuple(share.traffic) for share in shares), strict=True)
        return SearchStatistics(
            max((share.compile_seconds for share in shares), default=0.0),
            max((share.search_seconds for share in shares), default=0.0),
            Traffic(*map(sum, counters)),
        )


class Search:
    """One share of a program's tasks, on this process's threads.

    A collector runs it once, by `count`, `batches`, `visit` or `credit`. Kernels are compiled then.
    """

    def __init__(
        self, program: Program, graph: Snapshot | Change, settings: Settings | None = None
    ) -> None:
        if program.is_step != isinstance(graph, Change):
            raise ValueError("a step's program runs on a Change, and any other on a Snapshot")
        self.program = program
        self.settings = settings or Settings()
        self._reader = Reader(program, graph)
        self.snapshot = self._reader.snapshot
        self._passes = Passes(self._reader)
        self._specialised: Program | None = None
        self._snapshots = (graph.before, graph.after) if isinstance(graph, Change) else (graph,)
        self._traffic_before = self._traffic_so_far()
        self._seconds = self._plan_seconds = 0.0

    @property
    def compile_seconds(self) -> float:
        return self._passes.compile_seconds

    @property
    def search_seconds(self) -> float:
        return max(0.0, self._seconds - self.compile_seconds - self._plan_seconds)

    @property
    def traffic(self) -> Traffic:
        counters = zip(self._traffic_so_far(), self._traffic_before, strict=True)
        traffic, reader = Traffic(*(now - before for now, before in counters)), self._reader
        if reader.snapshot.spare_bytes is not None:
            # The search then caches single lists, so a count of pages would miss nearly every hit.
            traffic.hits, traffic.misses = max(reader.reads - reader.loads, 0), reader.loads
        return traffic

    def start_from(self, anchors: Anchors) -> None:
        """For an anchored program, before it is run."""
        self._passes.anchors = anchors

    def count(self) -> Counts:
        totals: list[tuple[Pass, int]] = []
        with self._timed():
            for passes, settings in self._stages():
                driver = Driver(self._reader, passes, settings)
                driver.finish()
                totals += driver.totals
        if self._specialised:
            # The count has begun anew, and its collector knows only the general program.
            total = sum(run.gained * n for run, n in totals if not run.given_areas)
            return Counts(self._specialised.finish(total))
        return sum((Counts(work.gained * n, work.lost * n) for work, n in totals), Counts())

    def batches(
        self,
        limit: int | None = None,
        columns: Sequence[Column] | None = None,
        marks: Sequence[str] = MARKS,
    ) -> pa.RecordBatchReader:
        """The search starts with the first read, and stops when the reader is dropped.

        A step's rows end with `marks`.
        """
        batcher: BatchBuilder | PathBatchBuilder
        if self.program.pattern.paths:
            batcher = PathBatchBuilder(self._reader, columns or ())
        else:
            batcher = BatchBuilder(self._reader, columns, marks)
        return pa.RecordBatchReader.from_batches(batcher.schema, self._batches(batcher, limit))

    def visit(
        self, add_rows: Callable[[MatchColumns], None], add_totals: PerStart | None = None
    ) -> None:
        """Pass on the kernels' own output, from any thread, with vertices as internal numbers.

        Plans that report matches call `add_rows`. Plans that count call `add_totals`, with what
        each start vertex yields.
        """
        with self._timed():
            passes = self._passes.compiled(self.settings)
            if any(run.kernel.spec.report for run in passes):
                Driver(self._reader, passes, self.settings).finish(MatchSink(add_rows))
            else:
                Driver(self._reader, passes, self.settings, by_start=True).finish(None, add_totals)

    def credit(self, credits: CreditSink) -> None:
        """Run plans that credit vertices or edges, and pass on what each thread has credited."""
        with self._timed():
            passes = self._passes.compiled(self.settings)
            Driver(self._reader, passes, self.settings, credits=credits).finish()

    def statistics(self) -> SearchStatistics:
        return SearchStatistics(
            self.compile_seconds, self.search_seconds, self.traffic, self._plan_seconds
        )

    def _stages(
        self, user_ids: bool = False, may_sweep: bool = True
    ) -> Iterator[tuple[list[Pass], Settings]]:
        """Passes, and how to run them. Each stage must have ended before the next is asked for."""
        if self.program.is_general:
            from benu_core._engine.general import GeneralStart

            general = GeneralStart(self._reader, self._passes, self.settings, user_ids)
            for run in general.attempts():
                yield [run], general.settings
            if general.is_done:
                if self.settings.progress:
                    self.settings.progress(1.0)
                return
            if general.stays:
                yield [general.rest()], self.settings
                if not general.has_given_up:
                    return
            started = time.perf_counter()
            self._specialised, starts = general.specialised()
            self._plan_seconds = time.perf_counter() - started
            self._passes.hand_over(self._specialised, starts)
        yield self._passes.compiled(self.settings, user_ids, may_sweep=may_sweep), self.settings

    def _batches(
        self, batcher: BatchBuilder | PathBatchBuilder, limit: int | None
    ) -> Iterator[pa.RecordBatch]:
        if limit == 0:
            return
        snapshot, program = self._reader.snapshot, self.program
        # The kernel writes integer ids itself, unless the vertices' numbers are needed too.
        translates = (
            snapshot.facts.id_kind == "int"
            and batcher.lists_only_ids
            and snapshot.spare_bytes is None
            and not (program.is_step or program.pattern.named_edges)
            and (program.is_general or not program.vertex_values)
            and (limit is None or limit > snapshot.facts.vertices)
        )
        with self._timed():
            user_ids = None
            if translates:
                everyone = np.arange(snapshot.facts.vertices, dtype=np.uint32)
                user_ids = to_numpy(snapshot.user_ids(everyone))
            with closing(self._all_batches(batcher, limit, user_ids)) as batches:
                for batch in batches:
                    if limit is not None and batch.num_rows >= limit:
                        break
                    if limit is not None:
                        limit -= batch.num_rows
                    if batch.num_rows:
                        yield batch
                else:
                    return
        yield batch.slice(0, limit)

    def _all_batches(
        self,
        batcher: BatchBuilder | PathBatchBuilder,
        limit: int | None,
        user_ids: NDArray[np.int64] | None,
    ) -> Generator[pa.RecordBatch, None, None]:
        """The caller stops at the limit, which here only keeps the batches small."""

        def sink(pool: ThreadPool[pa.RecordBatch]) -> MatchSink:
            size = min(limit or BATCH_ROWS, BATCH_ROWS)
            return MatchSink(lambda rows: pool.hand_over(batcher.batches(rows)), size, user_ids)

        for passes, settings in self._stages(user_ids is not None, limit is None):
            driver = Driver(self._reader, passes, settings, is_partial=limit is not None)
            yield from driver.run(sink(driver.pool))

    @contextmanager
    def _timed(self) -> Iterator[None]:
        started = time.perf_counter()
        self.settings = self.settings.started()
        try:
            yield
        finally:
            self._seconds += time.perf_counter() - started

    def _traffic_so_far(self) -> list[int]:
        distinct = {id(snapshot.traffic): snapshot.traffic for snapshot in self._snapshots}
        return [sum(vars(t)[name] for t in distinct.values()) for name in vars(Traffic())]
