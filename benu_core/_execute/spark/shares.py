"""What a Spark task does: the local search, on one share of the start vertices."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic

import pyarrow as pa

from benu_core._collect.collector import Collector, Part
from benu_core._engine.search import Search, SearchStatistics
from benu_core._engine.settings import Settings
from benu_core._execute.executor import Item, NumberedWork
from benu_core._execute.spark.references import Reference, require_visible
from benu_core._graph.clustering import sample_clustering
from benu_core._graph.facts import Clustering, Facts
from benu_core._graph.memory import MemoryGraph
from benu_core._graph.snapshot import Change
from benu_core._plan.serial import from_json


@dataclass(frozen=True)
class ShareReport(Generic[Part]):
    """Spark keeps the report of exactly one attempt at each share."""

    part: Part
    statistics: SearchStatistics


@dataclass(frozen=True)
class Shares:
    """A search, cut into `count` shares."""

    program: str
    graph: Reference
    count: int
    settings: Settings
    job: str = field(default_factory=lambda: os.urandom(12).hex())

    def search(self, share: int) -> Search:
        settings = replace(self.settings, share=(share, self.count), job=self.job)
        return Search(from_json(self.program), self.graph.open(), settings)

    def collect(self, collector: Collector[Part, Any], share: int) -> ShareReport[Part]:
        for folder in collector.folders:
            require_visible(folder)
        search = self.search(share)
        part: Any = collector.collect(search)
        if isinstance(part, pa.RecordBatchReader | pa.Table):
            part = _ArrowInTransit(part)
        return ShareReport(part, search.statistics())


def collect_all(
    searches: Sequence[Shares], collector: Collector[Part, Any], share: int
) -> list[ShareReport[Part] | None]:
    """This share of each search, or None for a search that has fewer."""
    return [each.collect(collector, share) if share < each.count else None for each in searches]


def do_numbered_work(
    graph: Reference, work: NumberedWork[Item], dealt: list[range], settings: Settings, task: int
) -> list[Item]:
    snapshot = graph.open()
    assert not isinstance(snapshot, Change)
    return list(work(snapshot, dealt[task], settings))


def read_facts(graph: Reference, _: int) -> tuple[Facts, tuple[str, ...]]:
    """A file's facts, and its reader's notes."""
    read = graph.open()
    assert isinstance(read, MemoryGraph)
    return read.facts, read.tables.notes


def read_clustering(graph: Reference, _: int) -> Clustering | None:
    read = graph.open()
    assert isinstance(read, MemoryGraph)
    return sample_clustering(read)


class _ArrowInTransit:
    """A reader or a table, compressed for the way to the driver. Unpickling gives it back."""

    def __init__(self, rows: pa.RecordBatchReader | pa.Table) -> None:
        self._is_table = isinstance(rows, pa.Table)
        sink = pa.BufferOutputStream()
        options = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
        with pa.ipc.new_stream(sink, rows.schema, options=options) as writer:
            for batch in rows.to_reader() if self._is_table else rows:
                writer.write_batch(batch)
        self._data = bytes(sink.getvalue())

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self._data, self._is_table)


def _unpack(data: bytes, is_table: bool) -> pa.RecordBatchReader | pa.Table:
    reader = pa.ipc.open_stream(data)
    return reader.read_all() if is_table else reader
