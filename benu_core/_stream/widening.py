"""A column of whole numbers becomes one of floats when its first fraction comes.

That is the kind which a load of all the rows would find. It is refused if a number that the column
already holds is too large for a float, since that one would lose digits. Likewise, the column
becomes wide when its first number beyond 64 bits comes.
"""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable, Mapping
from dataclasses import replace

import pyarrow as pa

from benu_core._arrays import KIND_TYPES, fits_floats, is_fraction
from benu_core._errors import InputError
from benu_core._graph.snapshot import Table
from benu_core._store.snapshot import StoreSnapshot
from benu_core._stream.sources.base import Chunk

_INT, _FLOAT, _WIDE = KIND_TYPES["int"], KIND_TYPES["float"], KIND_TYPES["wide"]
_NUMBERS = ("int", "float", "wide")


def narrowest(rows: pa.Table, kinds: Mapping[str, str]) -> pa.Table:
    """Make integers of the numbers that can be, so that a digest survives a widening."""
    for field in rows.schema:
        if kinds.get(field.name) == "wide":
            with contextlib.suppress(pa.ArrowInvalid):
                rows = _cast(rows, field.name, _INT)
        column = rows[field.name]
        if field.type == _FLOAT and fits_floats(column) and not is_fraction(column).any():
            rows = _cast(rows, field.name, _INT)
    return rows


def is_number(kind: str, own: pa.DataType) -> bool:
    """Whether a column of this type and one of this kind differ only in their numbers' width."""
    return kind in _NUMBERS and own in (_INT, _FLOAT, _WIDE)


def widened_kinds(rows: pa.Table | None, snapshot: StoreSnapshot, table: Table) -> dict[str, str]:
    """The kinds that the columns of the store's edges or vertices need for these updates."""
    kinds = dict(_kinds(snapshot, table))
    if rows is None:
        return kinds
    for name, kind in kinds.items():
        own = rows.schema.field(name).type
        if kind == "int" and own == _WIDE:
            kinds[name] = "wide"
        elif kind in ("int", "wide") and own == _FLOAT:
            if not _can_widen(snapshot, table, name):
                raise InputError(_refusal(name))
            kinds[name] = "float"
            logging.getLogger("benu").warning(
                "%s has its first fraction, so it is a column of floats from step %d on",
                *(name, snapshot.state.step + 1),
            )
    return kinds


class FractionScreen:
    """Screens a source's chunks, so that a fraction which the store must refuse is a reject."""

    def __init__(
        self, columns: Mapping[str, str], latest: Callable[[], StoreSnapshot], table: Table
    ) -> None:
        """`columns` grows with those that the source adds."""
        self._columns, self._latest, self._table = columns, latest, table
        self._can_widen: dict[str, bool] = {}
        self._wide: set[str] = set()

    def screen(self, chunk: Chunk) -> Chunk:
        for name in chunk.rows.schema.names:
            if self._columns.get(name) != "int":
                continue
            column = chunk.rows[name]
            if column.type == _WIDE:
                is_float = _kinds(self._latest(), self._table).get(name) == "float"
                if not self._can_widen.setdefault(name, is_float):
                    self._wide.add(name)
            elif column.type == _INT:
                if not fits_floats(column):
                    self._can_widen.setdefault(name, False)
            elif (fractions := is_fraction(column)).any():
                if name not in self._can_widen:
                    self._can_widen[name] = _can_widen(self._latest(), self._table, name)
                if not self._can_widen[name]:
                    chunk = chunk.refusing(dict.fromkeys(fractions.nonzero()[0], _refusal(name)))
            kind = _FLOAT if self._can_widen.get(name) else _INT
            rows = chunk.rows
            if name not in self._wide or column.type != _WIDE:
                rows = _cast(rows, name, kind)
            chunk = replace(chunk, rows=_cast(rows, name, _WIDE) if name in self._wide else rows)
        return chunk


def _kinds(snapshot: StoreSnapshot, table: Table) -> Mapping[str, str]:
    return snapshot.facts.edge_columns if table == "rows" else snapshot.facts.vertex_columns


def _can_widen(snapshot: StoreSnapshot, table: Table, name: str) -> bool:
    kind = _kinds(snapshot, table).get(name, "float")
    return kind == "float" or (
        kind == "int" and all(map(fits_floats, snapshot.stored_values(table, name)))
    )


def _refusal(name: str) -> str:
    return f"{name} must be a whole number, since it holds others that are too large for a float"


def _cast(rows: pa.Table, name: str, kind: pa.DataType) -> pa.Table:
    if rows[name].type == kind:
        return rows
    return rows.set_column(rows.column_names.index(name), name, rows[name].cast(kind, safe=False))
