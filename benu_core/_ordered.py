"""Sorted arrays as sets, and searches in them.

numpy's own set functions import `numpy.ma` on first use, which takes longer than a small step.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benu_core._arrays import NOTHING, Integers, Mask, take, to_numpy

_GATHERED_AT_ONCE = 1 << 17
_WORTH_A_TABLE = 1024
_TABLE_PLACES = 64


def ranges(starts: Integers, lengths: Integers) -> Integers:
    """The concatenation of `range(start, start + length)` for each pair."""
    indices: Integers = (starts - (lengths.cumsum() - lengths)).repeat(lengths)
    indices += np.arange(len(indices))
    return indices


def byte_cuts(sizes: NDArray[Any], limit: int) -> list[int]:
    """Bounds that cut items into runs of at most `limit` bytes. A larger item stands alone."""
    ends, bounds = np.cumsum(sizes), [0]
    while (start := bounds[-1]) < len(ends):
        most = ends[start] - sizes[start] + limit
        bounds.append(max(start + 1, int(ends.searchsorted(most, "right"))))
    return bounds


def gather_bytes(data: NDArray[np.uint8], starts: Integers, lengths: Integers) -> NDArray[np.uint8]:
    """`data[ranges(starts, lengths)]`, without the 16 bytes of indices for each byte."""
    if (total := int(lengths.sum())) <= _GATHERED_AT_ONCE:
        return data[ranges(starts, lengths)]
    found, done = np.empty(total, np.uint8), 0
    for low, high in pairwise(byte_cuts(lengths, _GATHERED_AT_ONCE)):
        if high - low == 1:
            part = data[starts[low] : starts[low] + lengths[low]]
        else:
            part = data[ranges(starts[low:high], lengths[low:high])]
        found[done : done + len(part)] = part
        done += len(part)
    return found


def is_first(values: NDArray[Any]) -> Mask:
    """Where each run of equal values starts."""
    mask = np.empty(len(values), np.bool_)
    mask[:1] = True
    np.not_equal(values[1:], values[:-1], out=mask[1:])
    return mask


def run_lengths(firsts: Integers, total: int) -> Integers:
    """The lengths of the runs that start at `firsts`. `np.diff` takes ten times as long."""
    lengths = np.empty(len(firsts), np.int64)
    np.subtract(firsts[1:], firsts[:-1], out=lengths[:-1])
    lengths[-1:] = total - firsts[-1:]
    return lengths


def is_alone(values: NDArray[Any]) -> Mask:
    """Which of these sorted values occur once."""
    mask = is_first(values)
    mask[:-1] &= mask[1:]
    return mask


def distinct(values: NDArray[Any]) -> NDArray[Any]:
    ordered = values.copy()
    ordered.sort()
    return ordered[is_first(ordered)]


def distinct_with_places(values: NDArray[Any]) -> tuple[NDArray[Any], Integers]:
    """The sorted distinct values, and where among them each value is."""
    if len(values) and int(values.max()) - (low := int(values.min())) < 4 * len(values):
        offsets = values.astype(np.int64) - low
        is_used = np.zeros(int(offsets.max()) + 1, np.bool_)
        is_used[offsets] = True
        used = np.flatnonzero(is_used)
        ranks = np.empty(len(is_used), np.int64)
        ranks[used] = np.arange(len(used))
        return (used + low).astype(values.dtype), ranks[offsets]
    order = np.argsort(values)
    ordered = values[order]
    starts = is_first(ordered)
    places = np.empty(len(values), np.int64)
    places[order] = np.cumsum(starts) - 1
    return ordered[starts], places


def is_among(values: NDArray[Any], ordered: NDArray[Any]) -> Mask:
    """Which of the values occur in the sorted array."""
    if not len(ordered):
        return np.zeros(len(values), np.bool_)
    found: Mask
    if _is_dense(values, ordered) and (low := int(ordered[0])) >= 0:
        # The table's first and last places stand for all smaller and all larger values.
        is_member = np.zeros(int(ordered[-1]) - low + 3, np.bool_)
        is_member[ordered.astype(np.int64) - (low - 1)] = True
        found = is_member.take(values.astype(np.int64) - (low - 1), mode="clip")
    else:
        found = ordered.take(ordered.searchsorted(values), mode="clip") == values
    return found


def _is_dense(values: NDArray[Any], ordered: NDArray[Any]) -> bool:
    """Whether a table over the sorted integers' range is quicker than a search for each value."""
    if len(values) < _WORTH_A_TABLE or values.dtype.kind not in "iu":
        return False
    highest = int(ordered[-1])
    is_small = highest < 2**62 and highest - int(ordered[0]) < _TABLE_PLACES * len(values)
    return is_small and ordered.dtype.kind in "iu" and len(ordered) < 8 * len(values)


def is_repeated(values: NDArray[Any]) -> Mask:
    """Which of these values occur more than once. It spares the far slower `argsort`."""
    ordered = np.sort(values)
    return is_among(values, ordered[1:][ordered[1:] == ordered[:-1]])


def symmetric_difference(parts: Sequence[Integers]) -> Integers:
    """The keys that are in an odd number of these sorted, distinct arrays."""
    parts = [part for part in parts if len(part)]
    if len(parts) < 2:
        return parts[0] if parts else NOTHING
    keys = np.concatenate(parts)
    keys.sort(kind="stable")  # It merges runs that are already in order.
    if len(parts) == 2:
        is_kept = is_alone(keys)
        return keys if is_kept.all() else keys[is_kept]
    starts = np.flatnonzero(is_first(keys))
    odd: Integers = keys[starts[run_lengths(starts, len(keys)) % 2 == 1]]
    return odd


def places_between(ordered: Integers, low: Integers, high: Integers) -> Integers:
    """Where `low <= key < high`, for sorted bounds whose ranges do not overlap."""
    if len(low) > len(ordered):
        owners = low.searchsorted(ordered, "right") - 1
        return np.flatnonzero((owners >= 0) & (ordered < high[owners]))
    starts = ordered.searchsorted(low)
    return ranges(starts, ordered.searchsorted(high) - starts)


def bisect(
    starts: Integers, counts: Integers, holds: Callable[[Integers], Mask], stride: int = 1
) -> Integers:
    """Many binary searches at once: in each range, the last place that `holds`, else its start."""
    places, counts = starts.copy(), counts.copy()
    for _ in range(max(int(counts.max(initial=0)) - 1, 0).bit_length()):
        half = counts >> 1
        counts -= half
        if stride != 1:
            half *= stride
        half *= holds(places + half)
        places += half
    return places


def compare(function: str, left: pa.Array, right: pa.Array) -> Mask:
    """`equal` or `less_equal`, of integers or of texts in the order of their bytes."""
    if left.type == pa.int64():
        result: Mask = getattr(np, function)(to_numpy(left), to_numpy(right))
        return result
    import pyarrow.compute as pc

    return to_numpy(pc.call_function(function, [left, right]))


def sort_order(column: pa.Array | pa.ChunkedArray) -> Integers:
    """The indices that would sort the column."""
    if column.type == pa.int64():
        return np.argsort(to_numpy(column))
    import pyarrow.compute as pc

    return to_numpy(pc.sort_indices(column)).astype(np.int64)


def floor_places(ordered: pa.Array, values: pa.Array) -> Integers:
    """For each value, the place of the last of `ordered` that is no greater, else 0."""
    if ordered.type == pa.int64():
        return np.maximum(to_numpy(ordered).searchsorted(to_numpy(values), "right") - 1, 0)
    return bisect(
        np.zeros(len(values), np.int64),
        np.full(len(values), len(ordered)),
        lambda places: compare("less_equal", take(ordered, places), values),
    )
