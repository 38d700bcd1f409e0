"""Indexing a loaded graph's rows by their `--key`, in bounded memory."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa

from benu_core._arrays import Integers, to_numpy
from benu_core._errors import InputError
from benu_core._formats.request import find_column
from benu_core._graph.facts import Facts
from benu_core._graph.keys import ends, pair_keys
from benu_core._ordered import distinct, is_alone
from benu_core._store.blobs import Writer
from benu_core._store.compaction import with_manifest
from benu_core._store.manifest import Section, join_sections
from benu_core._store.merging import merged
from benu_core._store.page_fetching import section_batches
from benu_core._store.page_writer import keys_of, write_table
from benu_core._store.record import State
from benu_core._store.snapshot import StoreSnapshot

_PARTS_MERGED_AT_ONCE = 16


def key_column(facts: Facts, given: str) -> str:
    """The edge column that `--key` names, as the graph spells it."""
    names = list(facts.edge_columns)
    if (index := find_column(names, given)) is None:
        has = ", ".join(map(repr, names)) or "none"
        raise InputError(f"the edges have no attribute {given!r} for --key (they have: {has})")
    if (kind := facts.edge_columns[names[index]]) not in ("int", "text", "wide"):
        raise InputError(f"--key needs whole numbers or text, but {given!r} is of the kind {kind}")
    return names[index]


def index_keys(snapshot: StoreSnapshot, writer: Writer, given: str) -> State:
    """A graph that has no log yet, with a key index. Rows may still share a key."""
    manifest, key = snapshot.manifest, key_column(snapshot.facts, given)
    rows, layout = manifest.layouts["rows"], manifest.layouts["keys"]

    def written(tables: Iterator[pa.Table]) -> Section:
        return join_sections(write_table(writer, layout, t, None, None, True) for t in tables)

    parts, lacking = [], 0
    for batch in snapshot.pages.batches("rows", snapshot.traffic):
        is_null = to_numpy(batch.column(rows.position(key)).is_null())
        lacking += int((is_null & (to_numpy(batch.column(1)) & 1 == 1)).sum())
        parts.append(written(iter([keys_of(rows, batch, key)])))
    if lacking:
        rows_lack = "1 row has" if lacking == 1 else f"{lacking:,} rows have"
        raise InputError(f"{rows_lack} no {key}, and --key needs one in every row")
    while len(parts) > 1:
        some, parts = parts[:_PARTS_MERGED_AT_ONCE], parts[_PARTS_MERGED_AT_ONCE:]
        read = [section_batches(snapshot.pages.fetch, p, layout, snapshot.traffic) for p in some]
        parts.append(written(merged(read, "keys")))
    sections = {**manifest.sections, "keys": join_sections(parts)}
    indexed = replace(manifest, facts=replace(manifest.facts, key=key), sections=sections)
    return with_manifest(snapshot.state, writer.write([indexed.encode()])[0])


def pairs_sharing_keys(snapshot: StoreSnapshot) -> Iterator[Integers]:
    """In parts: the `pair_keys` of the rows in the pages whose key has another's hash."""
    for batch in snapshot.pages.batches("keys", snapshot.traffic):
        keys = to_numpy(batch.column(2))[~is_alone(to_numpy(batch.column(0)))]
        if len(keys):
            yield distinct(pair_keys(*ends(keys), snapshot.facts.directed))
