"""Finding neighbours in lists, and laying the log's changes over lists."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benu_core._graph.lists import HEADER_WORDS, PADDING_WORDS, Lists, ranges
from benu_core._graph.snapshot import Vertices
from benu_core._store.keys import Integers, Mask, bisect, ends, is_first
from benu_core._store.paging import cuts

PATCH_WORDS = 1 << 17
"""Lists are rebuilt about this much at a time, which keeps the work in the processor's cache."""
_LONG_STRETCH = 48


def locate(block: Lists, neighbours: Vertices) -> tuple[Integers, Mask]:
    """For each list and its one of `neighbours`: the word where it belongs, and if it is there."""
    words, below = block.words, block.words[1:][block.starts]
    is_above = neighbours > block.vertices
    starts = block.starts + HEADER_WORDS + below * is_above
    counts = np.where(is_above, words[block.starts] - below, below).astype(np.int64)
    places = bisect(starts, counts, lambda at: words.take(at) <= neighbours)
    found, has_any = words[places], counts > 0
    places += (found < neighbours) & has_any
    return places, (found == neighbours) & has_any


def patched(block: Lists, toggles: Integers) -> Iterator[Lists]:
    """The block's lists with these sorted keys toggled. Unchanged lists are not copied."""
    owners, neighbours = map(np.ascontiguousarray, ends(toggles))
    firsts = np.flatnonzero(is_first(owners))
    vertices, starts = owners[firsts], block.starts
    if len(vertices) < len(block.vertices):
        places = block.vertices.searchsorted(vertices)
        others = np.delete(block.vertices, places), np.delete(starts, places)
        yield Lists(*others, block.words, block.shared)
        starts = starts[places]
    bounds = np.append(firsts, len(toggles))
    counts = np.diff(bounds)
    for low, high in pairwise(cuts(block.words[starts] + HEADER_WORDS + 4 * counts, PATCH_WORDS)):
        old = Lists(vertices[low:high], starts[low:high], block.words)
        yield _rebuilt(old, counts[low:high], neighbours[bounds[low] : bounds[high]])


def _rebuilt(old: Lists, counts: Integers, neighbours: Vertices) -> Lists:
    """Copy the stretches between the changes. Each list has `counts` of the `neighbours`."""
    owners = np.repeat(old.vertices, counts)
    places, is_there = locate(Lists(owners, np.repeat(old.starts, counts), old.words), neighbours)
    growth = 1 - 2 * is_there.astype(np.int64)
    firsts = np.cumsum(counts) - counts
    # A stretch starts at each list's header and at each change. After a deletion it starts one
    # word later, and at an insertion one word earlier, which makes room for the newcomer.
    heads = firsts + np.arange(len(counts))
    changes = np.arange(1, len(places) + 1) + np.repeat(np.arange(len(counts)), counts)
    begins, stops = np.empty((2, len(heads) + len(changes)), np.int64)
    begins[heads], begins[changes] = old.starts, places - growth
    stops[changes - 1] = places
    stops[heads + counts] = old.starts + HEADER_WORDS + old.words[old.starts]
    lengths = stops - begins
    offsets = np.cumsum(lengths) - lengths

    words, starts = _copied(old.words, begins, lengths), offsets[heads]
    words[offsets[changes[~is_there]]] = neighbours[~is_there]
    words[starts] = words[starts] + np.add.reduceat(growth, firsts)
    words[starts + 1] = words[starts + 1] + np.add.reduceat(growth * (neighbours < owners), firsts)
    return Lists(old.vertices, starts, words)


def _copied(words: NDArray[np.uint32], begins: Integers, lengths: Integers) -> NDArray[np.uint32]:
    size = int(lengths.sum())
    if size > _LONG_STRETCH * len(lengths):
        stretches = map(slice, begins.tolist(), (begins + lengths).tolist())
        parts: list[Any] = [*map(words.data.__getitem__, stretches), bytes(4 * PADDING_WORDS)]
        return np.frombuffer(bytearray().join(parts), np.uint32)
    copy = np.zeros(size + PADDING_WORDS, np.uint32)
    words.take(ranges(begins, lengths), out=copy[:size], mode="clip")
    return copy
