"""What the sweeps have in common: address tables that are whole before a kernel runs."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray

from benu_core._arrays import Integers
from benu_core._engine.memory import zero_words
from benu_core._engine.passes import Pass
from benu_core._engine.reading import Source
from benu_core._engine.sweeps.streaming import EMPTY_LIST, ListStream
from benu_core._graph.snapshot import Direction, Vertices


class Sweep:
    """`AddressTables` for one pass, which change only between its waves."""

    def __init__(self, run: Pass, stream: ListStream) -> None:
        assert run.schedule
        self._run, self._schedule, self._stream = run, run.schedule, stream
        self._at_start = {
            direction: zero_words(stream.vertices) for direction in self._directions()
        }
        self._far: dict[Direction, Integers] = {}
        self._held: dict[object, list[NDArray[Any]]] = {}
        """The memory that the tables point into."""

    def addresses(self, source: Source) -> Integers:
        view, edges = source
        assert view is not None
        return (self._at_start if edges == "start" else self._far)[view.direction]

    def load(self, source: Source, upcoming: Vertices, pinned: Integers) -> None:
        raise RuntimeError(f"a sweep did not foresee the list of vertex {upcoming[0]}")

    def buffers(self, source: Source) -> list[NDArray[Any]]:
        return [EMPTY_LIST, *(array for arrays in list(self._held.values()) for array in arrays)]

    def _directions(self) -> list[Direction]:
        return list(self._schedule.at_start)
