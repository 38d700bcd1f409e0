"""A few rows of a search that writes none, for the page. They travel as Parquet in an XCom."""

from __future__ import annotations

import base64
import logging
from collections.abc import Callable, Iterator
from dataclasses import replace

import pyarrow as pa

from benu_airflow._xcom import SAMPLE_ROWS
from benu_core._collect.rows import first_rows
from benu_core._errors import BenuError, SearchCancelledError
from benu_core._execute.graphs import StoredGraph
from benu_core._operations.backfill import backfilled
from benu_core._operations.batch import BatchPlan
from benu_core._operations.context import Context
from benu_core._operations.search import query_for
from benu_core._operations.step_matches import StepRun
from benu_core._operations.step_plan import StepQuery
from benu_core._output.parquet import write_parquet
from benu_core._query.model import Pattern
from benu_core._stream.messages import StagedStep

_BYTES = 12_000
_SECONDS = 10


def of_batch(context: Context, plan: BatchPlan) -> dict[str, str]:
    def search(brief: Context) -> Iterator[pa.RecordBatch]:
        brief = replace(brief, options=replace(brief.options, embeddings=plan.embeddings))
        graph = StoredGraph(brief.store, plan.state)
        yield from query_for(brief, graph, pattern, graph.snapshot.facts).rows(SAMPLE_ROWS)

    pattern = plan.program.pattern
    return _sample(context, pattern.title, search)


def of_step(context: Context, staged: StagedStep, pattern: Pattern) -> dict[str, str]:
    def search(brief: Context) -> Iterator[pa.RecordBatch]:
        graph = StoredGraph(brief.store, staged.state, staged.parent)
        rows = StepQuery(pattern, graph.snapshot.facts, staged.embeddings, brief.options.rules).rows
        run, title = StepRun(brief, graph, brief.settings.started()), pattern.title
        is_backfill = title in staged.backfills
        for table in backfilled(run, staged, title, rows) if is_backfill else rows.changed(run):
            yield from table.to_batches()

    return _sample(context, pattern.title, search)


def _sample(
    context: Context, title: str, search: Callable[[Context], Iterator[pa.RecordBatch]]
) -> dict[str, str]:
    """It runs in this process and for a few seconds at most, and never fails its task."""
    here = context.here()
    brief = replace(here, options=replace(here.options, timeout=_SECONDS, progress=None))
    try:
        batches = list(first_rows(search(brief), SAMPLE_ROWS))
    except SearchCancelledError:
        raise
    except BenuError as error:
        logging.getLogger("benu").info("No sample of %s is kept: %s", title, error)
        return {}
    rows = pa.Table.from_batches(batches) if batches else pa.table({})
    while rows.num_rows:
        file = pa.BufferOutputStream()
        write_parquet(rows.to_batches(), rows.schema, file)
        if len(content := file.getvalue()) <= _BYTES:
            return {title: base64.b64encode(content).decode()}
        rows = rows.slice(0, rows.num_rows // 2)
    return {}
