"""Where a search finds its lists when they, or its rows, exceed the cache."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext

from benu_core._engine.list_cache import ListCache
from benu_core._engine.passes import Pass
from benu_core._engine.prefetch import Prefetch, prefetch_of
from benu_core._engine.reading import RECORDS, Reader, Source
from benu_core._engine.sweeps.base import Sweep
from benu_core._engine.sweeps.neighbourhoods import NeighbourhoodSweep
from benu_core._engine.sweeps.ranges import GROUPS_PER_THREAD, BlockSweep, NestedLoop, RangeSweep
from benu_core._engine.sweeps.streaming import ListStream
from benu_core._engine.task_queue import TaskQueue
from benu_core._engine.tasks import TaskGroup


class SmallCache:
    """Cuts the passes into waves of tasks, and has each wave's lists at hand before it runs.

    A pass with a schedule is swept. Any other goes through a `ListCache`.
    """

    def __init__(
        self, reader: Reader, passes: Sequence[Pass], budget: int, *, is_partial: bool
    ) -> None:
        self._reader, self._passes, self._budget = reader, passes, budget
        self._prefetches = {run: None if is_partial else _prefetch(run) for run in passes}
        self._tables: dict[Pass, Sweep | ListCache] = {}
        self._threads: Callable[[], int] = lambda: 1

    def runs_in_waves(self, run: Pass) -> bool:
        return self._prefetches[run] is not None

    def tables(self, run: Pass) -> Sweep | ListCache:
        return self._tables[run]

    def holding(self, group: TaskGroup) -> AbstractContextManager[None]:
        """Within the block, all that the group's tasks need besides their wave's is at hand."""
        tables = self._tables[group.run]
        return tables.holding(group) if isinstance(tables, NestedLoop) else nullcontext()

    def waves(
        self,
        groups: Sequence[TaskGroup],
        share: tuple[int, int],
        queue: TaskQueue[TaskGroup],
        threads: Callable[[], int],
        is_stopped: Callable[[], bool],
    ) -> Iterator[list[TaskGroup]]:
        """Sweeps come first, since each gives all its memory back when it ends."""
        self._threads, stream = threads, ListStream(self._reader, self._budget, is_stopped)
        try:
            for run in self._passes:
                if run.schedule and run.streams_starts:
                    kind = BlockSweep if run.schedule.kind == "blocks" else RangeSweep
                    self._tables = {run: (loop := kind(run, stream))}
                    yield from loop.waves(share, threads())
                elif run.schedule and (own := [group for group in groups if group.run is run]):
                    self._tables = {run: (near := NeighbourhoodSweep(run, stream, threads))}
                    for group in _joined(own):
                        for low, high in near.waves(group.places.start, group.places.stop):
                            yield self._regroup(group, low, high - low)
            yield from self._cached([group for group in groups if not group.run.schedule], queue)
        finally:
            self._tables = {}

    def _cached(
        self, groups: Sequence[TaskGroup], queue: TaskQueue[TaskGroup]
    ) -> Iterator[list[TaskGroup]]:
        """The groups that need no prefetching form the first wave."""
        passes = [run for run in self._passes if not run.schedule]
        cache = ListCache(self._reader, queue, self._budget, _lower_halves(passes))
        self._tables = dict.fromkeys(passes, cache)
        if any(
            RECORDS in run.sources and self._prefetches[run] and run.starts is None
            for run in passes
        ):
            cache.keep_records()
        if plain := [group for group in groups if not self._prefetches[group.run]]:
            yield plain
        for group in groups:
            if prefetch := self._prefetches[group.run]:
                first = group.places.start
                for wave in cache.waves(group.starts(), prefetch):
                    yield self._regroup(group, first, len(wave))
                    first += len(wave)

    def _regroup(self, whole: TaskGroup, first: int, size: int) -> list[TaskGroup]:
        """Cuts `size` of the group's tasks, whose lists were fetched together, for all threads."""
        threads = self._threads()
        count = min(size, GROUPS_PER_THREAD * threads if threads > 1 else 1)
        subtasks = [(whole.part, whole.parts)]
        # Only hubs fill a wave with so few start vertices, and their tasks are worth splitting.
        if count < threads and whole.parts == 1 and whole.run.kernel.spec.splits:
            subtasks = [(part, threads) for part in range(threads)]
        seconds = whole.seconds * size / (whole.places.stop - whole.places.start)
        seconds /= count * len(subtasks)
        return [
            TaskGroup(whole.run, slice(first + offset, first + size, count), seconds, part, parts)
            for offset in range(count)
            for part, parts in subtasks
        ]


def _joined(groups: Sequence[TaskGroup]) -> Iterator[TaskGroup]:
    """Neighbouring groups as one, since a wave cannot be larger than its group."""
    last = groups[0]
    for group in groups[1:]:
        if last.parts == group.parts == 1 and last.places.stop == group.places.start:
            places = slice(last.places.start, group.places.stop)
            last = TaskGroup(last.run, places, last.seconds + group.seconds)
        else:
            yield last
            last = group
    yield last


def _prefetch(run: Pass) -> Prefetch | None:
    """What a wave of this pass can fetch ahead, or None if that would not help."""
    if run.is_selective:
        return None
    prefetch = prefetch_of(run.plan.body, run.side, has_records=None in run.kernel.spec.tables)
    return prefetch if prefetch.at_start else None


def _lower_halves(passes: Sequence[Pass]) -> frozenset[Source]:
    """The sources of which no kernel reads more than the lower halves."""
    wholes: set[Source] = set()
    halves: set[Source] = set()
    for run in passes:
        spec = run.kernel.spec
        for view, source in zip(spec.tables, run.sources, strict=True):
            is_half = view is not None and not view.order and spec.reads_only_below(view)
            (halves if is_half else wholes).add(source)
    return frozenset(halves - wholes)
