"""Merging layers of the log, a bounded batch at a time."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Sequence

import pyarrow as pa

from benu_core._arrays import from_numpy, to_numpy
from benu_core._ordered import symmetric_difference
from benu_core._store.blobs import Writer
from benu_core._store.delta import by_key, xor_rows
from benu_core._store.manifest import (
    CHANGED,
    KEYED_TABLES,
    Manifest,
    Section,
    directions_of,
    join_sections,
)
from benu_core._store.page_writer import write_table
from benu_core._store.runs import RunManifest
from benu_core._store.snapshot import Layer


def net_changes(layers: Sequence[Layer], name: str) -> Iterator[pa.Table]:
    """The XOR of the layers in a sorted section, in order. Equal keys come in one batch."""
    return merged([layer.batches(name) for layer in layers], name)


def merged(parts: Sequence[Iterator[pa.Table]], name: str) -> Iterator[pa.Table]:
    """The same for any sorted parts of a section."""
    sources = [filter(len, part) for part in parts]
    current = [next(source, None) for source in sources]
    following = [next(source, None) for source in sources]
    while any(table is not None for table in current):
        # A source that has more to give may give its last key again, so that key must wait.
        lasts = {
            place: table.column(0)[-1].as_py()
            for place, table in enumerate(current)
            if table is not None and following[place] is not None
        }
        bound, parts = min(lasts.values(), default=None), []
        for place, table in enumerate(current):
            if table is None:
                continue
            stop = len(table)
            if bound is not None:
                stop = bisect_left(table.column(0), bound, key=lambda cell: cell.as_py())
            parts.append(table.slice(0, stop))
            current[place] = table.slice(stop) if stop < len(table) else None
            if place in lasts and lasts[place] == bound:
                current[place] = pa.concat_tables([current[place], following[place]])
                following[place] = next(sources[place], None)
        if len(changes := _xor(name, parts)):
            yield changes


def new_ids(layers: Sequence[Layer]) -> Iterator[tuple[int, pa.Table]]:
    """The ids of the new vertices in batches, each with the number of its first."""
    first = layers[0].first_vertex if layers else 0
    for table in (table for layer in layers for table in layer.batches("ids") if len(table)):
        yield first, table
        first += len(table)


def write_run(writer: Writer, layers: Sequence[Layer], base: Manifest) -> RunManifest:
    """One run with the effect of these consecutive layers."""
    layouts, directed = base.layouts, base.facts.directed
    ids = (write_table(writer, layouts["ids"], table, first) for first, table in new_ids(layers))
    sections: dict[str, Section] = {"ids": join_sections(ids)}
    links = map(CHANGED.__getitem__, directions_of(directed))
    for name in (*links, "dictionary", "times", *KEYED_TABLES):
        sections[name] = join_sections(
            write_table(writer, layouts[name], changes, keep_keys_together=name in KEYED_TABLES)
            for changes in net_changes(layers, name)
        )
    counts = {name: int(section.counts.sum()) for name, section in sections.items()}
    changed = counts[CHANGED["out"]] if directed else counts[CHANGED["any"]] // 2
    return RunManifest(
        layers[0].first_vertex,
        changed + (counts["rows"] + 1) // 2 + counts["ids"] + counts["updates"],
        max(layer.last_serial for layer in layers),
        any(layer.may_lack_times for layer in layers),
        sections,
    )


def _xor(name: str, tables: list[pa.Table]) -> pa.Table:
    if name in CHANGED.values():
        keys = symmetric_difference([to_numpy(table.column(0)) for table in tables])
        return pa.Table.from_arrays([from_numpy(keys)], tables[0].column_names)
    if len(tables) == 1:
        return tables[0]
    return by_key(xor_rows(tables, 2 if name == "times" else 1))
