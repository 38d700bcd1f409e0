"""Whether a pipeline is keeping up: each state that holds now, with its cause and its beginning."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile

from benu_airflow._page.pipelines import Pipeline, Surroundings
from benu_airflow._page.reports import Report
from benu_airflow._page.runs import Run, Task
from benu_airflow._page.words import counted, span

LATE_SECONDS = 120
"""A run may start this much after its time before the pipeline is called late."""
LOSS_SECONDS = 3_600
"""Lost input shows for this long, or until the next step if that is later."""
_TONES = ("bad", "warn", "good", "idle")
_WAITING = ("deferred", "running", "up_for_reschedule")
_UNDER_WAY = ("scheduled", "queued", "running", "up_for_retry", "deferred")
_NO_MESSAGE = "it left no message, as when it is killed or marked as failed"


@dataclass(frozen=True)
class State:
    word: str
    tone: str
    cause: str = ""
    since: float | None = None
    task: Task | None = None
    """The one whose log says more."""
    rejects: Report | None = None

    @property
    def rank(self) -> int:
        """What needs attention comes first."""
        return _TONES.index(self.tone)


def health(pipeline: Pipeline, around: Surroundings, now: float) -> list[State]:
    """At least one state, the worst first."""
    trouble = [
        *_undefined(pipeline, around),
        *_failing(pipeline),
        *_late(pipeline, around, now),
        *_missing(pipeline),
        *_losing(pipeline, now),
        *_behind(pipeline),
        *_undelivered(pipeline),
    ]
    if pipeline.is_scheduled and pipeline.is_paused:
        trouble.append(State("Paused", "warn", "no run will start", pipeline.paused_since))
    trouble += [State("Check its entry", "warn", warning) for warning in pipeline.warnings]
    return sorted(trouble, key=lambda state: state.rank) or [_well(pipeline, now)]


def failure(task: Task) -> str:
    outcome = "failed" if task.state == "failed" else "failed, and will be tried again"
    return f"{task.task_id} {outcome}: {task.message or _NO_MESSAGE}"


def _undefined(pipeline: Pipeline, around: Surroundings) -> Iterator[State]:
    own = [fault for fault in around.faults if pipeline.dag_id in fault.dag_ids]
    for fault in own:
        yield State("Not defined", "bad", fault.text, pipeline.last_parsed)
    if pipeline.is_removed and not own:
        if any(fault.pipeline is None for fault in around.faults):
            cause = "the file of pipelines cannot be read"
            yield State("Not defined", "bad", cause, pipeline.last_parsed)
        else:
            cause = "its entry or its file is gone, or fails to import"
            yield State("Not defined", "warn", cause, pipeline.last_parsed)


def _failing(pipeline: Pipeline) -> Iterator[State]:
    last = pipeline.last_run
    has_failed = last is not None and last.state == "failed"
    # A task that is being retried has the newest cause.
    tasks = [task for run in pipeline.runs if run.state != "success" for task in run.failures]
    if tasks:
        since = pipeline.failing_since or tasks[0].ended
        yield State("Failing", "bad", failure(tasks[0]), since, tasks[0])
    elif has_failed:
        yield State("Failing", "bad", "the last run failed", pipeline.failing_since)


def _late(pipeline: Pipeline, around: Surroundings, now: float) -> Iterator[State]:
    active = [run for run in pipeline.runs if not run.has_ended]
    if pipeline.is_paused or pipeline.is_removed or not (pipeline.is_scheduled or active):
        return
    if around.scheduler:
        yield State("Late", "bad", "Airflow's scheduler is not running", around.scheduler.since)
        return
    tasks = [task for run in pipeline.runs for task in run.tasks]
    # A run that is waiting for updates holds the next one back, and nothing is late for that.
    if waiting := [task for task in tasks if task.is_sensor and task.state in _WAITING]:
        if around.triggerer and waiting[0].state == "deferred":
            cause = "Airflow's triggerer is not running, so no update can end the wait"
            yield State("Late", "bad", cause, around.triggerer.since, waiting[0])
        return
    times = [max(run.due, run.queued or 0) for run in active if run.state == "queued"]
    times += [] if pipeline.due is None else [pipeline.due]
    due = max([min(times, default=now), *(task.ended or 0 for task in tasks if task.is_sensor)])
    if now - due > LATE_SECONDS:
        task = next((task for task in tasks if task.state in _UNDER_WAY), None)
        cause = "a run is due, and the scheduler has not started it"
        if task:
            state = str(task.state).replace("_", " ")
            cause = f"a run is due, but an earlier one's {task.task_id} is still {state}"
        yield State("Late", "bad", cause, due, task)
    elif active:
        yield from _stuck(active[-1], now)


def _stuck(run: Run, now: float) -> Iterator[State]:
    """A run that has begun, but has no task that a worker has taken up."""
    under_way = [task for task in run.tasks if task.state in _UNDER_WAY]
    if under_way and all(task.state in ("scheduled", "queued") for task in under_way):
        since = max(run.due, run.queued or 0, *(task.ended or 0 for task in run.tasks))
        if now - since > LATE_SECONDS:
            task = under_way[0]
            yield State("Late", "bad", f"{task.task_id} is still {task.state}", since, task)


def _missing(pipeline: Pipeline) -> Iterator[State]:
    if pipeline.missing:
        task, missing = pipeline.missing
        ended = pipeline.last_run.ended if pipeline.last_run else None
        yield State("No source", "warn", missing.message, ended, task)


def _losing(pipeline: Pipeline, now: float) -> Iterator[State]:
    last_run = pipeline.last.run_id if pipeline.last else None
    recent = [r for r in pipeline.reports if now - r.at < LOSS_SECONDS or r.run_id == last_run]
    if rejecting := [report for report in recent if report.rejects]:
        latest, rows = rejecting[-1], counted(sum(each.rejects for each in rejecting), "row")
        cause = f"{rows} rejected in {counted(len(rejecting), 'step')}"
        cause += f", such as {latest.reasons[0]}" if latest.reasons else ""
        yield State("Losing input", "warn", cause, rejecting[0].at, _task(latest), latest)
    if gaps := [(report, text) for report in recent for text in report.losses]:
        yield State("Losing input", "warn", gaps[-1][1], gaps[0][0].at, _task(gaps[-1][0]))


def _behind(pipeline: Pipeline) -> Iterator[State]:
    run = pipeline.last_run
    for last in pipeline.latest_reports:
        # A later run that succeeded without a step found nothing left to read.
        if run and run.state == "success" and run.run_id != last.run_id and run.due > last.at:
            continue
        if lagging := list(takewhile(lambda each: each.lag.behind, reversed(pipeline.like(last)))):
            unread = counted(last.lag.behind, last.lag.unit.removesuffix("s"))
            cause = f"step {last.step:,} left {unread} unread"
            yield State("Behind", "warn", cause, lagging[-1].at, _task(last))


def _undelivered(pipeline: Pipeline) -> Iterator[State]:
    if pipeline.delivery and pipeline.delivery[1].behind:
        task, status = pipeline.delivery
        word, tone = ("Sink refuses", "bad") if status.is_refused else ("Sink behind", "warn")
        cause = f"{status.sink} has yet to take {counted(status.behind, 'step')}"
        yield State(word, tone, cause + (status.cause and f": {status.cause}"), status.since, task)


def _well(pipeline: Pipeline, now: float) -> State:
    if pipeline.last is None:
        return State("No results yet", "idle")
    if not pipeline.is_scheduled:
        return State("Done", "idle", "run by hand")
    run = pipeline.last_run
    checked = f"last run {span(now - run.ended)} ago" if run and run.ended else ""
    return State("Keeping up" if pipeline.last.kind == "stream" else "Up to date", "good", checked)


def _task(report: Report) -> Task:
    return Task(report.run_id, report.task_id, report.map_index)
