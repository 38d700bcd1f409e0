"""Users' ids, be they integers or texts, as hashes and as small codes."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benu_core._arrays import Integers, from_numpy, take, text_buffers, to_numpy
from benu_core._graph.sorting import slices
from benu_core._ordered import floor_places, is_first, sort_order

Codes = NDArray[np.uint32]
Hashes = NDArray[np.uint64]

_MIX = np.uint64(0x9E3779B97F4A7C15)
_HASHED_BYTES = 1024
"""Of a longer text, only this much of its start is hashed, and its end."""
_WORTH_COMPILING = 200_000


def mixed(values: Hashes) -> Hashes:
    """Every bit of a value reaches the high bits of its hash."""
    hashes: Hashes = values * _MIX
    hashes ^= hashes >> np.uint64(32)
    hashes *= _MIX
    return hashes


def parts_by_hash(ends: list[pa.Array], count: int) -> NDArray[np.uint16]:
    """A part for each row, which depends on its ids but not on their order."""
    parts = np.empty(len(ends[0]), np.uint16)
    for rows in slices(len(parts)):
        hashes = mixed(np.add.reduce([_hashes(end[rows]) for end in ends]))
        parts[rows] = (hashes >> np.uint64(32)) * np.uint64(count) >> np.uint64(32)
    return parts


def _hashes(ids: pa.Array) -> Hashes:
    if ids.type == pa.int64():
        return mixed(to_numpy(ids).view(np.uint64))
    offsets, data = text_buffers(ids)
    padded = np.concatenate([data[offsets[0] : offsets[-1]], np.zeros(8, np.uint8)])
    words: Hashes = np.ndarray(len(padded) - 7, np.uint64, padded, strides=(1,))
    starts, lengths = offsets[:-1] - offsets[0], np.diff(offsets)
    beyond = 8 * np.maximum(8 - lengths, 0).astype(np.uint64)
    last = words[starts + np.maximum(lengths - 8, 0)] << beyond
    hashes = mixed(last + lengths.view(np.uint64))
    for done in range(0, min(int(lengths.max()) - 8, _HASHED_BYTES), 8):
        is_longer = lengths > done + 8
        rows = slice(None) if is_longer.all() else np.flatnonzero(is_longer)
        hashes[rows] = mixed(hashes[rows] ^ words[starts[rows] + done])
    return hashes


def encoded(ids: pa.Array, bounds: pa.Array | None = None) -> tuple[pa.Array, Codes]:
    """The distinct ids in order, and each id's place among them.

    With `bounds`, it is enough that they are in the order of the ranges which start at those.
    """
    if not len(ids):
        return ids, np.empty(0, np.uint32)
    if ids.type == pa.int64():
        return _encoded_integers(to_numpy(ids))
    if len(ids) < _WORTH_COMPILING:
        dictionary = ids.dictionary_encode()
        distinct, codes = dictionary.dictionary, to_numpy(dictionary.indices)
    else:
        from benu_core._graph.interning import intern

        (codes,), distinct = intern([ids])
    if bounds is None:
        order = sort_order(distinct)
    else:
        order = np.argsort(ranges_of(distinct, bounds), kind="stable")
    places = np.empty(len(order), np.uint32)
    places[order] = np.arange(len(order), dtype=np.uint32)
    return take(distinct, order), places[codes]


def ranges_of(ids: pa.Array, bounds: pa.Array) -> NDArray[np.uint16]:
    """Which of the ranges that start at `bounds` holds each id. The first has no lower end."""
    found = np.empty(len(ids), np.uint16)
    for rows in slices(len(ids)):
        found[rows] = floor_places(bounds, ids[rows])
    return found


def _encoded_integers(ids: Integers) -> tuple[pa.Array, Codes]:
    least, bits = ids.min(), len(ids).bit_length()
    if (int(ids.max()) - int(least)).bit_length() + bits < 64:
        # Sorting each id with its place in one word is several times faster than argsort.
        order = np.arange(len(ids))
        for rows in slices(len(ids)):
            order[rows] |= (ids[rows] - least) << bits
        order.sort()
        ordered = order >> bits
        ordered += least
        order &= (1 << bits) - 1
    else:
        order = np.argsort(ids)
        ordered = ids[order]
    is_new = is_first(ordered)
    distinct = ordered[is_new]
    del ordered
    is_new[0] = False
    codes = np.empty(len(ids), np.uint32)
    codes[order] = np.cumsum(is_new, dtype=np.uint32)
    return from_numpy(distinct), codes
