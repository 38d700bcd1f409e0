"""The vertex table of a store that a source fills. It is read when the store is made."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa

from benu_core._arrays import KIND_TYPES, is_valid, take_rows, whole
from benu_core._errors import InputError
from benu_core._formats import InputOptions, open_location, read_graph
from benu_core._store.snapshot import StoreSnapshot


def read_vertices(options: InputOptions, id_kind: str) -> pa.Table | None:
    """The table that the options name, with text ids if the edges have those."""
    ids = options.ids or ("text" if id_kind == "text" else None)
    about_edges = dict.fromkeys(("format", "columns", "source", "target", "time", "type", "edges"))
    listing = replace(options, **about_edges, ids=ids, directed=False)
    return read_graph(no_edges(id_kind, {}), listing).vertices


def refuse_changed_vertices(
    options: InputOptions, remembered: InputOptions, snapshot: StoreSnapshot
) -> None:
    """The command that made a store is run again to resume it, and names its vertices again."""
    if isinstance(options.vertices, str) and options.vertices == remembered.vertices:
        system, path = open_location(options.vertices)
        if system.get_file_info(path).type.name not in ("File", "Directory"):
            return  # The file is gone, or was a pipe. The store has what it held.
    stated = {name: value for name, value in vars(options).items() if value is not None}
    given = read_vertices(replace(remembered, **stated), snapshot.facts.id_kind)
    if given is not None and not _holds(snapshot, given):
        name = options.vertices if isinstance(options.vertices, str) else "the table"
        raise InputError(
            f"--vertices: {name} differs from the vertices that the store was made with. "
            "Leave the option out to go on with the stored ones, and change them with "
            "--vertex-updates"
        )


def no_edges(id_kind: str, columns: dict[str, str]) -> pa.Table:
    kinds = {"src": id_kind, "dst": id_kind, **columns}
    return pa.Table.from_arrays([pa.nulls(0, KIND_TYPES[k]) for k in kinds.values()], list(kinds))


def _holds(snapshot: StoreSnapshot, given: pa.Table) -> bool:
    facts = snapshot.facts
    everyone = np.arange(facts.vertices, dtype=np.uint32)
    stored = snapshot.vertex_attributes(everyone, ["id", *facts.vertex_columns])
    if set(given.schema) != set(stored.schema):
        return False
    given = given.select(stored.column_names).sort_by("id")
    if (snapshot.numbers(whole(given["id"])) < 0).any():
        return False
    return _described(given) == _described(stored.sort_by("id"))


def _described(vertices: pa.Table) -> list[pa.Array]:
    """The vertices that have an attribute, as text, in which NaN equals itself."""
    has_value = np.zeros(len(vertices), np.bool_)
    for column in vertices.columns[1:]:
        has_value |= is_valid(column)
    rows = take_rows(vertices, np.flatnonzero(has_value))
    return [whole(column).cast(pa.string()) for column in rows.columns]
