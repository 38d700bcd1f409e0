"""Each task's call on the core's operations, with the JSON that goes through XCom.

Nothing here imports Airflow.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeGuard

from benu_airflow import _samples
from benu_airflow._fields import StreamFields, TaskFields, flag, read_patterns
from benu_airflow._portrait import portrait
from benu_airflow._xcom import Json
from benu_core._errors import InputError
from benu_core._operations import batch, step, watch
from benu_core._operations.context import Context
from benu_core._operations.deliver import deliver as deliver_steps
from benu_core._operations.load import load as load_graph
from benu_core._operations.options import attribute_names, memory_bytes
from benu_core._plan.program import Goal
from benu_core._plan.serial import from_json, to_json
from benu_core._query.model import Pattern
from benu_core._store.history import HistoryEntry
from benu_core._stream.delivery import DeliveryStatus
from benu_core._stream.messages import (
    PatternChanges,
    ReplayedStep,
    StagedStep,
    Step,
    step_from_dict,
)
from benu_core._stream.publish import out_location
from benu_core._stream.sinks import Sink
from benu_core._stream.stage import StepRequest

_GOALS: dict[str, Goal] = {"count": "count", "match": "list"}


def load(
    task: TaskFields,
    source: Any,
    *,
    id: str,
    directed: object,
    replace: object,
    input_options: Any,
    memory: object = None,
) -> HistoryEntry:
    if not isinstance(source, str) or source in ("", "-"):
        raise InputError(f"a load's source is a file or a folder of Parquet, not {source!r}")
    if flag("directed", directed) and isinstance(input_options, dict | None):
        input_options = {**(input_options or {}), "directed": True}
    with task.context(input_options=input_options) as context:
        replaces = flag("replace", replace)
        most = task.memory if memory in (None, "") else memory_bytes(memory)
        return load_graph(
            context, source, replace=replaces, settings=task.settings, id=id, memory=most
        )


def plan_batch(
    task: TaskFields,
    sources: object,
    *,
    mode: object,
    out: Any,
    induced: object,
    embeddings: object,
    attributes: object = None,
) -> list[tuple[Json, Json]]:
    """Each pattern's plan and portrait."""
    if not isinstance(mode, str) or mode not in _GOALS:
        raise InputError(f"mode is count or match, not {mode!r}")
    try:
        folder = out_location(out or None)
    except InputError:
        raise InputError(f"a batch's out is a folder, not {out!r}") from None
    if mode == "match" and folder is None:
        raise InputError("match mode needs out, the folder to write the matches to")
    if (added := attribute_names(attributes)) and mode != "match":
        raise InputError("attributes are added to listed matches, so they need mode: match")
    patterns = read_patterns(sources, induced, task.params)
    with task.context(embeddings=embeddings) as context:
        plans = batch.plan_batch(context, patterns, _GOALS[mode], folder, added)
    return [(plan.to_dict(), portrait(plan.program.pattern, text)) for plan, text in plans]


def enumerate_batch(task: TaskFields, plan: Json) -> batch.BatchResult:
    with task.context() as context:
        return batch.enumerate_batch(context, batch.BatchPlan.from_dict(plan))


def sample_batch(task: TaskFields, plan: Json, result: batch.BatchResult) -> dict[str, str]:
    """A few of the matches by their pattern's title, if they were counted and not written."""
    if not task.sample or result["matches"] or not result["answer"]["count"]:
        return {}
    with task.context() as context:
        return _samples.of_batch(context, batch.BatchPlan.from_dict(plan))


def is_due(task: TaskFields, fields: StreamFields, *, may_be_missing: bool = False) -> bool:
    with fields.read(task) as (context, stream, request):
        return watch.is_due(context, stream, request, may_be_missing=may_be_missing)


def check_sources(task: TaskFields, fields: StreamFields) -> None:
    with fields.read(task) as (context, stream, _):
        watch.check_sources(context, stream)


def stage_step(task: TaskFields, fields: StreamFields) -> Json | None:
    """None if the source has nothing past the committed position."""
    with fields.read(task) as (context, stream, request):
        staged = watch.stage_next(context, stream, request)
    if staged is None:
        return None
    return {
        "store": str(context.store.location),
        "step": staged.step,
        "rows": staged.summary["updates"]["rows"],
        "rejects": staged.summary["rejects"],
        "replayed": isinstance(staged, ReplayedStep),
        "staged": staged.to_dict(),
        "patterns": fields.patterns,
        "induced": fields.induced,
        "params": task.params,
    }


def plan_step(task: TaskFields, staging: Json) -> list[tuple[Json, Json | None]]:
    """Each pattern's plan and portrait, for what `stage_step` gave."""
    staged = step_from_dict(staging["staged"])
    patterns = read_patterns(staging["patterns"], staging["induced"], staging.get("params"))
    with task.context() as context:
        plans = _plans(context, staged, patterns)
    planned: list[tuple[Json, Json | None]] = []
    for title in staged.titles:
        message = {key: staging[key] for key in ("store", "step", "staged")} | {"pattern": title}
        if plan := plans.get(title):
            message |= {"program": to_json(plan.program), "seconds": plan.seconds}
        planned.append((message, _portrait(plan) if plan else None))
    return planned


def enumerate_step(task: TaskFields, plan: Json) -> Json:
    staged = step_from_dict(plan["staged"])
    if isinstance(staged, ReplayedStep):
        return step.committed_changes(staged, staged.entry, plan["pattern"]).to_dict()
    with task.context() as context:
        saved = step.StepPlan(from_json(plan["program"]), plan["seconds"])
        return step.enumerate_step(context, staged, saved).to_dict()


def sample_step(task: TaskFields, plan: Json, changes: Json) -> dict[str, str]:
    """Likewise for a step without an `out`."""
    staged = step_from_dict(plan["staged"])
    if not _is_sampled(staged, task) or not (changes["appeared"] or changes["disappeared"]):
        return {}
    with task.context() as context:
        return _samples.of_step(context, staged, from_json(plan["program"]).pattern)


def merge_step(task: TaskFields, staging: Json, results: Sequence[Json]) -> HistoryEntry:
    changes = [PatternChanges.from_dict(result) for result in results]
    with task.context() as context:
        return step.merge_step(context, step_from_dict(staging["staged"]), changes)


def whole_step(
    task: TaskFields, fields: StreamFields, announce: Callable[[Step, list[Json]], None]
) -> tuple[HistoryEntry, dict[str, str]] | None:
    """All four stages in this process, and the samples. `announce` comes before the search."""
    with fields.read(task) as (context, stream, request):
        if (staged := watch.stage_next(context, stream, request)) is None:
            return None
        plans = _plans(context, staged, request.patterns).values()
        announce(staged, [_portrait(plan) for plan in plans])
        entry = step.finish_step(context, staged, plans)
        samples: dict[str, str] = {}
        for plan, found in zip(plans, entry["patterns"], strict=False):
            if _is_sampled(staged, task) and (found["appeared"] or found["disappeared"]):
                samples |= _samples.of_step(context, staged, plan.program.pattern)
        return entry, samples


def deliver(task: TaskFields, out: str | None, sink: Sink | None) -> DeliveryStatus | None:
    if sink is None:
        return None
    with task.context() as context:
        return deliver_steps(context, StepRequest(out=out_location(out or None), sink=sink))


def _is_sampled(staged: Step, task: TaskFields) -> TypeGuard[StagedStep]:
    """A step that is only repeated cannot be searched again."""
    return task.sample and isinstance(staged, StagedStep) and staged.out is None


def _plans(context: Context, staged: Step, patterns: Sequence[Pattern]) -> dict[str, step.StepPlan]:
    """A step that is only repeated may have other patterns than its pipeline has by now."""
    return {
        pattern.title: step.plan_step(context, staged, pattern)
        for pattern in patterns
        if pattern.title in staged.titles
    }


def _portrait(plan: step.StepPlan) -> Json:
    return portrait(plan.program.pattern, plan.explained())
