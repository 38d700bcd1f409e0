"""The step that makes up for a new or edited pattern: how its rows differ from those reported."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from benu_core._arrays import from_numpy
from benu_core._engine.reasons import in_words
from benu_core._graph.snapshot import CHANGE, MATCH_ID, REASON
from benu_core._hashing import hash_rows
from benu_core._operations.step_matches import StepMatches, StepRun
from benu_core._operations.step_rows import StepRows, reasons_for
from benu_core._output.changes import StepFolder, files_of
from benu_core._output.names import pattern_folder
from benu_core._output.signed_rows import conformed, netted, united
from benu_core._stream.messages import StagedStep
from benu_core._stream.titles import remembered_pattern


def backfilled(run: StepRun, staged: StagedStep, title: str, rows: StepRows) -> Iterator[pa.Table]:
    """A row has the reason that the step would have given it anyway, and otherwise `rule`."""
    causes, digest = list(rows.changed(run)), staged.backfills[title]
    earlier = digest and remembered_pattern(run.context.store, staged.state.uuid, digest)
    if earlier:
        facts, rules = run.graph.snapshot.facts, run.context.options.rules
        pattern, embeddings = earlier
        old = StepRows(
            StepMatches(pattern, facts, embeddings or bool(pattern.stages), rules), facts
        )
        causes += old.changed(run)
        reported = list(old.present(run, is_before=True))
    else:
        reported = _withdrawals_from(staged.out, title)
    marks = [
        table.select([CHANGE, MATCH_ID, REASON]) for table in (rows.schema.empty_table(), *causes)
    ]
    known = pa.concat_tables(marks)
    known_ids = hash_rows(known, [MATCH_ID])
    tables = rows.present(run, is_before=False)
    if reported:
        parts = [*tables, *reported]
        schema = united([rows.schema, *(part.schema for part in parts)])
        tables = iter([netted(pa.concat_tables(conformed(part, schema) for part in parts))])
    for table in tables:
        reasons = reasons_for(table, hash_rows(table, [MATCH_ID]), known, known_ids)
        yield table.set_column(table.num_columns - 1, REASON, in_words(reasons))


def _withdrawals_from(out: str | None, title: str) -> list[pa.Table]:
    """A -1 for each row that is open in the folder."""
    folder = StepFolder(out or "")
    files = files_of(folder.steps(), pattern_folder(title)) if out else {}
    if not files:
        return []
    table = folder.rows(files, only_open=True).read_all().remove_column(0)
    signs = from_numpy(np.full(len(table), -1, np.int8))
    return [table.set_column(table.schema.names.index(CHANGE), CHANGE, signs)] if len(table) else []
