"""Reading a manifest's or a run's pages, through the cache."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benu_core._arrays import NOTHING, Integers, Mask, from_numpy, take, to_numpy, whole
from benu_core._graph.keys import ends
from benu_core._graph.lists import Lists
from benu_core._graph.snapshot import Direction, Part, Sizes, Traffic, Vertices
from benu_core._ordered import (
    bisect,
    compare,
    distinct_with_places,
    floor_places,
    is_first,
    places_between,
    ranges,
)
from benu_core._store.cells import RowLayout, Words
from benu_core._store.manifest import Section
from benu_core._store.page_cache import CacheFile, Content, SharedCache
from benu_core._store.page_fetching import Fetch, fetch_pages, section_batches, strided
from benu_core._store.patch import locate

_LOOKUP_ROWS = 10_000
"""One lookup in pages costs about as much as decoding this many rows."""
_MAX_HELD_IDS = 1 << 20


class PageBlock(NamedTuple):
    """Some pages in memory, and the run of sorted lookups that they answer."""

    lookups: slice
    pages: Integers
    per_page: Integers
    """How many of the lookups each page answers."""
    offsets: Integers
    """Where each page begins in `words`."""
    words: Words
    shared: bool


class Pages:
    """Vectorised lookups in one set of pages, without the log.

    Vertices, ids and keys must be given in sorted order, so that each page is read once.
    """

    def __init__(
        self,
        sections: Mapping[str, Section],
        layouts: Mapping[str, RowLayout],
        fetch: Fetch,
        admitted: Mapping[str, int],
        file: CacheFile,
        disk_bytes: int,
    ) -> None:
        """The cache file holds the first `admitted` pages of each section."""
        self.sections, self.layouts, self.fetch = sections, layouts, fetch
        self._admitted = admitted
        cached = [(sections[name], count) for name, count in admitted.items()]
        sizes = np.concatenate([section.sizes[:count] for section, count in cached])
        checksums = np.concatenate([section.checksums[:count] for section, count in cached])
        slots = np.cumsum([0, *admitted.values()]).tolist()
        self._first_slot = dict(zip(admitted, slots, strict=False))
        file = replace(file, identity=(file.identity, admitted))
        self._cache = SharedCache(file, sizes, checksums, disk_bytes)
        self._all_ids: pa.Array | None = None
        self._dictionary: tuple[Integers, ...] | None = None
        self._ids_asked = self._numbers_asked = 0
        self._text_before: dict[str, tuple[Sizes, Sizes]] = {}

    def lists(
        self, direction: Direction, vertices: Vertices, traffic: Traffic, part: Part = "whole"
    ) -> Iterator[Lists]:
        firsts = self.sections[direction].firsts
        for block in self._blocks(direction, *_pages_holding(firsts, vertices), traffic, part):
            own, words = vertices[block.lookups], block.words.view(np.uint32)
            places = np.repeat(2 * block.offsets - firsts[block.pages], block.per_page)
            places += own
            starts = np.repeat(2 * block.offsets, block.per_page)
            starts += words[places]
            yield Lists(own, starts, words, block.shared)

    def has_links(self, direction: Direction, keys: Integers, traffic: Traffic) -> Mask:
        vertices, neighbours = (np.ascontiguousarray(half) for half in ends(keys))
        found, done = np.zeros(len(keys), np.bool_), 0
        part: Part = "lower" if (neighbours < vertices).all() else "whole"
        for block in self.lists(direction, vertices, traffic, part):
            own = slice(done, done + len(block.vertices))
            found[own], done = locate(block, neighbours[own])[1], own.stop
        return found

    def by_vertex(
        self, name: str, vertices: NDArray[Any], positions: Sequence[int], traffic: Traffic
    ) -> list[pa.Table]:
        """Some columns of a section that has a row for each vertex."""
        layout, firsts = self.layouts[name], self.sections[name].firsts
        tables = []
        for block in self._blocks(name, *_pages_holding(firsts, vertices), traffic):
            at = np.repeat(block.offsets - firsts[block.pages] * layout.width, block.per_page)
            at += vertices[block.lookups].astype(np.int64) * layout.width
            tables.append(layout.read(block.words, at, positions))
        return tables or [layout.table(layout.empty().select(positions).columns)]

    def user_ids(self, vertices: Vertices, traffic: Traffic) -> pa.Array:
        """The ids of vertices in any order."""
        return take(*self.id_dictionary(vertices, traffic))

    def id_dictionary(self, vertices: Vertices, traffic: Traffic) -> tuple[pa.Array, NDArray[Any]]:
        """Distinct ids, and each vertex's place. Once many were asked for, all stay in memory."""
        count = int(self.sections["ids"].counts.sum())
        self._ids_asked += len(vertices)
        is_cached = self._admitted["ids"] == len(self.sections["ids"])
        if self._all_ids is None and is_cached and self._ids_asked > count // 4:
            self._all_ids = self._read_ids(np.arange(count), traffic)
        if self._all_ids is not None:
            return self._all_ids, vertices
        wanted, places = distinct_with_places(vertices)
        return self._read_ids(wanted, traffic), places

    def text_bytes(self, name: str, vertices: Vertices) -> Sizes:
        """Each vertex's share of a section's text, as if a page's text were spread evenly."""
        if name not in self._text_before:
            section, width = self.sections[name], self.layouts[name].width
            firsts = section.firsts / 2**32 if name == "rows" else section.firsts
            end = (section.lasts[-1:] >> 32 if name == "rows" else section.lasts[-1:]) + 1
            heaps = section.sizes - 8 * width * section.counts
            bounds = np.append(firsts, end if len(end) else 0).astype(np.float64)
            self._text_before[name] = bounds, np.append(0, np.cumsum(heaps)).astype(np.float64)
        bounds, before = self._text_before[name]
        sizes: Sizes = np.interp(vertices + 1, bounds, before) - np.interp(vertices, bounds, before)
        return sizes

    def numbers(self, ids: pa.Array, traffic: Traffic) -> Integers:
        """The vertex that has each id, or -1. Once that has cost as much, all stay in memory."""
        section, layout = self.sections["dictionary"], self.layouts["dictionary"]
        self._numbers_asked += len(ids) + _LOOKUP_ROWS
        is_cached = len(section) == self._admitted["dictionary"] > 0
        may_hold = self._dictionary is None and is_cached and ids.type == pa.int64()
        if may_hold and section.counts.sum() <= min(self._numbers_asked, _MAX_HELD_IDS):
            table = pa.concat_tables(self.batches("dictionary", traffic))
            self._dictionary = tuple(map(to_numpy, table.columns))
        if self._dictionary is not None:
            (known, vertices), wanted = self._dictionary, to_numpy(ids)
            places = np.minimum(known.searchsorted(wanted), len(known) - 1)
            return np.where(known[places] == wanted, vertices[places], -1)
        numbers = np.full(len(ids), -1)
        if len(section):
            pages = floor_places(section.first, ids)
            for block in self._blocks("dictionary", *_runs(pages), traffic):
                words, wanted = block.words, ids[block.lookups]
                at = self._find("dictionary", block, wanted)
                is_found = compare("equal", layout.column(words, at, 0), wanted)
                numbers[block.lookups] = np.where(is_found, words[at + 1], -1)
        return numbers

    def rows_between(
        self, name: str, low: Integers, high: Integers, positions: Sequence[int], traffic: Traffic
    ) -> list[pa.Table]:
        """The rows of one of the KEYED_TABLES that have `low <= key < high`."""
        if not len(self.sections[name]):
            return []
        starts, counts = _pages_between(self.sections[name], low, high)
        bounds = np.repeat(low, counts), np.repeat(high, counts)
        return self._between(name, ranges(starts, counts), *bounds, positions, traffic)

    def keys_between(self, name: str, low: Integers, high: Integers, traffic: Traffic) -> Integers:
        """The same for a section that holds nothing but keys."""
        section, found = self.sections[name], [NOTHING]
        if len(low) < len(section):
            pages = _runs(ranges(*_pages_between(section, low, high)))[0]
        else:
            is_used = high.searchsorted(section.firsts, "right") < low.searchsorted(
                section.lasts, "right"
            )
            pages = np.flatnonzero(is_used)
        for block in self._blocks(name, pages, np.ones_like(pages), traffic):
            starts = high.searchsorted(section.firsts[block.pages], "right").tolist()
            stops = low.searchsorted(section.lasts[block.pages], "right").tolist()
            extents = block.offsets.tolist(), section.counts[block.pages].tolist()
            for offset, count, start, stop in zip(*extents, starts, stops, strict=True):
                keys = block.words[offset : offset + count]
                found.append(keys[places_between(keys, low[start:stop], high[start:stop])])
        return np.concatenate(found)

    def times_between(self, low: int, high: int, traffic: Traffic) -> list[pa.Table]:
        """The keys of the rows with `low <= time < high`. These pages' ranges may overlap."""
        section = self.sections["times"]
        pages = np.flatnonzero((section.firsts < high) & (section.lasts >= low))
        bounds = np.full(len(pages), low), np.full(len(pages), high)
        return self._between("times", pages, *bounds, [1], traffic)

    def count_since(self, time: int) -> int:
        """About how many rows have this time or a later one. It reads no page."""
        section = self.sections["times"]
        first, last = section.firsts.astype(np.float64), section.lasts.astype(np.float64)
        return int(np.clip((last + 1 - time) / (last + 1 - first), 0, 1) @ section.counts)

    def count_between(self, low: Integers, high: Integers) -> int:
        """At most how many edge rows have `low <= key < high`. It reads no page."""
        section = self.sections["rows"]
        return int(section.counts[_runs(ranges(*_pages_between(section, low, high)))[0]].sum())

    def batches(self, name: str, traffic: Traffic) -> Iterator[pa.Table]:
        return section_batches(self.fetch, self.sections[name], self.layouts[name], traffic)

    def _read_ids(self, vertices: NDArray[Any], traffic: Traffic) -> pa.Array:
        return whole(pa.concat_tables(self.by_vertex("ids", vertices, [0], traffic)).column(0))

    def _between(
        self,
        name: str,
        pages: Integers,
        low: Integers,
        high: Integers,
        positions: Sequence[int],
        traffic: Traffic,
    ) -> list[pa.Table]:
        layout, tables = self.layouts[name], []
        for block in self._blocks(name, *_runs(pages), traffic):
            start = self._first_at_least(name, block, low[block.lookups])
            stop = self._first_at_least(name, block, high[block.lookups])
            at = strided(start, (stop - start) // layout.width, layout.width)
            tables.append(layout.read(block.words, at, positions))
        return tables

    def _first_at_least(self, name: str, block: PageBlock, keys: Integers) -> Integers:
        at = self._find(name, block, from_numpy(keys - 1))
        at += (block.words[at] < keys) * self.layouts[name].width
        return at

    def _find(self, name: str, block: PageBlock, keys: pa.Array) -> Integers:
        """In each key's page, the last row whose key is no greater, or else the first row."""
        layout, words = self.layouts[name], block.words
        sizes = self.sections[name].counts[block.pages]
        starts, counts = np.repeat(block.offsets, block.per_page), np.repeat(sizes, block.per_page)
        if keys.type != pa.int64():
            return bisect(
                starts,
                counts,
                lambda at: compare("less_equal", layout.column(words, at, 0), keys),
                layout.width,
            )
        values = to_numpy(keys)
        if sizes.sum() > 8 * len(values):
            return bisect(starts, counts, lambda at: words[at] <= values, layout.width)
        # With many keys to a page, numpy's own search is quicker.
        bounds = pairwise([0, *np.cumsum(block.per_page).tolist()])
        found = [
            words[offset :: layout.width][:size].searchsorted(values[low:high], "right")
            for offset, size, (low, high) in zip(block.offsets, sizes, bounds, strict=True)
        ]
        starts += np.maximum(np.concatenate(found) - 1, 0) * layout.width
        return starts

    def _blocks(
        self, name: str, pages: Integers, per_page: Integers, traffic: Traffic, part: Part = "whole"
    ) -> Iterator[PageBlock]:
        """All cached pages come at once, and the others in blocks while later ones are fetched."""
        section, cache, first_slot = self.sections[name], self._cache, self._first_slot[name]
        layout = self.layouts.get(name)
        cached = int(pages.searchsorted(self._admitted[name]))
        slots = pages[:cached] + first_slot
        fetched = 0

        def fill(missing: Integers) -> Iterator[Content]:
            nonlocal fetched
            fetched += len(missing)
            for block in fetch_pages(self.fetch, section, missing - first_slot, layout, traffic):
                content = block.words.view(np.uint8).data
                yield from (content[a:b] for a, b in pairwise((8 * block.offsets).tolist()))

        if not cache.fill(slots, fill):
            cached = fetched = 0
        traffic.hits += cached - fetched
        traffic.misses += len(pages) - cached + fetched
        done = int(per_page[:cached].sum())
        if cached:
            offsets = cache.offsets[slots] >> 3
            yield PageBlock(
                slice(0, done), pages[:cached], per_page[:cached], offsets, cache.data, True
            )
        if cached == len(pages):
            return
        pages, per_page = pages[cached:], per_page[cached:]
        for own, offsets, words in fetch_pages(self.fetch, section, pages, layout, traffic, part):
            lookups = slice(done, done + int(per_page[own].sum()))
            yield PageBlock(lookups, pages[own], per_page[own], offsets[:-1], words, False)
            done = lookups.stop


def _pages_between(section: Section, low: Integers, high: Integers) -> tuple[Integers, Integers]:
    """For each range of keys: the first page that may hold any, and how many pages may."""
    starts = section.lasts.searchsorted(low)
    return starts, np.maximum(section.firsts.searchsorted(high) - starts, 0)


def _pages_holding(firsts: Integers, vertices: NDArray[Any]) -> tuple[Integers, Integers]:
    """The pages that hold these sorted vertices, and how many of them each holds."""
    if len(vertices) < len(firsts):
        return _runs(firsts.searchsorted(vertices, "right") - 1)
    counts = np.diff(vertices.searchsorted(firsts.astype(vertices.dtype)), append=len(vertices))
    pages = np.flatnonzero(counts)
    return pages, counts[pages]


def _runs(pages: Integers) -> tuple[Integers, Integers]:
    """The distinct values of a sorted array, and how often each occurs."""
    bounds = np.concatenate([is_first(pages).nonzero()[0], [len(pages)]])
    return pages[bounds[:-1]], bounds[1:] - bounds[:-1]
