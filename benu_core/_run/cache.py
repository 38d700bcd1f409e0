"""A worker's own cache of lists, for a graph that does not fit in the shared one.

It holds vertices, not pages, and evicts only during its worker's own fetch, sparing the lists on
the search's stack. Tasks run in waves: all that a wave is sure to read is fetched in one sweep,
so a page travels once per wave rather than once per miss.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benu_core._graph.lists import HEADER_WORDS, PADDING_WORDS, Lists
from benu_core._graph.snapshot import Vertices
from benu_core._ordered import distinct, is_among, ranges
from benu_core._run.memory import address_of, zero_words
from benu_core._run.reading import Reader, Source, list_block
from benu_core._run.records import Block
from benu_core._run.tasks import histogram_of

_ENTRY_BYTES = 28
"""A list's header, and the cache's own note of it."""
_ROW_BYTES = 64
_STARTS_PART, _WAVE_PART, _MISS_PART = 0.15, 0.85, 0.25
"""Of the budget: for a wave's start vertices, for all its lists, and for one miss."""


@dataclass(frozen=True)
class _Held:
    source: Source
    block: Block
    lists: Lists | None = None


class WorkerCache:
    def __init__(self, reader: Reader, budget: int, halves: frozenset[Source]) -> None:
        """Of the `halves`, only the part of each list below its vertex is ever read."""
        self._reader = reader
        self._budget = budget
        self._halves = halves
        self._tables: dict[Source, NDArray[np.int64]] = {}
        self._held: deque[_Held] = deque()
        self._shared: dict[Source, list[_Held]] = {}
        self._used = 0
        self.loads = 0
        degrees, counts = np.array(histogram_of(reader.snapshot.facts), np.int64).reshape(-1, 2).T
        self._degrees, self._run_ends = degrees, np.cumsum(counts)
        ends = np.cumsum(degrees * counts)
        self._lower_shares = ends / ends.max(initial=1)

    def addresses(self, source: Source) -> NDArray[np.int64]:
        if source not in self._tables:
            self._tables[source] = zero_words(self._reader.snapshot.facts.vertices)
        return self._tables[source]

    def load(self, source: Source, upcoming: Vertices, pinned: NDArray[np.int64]) -> None:
        missing = upcoming[self.addresses(source)[upcoming] == 0]
        taken = self._fitting(self._bytes(source, missing), _MISS_PART)
        self._fetch(source, distinct(missing[:taken]), np.append(pinned, upcoming[0]))

    def waves(
        self, starts: Vertices, around: Source, deeper: Sequence[Source]
    ) -> Iterator[tuple[int, int]]:
        """Runs of `starts`, each yielded once its lists and its neighbours' lists are at hand."""
        first, nothing = 0, np.zeros(0, np.int64)
        while first < len(starts):
            ahead = starts[first:][: 1 + self._budget // _ENTRY_BYTES]
            ahead = ahead[: self._fitting(self._bytes(around, ahead), _STARTS_PART)]
            self._keep_only({around: distinct(ahead)}, when_above=1 - _STARTS_PART)
            self._fetch_missing(around, distinct(ahead), nothing)
            count, neighbours = self._wave(ahead, around, deeper)
            wanted = dict.fromkeys(deeper, neighbours)
            # The starts that must wait for a later wave stay too, or they would travel again.
            wanted[around] = distinct(np.append(wanted.get(around, ahead), ahead))
            self._keep_only(wanted, when_above=0)
            for source in deeper:
                self._fetch_missing(source, neighbours, nothing)
            yield first, first + count
            first += count

    def _wave(
        self, ahead: Vertices, around: Source, deeper: Sequence[Source]
    ) -> tuple[int, Vertices]:
        """How many of these starts have neighbours whose lists fit, and those neighbours."""
        places, parts = [np.zeros(0, np.int64)], [np.zeros(0, np.uint32)]
        for held in (*self._held, *self._shared.get(around, ())):
            if held.source == around and held.lists:
                lists = held.lists
                at = np.searchsorted(lists.vertices, ahead).clip(max=len(lists.vertices) - 1)
                inside = np.flatnonzero(lists.vertices[at] == ahead)
                begins = lists.starts[at[inside]]
                lengths = lists.words[begins + (around in self._halves)].astype(np.int64)
                places.append(np.repeat(inside, lengths))
                parts.append(lists.words[ranges(begins + HEADER_WORDS, lengths)])
        # Sorted by neighbour and then by start, so each neighbour's first entry is its first use.
        uses = np.sort(np.concatenate(parts).astype(np.int64) << 31 | np.concatenate(places))
        uses = uses[np.diff(uses >> 31, prepend=-1) != 0]
        neighbours, first_used = (uses >> 31).astype(np.uint32), uses & (2**31 - 1)
        sizes = np.zeros(len(neighbours))
        for source in deeper:
            sizes += self._bytes(source, neighbours) * self._is_private(source, neighbours)
        room = _WAVE_PART - self._bytes(around, ahead).sum() / max(self._budget, 1)
        count = self._fitting(np.bincount(first_used, sizes, len(ahead)), room)
        inside = first_used < count
        return count, neighbours[inside][: self._fitting(sizes[inside], room)]

    def _is_private(self, source: Source, vertices: Vertices) -> NDArray[np.bool_]:
        """Whether a list would count against the budget, as far as is known."""
        private = np.ones(len(vertices), np.bool_)
        for held in self._shared.get(source, ()):
            private &= ~is_among(vertices, held.block.vertices)
        return private

    def _bytes(self, source: Source, vertices: Vertices) -> NDArray[np.float64]:
        """An estimate, from each vertex's place in the degree order."""
        runs = np.searchsorted(self._run_ends, vertices, "right")
        each = 0.0 if source is None else _ROW_BYTES if source[0].order else 4.0
        share = self._lower_shares[runs] if source in self._halves else 1.0
        sizes: NDArray[np.float64] = _ENTRY_BYTES + self._degrees[runs] * each * share
        return sizes

    def _fitting(self, sizes: NDArray[Any], part: float) -> int:
        """How many fit in this part of the budget. One always does."""
        return max(1, int(np.searchsorted(np.cumsum(sizes), self._budget * part, "right")))

    def _fetch_missing(self, source: Source, vertices: Vertices, pinned: NDArray[np.int64]) -> None:
        missing = vertices[self.addresses(source)[vertices] == 0]
        if len(missing):
            self._fetch(source, missing, pinned)

    def _fetch(self, source: Source, vertices: Vertices, pinned: NDArray[np.int64]) -> None:
        if source is None or source[0].order:
            found = (_Held(source, block) for block in self._reader.blocks(source, vertices))
        else:
            found = (self._own(source, lists) for lists in self._reader.lists(*source, vertices))
        for held in found:
            self._evict(self._budget - held.block.own_bytes, pinned)
            self._hold(held)
            self.loads += 0 if held.block.shared else len(held.block.vertices)

    def _own(self, source: Source, lists: Lists) -> _Held:
        """A copy of just these lists, so that the page around them can go."""
        if not lists.shared:
            lengths = lists.words[lists.starts + (source in self._halves)]
            sizes = lengths.astype(np.int64) + HEADER_WORDS
            starts = np.cumsum(sizes) - sizes
            words = np.zeros(int(sizes.sum()) + PADDING_WORDS, np.uint32)
            lists.words.take(ranges(lists.starts, sizes), out=words[:-PADDING_WORDS], mode="clip")
            words[starts] = lengths
            lists = Lists(lists.vertices, starts, words)
        return _Held(source, list_block(lists), lists)

    def _hold(self, held: _Held) -> None:
        block = held.block
        if not len(block.vertices):
            return
        table = self.addresses(held.source)
        is_new = table[block.vertices] == 0
        table[block.vertices[is_new]] = block.addresses[is_new]
        if not block.shared:
            self._held.append(held)
            self._used += block.own_bytes
        elif is_new.any():
            self._shared.setdefault(held.source, []).append(held)

    def _drop(self, held: _Held) -> None:
        table, block = self._tables[held.source], held.block
        table[block.vertices[table[block.vertices] == block.addresses]] = 0
        self._used -= block.own_bytes

    def _evict(self, limit: float, pinned: NDArray[np.int64]) -> None:
        """The oldest go first. A cache smaller than the search's stack overruns, but works."""
        for _ in range(len(self._held)):
            if self._used <= limit:
                break
            held = self._held.popleft()
            offsets = self._tables[held.source][pinned] - address_of(held.block.memory[0])
            if ((offsets >= 0) & (offsets < held.block.memory[0].nbytes)).any():
                self._held.append(held)
            else:
                self._drop(held)

    def _keep_only(self, wanted: dict[Source, Vertices], when_above: float) -> None:
        """Between waves no list is in use, so the wanted ones can move together."""
        for _ in range(len(self._held)):
            if self._used <= self._budget * when_above:
                break
            held = self._held.popleft()
            own = held.block.vertices
            kept = own[is_among(own, wanted.get(held.source, own[:0]))]
            if len(kept) == len(own):
                self._held.append(held)
                continue
            self._drop(held)
            if held.lists:
                self._hold(self._own(held.source, held.lists.select(kept)))
