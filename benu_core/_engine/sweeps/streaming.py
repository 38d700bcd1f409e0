"""Streaming a graph's lists in order, a chunk of vertices at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benu_core._arrays import Integers
from benu_core._engine.memory import address_of
from benu_core._engine.reading import Reader
from benu_core._engine.sweeps.code import compiled
from benu_core._errors import SearchCancelledError
from benu_core._graph.facts import histogram_of
from benu_core._graph.lists import HEADER_WORDS, PADDING_WORDS
from benu_core._graph.snapshot import Direction, Part, Vertices

CHUNK_BYTES = (1 << 18, 1 << 23)
"""A chunk's whole lists take a sixteenth of the budget, within these bounds."""
EMPTY_LIST = np.zeros(HEADER_WORDS + PADDING_WORDS, np.uint32)
EMPTY = address_of(EMPTY_LIST)


@dataclass(frozen=True)
class HeldLists:
    """Some vertices' lists, which stay in place for as long as this is held."""

    addresses: Integers
    memory: list[NDArray[Any]]
    own_bytes: int


class ListStream:
    """Reads lists for a sweep. It cuts the vertices by the sizes that their degrees promise."""

    def __init__(self, reader: Reader, budget: int, is_stopped: Callable[[], bool]) -> None:
        self.budget, self.vertices = budget, reader.snapshot.facts.vertices
        self._reader, self._is_stopped = reader, is_stopped
        degrees, counts = np.array(histogram_of(reader.snapshot.facts), np.int64).reshape(-1, 2).T
        self._firsts = np.append(0, np.cumsum(counts))
        self._bytes = np.append(0, np.cumsum(4 * (degrees + 1 + HEADER_WORDS) * counts))

    def bytes_between(self, low: int, high: int) -> float:
        return float(np.diff(np.interp([low, high], self._firsts, self._bytes))[0])

    def split(self, low: int, high: int, parts: int) -> list[int]:
        """Bounds that cut these vertices into parts of about equal size. Some may be empty."""
        first, last = np.interp([low, high], self._firsts, self._bytes)
        sizes = np.linspace(first, last, parts + 1)[1:-1]
        inner = np.interp(sizes, self._bytes, self._firsts).astype(np.int64).clip(low, high)
        return [low, *inner.tolist(), high]

    def ranges(self, low: int, high: int, least: int = 1) -> Iterator[tuple[int, int]]:
        """The vertices from `low` up to `high`, in chunks."""
        size = min(max(self.budget // 16, CHUNK_BYTES[0]), CHUNK_BYTES[1])
        parts = max(int(self.bytes_between(low, high) // size) + 1, least)
        return (
            (start, stop) for start, stop in pairwise(self.split(low, high, parts)) if start < stop
        )

    def read(self, direction: Direction, part: Part, vertices: Vertices) -> HeldLists:
        if self._is_stopped():
            raise SearchCancelledError("the search was stopped")
        addresses, memory, size = np.empty(len(vertices), np.int64), {}, 0
        is_range = int(vertices[-1]) - int(vertices[0]) < len(vertices)
        for block in self._reader.snapshot.lists(direction, vertices, part):
            if not len(own := block.vertices):
                continue
            if is_range and int(own[-1]) - int(own[0]) < len(own):
                first = int(own[0]) - int(vertices[0])
                places: Any = slice(first, first + len(own))
            else:
                places = vertices.searchsorted(own)
            addresses[places] = address_of(block.words) + 4 * block.starts
            if id(block.words) not in memory and not block.shared:
                size += block.words.nbytes
            memory[id(block.words)] = block.words
        self._reader.count_loads(len(vertices))
        return HeldLists(addresses, list(memory.values()), size)

    def read_range(self, direction: Direction, part: Part, low: int, high: int) -> HeldLists:
        return self.read(direction, part, np.arange(low, high, dtype=np.uint32))


def call(name: str, *arguments: int | NDArray[Any]) -> tuple[int, list[int]]:
    """Runs a routine of `code`. Gives its result, and its arguments as it has left them."""
    words = [address_of(each) if isinstance(each, np.ndarray) else each for each in arguments]
    given = np.array(words, np.int64)
    return compiled(name)(address_of(given), 0, 0, 0, 0, 0), given.tolist()
