"""Runs, with their reports and their tasks, from Airflow's database.

A pipeline has runs beyond counting, so each query takes a few by an index and none reads them all.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from airflow.models.dagrun import DagRun
from airflow.models.taskinstance import TaskInstance
from airflow.models.xcom import XComModel
from sqlalchemy import ColumnElement, Text, cast, select
from sqlalchemy.orm import Session

from benu_airflow._page.reports import Delivery, Failure, Model, Plans, Report, Samples, decoded
from benu_airflow._xcom import DELIVERY, FAILURE, MISSING, PLANS, REPORT, SAMPLES, Json

_NAMESAKES = 20
"""Runs by hand give steps of one number to several folders."""
_XCOMS = select(
    *(XComModel.dag_run_id, XComModel.run_id, XComModel.task_id, XComModel.map_index),
    XComModel.value,
)


@dataclass(frozen=True)
class Task:
    run_id: str
    task_id: str
    map_index: int = -1
    state: str | None = None
    is_sensor: bool = False
    ended: float | None = None
    message: str | None = None
    """Why its last try failed, if it could say."""


@dataclass
class Run:
    id: int
    dag_id: str
    run_id: str
    state: str
    due: float
    queued: float | None = None
    ended: float | None = None
    interval: tuple[datetime, datetime] | None = None
    """Only for a run that the timetable began."""
    store: str = ""
    """As it was typed into the form."""
    reports: list[Report] = field(default_factory=list)
    tasks: list[Task] = field(default_factory=list)

    @property
    def has_ended(self) -> bool:
        return self.state in ("success", "failed")

    @property
    def failures(self) -> list[Task]:
        return [task for task in self.tasks if task.state in ("failed", "up_for_retry")]


def has_report(*conditions: Any) -> ColumnElement[bool]:
    # PostgreSQL would turn an EXISTS into a join of all the DAG's runs.
    reports = select(XComModel.dag_run_id).where(
        XComModel.dag_run_id == DagRun.id, _has_key(REPORT), *conditions
    )
    return reports.limit(1).scalar_subquery().is_not(None)


def latest(session: Session, dag_id: str, limit: int, *conditions: Any) -> list[Run]:
    """Newest first, and as yet without their reports and tasks."""
    query = select(
        *(DagRun.id, DagRun.run_id, DagRun.state, DagRun.run_type, DagRun.conf),
        *(DagRun.run_after, DagRun.queued_at, DagRun.end_date),
        *(DagRun.data_interval_start, DagRun.data_interval_end),
    ).where(DagRun.dag_id == dag_id, *conditions)
    rows = session.execute(query.order_by(DagRun.id.desc()).limit(limit))
    return [
        Run(
            id,
            dag_id,
            run_id,
            str(state),
            seconds(due) or 0,
            seconds(queued),
            seconds(ended),
            (start, end) if kind == "scheduled" and start and end else None,
            _typed_store(conf),
        )
        for id, run_id, state, kind, conf, due, queued, ended, start, end in rows
    ]


def named(session: Session, dag_id: str, run_id: str) -> Run | None:
    runs = with_reports(session, latest(session, dag_id, 1, DagRun.run_id == run_id))
    return runs[0] if runs else None


def of_step(session: Session, dag_id: str, folder: str, step: int) -> Run | None:
    """The run that wrote a step to this folder, unless something else did."""
    names_step = cast(XComModel.value, Text).contains(f"/step={step}/")
    for run in with_reports(session, latest(session, dag_id, _NAMESAKES, has_report(names_step))):
        if any((report.folder, report.step) == (folder, step) for report in run.reports):
            return run
    return None


def with_reports(session: Session, runs: list[Run]) -> list[Run]:
    found = _reports(_left(session, runs, REPORT, Report))
    for run in runs:
        run.reports = found.get(run.id, [])
    return runs


def latest_reports(session: Session, dag_id: str, limit: int) -> list[Report]:
    """Those of the last runs that have any, as `steps` gives them."""
    reporting = select(DagRun.id).where(DagRun.dag_id == dag_id, has_report())
    ids = reporting.order_by(DagRun.id.desc()).limit(limit).subquery()
    query = _XCOMS.join(ids, ids.c.id == XComModel.dag_run_id).where(_has_key(REPORT))
    return steps(_reports(_decoded(session, query, Report)))


def steps(by_run: Mapping[int, Sequence[Report]]) -> list[Report]:
    """Oldest first. Of the reports that tell of one step, the latest run's counts."""
    found = {(r.store, r.step, r.at): r for id in sorted(by_run) for r in by_run[id]}
    return sorted(found.values(), key=lambda report: report.at)


def add_tasks(session: Session, runs: Sequence[Run]) -> None:
    if not runs:
        return
    by_id = {run.id: run for run in runs}
    troubled = [run for run in runs if run.state != "success"]
    failures = _left(session, troubled, FAILURE, Failure)
    messages = {(id, task): failure.message for id, task, failure in failures}
    query = select(
        *(DagRun.id, TaskInstance.task_id, TaskInstance.map_index),
        *(TaskInstance.state, TaskInstance.operator, TaskInstance.end_date),
    ).join(TaskInstance.dag_run)
    for id, task_id, map_index, state, operator, ended in session.execute(
        query.where(DagRun.id.in_(by_id))
    ):
        place = (by_id[id].run_id, task_id, map_index)
        message, is_sensor = messages.get((id, Task(*place))), operator == "BenuUpdatesSensor"
        by_id[id].tasks.append(Task(*place, state, is_sensor, seconds(ended), message))


def portraits(session: Session, runs: Sequence[Run]) -> dict[str, Json]:
    """By title."""
    return {portrait["pattern"]: portrait for portrait in all_portraits(session, runs)}


def all_portraits(session: Session, runs: Sequence[Run]) -> list[Json]:
    return [each for *_, plans in _left(session, runs, PLANS, Plans) for each in plans.patterns]


def samples(session: Session, run: Run) -> list[Samples]:
    return [kept for *_, kept in _left(session, [run], SAMPLES, Samples)]


def deliveries(session: Session, runs: Sequence[Run]) -> dict[int, tuple[Task, Delivery]]:
    """What each run said last of its sink, by the run's id."""
    return {id: (task, status) for id, task, status in _left(session, runs, DELIVERY, Delivery)}


def missing(session: Session, runs: Sequence[Run]) -> dict[int, tuple[Task, Failure]]:
    """What the runs that found no source said, by their ids."""
    return {id: (task, cause) for id, task, cause in _left(session, runs, MISSING, Failure)}


def seconds(moment: datetime | None) -> float | None:
    # Airflow's times are in UTC, but its own class for that zone is slow.
    return None if moment is None else moment.replace(tzinfo=UTC).timestamp()


def _reports(left: Iterable[tuple[int, Task, Report]]) -> dict[int, list[Report]]:
    """By their run's id."""
    found: dict[int, list[Report]] = {}
    for id, task, report in left:
        for each in (*report.earlier, report):
            each.run_id, each.task_id, each.map_index = task.run_id, task.task_id, task.map_index
            found.setdefault(id, []).append(each)
    for own in found.values():
        own.sort(key=lambda report: (report.at, report.task_id, report.map_index))
        for number, report in enumerate(own):
            report.number = number
    return found


def _left(
    session: Session, runs: Sequence[Run], key: str, model: type[Model]
) -> Iterator[tuple[int, Task, Model]]:
    """What the runs' tasks left under a key, oldest first, with the id of each one's run."""
    query = _XCOMS.where(XComModel.dag_run_id.in_([run.id for run in runs]), _has_key(key))
    return _decoded(session, query.order_by(XComModel.timestamp), model) if runs else iter(())


def _decoded(session: Session, query: Any, model: type[Model]) -> Iterator[tuple[int, Task, Model]]:
    for id, run_id, task_id, map_index, value in session.execute(query):
        if found := decoded(model, value):
            yield id, Task(run_id, task_id, map_index), found


def _has_key(key: str) -> ColumnElement[bool]:
    # With a bare column, SQLite may go through the index of keys, and so through every report.
    return XComModel.key.concat("") == key


def _typed_store(conf: object) -> str:
    store = str(conf.get("store", "")) if isinstance(conf, dict) else ""
    return "" if "@" in store else store  # A URL may hold a password.
