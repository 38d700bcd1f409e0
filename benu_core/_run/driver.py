"""Running a search's jobs on threads."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benu_core._graph.snapshot import Vertices
from benu_core._plan.instructions import GetAdj, InSetTest, Neighbourhood, Tally, walk
from benu_core._plan.views import View
from benu_core._run.cache import WorkerCache
from benu_core._run.crew import Crew
from benu_core._run.passes import Pass, Work
from benu_core._run.reading import Reader, Source, source_of
from benu_core._run.settings import Settings, usable_cores
from benu_core._run.tables import SharedTables, Tables
from benu_core._run.tasks import Job, cut_jobs, job_count
from benu_core._run.worker import Sink, Worker

PerStart = Callable[[Pass, Vertices, NDArray[np.uint64]], None]

_WORTH_THREADS = 5e-4
"""Seconds. Less work than this is done sooner than it is shared out."""


class Driver:
    """`totals` holds each piece of work with the sum of its yields, once `run` has ended."""

    def __init__(
        self, reader: Reader, passes: list[Pass], settings: Settings, *, by_start: bool = False
    ) -> None:
        self._reader = reader
        self._passes = passes
        self._settings = settings
        is_brief = sum(run.work.seconds for run in passes) < _WORTH_THREADS
        threads = 1 if is_brief and settings.split is None else settings.thread_count
        self._jobs = deque(self._deal(threads, by_start))
        self._threads = max(1, min(threads, len(self._jobs)))
        self._weight = sum(weight for _, _, weight in self._jobs) or 1.0
        self._shared = SharedTables(reader) if reader.snapshot.spare_bytes is None else None
        self._lock = threading.Lock()
        self.crew: Crew[Any] = Crew(settings, self._threads)
        self.totals: list[tuple[Work, int]] = []

    def run(
        self,
        sink: Sink | None = None,
        per_start: PerStart | None = None,
        *,
        is_partial: bool = False,
    ) -> Generator[Any, None, None]:
        """Yields what `sink` hands over to the crew. A partial search is wanted only in part."""
        yield from self.crew.run(lambda: self._work(sink, per_start, is_partial))
        if self._shared:
            self._shared.release()

    def finish(self, sink: Sink | None = None, per_start: PerStart | None = None) -> None:
        for _ in self.run(sink, per_start):
            pass

    def _deal(self, threads: int, by_start: bool) -> Iterator[tuple[Pass, Job, float]]:
        """Shares take the jobs in turn. With `by_start`, all jobs of a vertex go to one share."""
        share, shares = self._settings.share
        workers = threads if shares == 1 else shares
        dealt = 0
        for run in self._passes:
            work = run.work
            wanted = job_count(work.seconds, workers)
            if self._reader.snapshot.spare_bytes is not None:
                # A wave cannot be larger than its job.
                wanted = 2 * workers - 1
            splits = run.kernel.spec.splits
            if by_start and shares > 1:
                wanted, splits, dealt = job_count(0, workers), False, 0
            jobs = cut_jobs(work.histogram, wanted, workers, self._settings.split, splits=splits)
            for job in jobs:
                if dealt % shares == share:
                    yield run, job, work.seconds / len(jobs)
                dealt += 1

    def _work(self, sink: Sink | None, per_start: PerStart | None, is_partial: bool) -> None:
        tables: Tables = self._shared or self._own_cache()
        worker = None
        try:
            while not self.crew.is_stopped:
                try:
                    run, job, weight = self._jobs.popleft()
                except IndexError:
                    break
                if worker is None or worker.run is not run:
                    self._retire(worker)
                    worker = Worker(run, self._reader.bounds, tables, self.crew, sink)
                    if self._shared and not is_partial:
                        self._preload(run, self._shared)
                for starts in self._waves(run, job, tables, is_partial):
                    totals = None
                    if per_start:
                        totals = np.zeros((len(starts), run.kernel.spec.total_words), np.uint64)
                    worker.search(starts, job.part, job.parts, totals)
                    if is_partial:
                        worker.flush()
                    if self.crew.is_stopped:
                        break
                    with self._lock:
                        if per_start and totals is not None:
                            per_start(run, starts, totals)
                        done = len(starts) / (job.stop - job.first)
                        self.crew.fraction_done += done * weight / self._weight
        finally:
            self._retire(worker)
            if isinstance(tables, WorkerCache):
                with self._lock:
                    self._reader.loads += tables.loads

    def _preload(self, run: Pass, tables: SharedTables) -> None:
        """Fills at once what the pass is sure to ask for."""
        if run.work.ends is None:
            for source in [None] if _is_selective(run) else run.sources:
                tables.load_all(source)
        elif self._settings.share[1] == 1:
            for source in run.sources:
                tables.load_some(source, run.work.ends)

    def _retire(self, worker: Worker | None) -> None:
        if worker:
            self.totals.append((worker.run.work, worker.finish()))
            with self._lock:
                self._reader.reads += worker.reads
            # Threads still on this pass hold their own references to its memo tables.
            worker.run.shared_areas.clear()

    def _waves(self, run: Pass, job: Job, tables: Tables, is_partial: bool) -> Iterator[Vertices]:
        if run.work.starts is None:
            starts = np.arange(job.first, job.stop, dtype=np.uint32)
        else:
            starts = run.work.starts[job.first : job.stop]
        around = next((step for step in run.work.plan.body if isinstance(step, GetAdj)), None)
        if not isinstance(tables, WorkerCache) or not around or is_partial or _is_selective(run):
            yield starts
            return
        for first, stop in tables.waves(
            starts, source_of(around.view, run.work.side), _deeper(run)
        ):
            yield starts[first:stop]

    def _own_cache(self) -> WorkerCache:
        whole: set[Source] = set()
        read: set[Source] = set()
        for run in self._passes:
            spec = run.kernel.spec
            for view, source in zip(spec.tables, run.sources, strict=True):
                is_half = view is not None and not view.order and spec.reads_only_below(view)
                (read if is_half else whole).add(source)
        # Other shares may be running on each of this machine's cores, under the same budget.
        workers = max(self._threads, min(usable_cores(), self._threads * self._settings.share[1]))
        budget = (self._reader.snapshot.spare_bytes or 0) // workers
        return WorkerCache(self._reader, budget, frozenset(read - whole))


def _is_selective(run: Pass) -> bool:
    """Whether a label or condition turns most start vertices away."""
    return any(isinstance(step, InSetTest) and step.target is None for step in run.work.plan.body)


def _deeper(run: Pass) -> list[Source]:
    """The lists that are read at the start vertex's neighbours."""
    views: list[View] = []
    for step in walk(run.work.plan.body):
        if isinstance(step, Neighbourhood):
            views += step.views
        elif isinstance(step, Tally) or (
            isinstance(step, GetAdj) and step not in run.work.plan.body
        ):
            views.append(step.view)
    return list(dict.fromkeys(source_of(view, run.work.side) for view in views))
