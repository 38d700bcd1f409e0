"""One pattern or query, made ready for a store's steps, and its part in one step."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from typing import TYPE_CHECKING

import pyarrow as pa

from benu_core._collect.count import MatchCount
from benu_core._collect.files import MatchFiles, WrittenFiles, write_files
from benu_core._engine.search import Counts
from benu_core._engine.settings import Settings
from benu_core._graph.facts import Facts
from benu_core._operations.step_matches import StepMatches, StepRun
from benu_core._output.signed_rows import signs_of
from benu_core._plan.explain import explain
from benu_core._plan.program import Goal, Program
from benu_core._plan.rules import Rules
from benu_core._query.model import Pattern
from benu_core._stream.messages import StagedStep

# A plain pattern's step seldom needs this, and so starts without Arrow's compute functions.
if TYPE_CHECKING:
    from benu_core._operations.step_rows import StepRows


class StepQuery:
    """It serves later steps too, while the store's columns stay as they are."""

    def __init__(self, pattern: Pattern, facts: Facts, embeddings: bool, rules: Rules) -> None:
        self.pattern, self._facts = pattern, facts
        # With stages the input is every assignment, as in Cypher and SQL.
        self.matches = StepMatches(pattern, facts, embeddings or bool(pattern.stages), rules)

    @cached_property
    def rows(self) -> StepRows:
        from benu_core._operations.step_rows import StepRows

        return StepRows(self.matches, self._facts)

    def programs(self, goal: Goal, settings: Settings) -> list[Program]:
        return self.matches.programs("list" if self.pattern.stages else goal, settings)

    def explained(self, goal: Goal, settings: Settings) -> str:
        plans = [explain(program) for program in self.programs(goal, settings)]
        if self.pattern.is_fixed:
            return plans[0]
        lines = [f"Query: {' '.join(self.pattern.text.split())}"]
        if anchor := self.rows.pipeline.anchor:
            lines += ["", f"The groups of each {anchor} in a changed match are worked out twice:"]
            lines += [f"  {operator}" for operator in self.rows.pipeline.rows.operators]
        return "\n\n".join(["\n".join(lines), *plans])

    def count(self, run: StepRun, staged: StagedStep) -> Counts:
        if self.pattern.stages or self.pattern.title in staged.backfills:
            return _counted(self._tables(run, staged))
        programs = self.programs("count", run.settings) if len(run.change.touched) else ()
        counts = sum((run.search(program, MatchCount()) for program in programs), Counts())
        return counts + _counted(self.rows.by_attributes(run) if len(run.change.updated) else ())

    def write(self, run: StepRun, staged: StagedStep, folder: str) -> WrittenFiles:
        """Write the rows into a folder that exists."""
        if not self.pattern.is_fixed or self.pattern.title in staged.backfills:
            return self._written(self._tables(run, staged), folder, "part")
        (program,) = self.programs("list", run.settings)
        collector = MatchFiles(folder, "list", may_retry=run.context.executor.is_remote)
        written = run.search(program, collector)
        if not len(run.change.updated) or not (tables := list(self.rows.by_attributes(run))):
            return written
        more = self._written(iter(tables), folder, "part-attribute")
        return WrittenFiles(written.names + more.names, written.rows + more.rows)

    def _written(self, tables: Iterator[pa.Table], folder: str, prefix: str) -> WrittenFiles:
        schema, first = self.rows.schema, list(islice(tables, 1))
        schema = first[0].schema.with_metadata(schema.metadata) if first else schema
        batches = (batch for table in chain(first, tables) for batch in table.to_batches())
        return write_files(batches, schema, folder, prefix)

    def _tables(self, run: StepRun, staged: StagedStep) -> Iterator[pa.Table]:
        if self.pattern.title not in staged.backfills:
            return self.rows.changed(run)
        from benu_core._operations.backfill import backfilled

        return backfilled(run, staged, self.pattern.title, self.rows)


@dataclass(frozen=True)
class StepPlan:
    program: Program
    """A query may run several. Its program has no plans, and holds only the query and the goal."""
    seconds: float
    query: StepQuery | None = field(default=None, compare=False)
    """It stays in the process that planned. Another makes its own from the program."""

    def explained(self) -> str:
        assert self.query is not None
        return self.query.explained(self.program.goal, Settings())


def make_plan(query: StepQuery, goal: Goal, settings: Settings) -> StepPlan:
    start = time.perf_counter()
    if not query.pattern.is_fixed:
        query.rows.note_symmetry()
    programs = query.programs(goal, settings)
    whole = (
        programs[0] if query.pattern.is_fixed else Program(query.pattern, goal, (), is_step=True)
    )
    return StepPlan(whole, time.perf_counter() - start, query)


def _counted(tables: Iterable[pa.Table]) -> Counts:
    counts = Counts()
    for signs in map(signs_of, tables):
        counts += Counts(int((signs > 0).sum()), int((signs < 0).sum()))
    return counts
