"""The sweeps by blocks and by ranges, which are block nested loop joins.

The cache holds what the plan needs for one range of vertices, and the start vertices stream past.
So the graph is read once for each range, and there are about as many as the cache is too small.
"""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator

from benu_core._engine.memory import release, zero_words
from benu_core._engine.passes import Pass
from benu_core._engine.sweeps.base import Sweep
from benu_core._engine.sweeps.streaming import ListStream
from benu_core._engine.sweeps.transposing import Transposed
from benu_core._engine.tasks import TaskGroup
from benu_core._graph.snapshot import Direction, Part
from benu_core._plan.logical.views import View

_RANGE_PART = 0.85
"""Of the budget. The rest is for the chunks of start vertices that stream past."""
GROUPS_PER_THREAD = 4


class NestedLoop(Sweep, ABC):
    def waves(self, share: tuple[int, int], threads: int) -> Iterator[list[TaskGroup]]:
        """A wave for each range. Shares divide the ranges, so that no range is built twice."""
        stream, (own, shares) = self._stream, share
        low, high = stream.split(0, stream.vertices, shares)[own : own + 2]
        whole = stream.bytes_between(0, stream.vertices)
        while low < high:
            self._clear()
            stop = self._bring(low, high)
            chunks = list(stream.ranges(*self._starts(low, stop), GROUPS_PER_THREAD * threads))
            seconds = self._run.seconds * stream.bytes_between(low, stop) / whole
            subtask = (low, stop) if self._schedule.spec.ranged else (0, 1)
            if chunks:
                yield [
                    TaskGroup(self._run, slice(*chunk), seconds / len(chunks), *subtask)
                    for chunk in chunks
                ]
            low = stop
        self._clear()

    @contextlib.contextmanager
    def holding(self, group: TaskGroup) -> Iterator[None]:
        low, high = group.places.start, group.places.stop
        self._held[low] = []
        for direction, part in self._schedule.at_start.items():
            chunk = self._stream.read_range(direction, part, low, high)
            self._held[low] += chunk.memory
            self._at_start[direction][low:high] = chunk.addresses
        yield
        del self._held[low]
        for table in self._at_start.values():
            release(table, low, high)

    @abstractmethod
    def _bring(self, low: int, high: int) -> int:
        """Holds the far lists for a range that begins at `low`, and gives its end."""

    def _starts(self, low: int, high: int) -> tuple[int, int]:
        """The bounds of the start vertices that may have a match in this range."""
        return 0, self._stream.vertices

    def _clear(self) -> None:
        self._held.clear()


class BlockSweep(NestedLoop):
    """It holds the lists of the range's own vertices."""

    def __init__(self, run: Pass, stream: ListStream) -> None:
        super().__init__(run, stream)
        self._far = {direction: zero_words(stream.vertices) for direction in self._schedule.far}

    def _bring(self, low: int, high: int) -> int:
        stream, size = self._stream, 0
        for table in self._far.values():
            release(table, 0, low)
        for start, stop in stream.ranges(low, high):
            for direction, part in self._schedule.far.items():
                lists = stream.read_range(direction, part, start, stop)
                self._far[direction][start:stop] = lists.addresses
                self._held["far", direction, start] = lists.memory
                size += lists.own_bytes
            if size >= _RANGE_PART * stream.budget:
                return stop
        return high

    def _starts(self, low: int, high: int) -> tuple[int, int]:
        parts, count = {*self._schedule.at_start.values()}, self._stream.vertices
        return low if parts == {"lower"} else 0, high if parts == {"upper"} else count


class RangeSweep(NestedLoop):
    """It holds every vertex's neighbours within the range."""

    def __init__(self, run: Pass, stream: ListStream) -> None:
        super().__init__(run, stream)
        self._blocks = {direction: Transposed(stream.vertices) for direction in self._schedule.far}
        self._far = {direction: block.table for direction, block in self._blocks.items()}

    def _bring(self, low: int, high: int) -> int:
        stream, stop = self._stream, low
        # The members of a range are in the lower halves of the vertices in their own upper halves.
        sources: list[tuple[Transposed, Direction, Part]] = [
            (
                self._blocks[direction],
                View(direction).reversed().direction,
                "upper" if part == "lower" else "whole",
            )
            for direction, part in self._schedule.far.items()
        ]
        for start, end in stream.ranges(low, high):
            held = sum(block.size for block in self._blocks.values())
            room = max(int(_RANGE_PART * stream.budget - held) // len(sources), 1)
            stop = end
            for place, (block, direction, part) in enumerate(sources):
                chunk = stream.read_range(direction, part, start, stop)
                # The first direction settles where the range ends, and the others must follow it.
                stop = start + block.count(chunk.addresses, part, 1 << 62 if place else room)
            if (
                stop < end
                or sum(block.size for block, *_ in sources) >= _RANGE_PART * stream.budget
            ):
                break
        for block, direction, part in sources:
            block.lay_out()
            for start, end in stream.ranges(low, stop):
                block.append(start, stream.read_range(direction, part, start, end), part)
        self._held["far"] = [block.words for block in self._blocks.values()]
        return stop

    def _clear(self) -> None:
        super()._clear()
        for block in self._blocks.values():
            block.clear()
