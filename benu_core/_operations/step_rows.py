"""The rows that a step adds to a query's result, and takes from it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
import pyarrow as pa

from benu_core._arrays import Integers, from_numpy, take, take_rows, whole
from benu_core._engine.batches import with_marks
from benu_core._engine.passes import Anchors
from benu_core._engine.reasons import as_numbers, in_words
from benu_core._graph.facts import Facts
from benu_core._graph.snapshot import CHANGE, MARKS, MATCH_ID, REASON, RULE
from benu_core._hashing import Hashes, as_hexadecimal, classes_of, hash_rows
from benu_core._operations.step_matches import StepMatches, StepRun
from benu_core._ordered import run_lengths, sort_order
from benu_core._output.signed_rows import netted, signs_of
from benu_core._pipeline.planning import plan_pipeline
from benu_core._pipeline.stepping import ANCHOR, run_marked, step_pipeline
from benu_core._pipeline.symmetry import note_symmetry


class StepRows:
    """Its tables have the query's columns, and then `_change`, `_match_id` and `_reason`.

    Without WITH or RETURN, a row is a match and has that match's id. Any other row's id is a hash
    of its columns that depend on no aggregate.
    """

    def __init__(self, matches: StepMatches, facts: Facts) -> None:
        self._matches, self._has_stages = matches, bool(matches.pattern.stages)
        self._facts = facts
        self.pipeline = step_pipeline(matches.pattern, facts)

    @cached_property
    def schema(self) -> pa.Schema:
        """A sum beyond 64 bits has another type."""
        return with_marks(self.pipeline.schema, self._matches.pattern.title)

    def note_symmetry(self) -> None:
        note_symmetry(
            plan_pipeline(self._matches.pattern, self._facts), self._matches.pattern, self._facts
        )

    def changed(self, run: StepRun) -> Iterator[pa.Table]:
        """The difference of the query's rows on the step's two snapshots, as bags."""
        sources = self.pipeline.keys.sources
        if not self._has_stages:
            yield from self._as_rows(run, self._matches.by_edges(run, sources, MARKS))
            yield from self.by_attributes(run)
            return
        read = list(self.pipeline.rows.sources.values())
        keys, marks = self.pipeline.keys, (CHANGE, REASON)
        found = list(self._matches.by_edges(run, sources, marks))
        found += [t.drop_columns(MATCH_ID) for t in self._matches.by_attributes(run, sources, read)]
        if not found:
            return
        if not (tables := list(run_marked(keys, marks, [pa.concat_tables(found)], run.settings))):
            return
        causes = pa.concat_tables(tables)
        rows = causes.drop_columns(REASON)
        if self.pipeline.anchor is not None:
            ids = whole(causes[ANCHOR]).unique()
            numbers = run.graph.snapshot.numbers(take(ids, sort_order(ids)))
            if not (
                tables := list(self._worked_out(run, Anchors(np.sort(numbers).astype(np.uint32))))
            ):
                return
            rows = pa.concat_tables(tables)
        if len(rows := netted(rows)):
            ids = self._ids(rows)
            yield self._marked(rows, ids, reasons_for(rows, ids, causes, self._ids(causes)))

    def by_attributes(self, run: StepRun) -> Iterator[pa.Table]:
        """Without stages: the matches that only a vertex's new attributes made or undid."""
        sources = self.pipeline.keys.sources
        for table in self._matches.by_attributes(run, sources, ()):
            yield from self._as_rows(run, [netted(table)])

    def present(self, run: StepRun, *, is_before: bool) -> Iterator[pa.Table]:
        """All the query's rows on one snapshot: before the step as -1, and after it as 1."""
        anchors = Anchors(None, before=is_before, after=not is_before)
        if self._has_stages:
            for rows in self._worked_out(run, anchors):
                yield self._marked(rows, self._ids(rows), np.full(len(rows), RULE))
        else:
            sources = self.pipeline.keys.sources
            yield from self._as_rows(run, self._matches.at(run, sources, None, anchors, MARKS))

    def _as_rows(self, run: StepRun, matches: Iterable[pa.Table]) -> Iterator[pa.Table]:
        for table in run_marked(self.pipeline.keys, MARKS, matches, run.settings):
            yield table.cast(self.schema)

    def _worked_out(self, run: StepRun, anchors: Anchors) -> Iterator[pa.Table]:
        pipeline = self.pipeline.rows
        vertex = None if anchors.vertices is None else self.pipeline.anchor
        matches = self._matches.at(run, pipeline.sources, vertex, anchors, (CHANGE,))
        return run_marked(pipeline, (CHANGE,), matches, run.settings)

    def _ids(self, rows: pa.Table) -> Hashes:
        return hash_rows(rows, self.pipeline.key_names)

    def _marked(self, rows: pa.Table, ids: Hashes, reasons: Integers) -> pa.Table:
        signs = signs_of(rows)
        marks = [from_numpy(signs.astype(np.int8)), as_hexadecimal(ids), in_words(reasons)]
        table = pa.Table.from_arrays([*rows.columns[:-1], *marks], self.schema.names)
        return take_rows(table, np.argsort(signs, kind="stable"))


def reasons_for(rows: pa.Table, ids: Hashes, causes: pa.Table, cause_ids: Hashes) -> Integers:
    """For each row, the first of the reasons of the causes that have its id, or else RULE.

    A row that only goes is put down to the causes that went, if there are any, and likewise one
    that only comes. A changed total is both, and has one reason.
    """
    order, starts = classes_of(np.concatenate([ids, cause_ids], axis=1))
    classes = np.empty(len(order), np.int64)
    classes[order] = np.repeat(np.arange(len(starts)), run_lengths(starts, len(order)))
    own, theirs = classes[: len(rows)], classes[len(rows) :]
    sides = (signs_of(rows) > 0).astype(np.int64)
    first = np.full((len(starts), 2), RULE)
    np.minimum.at(
        first, (theirs, (signs_of(causes) > 0).astype(np.int64)), as_numbers(causes[REASON])
    )
    has_side = np.zeros((len(starts), 2), np.bool_)
    has_side[own, sides] = True
    is_one_sided = ~has_side[own, 1 - sides] & (first[own, sides] != RULE)
    return np.where(is_one_sided, first[own, sides], first[own].min(axis=1))
