"""What a step with an id was asked to do, so that a repeat can be told from another request.

Stores keep a digest beside each id, so what goes into it is part of their format.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Sequence

import pyarrow as pa

from benu_core._formats import column_kinds
from benu_core._formats.rows import is_given_column
from benu_core._graph.facts import Facts
from benu_core._hashing import hash_rows
from benu_core._query.model import Pattern
from benu_core._query.render import render_pattern
from benu_core._store.cells import RowLayout
from benu_core._stream.widening import narrowest


def digests(
    rows: pa.Table,
    vertex_rows: pa.Table | None,
    facts: Facts,
    patterns: Sequence[Pattern],
    embeddings: bool,
    expire: int | None,
) -> Iterator[str]:
    """The request's digest, and then those that it had before the store gained its last columns."""
    asked = [[each.title, render_pattern(each), each.induced] for each in patterns]
    common = hashlib.sha256(json.dumps([sorted(asked), embeddings, expire]).encode())
    if vertex_rows is not None:
        names = [
            name
            for name in vertex_rows.schema.names
            if not is_given_column(name) or vertex_rows[name].combine_chunks().true_count
        ]
        common.update(hash_rows(vertex_rows, names).tobytes())
    rows = narrowest(rows, facts.edge_columns)
    while True:
        digest = common.copy()
        layout = RowLayout(["int", facts.id_kind, facts.id_kind], column_kinds(rows))
        digest.update(layout.encode(rows)[0])
        yield digest.hexdigest()
        if rows.num_columns == 3 or rows.column(rows.num_columns - 1).null_count < len(rows):
            return
        rows = rows.remove_column(rows.num_columns - 1)
