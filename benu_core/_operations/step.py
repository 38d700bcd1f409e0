"""A time step: stage the updates, plan and enumerate each pattern, and merge.

`step` does it all in one process. Each stage can also run by itself, and be repeated.
"""

from __future__ import annotations

import os
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

from benu_core._checkpoints import checking
from benu_core._engine.deadline import stop_if_due
from benu_core._engine.step_tables import TableCache
from benu_core._errors import BenuError, InputError, StoreError
from benu_core._execute.graphs import StoredGraph
from benu_core._execute.supervision import supervised
from benu_core._operations.context import Context
from benu_core._operations.misfits import StepWarnings
from benu_core._operations.step_matches import StepRun
from benu_core._operations.step_plan import StepPlan as StepPlan
from benu_core._operations.step_plan import StepQuery, make_plan
from benu_core._plan.program import Goal
from benu_core._query.model import Pattern
from benu_core._store.history import HistoryEntry, PatternSummary
from benu_core._stream.merge import committed_entry, merge
from benu_core._stream.messages import PatternChanges, ReplayedStep, StagedStep, Step, UpdateBatch
from benu_core._stream.publish import attempt_folder
from benu_core._stream.stage import StepRequest, stage

REPLAN_GROWTH = 4
"""Plans are made anew when the graph has grown this many times over."""
_SMALL_GRAPH_EDGES = 10_000
_CACHED_PLANS = 256


class PlanCache:
    """What one process keeps from step to step: plans, and the lists that kernels have read.

    Plans are kept until the graph's columns or its size have changed.
    """

    def __init__(self) -> None:
        self._plans: dict[object, StepPlan] = {}
        self._graph: object = None
        self._edges = 0
        self._warnings = StepWarnings()
        self._tables, self._token = TableCache(), ""

    def plans(
        self, context: Context, staged: StagedStep, graph: StoredGraph, patterns: Sequence[Pattern]
    ) -> Iterable[StepPlan]:
        facts = graph.snapshot.facts
        shape = (staged.state.uuid, facts.edge_columns, facts.vertex_columns)
        has_grown = staged.parent.edges > REPLAN_GROWTH * self._edges
        if shape != self._graph or has_grown or len(self._plans) > _CACHED_PLANS + len(patterns):
            self._plans.clear()
            self._graph, self._edges = shape, max(facts.edges, _SMALL_GRAPH_EDGES)
        for pattern in patterns:
            key = pattern, pattern.title, _goal(staged), staged.embeddings, context.options.without
            if plan := self._plans.get(key):
                self._warnings.warn(pattern, graph.snapshot)
            else:
                plan = plan_step(context, staged, pattern, self._warnings)
                self._plans[key] = replace(plan, seconds=0.0)
            yield plan

    def carry_tables(self, staged: StagedStep, graph: StoredGraph) -> None:
        follows, self._token = staged.parent_token == self._token, ""
        self._tables.carry(graph.change, staged.state.manifest, follows=follows)
        self._token = staged.token


def step(
    context: Context, batch: UpdateBatch, request: StepRequest, cache: PlanCache
) -> HistoryEntry:
    """Apply one batch, wholly or not at all."""
    staged = stage_step(context, batch, request)
    if isinstance(staged, ReplayedStep) or not request.patterns:
        return finish_step(context, staged, ())
    graph = _graph(context, staged)
    if not context.executor.is_remote:
        cache.carry_tables(staged, graph)
    plans = cache.plans(context, staged, graph, request.patterns)
    return finish_step(context, staged, plans, graph)


def stage_step(context: Context, batch: UpdateBatch, request: StepRequest) -> Step:
    """Reading the updates may block, so it is supervised. Rows that are at hand need no thread."""
    staging = partial(stage, context.store, batch, request, context.reading)
    if any(isinstance(each, str | os.PathLike) for each in (batch.updates, batch.vertex_updates)):
        return supervised(lambda _: staging(), context.settings, "staging the step")
    with checking(partial(stop_if_due, context.settings.started(), "staging the step")):
        return staging()


def finish_step(
    context: Context, staged: Step, plans: Iterable[StepPlan], graph: StoredGraph | None = None
) -> HistoryEntry:
    """Enumerate and merge a step that this process has just staged, and nobody else knows of."""
    if isinstance(staged, ReplayedStep):
        return merge_step(context, staged, [])
    try:
        graph = graph or _graph(context, staged)
        changes = [_enumerate(context, staged, graph, plan) for plan in plans]
        context.stop_if_cancelled()
    except BaseException:
        if attempt := attempt_folder(staged):
            attempt.discard()
        raise
    return merge(context.store, staged, changes)


def plan_step(
    context: Context, staged: Step, pattern: Pattern, warnings: StepWarnings | None = None
) -> StepPlan:
    """A pattern's program for this step. It serves later steps while no column changes kind."""
    record = context.store.record()
    state, embeddings = record.state, False
    if isinstance(staged, StagedStep):
        embeddings = staged.embeddings
        # Once the store has moved on, the attempt's own pages may have been deleted.
        state = staged.state if record.token == staged.parent_token else state
    snapshot = context.store.snapshot(state)
    query = StepQuery(pattern, snapshot.facts, embeddings, context.options.rules)
    plan = make_plan(query, _goal(staged), context.settings)
    (warnings or StepWarnings()).warn(pattern, snapshot)
    return plan


def enumerate_step(context: Context, staged: Step, plan: StepPlan) -> PatternChanges:
    """It changes nothing that anyone else reads, so it may run again, or twice at once."""
    program, title = plan.program, plan.program.pattern.title
    if title not in staged.titles:
        raise InputError(f"step {staged.step} was not staged for the pattern {title!r}")
    if isinstance(staged, ReplayedStep):
        return committed_changes(staged, staged.entry, title)
    if entry := committed_entry(context.store, staged, context.store.record()):
        return committed_changes(staged, entry, title)
    if program.goal != _goal(staged) or not program.is_step:
        raise InputError(f"step {staged.step} needs a step's program to {_goal(staged)} matches")
    return _enumerate(context, staged, _graph(context, staged), plan)


def merge_step(context: Context, staged: Step, changes: Sequence[PatternChanges]) -> HistoryEntry:
    context.stop_if_cancelled()
    return merge(context.store, staged, changes)


def committed_changes(staged: Step, entry: HistoryEntry, title: str) -> PatternChanges:
    """What enumerating a pattern gave, as the history of a committed step has it."""
    for summary in entry["patterns"]:
        if summary["pattern"] == title:
            return PatternChanges(staged.token, summary)
    raise BenuError(f"step {entry['step']} was committed without the pattern {title!r}")


def _graph(context: Context, staged: StagedStep) -> StoredGraph:
    return StoredGraph(context.store, staged.state, staged.parent)


def _enumerate(
    context: Context, staged: StagedStep, graph: StoredGraph, plan: StepPlan
) -> PatternChanges:
    store, pattern, query = context.store, plan.program.pattern, plan.query
    run = StepRun(context, graph, replace(context.settings, spent=plan.seconds).started())
    start = time.perf_counter()
    try:
        if query is None:
            facts, rules = graph.snapshot.facts, context.options.rules
            query = StepQuery(pattern, facts, staged.embeddings, rules)
            if pattern.is_fixed:
                query.matches.adopt(plan.program)
        if attempt := attempt_folder(staged):
            folder, location = attempt.new_folder()
            written = query.write(run, staged, location)
            counts, files = written.rows, len(written.names)
        else:
            counts, folder, files = query.count(run, staged), None, 0
    except (StoreError, InputError):
        # A writer that won meanwhile may have deleted this attempt's pages or folder.
        if entry := committed_entry(store, staged, store.record()):
            return committed_changes(staged, entry, pattern.title)
        raise
    compile_seconds, traffic = run.statistics()
    seconds = {
        "plan": plan.seconds + run.plan_seconds,
        "compile": compile_seconds,
        "search": time.perf_counter() - start - compile_seconds - run.plan_seconds,
    }
    summary = PatternSummary(
        pattern=pattern.title,
        text=pattern.text,
        appeared=counts.total,
        disappeared=counts.lost,
        seconds=seconds,
        cache=traffic,
    )
    return PatternChanges(staged.token, summary, folder, files)


def _goal(staged: Step) -> Goal:
    return "count" if staged.out is None else "list"
