"""The last stage. A range holds consecutive vertices, with all their links and rows."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benu_core._arrays import KIND_TYPES, NOTHING, Integers, take, to_numpy
from benu_core._graph.keys import make_keys
from benu_core._graph.snapshot import Direction
from benu_core._graph.sorting import slices
from benu_core._load.blocks import IN, OUT
from benu_core._load.parcels import Inbox, Sending
from benu_core._store.blobs import Writer
from benu_core._store.range_writer import EdgeRows, GraphSchema, write_range


class Destination(Protocol):
    """The store, as the driver and the tasks reach it."""

    def create(self) -> None: ...

    def writer(self) -> AbstractContextManager[Writer]: ...


def write_pages(destination: Destination, schema: GraphSchema, inbox: Inbox) -> Sending[bytes]:
    yield from ()
    numbers, *columns = inbox.whole("numbered")
    order = np.argsort(to_numpy(numbers))
    first, names = numbers[order[0]].as_py(), ["id", *schema.vertex_columns]
    vertices = pa.Table.from_arrays([take(columns.pop(0), order) for _ in names], names)
    keys, arcs = _links(inbox, schema.directed)

    def links(direction: Direction) -> Integers:
        return keys if direction == "any" else keys[arcs & (OUT if direction == "out" else IN) != 0]

    def rows() -> EdgeRows:
        if not (stored := inbox.whole("stored")):
            kinds = schema.edge_columns.values()
            return EdgeRows(NOTHING, NOTHING, [pa.nulls(0, KIND_TYPES[kind]) for kind in kinds])
        sources, targets, serials = map(to_numpy, stored[:3])
        return EdgeRows(make_keys(sources, targets), serials, stored[3:])

    with destination.writer() as writer:
        return write_range(writer, schema, first, vertices, links, rows)


def _links(inbox: Inbox, directed: bool) -> tuple[Integers, NDArray[np.uint8]]:
    """The sorted keys of the range's lists and, if it is directed, the arcs of each."""
    arcs = np.empty(0, np.uint8)
    if not (runs := inbox.whole("runs")):
        return NOTHING, arcs
    links, done = np.repeat(to_numpy(runs.pop(0)) << 32, to_numpy(runs.pop())), 0
    for _, (lows,) in inbox.each("links"):
        links[done : done + len(lows)] |= to_numpy(lows)
        done += len(lows)
    links.sort()
    if directed:
        arcs = links.astype(np.uint8)
    for rows in slices(len(links)):
        links[rows] = links[rows] >> 33 << 32 | links[rows] >> 2 & 0x7FFFFFFF
    return links.view(np.int64), arcs
