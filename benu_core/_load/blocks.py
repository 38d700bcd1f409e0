"""The stages that work on edges. A block holds every row of the pairs that hash to it.

So a block can drop repeats by itself, and a hub's edges are spread over all the blocks. It gives
its ids codes of its own. Only its distinct ids travel, and their numbers come back in that order.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benu_core._arrays import Integers, from_numpy, is_valid, take, to_numpy
from benu_core._graph.keys import ends
from benu_core._graph.sorting import slices
from benu_core._load import costs
from benu_core._load.ids import Codes, encoded, parts_by_hash, ranges_of
from benu_core._load.parcels import Columns, Inbox, InputBatch, Parcel, Sending, cut, dealt
from benu_core._ordered import is_first
from benu_core._store.range_writer import repeated_rows

OUT, IN = 1, 2
"""A link's two lowest bits say which arcs it stands for. They are zero without direction."""


@dataclass(frozen=True, order=True)
class Disagreement:
    """Two rows that list one vertex, by their serials, and the first attribute that differs."""

    column: int
    again: int
    first: int


@dataclass(frozen=True)
class BlockReport:
    rows: int = 0
    loops: int = 0
    next_serial: int = 0
    disagreement: Disagreement | None = None


def scatter(blocks: int, sampled_bytes: int, batch: InputBatch) -> Sending[pa.Array]:
    """Send each row to its block. Report one id for each `sampled_bytes` that buckets will hold."""
    serials, *columns = batch.columns
    keys = columns[: 1 + batch.are_edges]
    box = "edges" if batch.are_edges else "vertices"
    yield from dealt(box, parts_by_hash(keys, blocks), batch.columns)
    random, samples = np.random.default_rng(serials[0].as_py()), []
    for ids in keys:
        cost = costs.in_buckets(ids, [] if batch.are_edges else columns[1:])
        count = int(cost / sampled_bytes + random.random())
        samples.append(take(ids, random.integers(0, len(ids), count)))
    return pa.concat_arrays([*samples, keys[0][:1]])


def find_pairs(directed: bool, bounds: pa.Array, inbox: Inbox) -> Sending[BlockReport]:
    """Keep the distinct pairs and the rows to store, and tell the buckets what each id has here."""
    disagreement = yield from _pass_on_vertices(inbox.whole("vertices"), bounds)
    columns = inbox.whole("edges")
    if not columns:
        return BlockReport(disagreement=disagreement)
    serials = to_numpy(columns.pop(0))
    ids, codes = encoded(pa.concat_arrays([columns.pop(0), columns.pop(0)]), bounds)
    sources, targets = np.split(codes, 2)
    loops = int(np.count_nonzero(sources == targets))
    report = BlockReport(len(serials), loops, int(serials.max()) + 1, disagreement)

    keys = _pair_keys(sources, targets, directed)
    ordered = np.sort(keys)
    stored = None if columns else repeated_rows(keys, serials, ordered)
    del keys
    greater, lesser = _distinct_pairs(ordered, directed)
    del ordered
    degrees = np.bincount(greater, minlength=len(ids))
    degrees += np.bincount(lesser >> 2, minlength=len(ids))
    yield Parcel("pairs", inbox.part, [from_numpy(greater), from_numpy(lesser)])
    del greater, lesser

    if stored is not None:
        sources, targets, serials = sources[stored], targets[stored], serials[stored]
    yield Parcel("rows", inbox.part, [*map(from_numpy, (sources, targets, serials)), *columns])
    sizes = costs.of_values(columns, len(serials)) + costs.ROW
    row_bytes = np.bincount(sources, sizes, len(ids)) + np.bincount(targets, sizes, len(ids))
    loads = np.ceil(row_bytes / costs.ROW).astype(np.int64)
    starts = ranges_of(ids, bounds).searchsorted(np.arange(len(bounds) + 1, dtype=np.uint16))
    yield from cut("ids", starts, [ids, from_numpy(degrees), from_numpy(loads)])
    return report


def _pair_keys(sources: Codes, targets: Codes, directed: bool) -> Integers:
    """Each row's greater code, and its lesser code above the bits OUT and IN. A loop gives -1."""
    keys = np.empty(len(sources), np.int64)
    greater, lesser = ends(keys)
    for rows in slices(len(keys)):
        near, far = sources[rows], targets[rows]
        greater[rows], lesser[rows] = np.maximum(near, far), np.minimum(near, far) << 2
        if directed:
            lesser[rows] |= np.where(near > far, np.uint32(OUT), np.uint32(IN))
        keys[rows][near == far] = -1
    return keys


def _distinct_pairs(keys: Integers, directed: bool) -> tuple[Codes, Codes]:
    """The halves of these sorted keys, with one key for each linked pair."""
    keys = keys[keys.searchsorted(0) :]
    keys = keys[is_first(keys)]
    if directed:
        is_new = is_first(keys >> 2)
        keys[:-1][~is_new[1:]] |= IN
        keys = keys[is_new]
    greater, lesser = ends(keys)
    return greater.copy(), lesser.copy()


def _pass_on_vertices(columns: Columns, bounds: pa.Array) -> Sending[Disagreement | None]:
    """Send each vertex's first row to its bucket. Later rows must agree with it."""
    if not columns:
        return None
    import pyarrow.compute as pc

    serials, (ids, codes) = to_numpy(columns[0]), encoded(columns[1], bounds)
    order = np.lexsort((serials, codes))
    is_new = is_first(codes[order])
    firsts, again = order[is_new], order[~is_new]
    yield from dealt("listed", ranges_of(ids, bounds), columns[1:], firsts)
    again = again[np.argsort(serials[again])]
    earlier = firsts[codes[again]]
    for number, column in enumerate(columns[2:]):
        here, there = take(column, again), take(column, earlier)
        differs = ~to_numpy(pc.equal(here, there)) & (is_valid(here) | is_valid(there))
        if differs.any():
            at = differs.argmax()
            return Disagreement(number, int(serials[again[at]]), int(serials[earlier[at]]))
    return None


def link(firsts: Integers, inbox: Inbox) -> Sending[None]:
    """Turn codes into numbers, and send links and rows to the ranges that start at `firsts`."""
    numbers = to_numpy(inbox.whole("numbers")[0])
    if pairs := inbox.whole("pairs"):
        yield from _links(numbers, firsts, pairs)
    if rows := inbox.whole("rows"):
        parts = (firsts.searchsorted(numbers, "right") - 1).astype(np.uint16)
        near, far = (parts[to_numpy(end)] for end in rows[:2])
        rows[:2] = [from_numpy(numbers[to_numpy(end)]) for end in rows[:2]]
        yield from dealt("stored", near, rows)
        crossing = np.flatnonzero(near != far)
        yield from dealt("stored", far[crossing], rows, crossing)


def _links(numbers: Codes, firsts: Integers, pairs: Columns) -> Iterator[Parcel]:
    """Each pair from both of its ends. The vertex, its neighbour and the two bits fill a word."""
    greater, lesser = (to_numpy(pairs.pop(0)) for _ in range(2))
    links = np.empty((2, len(greater)), np.uint64)
    for rows in slices(len(greater)):
        near, far = (numbers[end].astype(np.uint64) for end in (greater[rows], lesser[rows] >> 2))
        arcs = lesser[rows] & 3
        links[0, rows] = near << 33 | far << 2 | arcs
        links[1, rows] = far << 33 | near << 2 | (arcs >> 1 | arcs << 1 & 2)
    del greater, lesser
    ordered = links.ravel()
    ordered.sort()
    starts = np.append(ordered.searchsorted(firsts.astype(np.uint64) << 33), len(ordered))
    for box, part, (column,) in cut("links", starts, [from_numpy(ordered)]):
        own = to_numpy(column)
        is_new = is_first(high := own >> 32)
        # A vertex is sent once, with the length of its run.
        heads: NDArray[np.int64] = np.flatnonzero(is_new)
        runs = [high[heads], np.diff(heads, append=len(own))]
        yield Parcel("runs", part, [from_numpy(values) for values in runs])
        yield Parcel(box, part, [from_numpy(own.astype(np.uint32))])
