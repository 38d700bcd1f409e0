"""Bringing a batch and a store to the same columns."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pyarrow as pa

from benu_core._arrays import KIND_TYPES
from benu_core._errors import InputError
from benu_core._formats.rows import given_column
from benu_core._formats.updates import attribute_kinds
from benu_core._graph.facts import Facts
from benu_core._store.blobs import Writer
from benu_core._store.compaction import compact
from benu_core._store.record import Record
from benu_core._store.snapshot import StoreSnapshot
from benu_core._store.store import GraphStore
from benu_core._stream.widening import is_number, widened_kinds


def concatenated(tables: Sequence[pa.Table]) -> pa.Table:
    """A source's chunks as one table. A column may have widened, or come, between two of them."""
    schema = tables[-1].schema
    return pa.concat_tables(
        table if table.schema == schema else _padded(table, schema).cast(schema, safe=False)
        for table in tables
    )


def in_store_order(rows: pa.Table, facts: Facts) -> pa.Table:
    """The rows with all the store's columns, in its order, and after those any new ones."""
    is_edges = rows.schema.names[0] == "_op"
    leading = {"src": facts.id_kind, "dst": facts.id_kind} if is_edges else {"id": facts.id_kind}
    kinds = leading | dict(facts.edge_columns if is_edges else facts.vertex_columns)
    types = dict(zip(rows.schema.names, rows.schema.types, strict=True))
    for name, kind in kinds.items():
        own = types.get(name, KIND_TYPES[kind])
        if own != KIND_TYPES[kind] and (name in leading or not is_number(kind, own)):
            raise InputError(f"the updates have {name} as {own}, but the store has it as {kind}")
    ordered = {name: types.get(name, KIND_TYPES[kind]) for name, kind in kinds.items()}
    if is_edges:
        ordered = {"_op": pa.int8()} | ordered | types
    else:
        ordered |= types | {given_column(name): pa.bool_() for name in facts.vertex_columns}
    return rows if list(ordered) == list(types) else _padded(rows, pa.schema(ordered))


def reshaped(
    store: GraphStore,
    record: Record,
    snapshot: StoreSnapshot,
    rows: pa.Table,
    vertex_rows: pa.Table | None,
) -> tuple[Record, pa.Table, pa.Table | None]:
    """Give the store the rows' new columns and wider kinds, and the rows the store's kinds.

    The record that it gives counts only once a step has been committed on it.
    """
    facts, step = snapshot.facts, record.state.step + 1
    edges = widened_kinds(rows, snapshot, "rows")
    vertices = widened_kinds(vertex_rows, snapshot, "attributes")
    if (edges, vertices) != (facts.edge_columns, facts.vertex_columns):
        widened = replace(facts, edge_columns=edges, vertex_columns=vertices)
        state = compact(snapshot, Writer(store.backend, record.version), widened)
        record = replace(record, state=state, expiry=None)
    new = _new_kinds(rows, edges), _new_kinds(vertex_rows, vertices)
    if any(new):
        from benu_core._store.new_columns import add_columns

        record = add_columns(store, record, *new)
        for owners, kinds in zip(("edges", "vertices"), new, strict=True):
            for name, kind in kinds.items():
                message = "the %s have the column %s (%s) from step %d on"
                logging.getLogger("benu").warning(message, owners, name, kind, step)
    return record, _as_kinds(rows, edges), vertex_rows and _as_kinds(vertex_rows, vertices)


def _new_kinds(rows: pa.Table | None, known: Mapping[str, str]) -> dict[str, str]:
    if rows is None or (rows.schema.names[0] == "_op" and rows.num_columns == 3 + len(known)):
        return {}
    return {name: kind for name, kind in attribute_kinds(rows).items() if name not in known}


def _as_kinds(rows: pa.Table, kinds: Mapping[str, str]) -> pa.Table:
    for name, kind in kinds.items():
        if rows.schema.field(name).type != KIND_TYPES[kind]:
            column = rows[name].cast(KIND_TYPES[kind], safe=False)
            rows = rows.set_column(rows.schema.names.index(name), name, column)
    return rows


def _padded(rows: pa.Table, schema: pa.Schema) -> pa.Table:
    names = set(rows.schema.names)
    columns = [rows[f.name] if f.name in names else pa.nulls(len(rows), f.type) for f in schema]
    return pa.Table.from_arrays(columns, schema.names)
