"""Section 6.1, "Local Database Cache", for a graph that does not fit in the machine's shared one.

This cache belongs to one search, and holds lists by vertex, not pages. All threads use it, so it
changes only while none of their kernels runs, and it never evicts the lists on their stacks. Tasks
run in waves: all that a wave is sure to read is fetched in one sweep, so a page travels once per
wave rather than once per miss.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from benu_core._arrays import NOTHING, Integers
from benu_core._engine.memory import address_of, zero_words
from benu_core._engine.prefetch import Half, Prefetch, SecondHop
from benu_core._engine.reading import RECORDS, Reader, Source, list_entries
from benu_core._engine.records import TableEntries
from benu_core._engine.task_queue import TaskQueue
from benu_core._graph.facts import histogram_of
from benu_core._graph.lists import HEADER_WORDS, PADDING_WORDS, Lists
from benu_core._graph.snapshot import Part, Vertices
from benu_core._ordered import distinct, is_among, ranges

_ENTRY_BYTES = 28
"""A list's header, and the cache's own note of it."""
_ROW_BYTES = 64
_FIRST_STARTS_PART, _WAVE_PART, _MISS_PART = 0.15, 0.95, 0.25
"""Of the budget: for the first wave's start vertices, for all of a wave's lists, and for misses."""
_RECORDS_PART = 0.5
_LEAST_TEXT_BUDGET = 4 << 20
"""A smaller cache loads texts as if it had this size, or each would cost a request of its own."""
_WAVE_LIMIT = 1.25
"""A wave's size is an estimate, and evicting its own lists would cost a request for each."""


@dataclass(frozen=True)
class _Held:
    """Entries that were fetched together, and are evicted together."""

    source: Source
    entries: TableEntries
    lists: Lists | None = None


@dataclass(frozen=True, eq=False)
class _Miss:
    """A paused kernel's request, as `AddressTables.load` takes it."""

    source: Source
    upcoming: Vertices
    pinned: Integers


class _Uses(NamedTuple):
    """The vertices whose lists a wave would read from one source."""

    vertices: Vertices
    first_start: Vertices
    """For each, the index of the first start vertex that needs it."""
    sizes: NDArray[np.float64]

    def among_first(self, count: int) -> _Uses:
        inside = self.first_start < count
        return _Uses(self.vertices[inside], self.first_start[inside], self.sizes[inside])


class ListCache:
    """`AddressTables` within a budget of bytes, evicted oldest first."""

    def __init__(
        self, reader: Reader, queue: TaskQueue[Any], budget: int, halves: frozenset[Source]
    ) -> None:
        """For the sources in `halves`, kernels read only the part of each list below its vertex."""
        self._reader = reader
        self._queue = queue
        self._budget = budget
        self._halves = halves
        self._tables: dict[Source, NDArray[np.int64]] = {}
        self._held: deque[_Held] = deque()
        self._shared: dict[Source, list[_Held]] = {}
        self._used = 0
        self._earliness = zero_words(reader.snapshot.facts.vertices // 2 + 1).view(np.uint32)
        """While a wave is sized: the complement of each vertex's `first_start`, or else zero."""
        degrees, counts = np.array(histogram_of(reader.snapshot.facts), np.int64).reshape(-1, 2).T
        self._degrees, self._run_ends = degrees, np.cumsum(counts)
        totals = np.cumsum(degrees * counts)
        self._lower_shares = totals / totals.max(initial=1)

    def addresses(self, source: Source) -> NDArray[np.int64]:
        if source not in self._tables:
            self._tables.setdefault(source, zero_words(self._reader.snapshot.facts.vertices))
        return self._tables[source]

    def load(self, source: Source, upcoming: Vertices, pinned: Integers) -> None:
        self._queue.pause(_Miss(source, upcoming, pinned), self._serve)

    def buffers(self, source: Source) -> list[NDArray[Any]]:
        everything = (*self._held, *self._shared.get(source, ()))
        return [
            array for held in everything if held.source == source for array in held.entries.memory
        ]

    def keep_records(self) -> None:
        """Holds every vertex's attributes for good, if they take little of the budget.

        They are small and are read everywhere, so evicting them would cost a request for each list.
        """
        if self._reader.record_bytes([RECORDS]) > _RECORDS_PART * self._budget:
            return
        everyone = np.arange(self._reader.snapshot.facts.vertices, dtype=np.uint32)
        for entries in self._reader.entries(RECORDS, everyone):
            self.addresses(RECORDS)[entries.vertices] = entries.addresses
            self._shared.setdefault(RECORDS, []).append(_Held(RECORDS, entries))
            self._budget -= entries.own_bytes

    def waves(self, starts: Vertices, prefetch: Prefetch) -> Iterator[Vertices]:
        """Cuts `starts` into waves, and yields each once the lists that it will read are loaded."""
        for_starts, for_neighbours = _FIRST_STARTS_PART, 0.5 if prefetch.beyond else 1.0
        while len(starts):
            ahead = starts[: 1 + int(self._budget * for_starts) // _ENTRY_BYTES]
            sizes = np.sum([self._bytes(source, ahead) for source in prefetch.at_start], axis=0)
            ahead = ahead[: self._fitting(sizes, for_starts)]
            # The starts that must wait for a later wave stay too, or they would travel again.
            wanted = dict.fromkeys(prefetch.at_start, distinct(ahead))
            self._bring(wanted, evict_above=1 - for_starts)
            room = _WAVE_PART - sizes[: len(ahead)].sum() / max(self._budget, 1)
            needs = {
                source: self._first_uses(source, ahead, halves)
                for source, halves in prefetch.at_neighbours.items()
            }
            count, lists, size = self._wave(len(ahead), needs, room * for_neighbours)
            if prefetch.beyond:
                self._bring(_united(wanted, lists), evict_above=1 - room * for_neighbours)
                near = {source: uses.among_first(count) for source, uses in needs.items()}
                far = {
                    source: self._second_uses(source, ahead, near, hops)
                    for source, hops in prefetch.beyond.items()
                }
                count, lists, size = self._wave(count, near | far, room)
                own = sum(uses.among_first(count).sizes.sum() for uses in near.values())
                for_neighbours = min(1.5 * own / (size + 1) + 0.02, 1.0)
            self._bring(_united(wanted, lists), evict_above=0)
            yield starts[:count]
            # The next wave divides the budget as this one needed it, with some starts to spare.
            own = float(sizes[:count].sum())
            starts, for_starts = starts[count:], min(1.2 * own / (own + size) + 0.02, _WAVE_PART)

    def _serve(self, misses: list[_Miss]) -> None:
        """Loads each missed list, and as many upcoming ones as fit in the share for misses."""
        pinned = np.concatenate([np.append(miss.pinned, miss.upcoming[0]) for miss in misses])
        wanted: dict[Source, list[Vertices]] = {}
        for miss in misses:
            missing = miss.upcoming[self.addresses(miss.source)[miss.upcoming] == 0]
            taken = self._fitting(self._bytes(miss.source, missing), _MISS_PART / len(misses))
            wanted.setdefault(miss.source, []).append(missing[:taken])
        for source, parts in wanted.items():
            self._fetch(source, distinct(np.concatenate(parts)), pinned)

    def _bring(self, wanted: dict[Source, Vertices], evict_above: float) -> None:
        """Loads these lists, after evicting others until `evict_above` of the budget is in use."""
        self._keep_only(wanted, evict_above)
        for source, vertices in wanted.items():
            self._fetch(source, vertices, NOTHING, _WAVE_LIMIT)

    def _wave(
        self, ahead: int, needs: dict[Source, _Uses], room: float
    ) -> tuple[int, dict[Source, Vertices], float]:
        """Sizes a wave so that the lists that it needs fit in `room`, a share of the budget.

        Gives how many of the start vertices `ahead` it takes, the vertices to load from each
        source, and the bytes of their lists.
        """
        by_start = np.zeros(ahead)
        for uses in needs.values():
            by_start += np.bincount(uses.first_start, uses.sizes, ahead)
        count, found = self._fitting(by_start, room), {}
        # Not even one start's neighbours may fit.
        part = room / max(len(needs), 1) if count == 1 else 1
        for source, uses in needs.items():
            inside = uses.among_first(count)
            found[source] = inside.vertices[: self._fitting(inside.sizes, part)]
        return count, found, float(by_start[:count].sum())

    def _first_uses(self, source: Source, ahead: Vertices, halves: frozenset[Half]) -> _Uses:
        """The starts' neighbours in these halves."""
        order = np.argsort(ahead, kind="stable").astype(np.uint32)
        met = []
        for half in halves:
            for lists, places in self._lists_of(half.source, ahead[order]):
                below = lists.words[lists.starts + 1].astype(np.int64)
                lengths = lists.words[lists.starts] - below if half.is_above else below
                firsts = lists.starts + HEADER_WORDS + (below if half.is_above else 0)
                members = lists.words[ranges(firsts, lengths)]
                met.append(self._meet(members, np.repeat(order[places], lengths)))
        return self._uses(source, met)

    def _second_uses(
        self, source: Source, ahead: Vertices, near: dict[Source, _Uses], hops: frozenset[SecondHop]
    ) -> _Uses:
        """The members of those neighbours' lists, along with what `near` needs of this source."""
        met = [self._meet(*near[source][:2])] if source in near else []
        for hop in hops:
            owners = near[hop.source]
            for lists, places in self._lists_of(hop.source, owners.vertices):
                lengths = lists.words[lists.starts].astype(np.int64)
                members = lists.words[ranges(lists.starts + HEADER_WORDS, lengths)]
                starts = np.repeat(owners.first_start[places], lengths)
                if hop.is_above:
                    # Starts rise, so a neighbour's first one is its least, and bounds the least.
                    is_visited = members > ahead[starts]
                    members, starts = members[is_visited], starts[is_visited]
                met.append(self._meet(members, starts))
        return self._uses(source, met)

    def _lists_of(self, source: Source, vertices: Vertices) -> Iterator[tuple[Lists, Integers]]:
        """The lists that are held of these sorted vertices, and their places among those."""
        for held in (*self._held, *self._shared.get(source, ())):
            if held.source == source and (lists := held.lists):
                is_wanted = is_among(lists.vertices, vertices)
                if len(own := lists.vertices[is_wanted]):
                    found = Lists(own, lists.starts[is_wanted], lists.words)
                    yield found, vertices.searchsorted(own)

    def _meet(self, members: Vertices, starts: Vertices) -> Vertices:
        """Notes that these starts need these vertices, and gives those that are new."""
        # Sorting every use instead would take several times the budget.
        new: Vertices = distinct(members[self._earliness[members] == 0])
        np.maximum.at(self._earliness, members, ~starts)
        return new

    def _uses(self, source: Source, met: list[Vertices]) -> _Uses:
        vertices = np.sort(np.concatenate([np.empty(0, np.uint32), *met]))
        first_start = ~self._earliness[vertices]
        self._earliness[vertices] = 0
        sizes = self._bytes(source, vertices) * self._is_private(source, vertices)
        return _Uses(vertices, first_start, sizes)

    def _is_private(self, source: Source, vertices: Vertices) -> NDArray[np.bool_]:
        """Whether a list would count against the budget, as far as is known."""
        private = np.ones(len(vertices), np.bool_)
        for held in self._shared.get(source, ()):
            private &= ~is_among(vertices, held.entries.vertices)
        return private

    def _bytes(self, source: Source, vertices: Vertices) -> NDArray[np.float64]:
        """The size of each vertex's list, estimated from its place in the degree order."""
        runs = np.searchsorted(self._run_ends, vertices, "right")
        each = 0.0 if source.view is None else _ROW_BYTES if source.view.order else 4.0
        share = self._lower_shares[runs] if source in self._halves else 1.0
        sizes: NDArray[np.float64] = _ENTRY_BYTES + self._degrees[runs] * each * share
        text_weight = min(1.0, self._budget / _LEAST_TEXT_BUDGET)
        return sizes + text_weight * self._reader.held_text_bytes(source, vertices)

    def _fitting(self, sizes: NDArray[Any], part: float) -> int:
        """How many of these lists, taken in order, fit in `part` of the budget. At least one."""
        return max(1, int(np.searchsorted(np.cumsum(sizes), self._budget * part, "right")))

    def _fetch(
        self, source: Source, vertices: Vertices, pinned: Integers, limit: float = 1
    ) -> None:
        vertices = vertices[self.addresses(source)[vertices] == 0]
        if not len(vertices):
            return
        if source.view is None or source.view.order:
            found = (_Held(source, entries) for entries in self._reader.entries(source, vertices))
        else:
            part: Part = "lower" if source in self._halves else "whole"
            blocks = self._reader.lists(source.view, source.edges, vertices, part)
            found = (self._own(source, lists) for lists in blocks)
        for held in found:
            self._evict(self._budget * limit - held.entries.own_bytes, pinned)
            self._hold(held)
            self._reader.loads += 0 if held.entries.shared else len(held.entries.vertices)

    def _own(self, source: Source, lists: Lists) -> _Held:
        """A copy of just these lists, so that the page around them can go."""
        if not lists.shared:
            # The header's second word is the length of the lower half.
            lengths = lists.words[lists.starts + (1 if source in self._halves else 0)]
            sizes = lengths.astype(np.int64) + HEADER_WORDS
            starts = np.cumsum(sizes) - sizes
            words = np.zeros(int(sizes.sum()) + PADDING_WORDS, np.uint32)
            lists.words.take(ranges(lists.starts, sizes), out=words[:-PADDING_WORDS], mode="clip")
            words[starts] = lengths
            lists = Lists(lists.vertices, starts, words)
        return _Held(source, list_entries(lists), lists)

    def _hold(self, held: _Held) -> None:
        entries = held.entries
        if not len(entries.vertices):
            return
        table = self.addresses(held.source)
        is_new = table[entries.vertices] == 0
        table[entries.vertices[is_new]] = entries.addresses[is_new]
        if not entries.shared:
            self._held.append(held)
            self._used += entries.own_bytes
        elif is_new.any():
            self._shared.setdefault(held.source, []).append(held)

    def _drop(self, held: _Held) -> None:
        table, entries = self._tables[held.source], held.entries
        table[entries.vertices[table[entries.vertices] == entries.addresses]] = 0
        self._used -= entries.own_bytes

    def _evict(self, limit: float, pinned: Integers) -> None:
        """Evicts the oldest lists down to `limit` bytes. Pinned ones stay, even past the limit."""
        for _ in range(len(self._held)):
            if self._used <= limit:
                break
            held = self._held.popleft()
            offsets = self._tables[held.source][pinned] - address_of(held.entries.memory[0])
            if ((offsets >= 0) & (offsets < held.entries.memory[0].nbytes)).any():
                self._held.append(held)
            else:
                self._drop(held)

    def _keep_only(self, wanted: dict[Source, Vertices], when_above: float) -> None:
        """Evicts all but the wanted lists, until `when_above` of the budget is in use.

        The wanted ones are copied together, which is safe only between waves, when no list is in
        use.
        """
        for _ in range(len(self._held)):
            if self._used <= self._budget * when_above:
                break
            held = self._held.popleft()
            own = held.entries.vertices
            kept = own[is_among(own, wanted.get(held.source, own[:0]))]
            if len(kept) == len(own):
                self._held.append(held)
                continue
            self._drop(held)
            if held.lists:
                self._hold(self._own(held.source, held.lists.select(kept)))


def _united(
    first: dict[Source, Vertices], second: dict[Source, Vertices]
) -> dict[Source, Vertices]:
    united = first | second
    for source in first.keys() & second.keys():
        united[source] = distinct(np.append(first[source], second[source]))
    return united
