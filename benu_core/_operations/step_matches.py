"""The matches that a step changes, for a pattern that may have ranges."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from benu_core._arrays import from_numpy, take_rows
from benu_core._collect.collector import Collector, Result
from benu_core._collect.signed import SignedRows
from benu_core._engine.deadline import preparation_check
from benu_core._engine.passes import Anchors
from benu_core._engine.settings import Settings
from benu_core._execute.executor import Outcome
from benu_core._execute.graphs import StoredGraph
from benu_core._graph.facts import Facts
from benu_core._graph.snapshot import CHANGE, MARKS, MATCH_ID, Change, Vertices
from benu_core._hashing import as_hexadecimal, classes_of, hash_rows
from benu_core._operations.context import Context
from benu_core._operations.listing import Listing
from benu_core._plan import planner
from benu_core._plan.program import Goal, Program
from benu_core._plan.rules import Rules
from benu_core._query.check import resolve
from benu_core._query.expression import attributes
from benu_core._query.model import Column, Pattern
from benu_core._query.spelling import SpeltPattern, spellings

Sources = Mapping[str, Column]
"""What to list, by the name that each column is to have."""


@dataclass
class StepRun:
    """One pattern's searches in one step. They share a timeout, and their seconds add up."""

    context: Context
    graph: StoredGraph
    settings: Settings
    plan_seconds: float = 0.0
    _outcomes: list[Outcome[Any]] = field(default_factory=list)

    @property
    def change(self) -> Change:
        return self.graph.change

    def search(self, program: Program, collector: Collector[Any, Result]) -> Result:
        outcome = self.context.executor.search(self.graph, program, collector, self.settings)
        self._outcomes.append(outcome)
        return outcome.result

    def statistics(self) -> tuple[float, dict[str, int]]:
        """The seconds spent compiling, and the cache's counters."""
        found = [outcome.statistics() for outcome in self._outcomes]
        traffic = Counter(dict.fromkeys(vars(self.graph.snapshot.traffic), 0))
        for each in found:
            traffic.update(vars(each.traffic))
        return sum(each.compile_seconds for each in found), dict(traffic)


class StepMatches:
    """Runs each fixed pattern that the query spells. It plans a program when it first needs it."""

    def __init__(self, pattern: Pattern, facts: Facts, embeddings: bool, rules: Rules) -> None:
        self.pattern, self._facts = pattern, facts
        self._embeddings, self._rules = embeddings, rules
        self._spellings = list(spellings(pattern)) if pattern.paths else []
        if not pattern.paths:
            self._spellings.append(SpeltPattern(replace(pattern, stages=()), {}))
        self._programs: dict[tuple[object, ...], Program] = {}

    def adopt(self, program: Program) -> None:
        """Use this program of a fixed pattern, which another process has planned."""
        self._programs[0, program.goal] = program

    def programs(self, goal: Goal, settings: Settings) -> list[Program]:
        """The incremental programs, which find the matches whose edges have changed."""
        for number, spelling in enumerate(self._spellings):
            if (number, goal) not in self._programs:
                self._programs[number, goal] = planner.plan_step(
                    spelling.pattern, self._facts, goal, **self._planning(settings)
                )
        return [self._programs[number, goal] for number in range(len(self._spellings))]

    def by_edges(
        self, run: StepRun, sources: Sources, marks: tuple[str, ...]
    ) -> Iterator[pa.Table]:
        """The matches that have an edge which came or went."""
        if not len(run.change.touched):
            return
        for spelling, program in zip(self._spellings, self._timed(run), strict=True):
            yield from self._listed(run, spelling, program, sources, None, marks)

    def by_attributes(
        self, run: StepRun, sources: Sources, read: Sequence[Column]
    ) -> Iterator[pa.Table]:
        """On each snapshot, the other matches that have a vertex with a changed attribute.

        Only those attributes count that the conditions read, or that are among `read`.
        """
        if not len(run.change.updated):
            return
        for number, spelling in enumerate(self._spellings):
            columns = _vertex_columns(resolve(spelling.pattern, self._facts), read)
            vertices = _altered(run.change, sorted({column.attribute for column in columns}))
            if not len(vertices):
                continue
            starts = sorted({spelling.pattern.names.index(column.variable) for column in columns})
            program = self._anchored(run, number, tuple(starts), unaltered=True)
            tables = list(self._listed(run, spelling, program, sources, Anchors(vertices)))
            if tables:
                # A match with several such vertices is found from each.
                table = pa.concat_tables(tables)
                order, firsts = classes_of(hash_rows(table, (CHANGE, MATCH_ID)))
                yield take_rows(table, order[firsts])

    def at(
        self,
        run: StepRun,
        sources: Sources,
        vertex: str | None,
        anchors: Anchors,
        marks: tuple[str, ...],
    ) -> Iterator[pa.Table]:
        """All matches that have one of the anchors at this vertex or, without one, anywhere."""
        for number, spelling in enumerate(self._spellings):
            starts = () if vertex is None else (spelling.pattern.names.index(vertex),)
            program = self._anchored(run, number, starts, unaltered=False)
            yield from self._listed(run, spelling, program, sources, anchors, marks)

    def _timed(self, run: StepRun) -> list[Program]:
        start = time.perf_counter()
        programs = self.programs("list", run.settings)
        run.plan_seconds += time.perf_counter() - start
        return programs

    def _anchored(
        self, run: StepRun, number: int, starts: tuple[int, ...], *, unaltered: bool
    ) -> Program:
        if (key := (number, starts, unaltered)) not in self._programs:
            start, pattern = time.perf_counter(), self._spellings[number].pattern
            self._programs[key] = planner.plan_anchored(
                pattern, self._facts, starts, unaltered=unaltered, **self._planning(run.settings)
            )
            run.plan_seconds += time.perf_counter() - start
        return self._programs[key]

    def _planning(self, settings: Settings) -> dict[str, Any]:
        check = preparation_check(settings)
        return {"embeddings": self._embeddings, "rules": self._rules, "check": check}

    def _listed(
        self,
        run: StepRun,
        spelling: SpeltPattern,
        program: Program,
        sources: Sources,
        anchors: Anchors | None,
        marks: tuple[str, ...] = MARKS,
    ) -> Iterator[pa.Table]:
        any_id = Column(self.pattern.names[0], "id")
        listing = Listing(tuple(sources.values()), spelling.lengths, any_id, self._facts.id_kind)
        collector = SignedRows(None, listing.listed, marks=marks, anchors=anchors)
        for batch in run.search(program, collector):
            added = dict(zip(marks, batch.columns[-len(marks) :], strict=True))
            if len(spelling.lengths) > 1 and MATCH_ID in added:
                added[MATCH_ID] = _with_lengths(added[MATCH_ID], spelling)
            yield pa.Table.from_arrays(
                [*listing.arrays(batch), *added.values()], [*sources, *marks]
            )


def _with_lengths(ids: pa.Array, spelling: SpeltPattern) -> pa.Array:
    """The same vertices are another match if the paths divide them otherwise."""
    lengths = [from_numpy(np.full(len(ids), length)) for length in spelling.lengths.values()]
    table = pa.Table.from_arrays([ids, *lengths], [str(n) for n in range(len(lengths) + 1)])
    return as_hexadecimal(hash_rows(table, table.schema.names))


def _vertex_columns(pattern: Pattern, read: Sequence[Column]) -> set[Column]:
    """The vertex attributes that a resolved pattern or its query reads. An id never changes."""
    tested = [Column(each.variable, each.column) for each in attributes(pattern.where)]
    pairs = zip(pattern.names, pattern.labels, strict=True)
    tested += [Column(name, "label") for name, label in pairs if label is not None]
    return {each for each in (*tested, *read) if each.variable in pattern.names and each[1] != "id"}


def _altered(change: Change, columns: Sequence[str]) -> Vertices:
    if not columns:
        return change.updated[:0]
    old, new = (
        hash_rows(snapshot.vertex_attributes(change.updated, columns), columns)
        for snapshot in (change.before, change.after)
    )
    altered: Vertices = change.updated[(old != new).any(axis=0)]
    return altered
