"""Turning a range of vertices' lists around, by a counting sort that reads them twice."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from benu_core._arrays import Integers
from benu_core._engine.memory import expect_full_use, zero_words
from benu_core._engine.sweeps.code import PARTS
from benu_core._engine.sweeps.streaming import EMPTY, HeldLists, call
from benu_core._graph.lists import PADDING_WORDS
from benu_core._graph.snapshot import Part


class Transposed:
    """An address table that gives, for every vertex, the owners of the lists that have it."""

    def __init__(self, vertices: int) -> None:
        self.table: Integers = zero_words(vertices)
        expect_full_use(self.table)
        self.table[:] = EMPTY
        self.bound = 0
        """No vertex from here on is in any of the lists."""
        self.size = 0
        """The bytes that the lists counted so far will take."""
        self.words: NDArray[Any] = np.empty(0, np.uint32)

    def clear(self) -> None:
        self.table[: self.bound] = EMPTY
        self.bound, self.size, self.words = 0, 0, np.empty(0, np.uint32)

    def count(self, addresses: Integers, part: Part, room: int) -> int:
        """Takes lists until they fill `room`, and gives how many. The last may overrun it."""
        arguments = addresses, len(addresses), PARTS.index(part), self.table, EMPTY
        taken, (*_, left, self.bound) = call("count", *arguments, room, self.bound)
        self.size += room - left
        return taken

    def lay_out(self) -> None:
        # A mapping of its own goes back to the system when it is dropped.
        words = zero_words(self.size // 8 + PADDING_WORDS)
        expect_full_use(words)
        self.words = words.view(np.uint32)
        call("lay out", self.table, self.bound, EMPTY, self.words)

    def append(self, first: int, chunk: HeldLists, part: Part) -> None:
        """The lists that were counted must come again, in the order of their owners."""
        addresses = chunk.addresses
        call("append", addresses, len(addresses), PARTS.index(part), self.table, first)
