"""What a row's columns say of its match: which hold vertices, and what to draw."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import pairwise

from benu_airflow._page.words import cell
from benu_airflow._xcom import Json

_NOTES = 3
_MOST_DRAWN = 32


def vertex_columns(portrait: Json | None, columns: Iterable[str]) -> list[str]:
    """Those that hold a vertex's id, or a list of ids."""
    if portrait is None or "terms" not in portrait:
        plain = (name for name in columns if "." not in name or name.endswith(".via"))
        return [name for name in plain if not name.startswith("_") or name.endswith(".via")]
    terms = portrait["terms"]
    holders = {*terms["vertices"], *(f"{path['name']}.via" for path in terms["paths"])}
    return [name for name in columns if _origin(portrait, name) in holders]


def filled_in(portrait: Json, row: Mapping[str, object]) -> Json:
    """A portrait of one match: its ids are the labels, and its edges have their values as notes.

    What a query does not return stays blank.
    """
    values = {origin: row[name] for name in row if (origin := _origin(portrait, name))}
    # An earlier release's portrait has no terms, and no paths either.
    plain = {"vertices": portrait["names"], "edges": portrait["edges"], "paths": []}
    terms = portrait.get("terms", plain)
    names = ["" if name.startswith("_") else name for name in terms["vertices"]]
    ids = [values.get(name) for name in terms["vertices"]]
    edges = [edge | {"notes": _notes(_of(edge["name"], values))} for edge in terms["edges"]]
    unmeasured = []
    for path in terms["paths"]:
        own = _of(path["name"], values)
        lists = {name: value for name, value in own.items() if isinstance(value, list)}
        if not lists:
            unmeasured.append(path["name"] or "the path")
        # Unless the row says how long the path is, it is drawn with one blank inner vertex.
        hops = max(map(len, lists.values()), default=2)
        via = lists.pop("via", [None] * (hops - 1))[:_MOST_DRAWN]
        stops = [path["source"], *range(len(ids), len(ids) + len(via)), path["target"]]
        names += [""] * len(via)
        ids += via
        for index, ends in enumerate(pairwise(stops)):
            source, target = ends[::-1] if path["backward"] else ends
            notes = _notes({name: value[index : index + 1] for name, value in lists.items()})
            edges.append(path | {"source": source, "target": target, "name": None, "notes": notes})
    labels = [cell(id) or None for id in ids]
    drawn = {"names": names, "labels": labels, "edges": edges, "text": portrait["text"]}
    return drawn | {"unmeasured": unmeasured}


def _origin(portrait: Json, column: str) -> str | None:
    """The column's name in a plain match, such as `c` for `RETURN c AS account`."""
    if (origins := portrait.get("origins")) is None:
        return column
    if column in origins:
        return str(origins[column])
    # A returned edge or path gives a column for each attribute.
    variable, _, attribute = column.partition(".")
    return f"{origins[variable]}.{attribute}" if variable in origins else None


def _of(variable: str | None, values: Mapping[str, object]) -> dict[str, object]:
    prefix = f"{variable}."
    own = (name for name in values if variable and name.startswith(prefix))
    return {name.removeprefix(prefix): values[name] for name in own}


def _notes(attributes: Mapping[str, object]) -> list[str]:
    shown = [(name, text) for name, value in attributes.items() if (text := cell(value))]
    # A time is too wide for one line.
    lines = (
        text.split() if name == "time" else [f"{name} {text}"] for name, text in shown[:_NOTES]
    )
    return [line for each in lines for line in each]
