"""Cutting lists and tables into pages, and writing them.

An adjacency page holds a range of vertices. Decoded, it is in CSR form: first each list's offset in
the page, in 32-bit words, and then the lists as kernels read them.
"""

from __future__ import annotations

from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa

from benu_core._arrays import Integers, Mask, from_numpy, is_valid, take, to_numpy
from benu_core._graph.snapshot import Vertices
from benu_core._hashing import MIXERS, hash_values
from benu_core._ordered import is_first
from benu_core._store.blobs import Writer
from benu_core._store.cells import RowLayout
from benu_core._store.list_codec import encode_halves
from benu_core._store.manifest import (
    BLOB,
    COUNT,
    ENCODING,
    LAST,
    LIST_FRAME_BYTES,
    LOWER_ITEMS,
    PACKED_LISTS,
    PAGE_NUMBERS,
    SIZE,
    UPPER_BLOB,
    Section,
    join_sections,
)
from benu_core._store.table_codec import compress_page

PAGE_BYTES = 1 << 16
"""Once decoded. A page takes about a third of that in the store."""
BATCH_BYTES = 1 << 23
"""About this much is encoded and written at a time."""
_KEY_HASH_MASK = (1 << 62) - 1


def cuts(
    sizes: Integers, target: int, starts: Mask | None = None, keys: Integers | None = None
) -> list[int]:
    """Bounds that split items into even pieces of about `target` bytes.

    A piece begins wherever `starts` is true, and never between equal `keys`.
    """
    if not len(sizes):
        return [0]
    offsets = np.append(0, np.cumsum(sizes))
    bounds = [0, *([] if starts is None else np.flatnonzero(starts[1:]) + 1), len(sizes)]
    wanted: list[int] = []
    for low, high in pairwise(offsets[bounds].tolist()):
        pieces = max(1, round((high - low) / target))
        wanted += [low + (high - low) * piece // pieces for piece in range(pieces)]
    places = offsets.searchsorted(wanted)
    if keys is not None:
        places = keys.searchsorted(keys[places[places < len(keys)]])
    return sorted({*places.tolist(), len(sizes)})


def write_lists(writer: Writer, vertices: Vertices, keys: Integers) -> Section:
    """Write the lists of sorted `vertices`. No page bridges a gap between them."""
    bases = vertices.astype(np.int64) << 32
    firsts = np.append(keys.searchsorted(bases), len(keys))
    sizes = 4 * np.diff(firsts) + LIST_FRAME_BYTES
    sections = []
    for low, high in pairwise(cuts(sizes, BATCH_BYTES)):
        own, starts, stops = vertices[low:high], firsts[low:high], firsts[low + 1 : high + 1]
        middles = starts[0] + keys[starts[0] : stops[-1]].searchsorted(bases[low:high] | own)
        bounds = cuts(sizes[low:high], PAGE_BYTES, is_first(own - np.arange(len(own))))
        # All lower halves come first, so that one request brings many of them.
        contents = []
        for half in ((starts, middles), (middles, stops)):
            data, ends = encode_halves(keys, *half)
            contents += [data[start:stop].tobytes() for start, stop in pairwise(ends[bounds])]
        section = _section(bounds, from_numpy(own.astype(np.int64)))
        numbers, blobs = section.pages, writer.write(contents)
        numbers[:, BLOB:UPPER_BLOB], numbers[:, UPPER_BLOB:ENCODING] = np.split(np.array(blobs), 2)
        numbers[:, ENCODING] = PACKED_LISTS
        numbers[:, SIZE] = np.add.reduceat(sizes[low:high], bounds[:-1]) + 7 & ~7
        numbers[:, LOWER_ITEMS] = np.add.reduceat(middles - starts, bounds[:-1])
        sections.append(section)
    return join_sections(sections)


def write_table(
    writer: Writer,
    layout: RowLayout,
    table: pa.Table,
    first_vertex: int | None = None,
    starts: Mask | None = None,
    keep_keys_together: bool = False,
) -> Section:
    """Write a table that is sorted by its first column.

    With `first_vertex`, it has a row for each vertex from that one on instead. A page begins at
    each row where `starts` is true.
    """
    sizes = layout.row_sizes(table)
    keys = to_numpy(table.column(0)) if keep_keys_together else None
    sections = []
    for low, high in pairwise(cuts(sizes, BATCH_BYTES, keys=keys)):
        rows, own = table.slice(low, high - low), slice(low, high)
        bounds = cuts(
            sizes[own],
            PAGE_BYTES,
            None if starts is None else starts[own],
            None if keys is None else keys[own],
        )
        column = rows.column(0)
        if first_vertex is not None:
            column = from_numpy(np.arange(low, high) + first_vertex)
        section, pages = _section(bounds, column), layout.encode(rows, bounds)
        contents = list(map(partial(compress_page, layout), pages, section.counts.tolist()))
        section.pages[:, BLOB:UPPER_BLOB] = writer.write(contents)
        section.pages[:, ENCODING] = len(layout.kinds)
        section.pages[:, SIZE] = list(map(len, pages))
        sections.append(section)
    return join_sections(sections)


def times_of(layout: RowLayout, rows: pa.Table) -> tuple[Integers, Integers, Integers]:
    """The time, key and serial of each row whose source is in this table, by rising time."""
    if layout.attributes.get("time") != "time":
        return (np.empty(0, np.int64),) * 3
    column, tags = rows.column(layout.position("time")), to_numpy(rows.column(1))
    chosen = np.flatnonzero(is_valid(column) & (tags & 1 == 1))
    times = to_numpy(column)[chosen]
    order = np.argsort(times)
    chosen = chosen[order]
    return times[order], to_numpy(rows.column(0))[chosen], tags[chosen] >> 1


def key_hashes(values: pa.Array | pa.ChunkedArray) -> Integers:
    """Integers stand for themselves, so that ids which rise with time share few pages."""
    hashes = to_numpy(values) if values.type == pa.int64() else hash_values(values, 0, MIXERS[0])
    masked: Integers = hashes.view(np.int64) & _KEY_HASH_MASK
    return masked


def keys_of(layout: RowLayout, rows: pa.Table, key: str) -> pa.Table:
    """The part of the key index for each row whose source is in this table."""
    tags = to_numpy(rows.column(1))
    chosen = np.flatnonzero(tags & 1)
    hashes = key_hashes(take(rows.column(layout.position(key)), chosen))
    order = np.argsort(hashes)
    columns = hashes[order], tags[chosen[order]] >> 1, to_numpy(rows.column(0))[chosen[order]]
    return layout.table(list(map(from_numpy, columns)))


def _section(bounds: list[int], keys: pa.Array) -> Section:
    """Pages with their counts and keys. The caller fills in their other numbers."""
    places = np.array(bounds)
    numbers = np.zeros((len(bounds) - 1, PAGE_NUMBERS), np.int64)
    numbers[:, COUNT] = np.diff(places)
    if keys.type == pa.int64():
        numbers[:, LAST] = to_numpy(keys)[places[1:] - 1]
    return Section(take(keys, places[:-1]), numbers)
