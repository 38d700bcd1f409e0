"""What Airflow's database knows of BENU's DAGs as they are now. The page opens no store."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from airflow.jobs.job import most_recent_job
from airflow.models.dag import DagModel, DagTag
from airflow.models.dagrun import DagRun
from airflow.models.errors import ParseImportError
from airflow.models.log import Log
from airflow.models.serialized_dag import SerializedDagModel
from airflow.sdk.timezone import coerce_datetime
from airflow.serialization.decoders import decode_timetable
from airflow.timetables.base import DataInterval, TimeRestriction
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from benu_airflow._faults import ERRORS_FILE, WARNING, Fault, read_faults
from benu_airflow._names import ALIAS
from benu_airflow._page import runs
from benu_airflow._page.reports import Delivery, Failure, Report
from benu_airflow._page.runs import Run, Task

BY_HAND = ("benu_load", "benu_batch", "benu_stream")
HISTORY = 60
"""How many of a pipeline's reports are judged and charted."""
_RUNS = 10


@dataclass(frozen=True)
class Outage:
    """One of Airflow's components is not running."""

    since: float | None


@dataclass(frozen=True)
class Surroundings:
    """What holds for all pipelines."""

    scheduler: Outage | None = None
    triggerer: Outage | None = None
    faults: Sequence[Fault] = ()


@dataclass(frozen=True)
class Pipeline:
    dag_id: str
    is_scheduled: bool = False
    is_paused: bool = False
    paused_since: float | None = None
    is_removed: bool = False
    last_parsed: float | None = None
    warnings: Sequence[str] = ()
    due: float | None = None
    """When the next run should start, or should have."""
    runs: Sequence[Run] = ()
    """Newest first: those under way and the last to have ended, with their tasks."""
    failing_since: float | None = None
    delivery: tuple[Task, Delivery] | None = None
    missing: tuple[Task, Failure] | None = None
    """Why the last run to have ended found no source."""
    reports: Sequence[Report] = field(default_factory=list)
    """Oldest first."""

    @property
    def last(self) -> Report | None:
        return self.reports[-1] if self.reports else None

    @property
    def last_run(self) -> Run | None:
        return _last_ended(self.runs)

    @property
    def latest_reports(self) -> list[Report]:
        """Those of the last run that has any: one for each kind of work and store."""
        own = (each for each in self.reports if each.run_id == self.reports[-1].run_id)
        return list({(each.kind, each.store): each for each in own}.values())

    def like(self, report: Report) -> list[Report]:
        """The reports of the same work on the same store."""
        work = (report.kind, report.store)
        return [each for each in self.reports if (each.kind, each.store) == work]


def benu_dags(session: Session) -> list[DagModel]:
    """The provider's own, and any other that has a task which can report."""
    tagged = set(session.scalars(select(DagTag.dag_id).where(DagTag.name == "benu")))
    others = [name for name in session.scalars(select(DagModel.dag_id)) if name not in tagged]
    # Looking for their reports would take every XCom that they have ever left.
    definitions = SerializedDagModel.get_latest_serialized_dags(dag_ids=others, session=session)
    names = tagged | {each.dag_id for each in definitions if _can_report(each)}
    return list(session.scalars(select(DagModel).where(DagModel.dag_id.in_(names))))


def _can_report(definition: SerializedDagModel) -> bool:
    """Each such task has BENU's alias as an outlet."""
    outlet = (definition.dag_id, "asset-alias", ALIAS.name)
    return any(
        (each["source"], each["dependency_type"], each["dependency_id"]) == outlet
        for each in (definition.data or {}).get("dag", {}).get("dag_dependencies", ())
    )


def surroundings(session: Session) -> Surroundings:
    errors = select(ParseImportError.stacktrace).where(
        ParseImportError.filename.endswith(ERRORS_FILE, autoescape=True)
    )
    faults = [fault for text in session.scalars(errors) for fault in read_faults(text or "")]
    return Surroundings(_outage(session, "SchedulerJob"), _outage(session, "TriggererJob"), faults)


def pipelines(session: Session, dags: Sequence[DagModel]) -> Iterator[Pipeline]:
    periodic = [dag.dag_id for dag in dags if dag.next_dagrun_create_after]
    stored = SerializedDagModel.get_latest_serialized_dags(dag_ids=periodic, session=session)
    definitions = {each.dag_id: each for each in stored}
    recent = {dag.dag_id: runs.latest(session, dag.dag_id, _RUNS) for dag in dags}
    runs.add_tasks(session, [run for own in recent.values() for run in _current(own)])
    deliveries = runs.deliveries(session, [run for own in recent.values() for run in own])
    missing = runs.missing(session, list(filter(None, map(_last_ended, recent.values()))))
    for dag in dags:
        own = recent[dag.dag_id]
        last = _last_ended(own)
        # A run that succeeded and said nothing of a sink has none.
        told = next((run for run in own if run.id in deliveries or run.state == "success"), None)
        yield Pipeline(
            dag.dag_id,
            is_scheduled=dag.timetable_summary not in (None, "None"),
            is_paused=bool(dag.is_paused),
            paused_since=_paused_since(session, dag.dag_id) if dag.is_paused else None,
            is_removed=bool(dag.is_stale),
            last_parsed=runs.seconds(dag.last_parsed_time),
            warnings=(dag.description or "").split(WARNING)[1:],
            due=_due(dag, definitions.get(dag.dag_id), own),
            runs=_current(own),
            failing_since=_failing_since(session, last),
            delivery=deliveries.get(told.id) if told else None,
            missing=missing.get(last.id) if last else None,
            reports=runs.latest_reports(session, dag.dag_id, HISTORY),
        )


def _last_ended(recent: Sequence[Run]) -> Run | None:
    return next((run for run in recent if run.has_ended), None)


def _current(recent: Sequence[Run]) -> list[Run]:
    last = _last_ended(recent)
    return [run for run in recent if not run.has_ended or run is last]


def _due(dag: DagModel, definition: SerializedDagModel | None, recent: list[Run]) -> float | None:
    """Airflow moves its own time for the next run on at each parse, so that one is never old."""
    planned = runs.seconds(dag.next_dagrun_create_after)
    interval = next((run.interval for run in recent if run.interval), None)
    if planned is None or interval is None or not (definition and definition.data):
        return planned
    try:
        following = decode_timetable(definition.data["dag"]["timetable"]).next_dagrun_info(
            last_automated_data_interval=DataInterval(*map(coerce_datetime, interval)),
            restriction=TimeRestriction(coerce_datetime(interval[0]), None, catchup=True),
        )
    except Exception:  # A user's own timetable must not take the overview away.
        return planned
    return min(planned, following.run_after.timestamp()) if following else planned


def _failing_since(session: Session, last: Run | None) -> float | None:
    """When the first run failed, of those since the last success."""
    if last is None or last.state != "failed":
        return None
    success = runs.latest(session, last.dag_id, 1, DagRun.state == "success", DagRun.id < last.id)
    first = select(func.min(DagRun.end_date)).where(
        DagRun.dag_id == last.dag_id,
        DagRun.state == "failed",
        DagRun.id > (success[0].id if success else 0),
    )
    return runs.seconds(session.scalar(first))


def _paused_since(session: Session, dag_id: str) -> float | None:
    """Only the audit log knows."""
    events = ("patch_dag", "cli_dag_pause")
    latest = select(func.max(Log.dttm)).where(
        Log.event.in_(events), Log.dag_id.concat("") == dag_id
    )
    return runs.seconds(session.scalar(latest))


def _outage(session: Session, job_type: str) -> Outage | None:
    job = most_recent_job(job_type, session=session)
    if job is not None and job.is_alive():
        return None
    return Outage(runs.seconds(job.latest_heartbeat) if job else None)
