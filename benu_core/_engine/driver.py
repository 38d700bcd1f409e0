"""Running a search's tasks on threads. Section 3.1, "Framework Overview"."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, closing, nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from benu_core._engine.address_tables import SharedTables
from benu_core._engine.deadline import stop_if_due
from benu_core._engine.passes import Pass
from benu_core._engine.reading import Reader, source_of
from benu_core._engine.settings import Settings, usable_cores
from benu_core._engine.step_tables import StepTables
from benu_core._engine.task_queue import TaskQueue
from benu_core._engine.tasks import TaskGroup, group_count, group_tasks
from benu_core._engine.thread_pool import ThreadPool
from benu_core._engine.worker import CreditSink, MatchSink, Worker
from benu_core._graph.snapshot import Vertices
from benu_core._plan.instructions.instruction_set import Backtrack

# Only a graph that exceeds the cache needs this, so other searches start without it.
if TYPE_CHECKING:
    from benu_core._engine.small_cache import SmallCache

WholeTables = SharedTables | StepTables
PerStart = Callable[[Pass, Vertices, NDArray[np.uint64]], None]

_WORTH_THREADS = 5e-4
"""Seconds. Less work than this is done sooner than it is shared out."""


class Driver:
    """Runs the tasks of some passes on a thread pool, with their lists at hand.

    A graph that fits in memory is read through address tables that only fill. Any other goes
    through a `SmallCache`, and its tasks run in waves whose lists are fetched together.
    """

    def __init__(
        self,
        reader: Reader,
        passes: list[Pass],
        settings: Settings,
        *,
        by_start: bool = False,
        is_partial: bool = False,
        credits: CreditSink | None = None,
    ) -> None:
        """With `by_start`, all tasks of a start vertex go to one share of the search.

        `is_partial` says that only the first matches are wanted, so nothing is loaded ahead.
        """
        self._reader = reader
        self._passes = passes
        self._settings = settings
        self._is_partial = is_partial
        self._credits = credits
        self._small = _small_cache(reader, passes, is_partial)
        is_brief = sum(run.seconds for run in passes) < _WORTH_THREADS
        threads = 1 if is_brief and settings.split is None else settings.thread_count
        self._groups = list(self._own_groups(threads, by_start))
        self._threads = threads if self._small else max(1, min(threads, len(self._groups)))
        self._takes_turns = bool(self._small and settings.job and settings.share[1] > 1)
        most = self._threads
        if self._takes_turns:
            most = max(most, min(most * settings.share[1], usable_cores()))
        self._most_threads = most
        swept = sum(run.seconds for run in passes if run.streams_starts) / settings.share[1]
        self._seconds = sum(group.seconds for group in self._groups) + swept or 1.0
        self._lock = threading.Lock()
        self.pool: ThreadPool[Any] = ThreadPool(settings, most)
        self.totals: list[tuple[Pass, int]] = []
        """Once the run has ended: the sum of each thread's yields in each pass."""

    def run(
        self, sink: MatchSink | None = None, per_start: PerStart | None = None
    ) -> Generator[Any, None, None]:
        """Yields whatever `sink` hands over to the pool."""
        queue: TaskQueue[TaskGroup] = TaskQueue()
        if self._small:
            yield from self._run_in_waves(self._small, queue, sink, per_start)
            return
        tables = (StepTables if self._reader.change else SharedTables)(self._reader)
        queue.fill(iter([self._groups]))
        yield from self.pool.run(lambda: self._run_thread(queue, tables, sink, per_start))

    def finish(self, sink: MatchSink | None = None, per_start: PerStart | None = None) -> None:
        """Runs to the end, for a caller to whom nothing is handed over."""
        for _ in self.run(sink, per_start):
            pass

    def _own_groups(self, threads: int, by_start: bool) -> Iterator[TaskGroup]:
        """The groups of this share. The shares take the search's groups in turn."""
        share, shares = self._settings.share
        dealt = 0
        for run in self._passes:
            if run.streams_starts:
                continue  # The sweep makes its own groups.
            small = self._small
            workers = shares if shares > 1 or (small and small.runs_in_waves(run)) else threads
            # A wave cannot be larger than its group, so a small cache wants few groups.
            wanted = 2 * workers - 1 if small else group_count(run.seconds, workers)
            splits = run.kernel.spec.splits
            if by_start and shares > 1:
                wanted, splits, dealt = group_count(0, workers), False, 0
            if run.kernel.spec.is_joint:
                wanted = 1
            for group in group_tasks(run, wanted, workers, self._settings.split, splits=splits):
                if dealt % shares == share:
                    yield group
                dealt += 1

    def _run_in_waves(
        self,
        cache: SmallCache,
        queue: TaskQueue[TaskGroup],
        sink: MatchSink | None,
        per_start: PerStart | None,
    ) -> Generator[Any, None, None]:
        from benu_core._engine.turns import POLL_SECONDS, taking_turn

        settings, numbers, has_ended = self._settings, itertools.count(), threading.Event()

        def threads() -> int:
            return min(self._threads * tasks_in_line(), self._most_threads)

        def work() -> None:
            # A further thread starts only once a task waits for its turn, and so has idle cores.
            number = next(numbers)
            while number >= threads() and not has_ended.wait(POLL_SECONDS):
                pass
            try:
                if not has_ended.is_set():
                    self._run_thread(queue, None, sink, per_start)
            finally:
                has_ended.set()

        turn: AbstractContextManager[Callable[[], int]] = nullcontext(lambda: 1)
        if self._takes_turns and settings.job:
            turn = taking_turn(settings.job, partial(stop_if_due, settings.started()))
        with turn as tasks_in_line:
            pool = self.pool
            queue.fill(
                cache.waves(self._groups, settings.share, queue, threads, lambda: pool.is_stopped)
            )
            try:
                yield from self.pool.run(work)
            finally:
                # The queue and the cache refer to each other, which would keep the cache's memory.
                queue.fill(iter(()))

    def _run_thread(
        self,
        queue: TaskQueue[TaskGroup],
        whole: WholeTables | None,
        sink: MatchSink | None,
        per_start: PerStart | None,
    ) -> None:
        worker, small = None, self._small
        try:
            with closing(queue.take(lambda: self.pool.is_stopped)) as groups:
                for group in groups:
                    run = group.run
                    if worker is None or worker.run is not run:
                        self._retire(worker)
                        tables = small.tables(run) if small else whole
                        assert tables is not None
                        bounds = self._reader.bounds
                        worker = Worker(run, bounds, tables, self.pool, sink, self._credits)
                        if whole and not self._is_partial:
                            self._preload(run, whole)
                    with small.holding(group) if small else nullcontext():
                        self._search(worker, group, per_start)
        finally:
            self._retire(worker)

    def _search(self, worker: Worker, group: TaskGroup, per_start: PerStart | None) -> None:
        starts, totals = group.starts(), None
        if per_start:
            totals = np.zeros((len(starts), group.run.kernel.spec.total_words), np.uint64)
        worker.search(starts, group.part, group.parts, totals)
        if self._is_partial:
            worker.flush()
        if self._credits and self._small:
            # A `ListCache` serves a thread only while it holds a group.
            worker.settle()
        if not self.pool.is_stopped:
            with self._lock:
                if per_start and totals is not None:
                    per_start(group.run, starts, totals)
                self.pool.fraction_done += group.seconds / self._seconds

    def _preload(self, run: Pass, tables: WholeTables) -> None:
        """Loads in bulk what the pass is sure to ask for."""
        if run.plan.is_pinned or isinstance(run.plan.body[0], Backtrack):
            return
        if run.ends is None:
            for source in [source_of(None, run.side)] if run.is_selective else run.sources:
                tables.load_all(source)
        elif self._settings.share[1] == 1:
            for source in run.sources:
                tables.load_some(source, run.ends)

    def _retire(self, worker: Worker | None) -> None:
        if worker:
            if self._credits and not self._small and not self.pool.is_stopped:
                worker.settle()
            if self._credits and not self.pool.is_stopped:
                with self._lock:
                    self._credits.take(worker.run, worker.credits())
            self.totals.append((worker.run, worker.finish()))
            with self._lock:
                self._reader.reads += worker.reads
            # Threads still on this pass hold their own references to its memo tables.
            worker.run.shared_areas.clear()


def _small_cache(reader: Reader, passes: list[Pass], is_partial: bool) -> SmallCache | None:
    """None if the lists fit in the cache, and so do the rows and attributes that are read."""
    budget, room = reader.snapshot.spare_bytes, reader.snapshot.record_bytes
    if budget is None:
        # The general kernel holds on to every list that it has read, so none could be evicted.
        if room is None or any(run.given_areas for run in passes):
            return None
        if reader.record_bytes({source for run in passes for source in run.sources}) <= room:
            return None
        budget = room
    from benu_core._engine.small_cache import SmallCache

    return SmallCache(reader, passes, budget, is_partial=is_partial)
