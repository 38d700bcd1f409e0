"""Compaction: applying the log to the pages. Only the pages that it touches are rewritten."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from benu_core._arrays import NOTHING, Integers, take_rows, to_numpy
from benu_core._graph.facts import Facts
from benu_core._graph.lists import Lists
from benu_core._graph.snapshot import Direction, Vertices
from benu_core._ordered import (
    distinct,
    floor_places,
    is_among,
    is_first,
    ranges,
    symmetric_difference,
)
from benu_core._store.blobs import Blob, Writer
from benu_core._store.cells import RowLayout
from benu_core._store.delta import by_key, xor_rows
from benu_core._store.manifest import CHANGED, KEYED_TABLES, Section, directions_of, join_sections
from benu_core._store.merging import net_changes, new_ids
from benu_core._store.page_fetching import fetch_pages, fetch_table
from benu_core._store.page_writer import BATCH_BYTES, cuts, write_lists, write_table
from benu_core._store.range_writer import degree_counts
from benu_core._store.record import State
from benu_core._store.snapshot import StoreSnapshot


def compact(snapshot: StoreSnapshot, writer: Writer, widened: Facts | None = None) -> State:
    """The same graph with no runs or log. Its columns take their kinds in `widened`."""
    manifest = _Compaction(snapshot, writer).run(widened or snapshot.facts)
    return replace(with_manifest(snapshot.state, manifest), runs=(), log=())


def with_manifest(state: State, manifest: Blob) -> State:
    moment = max(int(time.time() * 1e6), state.manifest_time + 1)
    return replace(state, manifest=manifest, manifest_time=moment)


class _Compaction:
    """Applies each section's changes a batch at a time, and then writes the manifest.

    Each batch reads the pages that the one before has left, and so it passes the cache by.
    """

    def __init__(self, snapshot: StoreSnapshot, writer: Writer) -> None:
        self._snapshot, self._writer = snapshot, writer
        self._fetch, self._traffic = snapshot.pages.fetch, snapshot.traffic
        self._layouts = snapshot.manifest.layouts
        self._sections = dict(snapshot.manifest.sections)
        self._degrees = Counter(dict(snapshot.facts.degrees))
        state = snapshot.state
        self._retired = [state.manifest, *state.runs, *state.log]
        self._retired += [blob for run in snapshot.runs for blob in run.manifest.blobs()]

    def run(self, widened: Facts) -> Blob:
        facts, layers = self._snapshot.facts, self._snapshot.layers
        for direction in directions_of(facts.directed):
            self._append_lists(direction)
            for changes in net_changes(layers, CHANGED[direction]):
                self._change_lists(direction, to_numpy(changes.column(0)))
        for first, ids in new_ids(layers):
            self._append_ids(first, ids)
        for name in ("dictionary", *KEYED_TABLES):
            for changes in net_changes(layers, name):
                self._change_sorted(name, changes)
        for changes in net_changes(layers, "times"):
            self._change_times(changes)
        facts = replace(widened, degrees=tuple(sorted((+self._degrees).items(), reverse=True)))
        manifest = replace(self._snapshot.manifest, facts=facts, sections=self._sections)
        for name in ("rows", "attributes", "updates"):
            if manifest.layouts[name].attributes != self._layouts[name].attributes:
                self._widen(name, manifest.layouts[name])
        return self._writer.write([manifest.encode()], self._retired)[0]

    def _append_lists(self, direction: Direction) -> None:
        """Give each new vertex an empty list. The last page takes them, so as not to stay small."""
        paged, count = self._snapshot.manifest.facts.vertices, self._snapshot.facts.vertices
        if paged == count:
            return
        last = np.arange(len(self._sections[direction]))[-1:]
        vertices, keys = self._read_lists(direction, last)
        vertices = np.append(vertices, np.arange(paged, count, dtype=np.uint32))
        self._replace(direction, last, [write_lists(self._writer, vertices, keys)])
        if direction == "any":
            self._degrees[0] += count - paged

    def _change_lists(self, direction: Direction, changes: Integers) -> None:
        section = self._sections[direction]
        starts = changes.searchsorted(section.firsts << 32)
        touched, written = np.flatnonzero(np.diff(starts, append=len(changes))), []
        for pages, _ in _groups(section, touched):
            vertices, old = self._read_lists(direction, pages)
            stop = changes.searchsorted(int(vertices[-1]) + 1 << 32)
            keys = symmetric_difference([old, changes[starts[pages[0]] : stop]])
            if direction == "any":
                self._degrees.subtract(degree_counts(vertices, old))
                self._degrees.update(degree_counts(vertices, keys))
            written.append(write_lists(self._writer, vertices, keys))
        self._replace(direction, touched, written)

    def _read_lists(self, direction: Direction, pages: Integers) -> tuple[Vertices, Integers]:
        """The vertices of these pages, and their links."""
        section, keys = self._sections[direction], [NOTHING]
        firsts, counts = section.firsts[pages], section.counts[pages]
        for own, offsets, data in fetch_pages(self._fetch, section, pages, None, self._traffic):
            words, begins = data.view(np.uint32), 2 * offsets[:-1]
            starts = np.repeat(begins, counts[own]) + words[ranges(begins, counts[own])]
            vertices = ranges(firsts[own], counts[own]).astype(np.uint32)
            keys.append(Lists(vertices, starts, words).keys().view(np.int64))
        return ranges(firsts, counts).astype(np.uint32), np.concatenate(keys)

    def _append_ids(self, first: int, ids: pa.Table) -> None:
        last = np.arange(len(self._sections["ids"]))[-1:]
        old = self._read_table("ids", last)
        table, layout = pa.concat_tables([old, ids]), self._layouts["ids"]
        self._replace("ids", last, [write_table(self._writer, layout, table, first - len(old))])

    def _change_sorted(self, name: str, changes: pa.Table) -> None:
        """For the dictionary and the KEYED_TABLES, which identify a row by its second column."""
        section, layout = self._sections[name], self._layouts[name]
        owners = _page_of(section, changes)
        touched = distinct(owners) if len(section) else NOTHING
        written, done = [], 0
        for pages, is_last in _groups(section, touched):
            stop = len(changes) if is_last else int(owners.searchsorted(pages[-1], "right"))
            old = self._read_table(name, pages)
            table = by_key(xor_rows([old, changes.slice(done, stop - done)]))
            done = stop
            # A new page's range of keys must not span an old page that stays.
            places = _page_of(section, table)
            starts = is_first(places - pages.searchsorted(places))
            is_keyed = name in KEYED_TABLES
            written.append(write_table(self._writer, layout, table, None, starts, is_keyed))
        self._replace(name, touched, written)

    def _change_times(self, changes: pa.Table) -> None:
        section, layout = self._sections["times"], self._layouts["times"]
        times, serials = to_numpy(changes.column(0)), to_numpy(changes.column(2))
        is_touched = times.searchsorted(section.firsts) < times.searchsorted(section.lasts, "right")
        is_touched[-1:] = True  # Appending to the last page keeps it from staying small.
        touched, written = np.flatnonzero(is_touched), []
        logged, gone = np.sort(serials), [NOTHING]
        for pages, is_last in _groups(section, touched):
            table = self._read_table("times", pages)
            old = to_numpy(table.column(2))
            is_gone = is_among(old, logged)
            gone.append(old[is_gone])
            table = take_rows(table, np.flatnonzero(~is_gone))
            if is_last:
                is_new = ~is_among(serials, np.sort(np.concatenate(gone)))
                table = pa.concat_tables([table, take_rows(changes, np.flatnonzero(is_new))])
            written.append(write_table(self._writer, layout, by_key(table)))
        self._replace("times", touched, written)

    def _widen(self, name: str, layout: RowLayout) -> None:
        section, written = self._sections[name], []
        every_page, is_keyed = np.arange(len(section)), name in KEYED_TABLES
        for pages, _ in _groups(section, every_page) if len(section) else ():
            table = self._read_table(name, pages).cast(layout.empty().schema)
            first = None if is_keyed else int(section.firsts[pages[0]])
            written.append(write_table(self._writer, layout, table, first, None, is_keyed))
        self._replace(name, every_page, written)

    def _read_table(self, name: str, pages: Integers) -> pa.Table:
        section, layout = self._sections[name], self._layouts[name]
        return fetch_table(self._fetch, section, pages, layout, self._traffic)

    def _replace(self, name: str, pages: Integers, written: list[Section]) -> None:
        section = self._sections[name]
        self._retired += section.blobs(pages)
        self._sections[name] = join_sections([section.without(pages), *written])


def _page_of(section: Section, table: pa.Table) -> Integers:
    """The page where each row's key belongs."""
    if not len(section):
        return np.zeros(len(table), np.int64)
    return floor_places(section.first, table.column(0))


def _groups(section: Section, pages: Integers) -> Iterator[tuple[Integers, bool]]:
    """The pages in one or more groups of bounded size, each with whether it is the last."""
    bounds = cuts(section.sizes[pages], BATCH_BYTES) if len(pages) else [0, 0]
    for low, high in pairwise(bounds):
        yield pages[low:high], high == len(pages)
