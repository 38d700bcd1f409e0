"""A uniform sample of the matches, taken while all of them are listed."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from benu_core._arrays import Integers
from benu_core._collect.collector import Collector
from benu_core._engine.search import Search
from benu_core._engine.worker import MatchColumns
from benu_core._hashing import hash_columns
from benu_core._plan.program import Program

Ranks = NDArray[np.uint64]


@dataclass
class MatchSample(Collector[tuple[Ranks, Integers], Integers]):
    """The matches with the least seeded hashes, which are the same in whatever order they come.

    They are given as the `columns` of MatchColumns.
    """

    size: int
    seed: int

    goal = "list"

    def collect(self, search: Search) -> tuple[Ranks, Integers]:
        pattern = search.program.pattern
        least = _LeastRanked(self.size, self.seed, pattern.size + len(pattern.named_edges))
        search.visit(least.add)
        return least.trimmed()

    def merge(self, program: Program, parts: Iterator[tuple[Ranks, Integers]]) -> Integers:
        ranks, columns = zip(*parts, strict=True)
        return np.concatenate(columns, axis=1)[:, np.argsort(np.concatenate(ranks))[: self.size]]


class _LeastRanked:
    """Holds at most about twice `size` matches."""

    def __init__(self, size: int, seed: int, width: int) -> None:
        self._size = size
        self._salt = int(np.random.default_rng(seed).integers(2**63))
        self._ranks = [np.empty(0, np.uint64)]
        self._columns = [np.empty((width, 0), np.int64)]
        self._held = 0
        self._cutoff = np.uint64(2**64 - 1)
        self._lock = threading.Lock()

    def add(self, rows: MatchColumns) -> None:
        ranks = hash_columns(rows.columns, self._salt)
        kept = np.flatnonzero(ranks <= self._cutoff)
        if len(kept):
            with self._lock:
                self._ranks.append(ranks[kept])
                self._columns.append(rows.columns[:, kept])
                self._held += len(kept)
                if self._held > 2 * self._size:
                    self._cutoff = self.trimmed()[0][-1]

    def trimmed(self) -> tuple[Ranks, Integers]:
        ranks = np.concatenate(self._ranks)
        order = np.argsort(ranks)[: self._size]
        columns = np.ascontiguousarray(np.concatenate(self._columns, axis=1)[:, order])
        self._ranks, self._columns, self._held = [ranks[order]], [columns], len(order)
        return self._ranks[0], columns
