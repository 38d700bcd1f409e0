"""A sweep by neighbourhoods.

The cache holds a wave's start vertices, and all their neighbours' lists stream past once. Of each,
only the part within those starts' neighbourhoods is kept, which is most often nothing.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from numpy.typing import NDArray

from benu_core._arrays import Integers
from benu_core._engine.memory import address_of, release, zero_words
from benu_core._engine.passes import Pass
from benu_core._engine.sweeps.base import Sweep
from benu_core._engine.sweeps.code import PARTS
from benu_core._engine.sweeps.streaming import EMPTY, HeldLists, ListStream, call
from benu_core._engine.sweeps.transposing import Transposed
from benu_core._graph.lists import HEADER_WORDS, PADDING_WORDS
from benu_core._graph.snapshot import Direction, Part, Vertices

_WAVE_PART = 0.9
"""Of the budget. The rest is for the chunks that stream past."""
_MARGIN = 1.4
"""A wave expects to keep this much more for each start than the one before did."""


class NeighbourhoodSweep(Sweep):
    def __init__(self, run: Pass, stream: ListStream, threads: Callable[[], int]) -> None:
        super().__init__(run, stream)
        self._threads = threads
        self._starts_of = Transposed(stream.vertices)
        # The last direction's lists take the place of the transposed ones, which saves a table.
        *others, last = self._schedule.far
        self._far = {direction: zero_words(stream.vertices) for direction in others}
        self._far[last] = self._starts_of.table
        self._for_starts = _WAVE_PART * stream.budget / 2
        self._kept, self._lock = 0, threading.Lock()
        self._scratch = threading.local()

    def waves(self, low: int, high: int) -> Iterator[tuple[int, int]]:
        """Cuts these start vertices into waves, and yields each once its lists are at hand."""
        room, end = _WAVE_PART * self._stream.budget, high
        while low < high:
            stop, held = self._bring_starts(low, end)
            # A single start's neighbourhood is held whatever its size.
            if self._bring_neighbours(max(room - held, 0) if stop > low + 1 else np.inf):
                yield low, stop
                self._for_starts = room * held / (held + _MARGIN * self._kept + 1)
                for table in self._at_start.values():
                    release(table, low, stop)
                low, end = stop, high
            else:
                end = (low + stop) // 2
        self._clear()

    @property
    def _neighbours(self) -> tuple[Direction, Part]:
        """The lists that have all the neighbours that the plan visits."""
        directions, parts = list(self._schedule.at_start), {*self._schedule.at_start.values()}
        direction = directions[0] if len(directions) == 1 else "any"
        return direction, parts.pop() if len(parts) == 1 else "whole"

    def _directions(self) -> list[Direction]:
        return list({**self._schedule.at_start, self._neighbours[0]: None})

    def _bring_starts(self, low: int, high: int) -> tuple[int, int]:
        """Holds the lists of as many starts as fit, both ways round. Gives their end and size."""
        self._clear()
        (own, part), starts_of = self._neighbours, self._starts_of
        parts, stop, size, chunks = {**self._schedule.at_start, own: part}, low, 0, []
        for start, end in self._stream.ranges(low, high):
            found = {way: self._stream.read_range(way, parts[way], start, end) for way in parts}
            room = max(int(self._for_starts) - size - starts_of.size, 1)
            stop = start + starts_of.count(found[own].addresses, part, room)
            for direction, chunk in found.items():
                self._held[direction, start] = chunk.memory
                self._at_start[direction][start:stop] = chunk.addresses[: stop - start]
                size += chunk.own_bytes * (stop - start) // (end - start)
            chunks.append((start, HeldLists(found[own].addresses[: stop - start], [], 0)))
            if stop < end or size + starts_of.size >= self._for_starts:
                break
        starts_of.lay_out()
        for start, chunk in chunks:
            starts_of.append(start, chunk, part)
        return stop, size + starts_of.size

    def _bring_neighbours(self, room: float) -> bool:
        """False if what must be kept of their lists exceeds `room`."""
        self._kept, chunks = 0, self._stream.ranges(0, self._starts_of.bound)
        with ThreadPoolExecutor(self._threads(), "benu") as pool:
            return all(pool.map(partial(self._cut, room), chunks))

    def _cut(self, room: float, chunk: tuple[int, int]) -> bool:
        low, high = chunk
        vertices = np.flatnonzero(self._starts_of.table[low:high] != EMPTY).astype(np.uint32)
        vertices += low
        for direction, part in self._schedule.far.items():
            if len(vertices) and self._kept <= room:
                lists = self._stream.read(direction, part, vertices)
                words, places = self._within_neighbourhoods(vertices, lists, part)
                addresses = np.where(places < 0, EMPTY, address_of(words) + 4 * places)
                self._far[direction][vertices] = addresses
                with self._lock:
                    self._held["far", direction, low] = [words]
                    self._kept += words.nbytes
        return self._kept <= room

    def _within_neighbourhoods(
        self, vertices: Vertices, lists: HeldLists, part: Part
    ) -> tuple[NDArray[np.uint32], Integers]:
        scratch, count = self._scratch, self._stream.vertices
        if not hasattr(scratch, "marks"):
            scratch.marks, scratch.common = zero_words(count // 8 + 1), zero_words(count // 2 + 1)
        most = sum(map(len, lists.memory)) + HEADER_WORDS * len(vertices) + PADDING_WORDS
        out, places = np.empty(most, np.uint32), np.empty(len(vertices), np.int64)
        own, own_part = self._neighbours
        written, _ = call(
            "cut",
            *(vertices, len(vertices), lists.addresses, PARTS.index(part)),
            *(self._starts_of.table, self._at_start[own], PARTS.index(own_part)),
            *(scratch.marks, scratch.common, out, places),
        )
        return out[: written + PADDING_WORDS].copy(), places

    def _clear(self) -> None:
        self._held.clear()
        self._starts_of.clear()
