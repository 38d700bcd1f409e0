"""Arrow's many types as the five that attributes have."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from benu_core._arrays import EXACT_FLOATS, fits_floats, from_numpy, is_valid, scalar, to_numpy
from benu_core._errors import InputError
from benu_core._formats import arrays
from benu_core._formats.arrays import Column, call
from benu_core._formats.graph_tables import TIME_TYPE
from benu_core._formats.values.times import out_of_range, read_times

_KEPT_TYPES = (pa.int64(), pa.string(), pa.bool_())


def plain_column(column: Column, *, is_id: bool = False) -> Column:
    """The column as one of KIND_TYPES. An id becomes text where a float would lose digits."""
    kind, types = column.type, pa.types
    if kind in _KEPT_TYPES:
        return column
    if types.is_dictionary(kind):
        return plain_column(column.cast(kind.value_type), is_id=is_id)
    if types.is_floating(kind):
        return _floats(column, is_id)
    if types.is_integer(kind) or (types.is_decimal(kind) and (is_id or kind.scale <= 0)):
        return _first_cast(column, pa.int64(), pa.string())
    if types.is_decimal(kind):
        return _decimals(column)
    if types.is_timestamp(kind) or types.is_date(kind):
        return _times(column)
    if types.is_duration(kind):
        per_second = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}[kind.unit]
        ticks = column.cast(pa.int64()).cast(pa.float64(), safe=False)
        return call("divide", ticks, scalar(per_second))
    if isinstance(kind, pa.BaseExtensionType):
        return arrays.texts([as_text(value) for value in column.to_pylist()])
    return _first_cast(column, pa.string())


def _decimals(column: Column) -> Column:
    """Floats, or the digits if all are whole and one is too large for a float."""
    # By way of text, since Arrow's direct cast can miss the nearest float.
    floats = column.cast(pa.string()).cast(pa.float64())
    if not fits_floats(floats):
        with contextlib.suppress(pa.ArrowInvalid):
            return plain_column(column.cast(pa.decimal256(76, 0)))
    return floats


def _times(column: Column) -> Column:
    """Beyond the year 9999, the stored numbers are kept as text."""
    with contextlib.suppress(pa.ArrowInvalid):
        times = column.cast(TIME_TYPE, safe=getattr(column.type, "unit", "") != "ns")
        if not out_of_range(times).any():
            return times
    return column.cast(pa.int64() if column.type.bit_width == 64 else pa.int32()).cast(pa.string())


def _floats(column: Column, is_id: bool) -> Column:
    if column.type == pa.float32() and not is_id:
        column = column.cast(pa.string())  # So that 0.1 stays 0.1.
    elif column.type != pa.float64() and is_id:
        exact = 2.0 ** (24 if column.type == pa.float32() else 11)
        values = to_numpy(column)[is_valid(column)]
        if (np.abs(values.astype(np.float64)) >= exact).any():
            raise InputError(f"ids of type {column.type} have lost digits: use integers or text")
    column = column.cast(pa.float64())
    return arrays.null_where(column, np.isnan(to_numpy(column)))


def _first_cast(column: Column, *kinds: pa.DataType) -> Column:
    for kind in kinds:
        try:
            return column.cast(kind)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            continue
    return arrays.texts([as_text(value) for value in column.to_pylist()])


def as_text(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, bool | list | dict):
        return json.dumps(value, default=str, ensure_ascii=False, skipkeys=True)
    return str(value)


def _plain_number(value: Decimal) -> int | float | None:
    if value.is_nan():
        return None
    is_whole = value.is_finite() and value.adjusted() < 1000 and value == int(value)
    return int(value) if is_whole else float(value)


def python_column(values: Sequence[Any]) -> Column:
    """Python values as one column: of their own type if they share one, else as text."""
    kinds = set(map(type, values))
    with contextlib.suppress(OverflowError):
        if kinds == {int} or kinds == {bool}:
            return from_numpy(np.array(values, np.int64 if int in kinds else np.bool_))
        if kinds in ({float}, {int, float}):
            floats = np.array(values, np.float64)
            if (np.abs(floats) < EXACT_FLOATS).all():
                return from_numpy(floats)
    if kinds == {str}:
        return arrays.texts(values)
    values = [
        value.item() if isinstance(value, np.number | np.bool_) else value for value in values
    ]
    values = [None if isinstance(value, float) and value != value else value for value in values]
    kinds = set(map(type, values)) - {type(None)}
    if Decimal in kinds:
        return python_column([_plain_number(v) if type(v) is Decimal else v for v in values])
    valid = np.array([value is not None for value in values], np.bool_)
    dtype = {frozenset({int}): np.int64, frozenset({bool}): np.bool_}.get(frozenset(kinds))
    if float in kinds and kinds <= {int, float}:
        exact = all(abs(value) < EXACT_FLOATS for value in values if isinstance(value, int))
        dtype = np.float64 if exact else None
    if dtype is not None:
        try:
            return from_numpy(np.array([value or 0 for value in values], dtype), valid)
        except OverflowError:
            pass
    written = arrays.texts([as_text(value) for value in values])
    if kinds and all(issubclass(kind, date) for kind in kinds):
        times = read_times(written).dmy
        return times if times.null_count == written.null_count else written
    return written
