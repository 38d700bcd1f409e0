"""Moving values in and out of Arrow through their buffers.

pyarrow's own conversions (`pa.array`, `pa.scalar`, `to_numpy`, a Python value passed to a compute
function) import pandas wherever it is installed, which takes longer than a small search.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

NOTHING: Integers = np.empty(0, np.int64)
EXACT_FLOATS = 2**53
"""Below this size, a float holds every whole number."""
LABEL_SEPARATOR = ";"
"""Stands between a vertex's labels, if it has several."""
KIND_TYPES = {
    "int": pa.int64(),
    "float": pa.float64(),
    "bool": pa.bool_(),
    "text": pa.string(),
    "time": pa.timestamp("us", tz="UTC"),
    "wide": pa.string(),
}
"""A wide column holds whole numbers, some beyond 64 bits, as their digits. Its type is text's."""
_DTYPES: dict[int, np.dtype[Any]] = {}
_arrow_type = cache(pa.from_numpy_dtype)


def kind_of_type(data_type: pa.DataType) -> str:
    if data_type == pa.large_string():
        return "text"
    return next(kind for kind, known in KIND_TYPES.items() if known == data_type)


def whole(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """The column as one array."""
    if not isinstance(column, pa.ChunkedArray):
        return column
    if column.num_chunks == 1:
        return column.chunk(0)
    return pa.concat_arrays(column.chunks) if column.num_chunks else pa.nulls(0, column.type)


def to_numpy(column: pa.Array | pa.ChunkedArray) -> NDArray[Any]:
    """Numbers, booleans, or times as int64; perhaps read-only.

    A null boolean gives false, and any other null an arbitrary value.
    """
    array = whole(column)
    data, kind = array.buffers()[1] or b"", array.type
    if (dtype := _DTYPES.get(kind.id)) is None:
        if pa.types.is_boolean(kind):
            flags = _flags(data, array)
            return flags & _flags(array.buffers()[0], array) if array.null_count else flags
        is_unsigned = pa.types.is_unsigned_integer(kind)
        letter = "f" if pa.types.is_floating(kind) else "u" if is_unsigned else "i"
        dtype = _DTYPES[kind.id] = np.dtype(f"{letter}{kind.bit_width // 8}")
    return np.frombuffer(data, dtype, len(array), array.offset * dtype.itemsize)


def from_numpy(values: NDArray[Any], valid: NDArray[np.bool_] | None = None) -> pa.Array:
    """Numbers or booleans, null where `valid` is false. Contiguous numbers are not copied."""
    data = (
        _bitmap(values) if values.dtype == np.bool_ else pa.py_buffer(np.ascontiguousarray(values))
    )
    buffers = [None if valid is None else _bitmap(valid), data]
    return pa.Array.from_buffers(_arrow_type(values.dtype), len(values), buffers)


def from_values(values: Sequence[Any], kind: str) -> pa.Array:
    """Python values of one kind, none of them None. Times are microseconds."""
    if kind != "text":
        dtype = {"float": np.float64, "bool": np.bool_}.get(kind, np.int64)
        return from_numpy(np.array(values, dtype)).view(KIND_TYPES[kind])
    encoded = [value.encode() for value in values]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(values), buffers)


def scalar(value: bool | int | float | str) -> pa.Scalar:
    kind = {bool: "bool", int: "int", float: "float", str: "text"}[type(value)]
    return from_values([value], kind)[0]


def take(column: pa.Array | pa.ChunkedArray, places: NDArray[Any]) -> pa.Array:
    """Arrow's `take` imports its compute module, which plain numbers can do without."""
    kind = column.type
    if column.null_count or not pa.types.is_primitive(kind):
        return whole(column.take(from_numpy(places)))
    values = to_numpy(column)[places]
    data = _bitmap(values) if values.dtype == np.bool_ else pa.py_buffer(values)
    return pa.Array.from_buffers(kind, len(values), [None, data])


def take_rows(table: pa.Table, places: NDArray[Any]) -> pa.Table:
    return pa.Table.from_arrays([take(c, places) for c in table.columns], table.column_names)


def is_valid(column: pa.Array | pa.ChunkedArray) -> Mask:
    return to_numpy(column.is_valid()) if column.null_count else np.ones(len(column), np.bool_)


def is_fraction(column: pa.Array | pa.ChunkedArray) -> Mask:
    numbers = np.where(is_valid(column), to_numpy(column), 0)
    found: Mask = numbers != np.round(numbers)
    return found


def fits_floats(column: pa.Array | pa.ChunkedArray) -> bool:
    """Whether all these numbers lie in the range where a float holds every whole one."""
    numbers = to_numpy(column)[is_valid(column)]
    return bool(((numbers > -EXACT_FLOATS) & (numbers < EXACT_FLOATS)).all())


def text_buffers(column: pa.Array | pa.ChunkedArray) -> tuple[Integers, NDArray[Any]]:
    """Where each text begins and the last one ends, and the bytes."""
    array = whole(column)
    if not len(array):
        return np.zeros(1, np.int64), np.empty(0, np.uint8)
    _, offsets, data = array.buffers()
    dtype = np.int64 if array.type == pa.large_string() else np.int32
    bounds = np.frombuffer(offsets, dtype, array.offset + len(array) + 1)[array.offset :]
    return bounds.astype(np.int64), np.frombuffer(data or b"", np.uint8)


def text_lengths(array: pa.Array, places: NDArray[Any] | None = None) -> Integers:
    """The bytes of each text, or of those at `places`."""
    if not len(array):
        return NOTHING
    dtype = np.int64 if array.type == pa.large_string() else np.int32
    offsets: NDArray[Any] = np.frombuffer(array.buffers()[1], dtype, array.offset + len(array) + 1)
    starts, ends = offsets[array.offset : -1], offsets[array.offset + 1 :]
    lengths: Integers = (ends - starts if places is None else ends[places] - starts[places]).astype(
        np.int64
    )
    return lengths


def is_text_type(data_type: pa.DataType) -> bool:
    return bool(pa.types.is_string(data_type) or pa.types.is_large_string(data_type))


def _bitmap(flags: NDArray[np.bool_]) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))


def _flags(bitmap: pa.Buffer, array: pa.Array) -> NDArray[np.bool_]:
    start, end = array.offset, array.offset + len(array)
    packed = np.frombuffer(bitmap, np.uint8)[start // 8 : (end + 7) // 8]
    return np.unpackbits(packed, bitorder="little")[start % 8 :][: len(array)].view(np.bool_)
