"""Making the empty store that a source is to fill.

A store's kinds come from its first rows, but it may have to exist sooner, to hold a position. So
until its first step it is marked as blank, and a blank store is made again when rows come.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import pyarrow as pa

from benu_core._arrays import KIND_TYPES, kind_of_type
from benu_core._errors import InputError, as_written
from benu_core._formats import InputOptions, column_kinds
from benu_core._formats.graph_tables import GraphTables
from benu_core._formats.updates import attribute_kinds, kind_of_ids
from benu_core._formats.values.strays import stray_cells, unknown_kinds
from benu_core._graph.facts import Facts
from benu_core._store.loading import StoreSettings, begin_load, finish_load, write_tables
from benu_core._store.record import Json, Record
from benu_core._store.store import GraphStore
from benu_core._stream.keying import with_key
from benu_core._stream.stage import StepRequest
from benu_core._stream.vertices import no_edges, read_vertices


def is_blank(record: Record | None) -> bool:
    if record is None:
        return True
    return (
        record.state.step == 0 and isinstance(record.position, dict) and "blank" in record.position
    )


class FirstVertices(NamedTuple):
    """What a source of vertex updates begins with."""

    source: str
    rows: pa.Table | None
    conventions: Mapping[str, str]


@dataclass(frozen=True)
class BlankStoreMaker:
    store: GraphStore
    request: StepRequest
    has_window: bool
    settings: StoreSettings

    def options(self, blank: Record | None, given: InputOptions) -> InputOptions:
        """The input options that the store will remember. A pattern's arrow makes it directed."""
        earlier = InputOptions.from_dict(blank.options if blank else {})
        has_arrow = any(pattern.has_arrow for pattern in self.request.patterns)
        directed = earlier.directed or given.directed or has_arrow
        values = {name: value for name, value in vars(given).items() if value is not None}
        return InputOptions.from_dict(earlier.to_dict() | values | {"directed": directed})

    def make(
        self,
        blank: Record | None,
        options: InputOptions,
        rows: pa.Table | None,
        first_vertices: FirstVertices | None,
        position: Json,
    ) -> Record:
        """An empty store with the kinds of these updates, in place of none or a blank one."""
        source, vertex_rows, conventions = first_vertices or ("", None, {})
        kinds = {kind_of_ids(each) for each in (rows, vertex_rows) if each is not None}
        id_kind = options.ids or ("text" if "text" in kinds else "int")
        vertices = None
        if options.vertices is not None:
            vertices = read_vertices(options, id_kind)
            id_kind = kind_of_type(vertices["id"].type) if vertices else id_kind
        columns = {} if rows is None else column_kinds(rows)
        strays = {} if vertices is None else stray_cells(vertices, "vertex")
        vertex_columns = {} if vertices is None else column_kinds(vertices)
        if vertices is None and vertex_rows is not None:
            vertex_columns = attribute_kinds(vertex_rows)
            ids = pa.nulls(0, KIND_TYPES[id_kind])
            vertices = vertex_rows.select(list(vertex_columns))[:0].add_column(0, "id", ids)
        if rows is not None:
            strays |= stray_cells(rows, "edge") | unknown_kinds(rows)
            facts = Facts(0, 0, options.directed, id_kind, (), edge_columns=columns)
            facts = replace(facts, vertex_columns=vertex_columns, stray_cells=strays)
            try:
                self.request.check_fit(facts, has_window=self.has_window)
            except InputError as error:
                if not source or vertices is not None:
                    raise
                raise InputError(
                    f"the vertices take their columns from {source}, which has no row yet: "
                    f"{as_written(error)}"
                ) from None
        tables = GraphTables(
            no_edges(id_kind, columns), vertices, options.directed, (), strays, columns
        )
        tables = replace(tables, conventions=conventions)
        ticket = begin_load(self.store, replace=True, settings=self.settings)
        # Only the record that the caller has seen may be replaced: another may hold a graph.
        if ticket.token != (blank.token if blank else None):
            raise self.store.conflict(0)
        pages = write_tables(self.store, ticket, lambda: tables)
        amend = partial(with_key, self.store, ticket.version, None if rows is None else options.key)
        position = position | {"blank": True}
        return finish_load(self.store, ticket, pages, options, position=position, amend=amend)
