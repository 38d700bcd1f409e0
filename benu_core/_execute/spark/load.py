"""Loading a store in parallel. Executors read the input and write pages; the driver commits."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa

from benu_core._arrays import KIND_TYPES, from_numpy, whole
from benu_core._execute.spark.exchange import Batches, Inlet, SparkExchange, keep, release
from benu_core._execute.spark.jobs import Jobs, numbers_in
from benu_core._execute.spark.references import require_visible
from benu_core._formats import InputOptions, column_kinds
from benu_core._formats.pieces import (
    PiecePlan,
    PieceSurvey,
    plan_pieces,
    read_piece,
    settle,
    survey_piece,
)
from benu_core._load.budget import LoadBudget
from benu_core._load.costs import InputSize
from benu_core._load.parcels import InputBatch, concatenated, size_of, slices_of
from benu_core._load.stages import write_graph
from benu_core._output.notes import log_notes
from benu_core._store.blobs import Writer
from benu_core._store.loading import GraphSchema, LoadTicket, WrittenPages
from benu_core._store.store import GraphStore

SQL_TYPES = {
    "int": "long",
    "float": "double",
    "bool": "boolean",
    "text": "string",
    "time": "long",
    "wide": "string",
}
"""Times cross Spark as microseconds, out of reach of its time zones and calendars."""

PIECE_BYTES = 32 << 20
_READING_TASKS_PER_SLOT = 4
"""A task costs Spark a few tenths of a second, so each reads several pieces."""
_MEASURED = 0.06
"""The share of a load that is done when the input's kinds and size are known."""


@dataclass(frozen=True)
class SparkTables:
    """A graph as DataFrames. Attribute names may be anything, so their columns are numbered."""

    schema: GraphSchema
    edges: Any
    """`src`, `dst`, `row`, which rises in input order, and then e0, e1, ..."""
    vertices: Any
    """`id`, and then v0, v1, ... It may be None."""


@dataclass(frozen=True)
class _RemoteStore:
    """The driver has made it already, and each task connects to it."""

    ticket: LoadTicket

    def create(self) -> None:
        pass

    @contextlib.contextmanager
    def writer(self) -> Iterator[Writer]:
        require_visible(self.ticket.store)
        with GraphStore(self.ticket.store, login=self.ticket.login) as store:
            yield Writer(store.backend, self.ticket.version)


def cut_into_pieces(source: Any, options: InputOptions, memory: int | None) -> PiecePlan | None:
    """How executors can read a source in parallel, or None if they cannot."""
    size = PIECE_BYTES if memory is None else min(PIECE_BYTES, max(memory // 32, 1 << 20))
    return plan_pieces(source, options, piece_bytes=size)


def write_pieces(
    jobs: Jobs, ticket: LoadTicket, plan: PiecePlan, budget: LoadBudget
) -> WrittenPages:
    """A first pass over the pieces settles the columns' kinds, and the second feeds the stages."""
    count = len(plan.pieces)
    tasks = min(count, _READING_TASKS_PER_SLOT * jobs.slots)
    by_task = jobs.map(partial(_survey, plan, ticket, tasks), range(tasks), (0.0, _MEASURED))
    surveys = [by_task[number % tasks][number // tasks] for number in range(count)]
    plan = settle(plan, surveys)
    log_notes(plan.notes)
    schema = GraphSchema(
        plan.directed,
        plan.id_kind,
        plan.edge_columns,
        {} if plan.vertices is None else column_kinds(plan.vertices),
        plan.stray_cells,
        conventions=plan.conventions,
    )
    # An undirected row of a directed graph becomes two, and each needs a serial.
    copies = 2 if plan.directed and plan.holds_directions else 1
    rows = [copies * survey.rows for survey in surveys]
    size = InputSize(2 * sum(rows), 8 * sum(rows) + copies * sum(each.bytes for each in surveys))
    read = partial(_read, plan.without_vertices(), list(accumulate(rows, initial=0)), budget)
    inlets = [Inlet(jobs.session.range(0, count, 1, tasks), read)]
    if plan.vertices is not None and len(plan.vertices):
        columns = [_without_times(column) for column in plan.vertices.columns]
        names = ["id", *(f"v{i}" for i in range(len(schema.vertex_columns)))]
        listed = jobs.session.createDataFrame(pa.Table.from_arrays(columns, names))
        inlets.append(_frame_inlet(_with_rows(listed), schema, False, budget))
        size += InputSize(len(plan.vertices), 8 * len(plan.vertices) + plan.vertices.nbytes)
    return _write(jobs, ticket, inlets, schema, size, budget)


def write_frames(
    jobs: Jobs, ticket: LoadTicket, tables: SparkTables, budget: LoadBudget
) -> WrittenPages:
    """The frames are kept, since they are read twice and may be dear to compute."""
    frames = {True: tables.edges}
    if tables.vertices is not None:
        frames[False] = _with_rows(tables.vertices)
    with contextlib.ExitStack() as cleanup:
        inlets, size = [], InputSize()
        for are_edges, frame in frames.items():
            cleanup.callback(release, frame)
            inlets.append(_frame_inlet(keep(frame), tables.schema, are_edges, budget))
            size += _measure(jobs, frame, are_edges)
        return _write(jobs, ticket, inlets, tables.schema, size, budget)


def _write(
    jobs: Jobs,
    ticket: LoadTicket,
    inlets: Sequence[Inlet],
    schema: GraphSchema,
    size: InputSize,
    budget: LoadBudget,
) -> WrittenPages:
    with contextlib.closing(SparkExchange(jobs, inlets)) as exchange:
        return write_graph(exchange, _RemoteStore(ticket), schema, size, budget, _MEASURED)


def _survey(plan: PiecePlan, ticket: LoadTicket, tasks: int, task: int) -> list[PieceSurvey]:
    require_visible(ticket.store)
    for piece in plan.pieces[task::tasks]:
        require_visible(piece.found.file.path)
    return [survey_piece(plan, piece) for piece in plan.pieces[task::tasks]]


def _read(
    plan: PiecePlan, firsts: Sequence[int], budget: LoadBudget, batches: Batches
) -> Iterator[InputBatch]:
    for number in numbers_in(batches):
        first = firsts[number]
        for rows in slices_of(read_piece(plan, plan.pieces[number]), budget.task // 8):
            serials = from_numpy(np.arange(first, first + len(rows)))
            yield InputBatch(True, [serials, *map(whole, rows.columns)])
            first += len(rows)


def _with_rows(vertices: Any) -> Any:
    from pyspark.sql import functions as f

    return vertices.withColumn("row", f.monotonically_increasing_id())


def _measure(jobs: Jobs, frame: Any, are_edges: bool) -> InputSize:
    from pyspark.sql import functions as f

    texts = [f.sum(f.octet_length(name)) for name, kind in frame.dtypes if kind == "string"]
    ((rows, *lengths),) = jobs.wait(frame.agg(f.count("*"), *texts).collect)
    size = 8 * rows * len(frame.columns) + sum(length or 0 for length in lengths)
    return InputSize(rows * (1 + are_edges), size)


def _frame_inlet(frame: Any, schema: GraphSchema, are_edges: bool, budget: LoadBudget) -> Inlet:
    kinds = {"row": "int"} | dict.fromkeys(("src", "dst") if are_edges else ("id",), schema.id_kind)
    prefix, columns = ("e", schema.edge_columns) if are_edges else ("v", schema.vertex_columns)
    kinds |= {f"{prefix}{i}": kind for i, kind in enumerate(columns.values())}
    return Inlet(frame, partial(_gather, kinds, are_edges, budget.task // 8))


def _gather(
    kinds: Mapping[str, str], are_edges: bool, limit: int, batches: Batches
) -> Iterator[InputBatch]:
    """Spark's batches are small, and would make for tiny chunks."""
    pieces, size = [], 0
    for batch in filter(len, batches):
        pieces.append([batch[name].cast(KIND_TYPES[kind]) for name, kind in kinds.items()])
        size += size_of(pieces[-1])
        if size >= limit:
            yield InputBatch(are_edges, concatenated(pieces))
            size = 0
    if pieces:
        yield InputBatch(are_edges, concatenated(pieces))


def _without_times(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return column.cast(pa.int64()) if pa.types.is_timestamp(column.type) else column
