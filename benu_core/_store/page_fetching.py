"""Fetching a section's pages, and decoding them into the form that searches read."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from benu_core._arrays import Integers
from benu_core._graph.lists import PADDING_WORDS
from benu_core._graph.snapshot import Part, Traffic
from benu_core._ordered import ranges
from benu_core._store.blobs import Blob
from benu_core._store.cells import RowLayout, Words
from benu_core._store.list_codec import READ_AHEAD, decode_lists
from benu_core._store.manifest import UNCOMPRESSED, Section
from benu_core._store.page_writer import BATCH_BYTES, cuts
from benu_core._store.table_codec import copy_page, expand_page

BLOCK_BYTES = 1 << 21
"""Pages are decoded about this much at a time."""

Fetch = Callable[[Sequence[Blob], Traffic], Iterator[bytes]]


class DecodedPages(NamedTuple):
    places: slice
    """Which of the pages that were asked for these are."""
    offsets: Integers
    """Where each begins in `words`, and where the last one ends."""
    words: Words


def fetch_pages(
    fetch: Fetch,
    section: Section,
    pages: Integers,
    layout: RowLayout | None,
    traffic: Traffic,
    part: Part = "whole",
) -> Iterator[DecodedPages]:
    """A block at a time, while later ones are fetched. Pages of lists have no layout."""
    sizes = section.part_sizes(pages, part)
    is_plain = section.encodings[pages] == UNCOMPRESSED
    wants_first = is_plain | (part != "upper")
    wants_upper = ~is_plain & (layout is None and part != "lower")
    blocks = [slice(*bounds) for bounds in pairwise(cuts(sizes, BLOCK_BYTES))]
    blobs: list[Blob] = []
    for own in blocks:
        blobs += section.first_blobs(pages[own][wants_first[own]])
        blobs += section.upper_blobs(pages[own][wants_upper[own]])
    contents = fetch(blobs, traffic)
    for own in blocks:
        offsets = np.append(0, np.cumsum(sizes[own]) >> 3)
        words = np.empty(offsets[-1] + PADDING_WORDS // 2, np.int64)
        wanted = np.stack([wants_first[own], wants_upper[own]])
        stored = list(islice(contents, int(wanted.sum())))
        if layout is not None:
            for place in np.flatnonzero(~is_plain[own]).tolist():
                page, out = pages[own][place], words[offsets[place] : offsets[place + 1]]
                rows, columns = int(section.counts[page]), int(section.encodings[page])
                expand_page(layout, stored[place], rows, columns, out)
        elif not is_plain[own].all():
            data = np.frombuffer(b"".join([*stored, READ_AHEAD]), np.uint8)
            halves = np.zeros(wanted.shape, np.int64)
            halves[wanted] = data.ctypes.data + np.cumsum([0, *map(len, stored[:-1])])
            places = section.firsts[pages[own]], section.counts[pages[own]]
            tasks = np.column_stack([*halves, *places, words.ctypes.data + 8 * offsets[:-1]])
            decode_lists(tasks[~is_plain[own]])
        # These come last, since decoding a page may overwrite the start of the next.
        ranks = np.cumsum(wanted[0]) - 1
        for place in np.flatnonzero(is_plain[own]).tolist():
            out, rows = (
                words[offsets[place] : offsets[place + 1]],
                section.counts[pages[own][place]],
            )
            copy_page(layout, stored[ranks[place]], int(rows), out)
        yield DecodedPages(own, offsets, words)


def fetch_table(
    fetch: Fetch, section: Section, pages: Integers, layout: RowLayout, traffic: Traffic
) -> pa.Table:
    """All rows of these pages. It passes the cache by, as suits pages that are read once."""
    tables = [layout.empty()]
    for block in fetch_pages(fetch, section, pages, layout, traffic):
        at = strided(block.offsets[:-1], section.counts[pages[block.places]], layout.width)
        tables.append(layout.read(block.words, at))
    return pa.concat_tables(tables)


def section_batches(
    fetch: Fetch, section: Section, layout: RowLayout, traffic: Traffic
) -> Iterator[pa.Table]:
    """A whole section in order, in parts of bounded size."""
    for low, high in pairwise(cuts(section.sizes, BATCH_BYTES)):
        yield fetch_table(fetch, section, np.arange(low, high), layout, traffic)


def strided(starts: Integers, counts: Integers, stride: int) -> Integers:
    return np.repeat(starts, counts) + stride * ranges(np.zeros_like(starts), counts)
