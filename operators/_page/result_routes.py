"""The routes that read rows: a page of them, one match, and a download."""

from __future__ import annotations

from typing import Annotated

from airflow.models.dagrun import DagRun
from fastapi import APIRouter, Depends, HTTPException, Query
from fastapi.responses import HTMLResponse, StreamingResponse
from sqlalchemy.orm import Session

from benu_airflow._page import runs
from benu_airflow._page.access import CurrentViewer
from benu_airflow._page.downloads import FORMATS, file_name
from benu_airflow._page.listing import PAGE_ROWS, listing
from benu_airflow._page.matches import filled_in
from benu_airflow._page.pipeline_routes import database, find_run
from benu_airflow._page.rendering import HEADERS, render
from benu_airflow._page.reports import Report
from benu_airflow._page.results import Portraits, Results, failing_clearly
from benu_airflow._page.runs import Run
from benu_airflow._page.selection import SEARCHED_STEPS, Selection

_ROWS_OF_EACH = 10
"""When several patterns share the page."""

router = APIRouter()


def _results(asked: Annotated[Selection, Query()], viewer: CurrentViewer) -> Results:
    """Every route here gets its rows through this, and so through both checks."""
    with database() as session:
        run = find_run(session, viewer, asked.dag_id, asked.run_id)
        if asked.report >= len(run.reports):
            raise HTTPException(404, "This run has no such result.")
        report = run.reports[asked.report]
        portraits = _portraits(session, asked, run, report)
        samples = [] if report.folder else runs.samples(session, run)
    if report.folder:
        with failing_clearly():
            viewer.check_folder(asked.dag_id, report.folder)
    return Results(asked, report, portraits, samples)


def _portraits(session: Session, asked: Selection, run: Run, report: Report) -> Portraits:
    """A rule may have been edited between any two steps of a folder."""
    if report.kind != "stream" or report.folder is None:
        return Portraits(runs.portraits(session, [run]))
    maker: Run | None = run
    if asked.step and asked.step != report.step:
        maker = runs.of_step(session, asked.dag_id, report.folder, asked.step)
    own, earlier = runs.portraits(session, [maker or run]), []
    if asked.spans_steps:
        conditions = runs.has_report(), DagRun.id < (maker or run).id
        before = runs.latest(session, asked.dag_id, SEARCHED_STEPS, *conditions)
        earlier = runs.all_portraits(session, before)
    return Portraits(own, earlier, is_sure=maker is not None)


AskedResults = Annotated[Results, Depends(_results)]


@router.get("/rows")
def rows(results: AskedResults) -> HTMLResponse:
    titles = ["Rejects"] if results.asked.show == "rejects" else results.titles
    size = PAGE_ROWS if len(titles) == 1 else _ROWS_OF_EACH
    listings = [listing(results, title, size) for title in titles]
    return render("rows.html", results=results, listings=listings, size=size)


@router.get("/match")
def match(results: AskedResults) -> HTMLResponse:
    found = listing(results, _one_title(results), size=1)
    if not found.rows:
        raise HTTPException(404, found.problem or "There is no such row.")
    portrait = results.portraits.own.get(found.title)
    drawn = portrait and filled_in(portrait, found.rows[0])
    return render("match.html", results=results, listing=found, row=found.rows[0], drawn=drawn)


@router.get("/download")
def download(results: AskedResults) -> StreamingResponse:
    asked = results.asked
    title = "" if asked.show == "rejects" else _one_title(results)
    with failing_clearly():
        found = results.rows(title)
    name = file_name(
        asked.dag_id,
        title,
        asked.show != "open" and f"step {results.step}",
        asked.show != "all" and asked.show,
        asked.vertex,
        results.report.folder is None and "sample",
    )
    write, media_type = FORMATS[asked.format]
    attachment = {"Content-Disposition": f'attachment; filename="{name}.{asked.format}"'}
    return StreamingResponse(write(found), headers=HEADERS | attachment, media_type=media_type)


def _one_title(results: Results) -> str:
    if len(results.titles) != 1:
        raise HTTPException(400, "Name one pattern.")
    return results.titles[0]
