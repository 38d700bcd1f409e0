"""A sweep by ranges, which is a block nested loop join.

The cache holds every vertex's neighbours within one range, and all start vertices stream past it.
So the graph is read once for each range, and there are about as many as the cache is too small.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from benu_core._engine.memory import release
from benu_core._engine.passes import Pass
from benu_core._engine.sweeps.base import Sweep
from benu_core._engine.sweeps.streaming import ListStream
from benu_core._engine.sweeps.transposing import Transposed
from benu_core._engine.tasks import TaskGroup
from benu_core._graph.snapshot import Direction, Part

_REVERSE: dict[Direction, Direction] = {"out": "in", "in": "out", "any": "any"}
_RANGE_PART = 0.85
"""Of the budget. The rest is for the chunks of start vertices that stream past."""
_GROUPS_PER_THREAD = 4


class RangeSweep(Sweep):
    def __init__(self, run: Pass, stream: ListStream) -> None:
        super().__init__(run, stream)
        self._blocks = {direction: Transposed(stream.vertices) for direction in self._schedule.far}
        self._far = {direction: block.table for direction, block in self._blocks.items()}

    def waves(self, share: tuple[int, int], threads: int) -> Iterator[list[TaskGroup]]:
        """A wave for each range. Shares divide the ranges, so that no range is built twice."""
        stream, (own, shares) = self._stream, share
        low, high = stream.split(0, stream.vertices, shares)[own : own + 2]
        chunks = list(stream.ranges(0, stream.vertices, _GROUPS_PER_THREAD * threads))
        whole = stream.bytes_between(0, stream.vertices)
        while low < high:
            stop = self._bring(low, high)
            seconds = self._run.seconds * stream.bytes_between(low, stop) / whole / len(chunks)
            if any(block.size for block in self._blocks.values()):
                yield [TaskGroup(self._run, slice(*chunk), seconds) for chunk in chunks]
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

    def _bring(self, low: int, high: int) -> int:
        """Cuts all far lists to a range that begins at `low`, and gives its end."""
        self._clear()
        stream, stop = self._stream, low
        # The members of a range are in the lower halves of the vertices in their own upper halves.
        sources: list[tuple[Transposed, Direction, Part]] = [
            (self._blocks[direction], _REVERSE[direction], "upper" if part == "lower" else "whole")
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
        self._held.clear()
        for block in self._blocks.values():
            block.clear()
