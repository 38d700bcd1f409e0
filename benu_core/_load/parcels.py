"""What one stage sends to the next: columns, addressed to a numbered part of a named box."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benu_core._arrays import from_numpy, take, to_numpy

MAX_PARTS = 2048
"""Every part sends to every other, so the chunks grow with the square of this."""
CHUNK_BYTES = 8 << 20

Columns = list[pa.Array]
Span = tuple[float, float]
Report = TypeVar("Report")


class Parcel(NamedTuple):
    box: str
    part: int
    columns: Columns


class InputBatch(NamedTuple):
    """Some rows of the input."""

    are_edges: bool
    columns: Columns
    """Each row's serial, which is its place in the input. Then its one or two ids, and then its
    attributes."""


class _Narrowed(NamedTuple):
    """Integers as their distances from the least, in as few bytes as hold them."""

    type: pa.DataType
    least: np.integer
    distances: NDArray[Any] | range


class Inbox:
    """The chunks that were sent to one part. `chunks(box)` gives them in the order of senders."""

    def __init__(self, part: int, chunks: Callable[[str], Iterable[tuple[int, bytes]]]) -> None:
        self.part = part
        self._chunks = chunks

    def each(self, box: str) -> Iterator[tuple[int, Columns]]:
        """Each chunk's sender and columns. A box can be read once."""
        for sender, chunk in self._chunks(box):
            yield sender, unpacked(chunk)

    def whole(self, box: str) -> Columns:
        """The columns of all the chunks, or no columns if there are none."""
        return concatenated([pickle.loads(chunk) for _, chunk in self._chunks(box)])


Sending = Generator[Parcel, None, Report]
"""A task. It sends its parcels, and returns a small report for the driver."""


class Exchange(Protocol):
    """Runs tasks and carries their parcels. A stage moves the progress across its `span`."""

    def feed(self, stage: Callable[[InputBatch], Sending[Report]], span: Span) -> list[Report]:
        """Run a task on each batch of the input."""

    def run(
        self, stage: Callable[[Inbox], Sending[Report]], boxes: Sequence[str], span: Span
    ) -> dict[int, Report]:
        """Run a task on each part that has something in these boxes, and then empty them."""

    def relay(
        self, stage: Callable[[Inbox], Sending[None]], boxes: Sequence[str], span: Span
    ) -> None:
        """Like `run`, but the next stage takes all that this one sends, so both may be one job."""


def concatenated(pieces: list[Columns]) -> Columns:
    """It empties `pieces`, so that only one column at a time is held twice."""
    by_column = list(zip(*pieces, strict=True))
    pieces.clear()
    return [_as_one(by_column.pop(0)) for _ in range(len(by_column))]


def size_of(columns: Iterable[pa.Array]) -> int:
    return sum(column.nbytes for column in columns)


def slices_of(table: pa.Table, size: int) -> Iterator[pa.Table]:
    """The table in slices of about `size` bytes, none of them empty."""
    step = max(1, len(table) * size // max(table.nbytes, 1))
    return (table.slice(start, step) for start in range(0, len(table), step))


def dealt(
    box: str, parts: NDArray[Any], columns: Columns, rows: NDArray[Any] | None = None
) -> Iterator[Parcel]:
    """Send each row, or each of `rows`, to its part. The rows of a part keep their order."""
    order = np.argsort(parts.astype(np.uint16, copy=False), kind="stable")
    bounds = np.append(0, np.cumsum(np.bincount(parts)))
    if rows is not None:
        order = rows[order]
    return cut(box, bounds, [take(column, order) for column in columns])


def cut(box: str, bounds: NDArray[Any], columns: Columns) -> Iterator[Parcel]:
    """Send the rows between each two bounds to the next part."""
    for part, (low, high) in enumerate(pairwise(bounds.tolist())):
        if low < high:
            yield Parcel(box, part, [column[low:high] for column in columns])


def packed(columns: Columns) -> Iterator[bytes]:
    """The columns as chunks of a size that Spark carries well. No rows give no chunk."""
    rows = len(columns[0])
    step = max(1, rows * CHUNK_BYTES // max(size_of(columns), 1))
    for start in range(0, rows, step):
        yield pickle.dumps([_narrowed(column[start : start + step]) for column in columns], 5)


def unpacked(chunk: bytes) -> Columns:
    return concatenated([pickle.loads(chunk)])


def _narrowed(column: pa.Array) -> pa.Array | _Narrowed:
    kind = column.type
    if column.null_count or not (pa.types.is_integer(kind) or pa.types.is_timestamp(kind)):
        # A slice would be pickled with all of the array that it was cut from.
        return pa.concat_arrays([column])
    values = to_numpy(column)
    least = values.min()
    span = int(values.max()) - int(least)
    if span == len(values) - 1 and (values[1:] > values[:-1]).all():
        return _Narrowed(kind, least, range(len(values)))
    distances = np.empty(len(values), np.min_scalar_type(span))
    np.subtract(values, least, out=distances, casting="unsafe")
    return _Narrowed(kind, least, distances)


def _as_one(parts: Sequence[pa.Array | _Narrowed]) -> pa.Array:
    narrowed = [part for part in parts if isinstance(part, _Narrowed)]
    if len(narrowed) < len(parts):
        arrays = [_as_one([part]) if isinstance(part, _Narrowed) else part for part in parts]
        return arrays[0] if len(arrays) == 1 else pa.concat_arrays(arrays)
    values = np.empty(sum(len(part.distances) for part in narrowed), narrowed[0].least.dtype)
    done = 0
    for _, least, distances in narrowed:
        own = values[done : (done := done + len(distances))]
        steps = np.arange(len(own)) if isinstance(distances, range) else distances
        np.add(steps, least, out=own, dtype=own.dtype, casting="unsafe")
    return from_numpy(values).view(narrowed[0].type)
