"""Rows from columns or records that are already in memory."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from benu_core._checkpoints import checkpoint
from benu_core._errors import InputError
from benu_core._formats.arrays import Column
from benu_core._formats.limits import MAX_COLUMNS
from benu_core._formats.request import ReadRequest
from benu_core._formats.rows import RawRows, RowOrigin
from benu_core._formats.tables.column_names import endpoint_pairs
from benu_core._formats.tables.evidence import check_unnamed_columns
from benu_core._formats.tables.roles import ID_COLUMNS, ColumnRoles, assign_roles
from benu_core._formats.values.arrow_types import as_text, plain_column, python_column

_CHECK_EVERY = 4096


def table_roles(
    names: Sequence[str], request: ReadRequest, name: str, sample: Callable[[int], Sequence[Any]]
) -> ColumnRoles:
    """The roles in Parquet, JSON or a frame. Names such as 0, 1 or _c0, _c1 are no header.

    `sample` gives the first values of a column by its index.
    """
    given = request.options.columns if request.purpose != "vertices" else None
    numbered = all(
        column in (str(index), f"f{index}", f"_c{index}", f"_{index + 1}", "")
        for index, column in enumerate(names)
    )
    if not numbered:
        renames = request.purpose == "edges" and len(given or ()) == len(names)
        if given and renames and not endpoint_pairs(names) and not set(given) & set(names):
            names = given
        return assign_roles(names, True, request, name)
    if len(names) > 2:
        columns = ([as_text(value) or "" for value in sample(i)] for i in range(len(names)))
        check_unnamed_columns(list(zip(*columns, strict=True)), name, request)
    if request.purpose == "vertices":
        given = ("id", *(("label",) if request.known is None else request.known))
    elif request.known is not None and not given:
        given = ("src", "dst", *request.known)
    return assign_roles([*(given or ()), *[""] * len(names)][: len(names)], False, request, name)


def refuse_nested_ids(
    roles: ColumnRoles, nesting: Callable[[int], str], name: str, request: ReadRequest
) -> None:
    """Refuses guessed endpoints that hold objects, as an envelope's `schema` and `payload` do.

    `nesting` says whether a column holds an "object", a "list" or neither. Lists at both ends are
    ids, as the coordinates of a grid are.
    """
    if "src" not in roles.columns or (request.options.source and request.options.target):
        return
    source, target = (nesting(roles.columns[end][0]) for end in ("src", "dst"))
    if "object" in (source, target) or source != target:
        raise InputError(
            f"{name} has objects or lists where the ids of the endpoints should be. Flatten it, "
            "or name the endpoints with --source and --target"
        )


def nesting_of_values(values: Iterable[Any]) -> str:
    kinds = set(map(type, values))
    return "object" if dict in kinds else "list" if kinds == {list} else ""


def nesting_of_type(kind: pa.DataType) -> str:
    if pa.types.is_struct(kind) or pa.types.is_map(kind):
        return "object"
    return "list" if pa.types.is_nested(kind) else ""


def assembled(
    roles: ColumnRoles,
    fetch: Callable[[int], Column],
    origin: RowOrigin,
    typed: Collection[int] | None = None,
) -> RawRows:
    """Rows of the columns that `roles` uses. `typed` lists those of a declared type, or is all."""
    ids = {index for name in ID_COLUMNS for index in roles.columns.get(name, ())}
    columns = {index: plain_column(fetch(index), is_id=index in ids) for index in roles.used}
    declared = {name for name, at in roles.columns.items() if typed is None or at[0] in typed}
    return RawRows(
        roles.apply(columns), (origin,), roles.typed | declared, (), roles.notes, roles.hints
    )


def graph_rows(
    columns: Mapping[str, Column],
    origin: RowOrigin,
    request: ReadRequest,
    typed: Collection[str] = (),
) -> RawRows:
    """Rows of a graph format, whose reader has already named `src` and `dst`, or `id`."""
    is_vertices = next(iter(columns)) == "id"
    options = replace(request.options, source=None, target=None)
    if is_vertices and options.vertices is not None:
        options = replace(options, label=None)
    request = replace(request, options=options, purpose="vertices" if is_vertices else "edges")
    names, values = list(columns), list(columns.values())
    roles = assign_roles(names, True, request, origin.name)
    declared = [index for index, name in enumerate(names) if name in typed]
    return replace(assembled(roles, values.__getitem__, origin, declared), notes=())


def unused_name(key: object, taken: Collection[str]) -> str:
    """A column's name for an attribute's key, which may be any object."""
    name = str(key).encode(errors="backslashreplace").decode()
    while name in taken:
        name += "_2"
    return name


class RecordBuilder:
    """Gathers rows whose attributes differ from one to the next."""

    def __init__(self, name: str, keys: Sequence[str], unit: str = "line") -> None:
        self._name, self._unit = name, unit
        self._keys: dict[str, list[Any]] = {key: [] for key in keys}
        self._attributes: dict[str, list[Any]] = {}
        self._lines: list[int] = []

    def __len__(self) -> int:
        return len(self._lines)

    def add(self, line: int, keys: Iterable[Any], attributes: Mapping[Any, Any]) -> None:
        for column, key in zip(self._keys.values(), keys, strict=True):
            column.append(key)
        size = len(self._lines)
        if not size % _CHECK_EVERY:
            checkpoint()
        for name, value in attributes.items():
            values = self._attributes.get(name)
            if values is None:
                values = self._attributes[name] = []
                if len(self._attributes) > MAX_COLUMNS:
                    raise InputError(f"{self._name} has more than {MAX_COLUMNS:,} attributes")
            if len(values) < size:
                values += [None] * (size - len(values))
            values.append(value)
        self._lines.append(line)

    def rows(self, request: ReadRequest, typed: Collection[str] | None = ()) -> RawRows:
        """`typed` names the attributes whose text stays text; None means all."""
        columns = {key: python_column(values) for key, values in self._keys.items()}
        for key, values in self._attributes.items():
            filled = values + [None] * (len(self) - len(values))
            columns[unused_name(key, columns)] = python_column(filled)
        origin = RowOrigin(self._name, np.array(self._lines, np.int64), self._unit)
        return graph_rows(columns, origin, request, columns if typed is None else typed)
