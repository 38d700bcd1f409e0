"""Small operations on Arrow columns, none of which imports pandas."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pyarrow as pa

from benu_core._arrays import Mask, from_numpy, is_valid, scalar, to_numpy
from benu_core._errors import InputError

Column = Any
"""A pyarrow Array or ChunkedArray."""


def texts(values: Sequence[str | None]) -> pa.Array:
    valid, parts = None, cast(Sequence[Any], values)
    if None in values:
        valid = from_numpy(np.array([value is not None for value in values])).buffers()[1]
        parts = [value or "" for value in values]
    if (joined := "".join(parts)).isascii():
        data = joined.encode()
    else:
        parts = [value.encode(errors="backslashreplace") for value in parts]
        data = b"".join(parts)
    if len(data) >= 2**31:
        raise InputError("a column's texts exceed the 2 GB that can be read at once")
    offsets = np.zeros(len(values) + 1, np.int32)
    np.cumsum(np.fromiter(map(len, parts), np.int32, len(values)), out=offsets[1:])
    buffers = [valid, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.string(), len(values), buffers)


def empty(kind: pa.DataType) -> pa.Array:
    return pa.nulls(0, kind)


def chunks(column: Column) -> list[pa.Array]:
    return list(column.chunks) if isinstance(column, pa.ChunkedArray) else [column]


def table_of(columns: dict[str, Column]) -> pa.Table:
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def columns_of(table: pa.Table) -> dict[str, Column]:
    return dict(zip(table.column_names, table.columns, strict=True))


def is_text(column: Column) -> bool:
    return bool(column.type == pa.string())


def call(function: str, *arguments: Column, **options: Any) -> Column:
    """An Arrow compute function. Its module is slow to import, and plain integers never need it."""
    import pyarrow.compute as pc

    return getattr(pc, function)(*arguments, **options)


def matches(column: Column, pattern: str) -> Mask:
    """Which texts match the whole of a regular expression. Nulls do not."""
    return to_numpy(call("match_substring_regex", column, pattern=f"^(?:{pattern})$"))


def is_among(column: Column, choices: Sequence[str]) -> Mask:
    return to_numpy(call("is_in", column, value_set=texts(choices)))


def may_hold(column: Column, characters: bytes) -> bool:
    """Whether texts have one of these ASCII characters, or any beyond ASCII. It is quick."""
    parts = (bytes(chunk.buffers()[2] or b"") for chunk in chunks(column))
    return any(not part.isascii() or any(code in part for code in characters) for part in parts)


def is_filled(column: Column) -> Mask:
    """Which cells are neither null nor empty."""
    return is_valid(column) & ~is_among(column.cast(pa.string()), ("",))


def dictionary_encoded(column: Column) -> tuple[Column, Column]:
    """The distinct values, a null included, and each cell's index among them."""
    distinct = call("unique", column)
    return distinct, call("index_in", column, value_set=distinct)


def null_where(column: Column, mask: Mask) -> Column:
    if not mask.any():
        return column
    return call("if_else", from_numpy(mask), pa.nulls(1, column.type)[0], column)


def replace(column: Column, pattern: str, replacement: str) -> Column:
    return call("replace_substring_regex", column, pattern=pattern, replacement=replacement)


def prefixed(prefix: str, column: Column) -> Column:
    return call("binary_join_element_wise", scalar(prefix), column.cast(pa.string()), scalar(""))
