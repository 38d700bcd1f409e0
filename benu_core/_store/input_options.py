"""Input options that are given with a store, which was read once and for all by its load."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import Any

from benu_core._errors import InputError
from benu_core._formats import InputOptions
from benu_core._formats.request import find_column
from benu_core._graph.facts import Facts

VERTEX_OPTIONS = (
    "vertices",
    "label",
    "vertex_header",
    "vertex_columns",
    "vertex_separator",
    "vertex_sheet",
)


def refuse_reading_of_updates(
    given: InputOptions, loaded: Mapping[str, Any], facts: Facts, *, updates_vertices: bool = False
) -> None:
    """Refuse the options that only a load can honour."""
    if given.directed and not facts.directed:
        raise InputError("the store is undirected, and its direction was set when it was made")
    for name, value in _differing(given, loaded).items():
        if _is_fulfilled(name, value, facts):
            continue
        if name == "key":
            own = f"the key {facts.key!r}" if facts.key else "no key"
            raise InputError(
                f"--key is set when a store is made, and this one has {own}: `export` it, and "
                "`load` that with the key"
            )
        if name in VERTEX_OPTIONS and (name == "vertices" or not updates_vertices):
            raise InputError(
                f"{_flag(name)} describes the vertices of a load: give it to `load`, or change "
                "vertices with --vertex-updates"
            )
    if given.ids not in (None, facts.id_kind):
        raise InputError(f"--ids is {given.ids}, but the store was made with {facts.id_kind} ids")


def refuse_reading_of_graph(
    given: InputOptions, loaded: Mapping[str, Any], facts: Facts, store: str, *, may_step: bool
) -> None:
    """A search cannot honour another way of reading, and must not seem to.

    Where steps may follow, the options also say how to read their updates. Then only those are
    refused that contradict the store.
    """
    for name, value in _differing(given, loaded).items():
        if _is_fulfilled(name, value, facts):
            continue
        flag = _flag(name)
        if not may_step or name in VERTEX_OPTIONS or _contradicts(name, value, loaded, facts):
            raise InputError(
                f"{flag} says how to read a file, but {store} is a store that was loaded "
                "otherwise: give it to `load`"
            )
        if name in ("source", "target"):
            logging.getLogger("benu").warning(
                "warning: %s applies only to updates. Searches read %s as it was loaded",
                flag,
                store,
            )


def new_flags(given: InputOptions, loaded: Mapping[str, Any]) -> frozenset[str]:
    """The flags that say something other than what the store remembers."""
    return frozenset(map(_flag, _differing(given, loaded)))


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _differing(given: InputOptions, loaded: Mapping[str, Any]) -> dict[str, Any]:
    values = given.to_dict()
    if given.vertices is not None:
        values.setdefault("vertices", True)  # A table in memory, which no store remembers.
    return {
        name: value
        for name, value in values.items()
        if value is not False and value != loaded.get(name)
    }


def _is_fulfilled(name: str, value: Any, facts: Facts) -> bool:
    """Whether the store is as this option asks, though its load found that out by itself."""
    columns = {column.lower() for column in facts.edge_columns}
    match name:
        case "ids":
            return bool(value == facts.id_kind)
        case "source" | "target":
            return bool(value.lower() == {"source": "src", "target": "dst"}[name])
        case "time" | "type":
            return value.lower() == name and name in columns
        case "key":
            return find_column([facts.key or ""], value) is not None
        case "label":
            return value.lower() == name and name in facts.vertex_columns
        case "ignore":
            held = columns | {column.lower() for column in facts.vertex_columns}
            return held.isdisjoint(column.lower() for column in value)
    return False


def _contradicts(name: str, value: Any, loaded: Mapping[str, Any], facts: Facts) -> bool:
    attributes = {column.lower() for column in facts.edge_columns}
    match name:
        case "source":
            return value.lower() in {"dst", "target", loaded.get("target", "").lower(), *attributes}
        case "target":
            return value.lower() in {"src", "source", loaded.get("source", "").lower(), *attributes}
        case "time" | "type":
            return value.lower() in attributes
    return name in ("directed", "edges", "ids", "ignore", "key")
