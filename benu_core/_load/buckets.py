"""The stages that number the vertices. A bucket holds a range of the sorted ids.

The order is by falling degree, ties by rising id. So a vertex's number is the size of all earlier
(degree, bucket) cells plus its rank within its own, and the driver needs only the cells' sizes.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from benu_core._arrays import KIND_TYPES, NOTHING, Integers, from_numpy, to_numpy
from benu_core._errors import InputError
from benu_core._graph.numbering import MAX_GRAPH_VERTICES
from benu_core._load import costs
from benu_core._load.ids import encoded
from benu_core._load.parcels import MAX_PARTS, Inbox, Parcel, Sending, concatenated, dealt
from benu_core._load.ranges import Destination
from benu_core._ordered import byte_cuts, distinct, is_first, ranges
from benu_core._store.range_writer import GraphSchema, write_id_range


@dataclass(frozen=True)
class BucketReport:
    """A bucket's vertices, in the order of their numbers."""

    degrees: Integers
    sizes: Integers
    """How many vertices have each of `degrees`."""
    marks: Integers
    """The places at which short runs of vertices begin."""
    costs: Integers
    """What it takes to write each of those runs."""


@dataclass(frozen=True)
class Numbering:
    cells: Mapping[int, tuple[Integers, Integers]]
    """For each bucket, its cells' first numbers and sizes."""
    firsts: Integers
    """The numbers at which ranges begin. One task writes the pages of each."""


def count_degrees(schema: GraphSchema, run_bytes: int, inbox: Inbox) -> Sending[BucketReport]:
    """Add up what the blocks know of each id, and put the vertices in their final order."""
    no_ids, no_numbers = pa.nulls(0, KIND_TYPES[schema.id_kind]), from_numpy(NOTHING)
    senders, pieces = [], []
    for sender, columns in inbox.each("ids"):
        senders.append((sender, len(columns[0])))
        pieces.append(columns)
    asked, *counts = concatenated(pieces) or [no_ids, no_numbers, no_numbers]
    listed, *attributes = inbox.whole("listed") or [
        no_ids,
        *(pa.nulls(0, KIND_TYPES[kind]) for kind in schema.vertex_columns.values()),
    ]
    ids, codes = encoded(pa.concat_arrays([asked, listed]) if len(listed) else asked)
    codes, listed_codes = np.split(codes, [len(asked)])
    del asked, listed
    degrees, loads = (
        np.bincount(codes, to_numpy(counts.pop(0)), len(ids)).astype(np.int64) for _ in range(2)
    )
    yield Parcel("senders", inbox.part, list(map(from_numpy, np.array(senders).reshape(-1, 2).T)))
    yield Parcel("codes", inbox.part, [from_numpy(codes)])
    del codes

    if attributes:
        rows = np.full(len(ids), -1)
        rows[listed_codes] = np.arange(len(listed_codes))
        attributes = [column.take(from_numpy(rows, rows >= 0)) for column in attributes]
    order = (-degrees << 32) + np.arange(len(ids))
    order.sort()
    order &= 0xFFFFFFFF
    yield Parcel("order", inbox.part, [from_numpy(order)])
    yield Parcel("known", inbox.part, [ids, *attributes])

    cost = costs.of_values([ids, *attributes], len(ids))
    cost += costs.VERTEX + costs.LINK * degrees + costs.ROW * loads
    cost, degrees = cost[order], degrees[order]
    cells = np.flatnonzero(is_first(degrees))
    marks = np.flatnonzero(is_first(np.cumsum(cost) // run_bytes))
    sizes = np.diff(cells, append=len(ids))
    return BucketReport(degrees[cells], sizes, marks, np.add.reduceat(cost, marks))


def plan_numbers(reports: Mapping[int, BucketReport], task_bytes: int, workers: int) -> Numbering:
    """On the driver: where each cell begins, and ranges that each fit one task."""
    buckets = sorted(reports)
    ordered = [reports[bucket] for bucket in buckets]
    sizes = np.concatenate([report.sizes for report in ordered])
    if sizes.sum() > MAX_GRAPH_VERTICES:
        raise InputError(f"the graph has more than {MAX_GRAPH_VERTICES:,} vertices.")
    order = np.argsort(-np.concatenate([report.degrees for report in ordered]), kind="stable")
    starts = np.empty_like(sizes)
    starts[order] = np.cumsum(sizes[order]) - sizes[order]
    by_bucket = np.split(starts, np.cumsum([len(report.sizes) for report in ordered])[:-1])

    marked = []
    for own, report in zip(by_bucket, ordered, strict=True):
        places = np.cumsum(report.sizes) - report.sizes
        cells = places.searchsorted(report.marks, "right") - 1
        marked.append(own[cells] + report.marks - places[cells])
    marks = np.concatenate(marked)
    order = np.argsort(marks)
    cost = np.concatenate([report.costs for report in ordered])[order]
    total = int(cost.sum())
    # Runs do not fill a range exactly, so there is some slack.
    limit = min(task_bytes, total * 21 // 20 // part_count(total, task_bytes, workers))
    cuts = byte_cuts(cost, max(limit, 2 * total // MAX_PARTS))[:-1]
    return Numbering(
        {b: (own, reports[b].sizes) for b, own in zip(buckets, by_bucket, strict=True)},
        distinct(marks[order][cuts]),
    )


def part_count(total: int, task_bytes: int, workers: int) -> int:
    """Enough parts for each to fit a task, and as many for one worker as for another."""
    return min(max(-(-total // (task_bytes * workers)), 1) * workers, MAX_PARTS)


def number(destination: Destination, numbering: Numbering, inbox: Inbox) -> Sending[bytes]:
    """Answer the blocks, send the vertices to their ranges, and write the dictionary's pages."""
    order = to_numpy(inbox.whole("order")[0])
    rising = ranges(*numbering.cells[inbox.part])
    numbers = np.empty(len(order), np.uint32)
    numbers[order] = rising
    if codes := inbox.whole("codes"):
        answers, done = from_numpy(numbers[to_numpy(codes.pop())]), 0
        senders, counts = (to_numpy(column).tolist() for column in inbox.whole("senders"))
        for sender, count in zip(senders, counts, strict=True):
            yield Parcel("numbers", sender, [answers[done : done + count]])
            done += count
        del answers
    columns = inbox.whole("known")
    parts = numbering.firsts.searchsorted(rising, "right") - 1
    yield from dealt("numbered", parts, [from_numpy(numbers), *columns], order)
    with destination.writer() as writer:
        return write_id_range(writer, columns[0], numbers)
