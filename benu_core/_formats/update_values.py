"""The attributes of update rows, as the kinds of a store's columns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import pyarrow as pa

from benu_core._arrays import KIND_TYPES, fits_floats, is_fraction
from benu_core._formats.arrays import Column, is_filled, is_text
from benu_core._formats.bytes.text import shown
from benu_core._formats.options import InputOptions
from benu_core._formats.request import ReadRequest, find_column
from benu_core._formats.rows import KEYED_ROWS, RawRows, RowFaults
from benu_core._formats.tables import attributes
from benu_core._formats.tables.column_names import lone_timestamp
from benu_core._formats.tables.conventions import conventional_style
from benu_core._formats.values import kinds, labels
from benu_core._formats.values.kinds import Spelling
from benu_core._formats.values.numbers import currency_of


def update_values(
    rows: RawRows,
    request: ReadRequest,
    stored: Mapping[str, str] | None,
    faults: RowFaults,
    notes: list[str],
) -> dict[str, Column]:
    """Each of the store's columns, and then any new ones. Without a store, all are new.

    A column of whole numbers is given as floats if these rows bring it a fraction, and as
    digits if they bring it a number beyond 64 bits.
    """
    if stored is None:
        return attributes.converted(rows, request, faults, notes)
    result = {name: pa.nulls(len(rows), KIND_TYPES[kind]) for name, kind in stored.items()}
    unknown = []
    for name in attributes.attribute_names(rows):
        if (own := stored_name(name, list(stored))) is None:
            unknown.append(name)
        else:
            may_widen = find_column([own], request.options.key or "") is None
            result[own] = _as_kind(name, stored[own], may_widen, rows, request, faults, notes)
    stamp = _repeated_as_time(stored) if rows.are_edges else None
    if stamp and result["time"].null_count == len(rows):
        column = result[stamp]
        result["time"] = kinds.convert(column, stamp, Spelling("time"), request.options, faults)
    if request.new_columns == "ignore":
        return result
    filled = {name: cells for name in unknown if (cells := is_filled(rows.columns[name])).any()}
    if request.new_columns == "add":
        others = {name: rows.columns[name] for name in rows.columns if name not in unknown}
        new = {name: others[name] for name in list(others)[:1]}  # It tells edges from vertices.
        new |= {name: rows.columns[name] for name in filled}
        return result | attributes.converted(replace(rows, columns=new), request, faults, notes)
    for name, cells in filled.items():
        has = ", ".join(map(shown, stored)) or "none"
        reason = (
            f"the store's {'edges' if rows.are_edges else 'vertices'} have no attribute "
            f"{shown(name)} (they have: {has}). Leave it out with --ignore, or keep it with "
            "--new-columns add"
        )
        # A JSON object that is a reject anyway is no sign of a new column.
        wanting = cells & faults.is_good if KEYED_ROWS in rows.hints else cells
        RowFaults(rows).report(wanting, lambda _, reason=reason: reason)  # type: ignore[misc]
    return result


def stored_name(name: str, known: list[str]) -> str | None:
    """The store's name for a file's column."""
    for wanted in (name, name + attributes.SET_ASIDE):
        if (index := find_column(known, wanted)) is not None:
            return known[index]
    return None


def _as_kind(
    name: str,
    kind: str,
    may_widen: bool,
    rows: RawRows,
    request: ReadRequest,
    faults: RowFaults,
    notes: list[str],
) -> Column:
    column, options = rows.columns[name], request.options
    spelling = Spelling(kind, conventional_style(name, kind, rows, request.conventions))
    if kind == "int" and may_widen:
        if _needs_floats(name, spelling.style, rows, options):
            spelling = replace(spelling, kind="float")
        elif _needs_width(column, name, rows, options):
            spelling = replace(spelling, kind="wide")
    if kind == "time" and "src name" in rows.hints:
        attributes.refuse_dates_as_seconds(name, rows, request, only_fractions=True)
    if kind != "text":
        seeming = replace(spelling, style=spelling.style or ".")
        said = attributes.remarks(name, seeming, rows, request)
        notes += [note for note in said if note.startswith("warning")]
    if kind not in ("text", "time") and (sign := currency_of(column)):
        notes.append(f"warning: the {sign} in {name} is taken for the store's currency")
    if name == "label" and not rows.are_edges:
        column = labels.separated(column)
    return kinds.convert(column, name, spelling, options, faults)


def _repeated_as_time(stored: Mapping[str, str]) -> str | None:
    """The store's lone timestamp column, if its reader repeated that as a last column, `time`."""
    names = list(stored)
    if names[-1:] != ["time"] or stored["time"] != "time":
        return None
    index = lone_timestamp(names)
    return None if index is None else names[index]


def _needs_floats(name: str, style: str, rows: RawRows, options: InputOptions) -> bool:
    column, faults = rows.columns[name], RowFaults(rows, tolerant=True)
    if column.type == pa.int64():
        return False
    numbers = kinds.convert(column, name, Spelling("float", style), options, faults)
    return bool(is_fraction(numbers).any()) and fits_floats(numbers)


def _needs_width(column: Column, name: str, rows: RawRows, options: InputOptions) -> bool:
    if not is_text(column):
        return False
    faults = RowFaults(rows, tolerant=True)
    return kinds.kind_of(kinds.convert(column, name, Spelling("wide"), options, faults)) == "wide"
