"""What a store's first file shows of its writer's habits, which one update may not show.

An option is obeyed, but a convention only settles a doubt.
"""

from __future__ import annotations

from collections.abc import Mapping

from benu_core._formats.arrays import is_text, matches
from benu_core._formats.options import InputOptions
from benu_core._formats.rows import RawRows
from benu_core._formats.tables.roles import ID_NAME
from benu_core._formats.values import kinds
from benu_core._formats.values.numbers import NUMBERS, tidied
from benu_core._formats.values.times import read_times

_SAMPLE_ROWS = 10_000
_DATE = r"[0-9]{1,2}[-/.][0-9]{1,2}[-/.][0-9].*"
_DECIMAL_COMMA = r"[^,]*[0-9],([0-9]{1,2}|[0-9]{4,})( ?\p{Sc})?|[^,]*[0-9]\.[0-9]{3},[0-9]+"


def conventions_of(rows: RawRows, options: InputOptions) -> dict[str, str]:
    found = {}
    if rows.hints.get("src name", "src") != "src" or rows.hints.get("dst name", "dst") != "dst":
        found = {key: rows.hints[key] for key in ("src name", "dst name")}
    for name, column in rows.columns.items():
        if name in ("src", "dst") or name in rows.typed or not is_text(column):
            continue
        sample = column[:_SAMPLE_ROWS]
        if rows.hints.get("decimal") == "," and matches(sample, _DECIMAL_COMMA).any():
            found["decimal"] = ","
        if name == "time" and matches(sample, _DATE).any():
            order = kinds.time_style(sample, options)
            found |= {"date order": order} if order in ("dmy", "mdy") else {}
    return found


def vertex_conventions(vertices: RawRows | None) -> dict[str, str]:
    return {ID_NAME: vertices.hints[ID_NAME]} if vertices and ID_NAME in vertices.hints else {}


def conventional_style(name: str, kind: str, rows: RawRows, conventions: Mapping[str, str]) -> str:
    """The style of `kinds.Spelling` for an update's column, if all its values fit the store's."""
    column = rows.columns[name]
    if not is_text(column):
        return ""
    values = kinds.without_missing(column).drop_null()
    if kind == "time" and (order := conventions.get("date order")):
        return order if not getattr(read_times(values, order), order).null_count else ""
    if kind != "time" and rows.hints.get("decimal") == conventions.get("decimal") == ",":
        return "," if matches(tidied(values), NUMBERS[","]).all() else ""
    return ""
