"""The routes that Airflow's database alone can answer: the overview, a pipeline and a run."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from datetime import UTC, datetime
from typing import Annotated

from airflow.models.dag import DagModel
from airflow.models.dagrun import DagRun
from airflow.utils.session import create_session
from fastapi import APIRouter, HTTPException, Query
from fastapi.responses import HTMLResponse
from sqlalchemy import or_
from sqlalchemy.orm import Session

from benu_airflow._faults import Fault
from benu_airflow._page import pipelines, runs
from benu_airflow._page.access import CurrentViewer, Viewer
from benu_airflow._page.health import health
from benu_airflow._page.pipelines import BY_HAND, HISTORY, Pipeline, Surroundings
from benu_airflow._page.rendering import render
from benu_airflow._page.runs import Run
from benu_airflow._page.summary import Summary, summary

_RUNS_BY_HAND = 10
_UNSEEN = "its entry is faulty, and you may not read Airflow's import errors"

router = APIRouter()


def database() -> AbstractContextManager[Session]:
    return create_session(scoped=False)


def find_run(session: Session, viewer: Viewer, dag_id: str, run_id: str) -> Run:
    viewer.check_dag(dag_id)
    if (run := runs.named(session, dag_id, run_id)) is None:
        raise HTTPException(404, "There is no such run.")
    return run


@router.get("/")
def overview(viewer: CurrentViewer) -> HTMLResponse:
    with database() as session:
        dags = [dag for dag in pipelines.benu_dags(session) if viewer.may_read(dag.dag_id)]
        names = {dag.dag_id for dag in dags}
        around = pipelines.surroundings(session)
        own = [dag for dag in dags if dag.dag_id not in BY_HAND]
        summaries = _summaries(session, viewer, own, around)
        by_hand = [
            run
            for dag_id in names.intersection(BY_HAND)
            for run in _described(session, runs.latest(session, dag_id, _RUNS_BY_HAND))
        ]
    return render(
        "overview.html",
        summaries=sorted(summaries, key=lambda each: each.order),
        by_hand=sorted(by_hand, key=lambda run: -run.id)[:_RUNS_BY_HAND],
        forms=[dag_id for dag_id in BY_HAND if dag_id in names],
        around=around,
        faults=[f for f in around.faults if names.isdisjoint(f.dag_ids) and viewer.may_see(f)],
    )


@router.get("/pipeline")
def pipeline(
    dag_id: str,
    viewer: CurrentViewer,
    before: Annotated[int | None, Query(ge=0, lt=2**31)] = None,
    until: datetime | None = None,
) -> HTMLResponse:
    """`before` is a run's id in the database, from which the next page goes on."""
    viewer.check_dag(dag_id)
    # Most runs of a quiet stream have nothing to tell.
    conditions = [or_(DagRun.state != "success", runs.has_report())]
    if before is not None:
        conditions.append(DagRun.id < before)
    if until is not None:
        conditions.append(DagRun.run_after <= until.replace(tzinfo=until.tzinfo or UTC))
    with database() as session:
        if (dag := session.get(DagModel, dag_id)) is None:
            raise HTTPException(404, "There is no such DAG.")
        states = []
        if dag_id not in BY_HAND:
            states = _summaries(session, viewer, [dag], pipelines.surroundings(session))[0].states
        found = runs.latest(session, dag_id, HISTORY + 1, *conditions)
        shown = _described(session, found[:HISTORY])
        history = Pipeline(dag_id, reports=runs.steps({run.id: run.reports for run in shown}))
        latest = {each.run_id for each in history.latest_reports}
        portraits = runs.portraits(session, [run for run in shown if run.run_id in latest])
    return render(
        "pipeline.html",
        pipeline=history,
        states=states,
        runs=shown,
        portraits=portraits,
        has_older=len(found) > HISTORY,
        is_latest=before is None and until is None,
    )


@router.get("/run")
def run(dag_id: str, run_id: str, viewer: CurrentViewer) -> HTMLResponse:
    with database() as session:
        found = find_run(session, viewer, dag_id, run_id)
        runs.add_tasks(session, [found])
        return render("run.html", run=found, portraits=runs.portraits(session, [found]))


def _summaries(
    session: Session, viewer: Viewer, dags: Sequence[DagModel], around: Surroundings
) -> list[Summary]:
    faults = [f if viewer.may_see(f) else Fault(_UNSEEN, f.pipeline) for f in around.faults]
    seen, now = replace(around, faults=faults), time.time()
    return [summary(each, health(each, seen, now)) for each in pipelines.pipelines(session, dags)]


def _described(session: Session, found: list[Run]) -> list[Run]:
    runs.add_tasks(session, [run for run in found if run.state != "success"])
    return runs.with_reports(session, found)
