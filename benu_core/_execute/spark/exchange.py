"""A load's exchange on Spark. A row of the shuffle is a whole chunk, so the JVM sees no edge."""

from __future__ import annotations

import contextlib
import pickle
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import pyarrow as pa

from benu_core._arrays import from_numpy, from_values
from benu_core._execute.spark.jobs import Jobs, relaying_errors
from benu_core._load.parcels import Inbox, InputBatch, Report, Sending, Span, packed

_SCHEMA = "box string, part int, sender long, place int, chunk binary"
_NAMES = ["box", "part", "sender", "place", "chunk"]
_REPORTS = ""
"""The box that the driver collects."""
_BATCH_BYTES = 4 << 20

Batches = Iterable[pa.RecordBatch]
_Row = tuple[str, int, int, int, bytes]


@dataclass(frozen=True)
class Inlet:
    """A frame, and what turns one of its partitions into input."""

    frame: Any
    read: Callable[[Batches], Iterator[InputBatch]]


class SparkExchange:
    """Each stage's output is kept on the executors' disks until all its boxes have been read."""

    def __init__(self, jobs: Jobs, inlets: Sequence[Inlet]) -> None:
        self._jobs, self._inlets = jobs, inlets
        self._outputs: list[tuple[Any, dict[str, int]]] = []
        """Each frame, with its unread boxes and how many parts each of those has."""
        self._relayed: list[tuple[Any, float]] = []
        """A stage that will run with the next, and where its progress starts."""

    def feed(self, stage: Callable[[InputBatch], Sending[Report]], span: Span) -> list[Report]:
        frames = [
            inlet.frame.mapInArrow(partial(_feed, stage, inlet.read), _SCHEMA)
            for inlet in self._inlets
        ]
        return [report for _, report in self._finish(_union(frames), span)]

    def run(
        self, stage: Callable[[Inbox], Sending[Report]], boxes: Sequence[str], span: Span
    ) -> dict[int, Report]:
        start = self._relayed[0][1] if self._relayed else span[0]
        reports = dict(self._finish(self._staged(stage, boxes), (start, span[1])))
        for frame, unread in self._outputs:
            if not unread:
                release(frame)
        self._outputs = [(frame, unread) for frame, unread in self._outputs if unread]
        return reports

    def relay(
        self, stage: Callable[[Inbox], Sending[None]], boxes: Sequence[str], span: Span
    ) -> None:
        # A graph of vertices alone leaves such a stage nothing to do.
        if any(unread.keys() & boxes for _, unread in self._outputs):
            self._relayed = [(self._staged(stage, boxes), span[0])]

    def close(self) -> None:
        for frame, _ in self._outputs:
            release(frame)

    def _staged(self, stage: Callable[[Inbox], Sending[Any]], boxes: Sequence[str]) -> Any:
        """What the stage will send, once it is run."""
        from pyspark.sql import functions as f

        inputs = [(frame, unread) for frame, unread in self._outputs if unread.keys() & boxes]
        count = max(unread.pop(box, 0) for _, unread in inputs for box in boxes)
        frames, self._relayed = [frame for frame, _ in (*self._relayed, *inputs)], []
        frame = _union([each.where(f.col("box").isin(*boxes)) for each in frames])
        # Before Spark 4.1 parts are placed by hash, so some tasks get several.
        by_id = hasattr(type(frame), "repartitionById")
        placed = (frame.repartitionById if by_id else frame.repartition)(count, "part")
        return placed.mapInArrow(partial(_run, stage), _SCHEMA)

    def _finish(self, frame: Any, span: Span) -> list[tuple[int, Any]]:
        """Run a stage, and give each task's sender and report."""
        from pyspark.sql import functions as f

        unread: dict[str, int] = {}
        self._outputs.append((kept := keep(frame), unread))
        collect = kept.where(f.col("box") == _REPORTS).select("sender", "chunk").collect
        reports = []
        for sender, chunk in sorted(self._jobs.wait(collect, span), key=lambda row: row[0]):
            report, counts = pickle.loads(chunk)
            reports.append((sender, report))
            unread |= {box: max(count, unread.get(box, 0)) for box, count in counts.items()}
        return reports


def keep(frame: Any) -> Any:
    from pyspark import StorageLevel

    return frame.persist(StorageLevel.DISK_ONLY)


def release(frame: Any) -> None:
    # If Spark itself has failed, its error is the one to report.
    with contextlib.suppress(Exception):
        frame.unpersist()


def _union(frames: Sequence[Any]) -> Any:
    return reduce(lambda some, more: some.union(more), frames)


def _feed(
    stage: Callable[[InputBatch], Sending[Any]],
    read: Callable[[Batches], Iterator[InputBatch]],
    batches: Batches,
) -> Iterator[pa.RecordBatch]:
    with relaying_errors():
        for batch in read(batches):
            # A task that is run again must sign its chunks as before.
            yield from _batched(_rows(stage(batch), batch.columns[0][0].as_py()))


def _run(stage: Callable[[Inbox], Sending[Any]], batches: Batches) -> Iterator[pa.RecordBatch]:
    waiting: dict[tuple[int, str], list[tuple[int, int, bytes]]] = defaultdict(list)
    for batch in batches:
        for box, part, sender, place, chunk in zip(*batch.to_pydict().values(), strict=True):
            waiting[part, box].append((sender, place, chunk))

    def chunks(part: int, box: str) -> Iterator[tuple[int, bytes]]:
        own = waiting.pop((part, box), [])
        own.sort(key=lambda entry: entry[:2], reverse=True)
        while own:
            sender, _, chunk = own.pop()
            yield sender, chunk

    with relaying_errors():
        for part in sorted({part for part, _ in waiting}):
            yield from _batched(_rows(stage(Inbox(part, partial(chunks, part))), part))


def _rows(sending: Sending[Any], sender: int) -> Generator[_Row, None, None]:
    """A task's chunks and then its report, with the number of parts in each box that it filled."""
    counts: dict[str, int] = defaultdict(int)
    place = 0
    while True:
        try:
            box, part, columns = next(sending)
        except StopIteration as end:
            yield _REPORTS, 0, sender, place, pickle.dumps((end.value, counts))
            return
        for chunk in packed(columns):
            counts[box] = max(counts[box], part + 1)
            yield box, part, sender, place, chunk
            place += 1
        del columns


def _batched(rows: Iterable[_Row]) -> Iterator[pa.RecordBatch]:
    group, size = [], 0
    for row in rows:
        group.append(row)
        size += len(row[-1])
        if size >= _BATCH_BYTES or row[0] == _REPORTS:
            yield _as_batch(group)
            group, size = [], 0


def _as_batch(rows: Sequence[_Row]) -> pa.RecordBatch:
    boxes, parts, senders, places, chunks = zip(*rows, strict=True)
    offsets = np.cumsum([0, *map(len, chunks)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(chunks))]
    columns = [
        from_values(boxes, "text"),
        from_numpy(np.array(parts, np.int32)),
        from_values(senders, "int"),
        from_numpy(np.array(places, np.int32)),
        pa.Array.from_buffers(pa.binary(), len(rows), buffers),
    ]
    return pa.RecordBatch.from_arrays(columns, _NAMES)
