"""Hashes that depend on values alone.

They make up `_match_id` and a store's key index, so they must never change.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benu_core._arrays import Integers, is_text_type, is_valid, text_buffers, to_numpy, whole
from benu_core._ordered import byte_cuts, is_first

Hashes = NDArray[np.uint64]
Mixers = tuple[int, int]

MIXERS: tuple[Mixers, Mixers] = (
    (0xBF58476D1CE4E5B9, 0x94D049BB133111EB),
    (0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53),
)
"""One pair for each half of a 128-bit hash."""
_HEX_DIGITS = np.array([b"%02x" % byte for byte in range(256)]).view(np.uint16)
_TEXT_BYTES_AT_ONCE = 1 << 18


def hash_columns(columns: Iterable[Integers], salt: int, mixers: Mixers = MIXERS[0]) -> Hashes:
    """64 bits for each row of these columns of integers."""
    state: Hashes = np.full(1, salt, np.uint64)
    for column in columns:
        state = state + column.view(np.uint64)
        for mixer in mixers:
            state ^= state >> np.uint64(31)
            state *= np.uint64(mixer)
        state ^= state >> np.uint64(29)
    return state


def hash_values(column: pa.Array | pa.ChunkedArray, salt: int, mixers: Mixers) -> Hashes:
    """64 bits for each value, and zero for a null. 5 and 5.0 are alike, as a column may widen."""
    array = whole(column)
    if pa.types.is_null(array.type):
        return np.zeros(len(array), np.uint64)
    words = _words(array, mixers)
    hashes = hash_columns([words], salt, mixers)
    if pa.types.is_list(array.type):
        hashes *= words != 0  # A column that a store gains is a list of nulls in each old path.
    return hashes * is_valid(array) if array.null_count else hashes


def hash_rows(table: pa.Table, names: Iterable[str]) -> Hashes:
    """Two words for each row, of these columns in any order. A null is as good as no column."""
    halves = np.zeros((2, len(table)), np.uint64)
    for name in names:
        column = whole(table[name])
        for half, mixers in zip(halves, MIXERS, strict=True):
            half += hash_values(column, salt_of(name), mixers)
    return halves


def classes_of(hashes: Hashes) -> tuple[Integers, Integers]:
    """An order in which equal hashes stand together, as they came, and where each class starts."""
    order = np.argsort(hashes[0], kind="stable")
    starts = is_first(hashes[0][order])
    if (is_first(hashes[1][order]) & ~starts).any():
        order = np.lexsort(hashes[::-1])
        starts = is_first(hashes[0][order]) | is_first(hashes[1][order])
    return order, np.flatnonzero(starts)


def as_hexadecimal(hashes: Hashes) -> pa.Array:
    count = hashes.shape[1]
    digits = _HEX_DIGITS[np.ascontiguousarray(hashes.T).view(np.uint8)]
    offsets = np.arange(count + 1, dtype=np.int32) * 32
    return pa.Array.from_buffers(
        pa.string(), count, [None, pa.py_buffer(offsets), pa.py_buffer(digits)]
    )


@lru_cache(maxsize=1024)
def salt_of(name: str) -> int:
    return int.from_bytes(hashlib.sha256(name.encode(errors="surrogatepass")).digest()[:8])


def _words(array: pa.Array, mixers: Mixers) -> Integers:
    """One word that stands for each value."""
    if pa.types.is_list(array.type):
        offsets = to_numpy(array.offsets).astype(np.int64)
        members = hash_values(array.values[offsets[0] : offsets[-1]], 1, mixers)
        return _sequences(members.view(np.int64), np.diff(offsets), mixers)
    if pa.types.is_decimal(array.type):
        array = array.cast(pa.string())
    if is_text_type(array.type):
        offsets, data = text_buffers(array)
        lengths, words = np.diff(offsets), np.empty(len(array), np.int64)
        for low, high in pairwise(byte_cuts(lengths, _TEXT_BYTES_AT_ONCE)):
            codes = data[offsets[low] : offsets[high]].astype(np.int64) + 1
            words[low:high] = _sequences(codes, lengths[low:high], mixers)
        return words
    values = to_numpy(array)
    if not pa.types.is_floating(array.type):
        return values.astype(np.int64)
    is_whole = (values == np.floor(values)) & (np.abs(values) < 2.0**63)
    bits = np.where(values == values, values, np.nan).view(np.int64)
    return np.where(is_whole, np.where(is_whole, values, 0).astype(np.int64), bits)


def _sequences(members: Integers, lengths: Integers, mixers: Mixers) -> Integers:
    """For each run of members, the sum of their hashes, each mixed with its place. 0 is none."""
    ends = np.cumsum(lengths)
    places = np.arange(len(members)) - np.repeat(ends - lengths, lengths)
    sums = np.zeros(len(members) + 1, np.uint64)
    terms = hash_columns([members + (places << 9)], mixers[1], mixers)
    np.cumsum(terms * (members != 0), out=sums[1:])
    words: Integers = (sums[ends] - sums[ends - lengths]).view(np.int64)
    return words
