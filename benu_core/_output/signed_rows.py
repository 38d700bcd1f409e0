"""Rows that appear and disappear: their marks, their columns, and what is left of them in net."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from benu_core._arrays import Integers, Mask, take_rows, to_numpy, whole
from benu_core._graph.snapshot import CHANGE, MARKS, MATCH_ID, REASON
from benu_core._hashing import Hashes, classes_of, hash_columns, hash_rows, salt_of
from benu_core._ordered import run_lengths


def united(schemas: Iterable[pa.Schema]) -> pa.Schema:
    """Every column of these, with the marks last. One whose types disagree becomes text."""
    types: dict[str, pa.DataType] = {}
    for field in (field for schema in schemas for field in schema):
        types[field.name] = _common_type(types.get(field.name, field.type), field.type)
    names = [name for name in types if name not in MARKS]
    return pa.schema((name, types[name]) for name in (*names, *MARKS) if name in types)


def conformed(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """The table under a schema that `united` gave. The columns that it lacks are null."""
    columns = [
        _as_type(table[field.name], field.type)
        if field.name in table.schema.names
        else pa.nulls(len(table), field.type)
        for field in schema
    ]
    return pa.Table.from_arrays(columns, schema=schema)


def identities(table: pa.Table) -> Hashes:
    """What a row has in common with the one that withdraws it."""
    return hash_rows(table, (name for name in table.schema.names if name not in (CHANGE, REASON)))


def signs_of(table: pa.Table) -> Integers:
    return to_numpy(table[CHANGE]).astype(np.int64)


def netted(table: pa.Table) -> pa.Table:
    """The rows that are left once each -1 has been paired with an equal +1."""
    hashes = identities(table)
    # Lists of nulls have one hash whatever their length, and only an id would tell them apart.
    for field in table.schema if MATCH_ID not in table.schema.names else ():
        if pa.types.is_list(field.type):
            lengths = np.diff(to_numpy(whole(table[field.name]).offsets)).astype(np.int64)
            hashes[0] += hash_columns([lengths], salt_of(field.name))
    return take_rows(table, np.flatnonzero(_uncancelled(hashes, signs_of(table))))


def _uncancelled(hashes: Hashes, signs: Integers) -> Mask:
    is_left = np.zeros(len(signs), np.bool_)
    if len(signs):
        order, starts = classes_of(hashes)
        sizes, signs = run_lengths(starts, len(order)), signs[order]
        nets = np.repeat(np.add.reduceat(signs, starts), sizes)
        prevails = signs * nets > 0
        ranks = np.cumsum(prevails)
        ranks -= np.repeat((ranks - prevails)[starts], sizes)
        is_left[order] = prevails & (ranks <= np.abs(nets))
    return is_left


def still_open(hashes: Hashes, signs: Integers) -> Mask:
    """Which +1 rows no later -1 withdraws. A -1 with no +1 before it withdraws nothing."""
    is_open = np.zeros(len(signs), np.bool_)
    if len(signs):
        order, starts = classes_of(hashes)
        # Each class is lifted above those before it, so that one running minimum serves them all.
        rises = signs[order]
        rises[starts[1:]] += 2 * (np.diff(starts) + np.diff(starts[1:], append=len(order)))
        depths = np.cumsum(rises)
        lowest_after = np.minimum.accumulate(depths[::-1])[::-1]
        is_open[order] = (signs[order] > 0) & (lowest_after == depths)
    return is_open


def _common_type(first: pa.DataType, second: pa.DataType) -> pa.DataType:
    if first == second:
        return first
    if pa.types.is_list(first) and pa.types.is_list(second):
        return pa.list_(_common_type(first.value_type, second.value_type))
    for narrow, other in ((first, second), (second, first)):
        if narrow == pa.int64() and (other == pa.float64() or pa.types.is_decimal(other)):
            return other
    return pa.string()


def _as_type(column: pa.ChunkedArray, kind: pa.DataType) -> pa.Array | pa.ChunkedArray:
    if column.type == kind:
        return column
    if pa.types.is_list(column.type) and kind == pa.string():
        import pyarrow.compute as pc

        return pc.binary_join(column.cast(pa.list_(kind)), ";")
    return column.cast(kind, safe=False)
