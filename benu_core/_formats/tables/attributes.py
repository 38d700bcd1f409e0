"""Converting the attributes of raw rows, and saying what was assumed."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa

from benu_core._arrays import Mask, to_numpy
from benu_core._errors import InputError
from benu_core._formats.arrays import Column, dictionary_encoded, is_filled, is_text, matches
from benu_core._formats.bytes.text import shown
from benu_core._formats.limits import MAX_COLUMNS
from benu_core._formats.request import ReadRequest, find_column
from benu_core._formats.rows import KEYED_ROWS, RawRows, RowFaults
from benu_core._formats.tables.roles import GEPHI_TYPE, IMPLIED_TIME
from benu_core._formats.values import kinds, labels, times
from benu_core._formats.values.arrow_types import python_column
from benu_core._formats.values.id_checks import lookalike_warning
from benu_core._formats.values.kinds import Spelling
from benu_core._formats.values.strays import stray_text

SET_ASIDE = "_text"
"""The suffix of a column that is kept as text because it can't be read as what it seems to be."""


def attribute_names(rows: RawRows) -> list[str]:
    keys = ("src", "dst", "_op", "_sign", GEPHI_TYPE) if rows.are_edges else ("id",)
    return [name for name in rows.columns if name not in keys]


def is_edge_time(name: str, rows: RawRows) -> bool:
    return name == "time" and rows.are_edges


def spelling_of(name: str, rows: RawRows, request: ReadRequest) -> Spelling:
    column, options = rows.columns[name], request.options
    if is_edge_time(name, rows):
        return Spelling("time", kinds.time_style(column, options))
    # A JSON string may look like a number, but the next such key need not.
    is_key = KEYED_ROWS in rows.hints and find_column([name], options.key or "") is not None
    return kinds.infer(column, options, rows.hints.get("decimal"), name in rows.typed or is_key)


def must_be_read(name: str, hints: Mapping[str, str], request: ReadRequest) -> bool:
    """Whether the user asked for this column, so that trouble with it is an error."""
    if name == "time" and IMPLIED_TIME in hints:
        return request.wanted is not None
    if request.wanted is not None or request.changes_store:
        return True
    options = request.options
    named = [column.lower() for column in options.columns or ()]
    return name == "time" and bool(options.time or options.time_unit or "time" in named)


def set_aside_name(name: str, taken: Mapping[str, object]) -> str:
    while (name := name + SET_ASIDE).lower() in map(str.lower, taken):
        pass
    return name


def converted(
    rows: RawRows,
    request: ReadRequest,
    faults: RowFaults,
    notes: list[str],
    spellings: list[Spelling] | None = None,
) -> dict[str, Column]:
    """Every attribute as the kind that its values show. `spellings` gains how each is written."""
    result, options = {}, request.options
    for name in attribute_names(rows):
        column = rows.columns[name]
        if is_edge_time(name, rows):
            spelling = Spelling("time")
        else:
            spelling = spelling_of(name, rows, request)
        if not spelling.kind and f"unnamed {name}" in rows.hints:
            continue
        is_implied = name == "time" and IMPLIED_TIME in rows.hints
        if name == "label" and not rows.are_edges:
            column = labels.separated(column)
        if spellings is not None:
            spellings.append(_as_found(name, spelling, column, rows, request))
        try:
            if is_edge_time(name, rows):
                refuse_dates_as_seconds(name, rows, request)
            # A time that is only implied must cost no row.
            own_faults = RowFaults(rows) if is_implied and request.wanted is None else faults
            result[name] = kinds.convert(column, name, spelling, options, own_faults)
        except InputError as error:
            if must_be_read(name, rows.hints, request):
                raise
            if is_implied:
                continue
            aside = set_aside_name(name, rows.columns)
            result[aside] = kinds.convert(column, name, Spelling("text"), options, faults)
            notes.append(f"warning: kept {name} as text, named {aside}, because of {error}")
            continue
        if is_implied:
            notes.append(f"column {shown(rows.hints[IMPLIED_TIME])} is also read as time")
        notes += remarks(name, spelling, rows, request)
    return result


def _as_found(
    name: str, spelling: Spelling, column: Column, rows: RawRows, request: ReadRequest
) -> Spelling:
    """The spelling, with what converting finds out by itself: a date order, or lists of labels."""
    if is_edge_time(name, rows):
        return spelling_of(name, rows, request)
    return spelling if column is rows.columns[name] else replace(spelling, style="lists")


def refuse_dates_as_seconds(
    name: str, rows: RawRows, request: ReadRequest, *, only_fractions: bool = False
) -> None:
    """Refuses times that are all numbers which a date would give, unless their unit is named.

    A stream's count of seconds passes through such numbers, which `only_fractions` allows for.
    """
    if request.options.time_unit or not len(numbers := kinds.time_numbers(rows.columns[name])):
        return
    unit = times.date_unit(numbers)
    if unit is None or (only_fractions and unit == "excel" and (numbers % 1 == 0).all()):
        return
    index = int(is_filled(rows.columns[name]).argmax())
    what = "a spreadsheet's serial date" if unit == "excel" else "a date"
    raise InputError(
        f"{rows.where(index)}: {name} {shown(rows.columns[name][index])} may be {what}, or seconds "
        f"since 1970. Say which with --time-unit {unit} or --time-unit s"
    )


def remarks(name: str, spelling: Spelling, rows: RawRows, request: ReadRequest) -> list[str]:
    """Notes for the user on what reading a column with this spelling assumes."""
    column, options = rows.columns[name], request.options
    sample = column[:100].drop_null()
    if spelling.kind == "time" and not options.time_unit:
        first = "".join(sample[:1].cast(pa.string()).to_pylist())
        if re.fullmatch(r"[3-6][0-9]{4}([.,][0-9]+)?|(19|20)[0-9]{2}([01][0-9][0-3][0-9])?", first):
            return [
                f"warning: {name} {first} is read as seconds since 1970, though it may be a date. "
                "Say which with --time-unit s, excel or yyyymmdd"
            ]
        if re.fullmatch(r"[0-9]+(\.[0-9]*)?", first):
            return [f"{name} is read as seconds since 1970 (--time-unit overrides)"]
    if not is_text(column):
        return []
    if name in rows.typed:
        return _declared_text_warning(name, spelling, sample, request)
    if spelling.style == "," and not options.decimal:
        return [f"{name} is read with a decimal comma (--decimal overrides)"]
    if spelling.style == "." and rows.hints.get("decimal") == "," and not options.decimal:
        grouped = matches(sample, r"-?[1-9][0-9]{0,2}(\.[0-9]{3})?|0|")
        if grouped.all():
            return [f"warning: in {name}, 1.234 is read as a fraction (--decimal , for thousands)"]
    if spelling.kind != "text":
        return []
    if (index := stray_text(column)) is not None:
        return [f"warning: {name} is text, because of {shown(column[index])} ({rows.where(index)})"]
    return lookalike_warning([column], f"{name}s") if name in ("label", "type") else []


def _declared_text_warning(
    name: str, spelling: Spelling, sample: Column, request: ReadRequest
) -> list[str]:
    """A frame that was read without types has its numbers and dates as strings."""
    if spelling.kind != "text" or name in ("label", "type") or not len(sample):
        return []
    seeming = kinds.infer(sample, request.options, ".", typed=False).kind
    if seeming not in ("int", "float", "time") or matches(sample, "[0-9]{4}-[0-9]{2}-.*").all():
        return []
    return [
        f"warning: {name} is declared as text, so {shown(sample[0])} and the rest are compared "
        "letter by letter. Convert the column if it holds numbers or times"
    ]


def gephi_directions(rows: RawRows) -> tuple[RawRows, Mask | None]:
    """Takes out Gephi's `Type` if it gives each row's direction, and says which are undirected."""
    if GEPHI_TYPE not in rows.columns:
        return rows, None
    return with_gephi_type(rows, as_direction=holds_directions(rows))


def holds_directions(rows: RawRows) -> bool:
    words = rows.columns[GEPHI_TYPE].cast(pa.string()).drop_null()
    return bool(matches(words, "(?i:directed|undirected|mutual|mixed|)").all())


def with_gephi_type(rows: RawRows, *, as_direction: bool) -> tuple[RawRows, Mask | None]:
    if as_direction:
        columns = dict(rows.columns)
        words = columns.pop(GEPHI_TYPE).cast(pa.string())
        return replace(rows, columns=columns), matches(words, "(?i:undirected|mutual)")
    columns = {"type" if name == GEPHI_TYPE else name: c for name, c in rows.columns.items()}
    typed = rows.typed | ({"type"} if GEPHI_TYPE in rows.typed else set())
    return replace(rows, columns=columns, typed=typed), None


def with_dicts_expanded(rows: RawRows, request: ReadRequest) -> RawRows:
    """Makes columns of the last field that networkx writes, such as {'weight': 3}."""
    name = rows.hints.get("dict")
    if name is None or name not in rows.columns or not is_text(rows.columns[name]):
        return rows
    columns = dict(rows.columns)
    distinct, codes = dictionary_encoded(columns.pop(name))
    parsed = [_literal_dict(text) for text in distinct.to_pylist()]
    bad = np.array([entry is None for entry in parsed], np.bool_)[to_numpy(codes)]
    keys = list(dict.fromkeys(key for entry in parsed for key in entry or ()))
    if bad.any() or len(keys) > MAX_COLUMNS:
        return rows
    options = request.options
    roles = {
        find_column(keys, n): role
        for role, n in (("time", options.time), ("type", options.type))
        if n
    }
    for index, key in enumerate(keys):
        final = roles.get(index, key.lower() if key.lower() in ("time", "type") else key)
        while final.lower() in map(str.lower, columns) or final.startswith("_") or not final:
            final = "data_" + final
        if request.wants(final):
            columns[final] = python_column([(entry or {}).get(key) for entry in parsed]).take(codes)
    return replace(rows, columns=columns, typed=rows.typed | (columns.keys() - rows.columns.keys()))


def _literal_dict(text: str | None) -> dict[str, object] | None:
    if text and len(text) > 100_000:
        return None
    try:
        value = ast.literal_eval(text or "{}")
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        return None
    if not isinstance(value, dict):
        return None
    return {
        str(key).encode(errors="backslashreplace").decode(): item for key, item in value.items()
    }
