"""A run: many steps' changes, in pages. It is one level of the log.

Like an entry of the log, a run is the XOR of the graph before and after. An entry is held in
memory whole, whereas a run is read on demand through the cache, so it may be of any size.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from benu_core._arrays import Integers, take, to_numpy, whole
from benu_core._graph.snapshot import Direction, Traffic, Vertices
from benu_core._ordered import distinct_with_places
from benu_core._store.blobs import Blob
from benu_core._store.manifest import CHANGED, Section, decode_sections, encode_sections
from benu_core._store.page_reader import Pages


@dataclass(frozen=True)
class RunManifest:
    """The index of a run's pages."""

    first_vertex: int
    """The new vertices are numbered from here."""
    size: int
    """How many changes it holds, as `Delta.size` counts them."""
    last_serial: int
    """The greatest serial among the rows that have a time."""
    may_lack_times: bool
    sections: Mapping[str, Section]

    def encode(self) -> bytes:
        """The header's keys are part of the store format."""
        header = {
            "first_vertex": self.first_vertex,
            "size": self.size,
            "last_serial": self.last_serial,
            "may_lack_times": self.may_lack_times,
        }
        return encode_sections(header, self.sections)

    @classmethod
    def decode(cls, data: bytes) -> RunManifest:
        header, sections = decode_sections(data)
        return cls(
            header["first_vertex"],
            header["size"],
            header["last_serial"],
            header["may_lack_times"],
            sections,
        )

    def blobs(self) -> list[Blob]:
        return [blob for section in self.sections.values() for blob in section.blobs()]


class Run:
    """Lookups in a run, which answer as those of a `Delta` do."""

    def __init__(self, manifest: RunManifest, pages: Pages, traffic: Traffic) -> None:
        self.manifest, self.pages, self._traffic = manifest, pages, traffic
        self.first_vertex, self.size = manifest.first_vertex, manifest.size

    @property
    def new_vertices(self) -> int:
        return int(self.pages.sections["ids"].counts.sum())

    def keys_at(self, direction: Direction, vertices: Vertices) -> Integers:
        """The changed links of these sorted vertices."""
        if len(vertices) and int(vertices[-1]) - int(vertices[0]) < len(vertices):
            low, high = np.array([[int(vertices[0])], [int(vertices[-1]) + 1]]) << 32
        else:
            low = vertices.astype(np.int64) << 32
            high = low + (1 << 32)
        return self.pages.keys_between(CHANGED[direction], low, high, self._traffic)

    def changed_among(self, direction: Direction, keys: Integers) -> Integers:
        """Sorted keys that include those of the given ones that have changed."""
        return self.pages.keys_between(CHANGED[direction], keys, keys + 1, self._traffic)

    def ids_at(self, vertices: Vertices) -> pa.Array:
        wanted, places = distinct_with_places(vertices)
        tables = self.pages.by_vertex("ids", wanted, [0], self._traffic)
        return take(whole(pa.concat_tables(tables).column(0)), places)

    def numbers(self, ids: pa.Array) -> Integers:
        return self.pages.numbers(ids, self._traffic)

    def rows_between(
        self, name: str, low: Integers, high: Integers, positions: Sequence[int]
    ) -> list[pa.Table]:
        return self.pages.rows_between(name, low, high, positions, self._traffic)

    def keys_due(self, after: int | None, time: int) -> list[Integers]:
        """The keys of the rows with `after < time of the row <= time`."""
        low = -(2**63) + 2 if after is None else after + 1
        tables = self.pages.times_between(low, time + 1, self._traffic) if low <= time else []
        return [to_numpy(table.column(0)) for table in tables]

    def count_since(self, time: int) -> int:
        return self.pages.count_since(time)

    @property
    def last_serial(self) -> int:
        return self.manifest.last_serial

    @property
    def may_lack_times(self) -> bool:
        return self.manifest.may_lack_times

    def batches(self, name: str) -> Iterator[pa.Table]:
        return self.pages.batches(name, self._traffic)
