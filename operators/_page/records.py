"""What Airflow's database knows of BENU's DAGs. The page opens no store, and needs no login."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from airflow.models.dag import DagModel, DagTag
from airflow.models.dagrun import DagRun
from airflow.models.taskinstance import TaskInstance
from airflow.models.xcom import XComModel
from sqlalchemy import or_, select
from sqlalchemy.orm import Session

from benu_airflow._xcom import FORMAT, PLANS, REPORT, Json

HISTORY = 60
"""How many of a pipeline's reports are shown."""
_REPORTS_READ = 4 * HISTORY


@dataclass(frozen=True)
class Run:
    run_id: str
    state: str
    ended: float | None


@dataclass(frozen=True)
class Pipeline:
    """One DAG's work on one store."""

    dag_id: str
    kind: str
    is_paused: bool = False
    is_removed: bool = False
    is_scheduled: bool = False
    due: float | None = None
    """When the next run should start."""
    last_run: Run | None = None
    """The latest to have ended."""
    reports: list[Json] = field(default_factory=list)
    """Oldest first, each with its `run_id`."""
    portraits: dict[str, Json] = field(default_factory=dict)

    @property
    def last(self) -> Json | None:
        return self.reports[-1] if self.reports else None

    def last_find(self, title: str) -> tuple[Json, Json] | None:
        """The latest step in which a pattern's matches changed, and the change."""
        for report in reversed(self.reports):
            for found in report["patterns"]:
                if found["pattern"] == title and (found["appeared"] or found["disappeared"]):
                    return report, found
        return None


def benu_dags(session: Session) -> list[DagModel]:
    """The provider's own, and any other in which its operators have reported."""
    tagged = select(DagTag.dag_id).where(DagTag.name == "benu")
    reporting = select(XComModel.dag_id).where(XComModel.key == REPORT)
    chosen = or_(DagModel.dag_id.in_(tagged), DagModel.dag_id.in_(reporting))
    return list(session.scalars(select(DagModel).where(chosen)))


def pipelines(session: Session, dag: DagModel) -> list[Pipeline]:
    groups: dict[tuple[str, str], list[Json]] = {}
    for report in sorted(_read(session, dag.dag_id, REPORT), key=lambda report: report["at"]):
        groups.setdefault((report["kind"], report["store"]), []).append(report)
    is_scheduled = dag.timetable_summary not in (None, "None")
    last_run = _last_run(session, dag.dag_id)
    if not groups and not dag.is_stale and (is_scheduled or last_run):
        kind = next((k for k in ("stream", "load") if f"benu_{k}" in dag.dag_id), "batch")
        groups[kind, ""] = []
    # A run that is waiting for updates holds the next one back, and nothing is late for that.
    waiting = select(TaskInstance.id).filter_by(dag_id=dag.dag_id, state="deferred").limit(1)
    due = None if session.scalar(waiting) else _seconds(dag.next_dagrun_create_after)
    found = []
    for (kind, _), reports in groups.items():
        plans = _read(session, dag.dag_id, PLANS, reports[-1]["run_id"]) if reports else []
        # A DAG that is run by hand on several stores does not say which a failed run was for.
        is_own = len(groups) == 1 or is_scheduled
        found.append(
            Pipeline(
                dag.dag_id,
                kind,
                bool(dag.is_paused),
                bool(dag.is_stale),
                is_scheduled,
                due,
                last_run if is_own else None,
                reports[-HISTORY:],
                _by_title(plans),
            )
        )
    if len(groups) > 1 and not is_scheduled and last_run and last_run.state == "failed":
        found.append(Pipeline(dag.dag_id, found[0].kind, last_run=last_run))
    return found


def run(session: Session, dag_id: str, run_id: str) -> tuple[list[Json], dict[str, Json]] | None:
    """A run's reports, and its patterns' portraits."""
    if not session.scalar(select(DagRun.id).filter_by(dag_id=dag_id, run_id=run_id)):
        return None
    return _read(session, dag_id, REPORT, run_id), _by_title(_read(session, dag_id, PLANS, run_id))


def _read(session: Session, dag_id: str, key: str, run_id: str | None = None) -> list[Json]:
    query = select(XComModel.run_id, XComModel.value).filter_by(dag_id=dag_id, key=key)
    if run_id is not None:
        query = query.filter_by(run_id=run_id)
    rows = session.execute(query.order_by(XComModel.timestamp.desc()).limit(_REPORTS_READ))
    return [value | {"run_id": run} for run, text in rows if (value := _decoded(text))]


def _decoded(value: Any) -> Json | None:
    """None for what another XCom backend or another release has left."""
    try:
        while isinstance(value, str):
            value = json.loads(value)
    except ValueError:
        return None
    return value if isinstance(value, dict) and value.get("format") == FORMAT else None


def _by_title(plans: list[Json]) -> dict[str, Json]:
    return {portrait["pattern"]: portrait for each in plans for portrait in each["patterns"]}


def _last_run(session: Session, dag_id: str) -> Run | None:
    query = select(DagRun.run_id, DagRun.state, DagRun.end_date).where(
        DagRun.dag_id == dag_id, DagRun.state.in_(["success", "failed"])
    )
    row = session.execute(query.order_by(DagRun.run_after.desc()).limit(1)).first()
    return None if row is None else Run(row[0], str(row[1]), _seconds(row[2]))


def _seconds(moment: datetime | None) -> float | None:
    return None if moment is None else moment.timestamp()
