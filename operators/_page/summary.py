"""A pipeline's line in the overview. It keeps few of the reports, which are many objects."""

from __future__ import annotations

from dataclasses import dataclass

from benu_airflow._page.health import State
from benu_airflow._page.pipelines import Pipeline
from benu_airflow._page.reports import Found, Report


@dataclass(frozen=True)
class Find:
    """A pattern's latest count or change. Without one, the report is the oldest that was read."""

    report: Report
    found: Found
    is_latest: bool


@dataclass(frozen=True)
class Summary:
    dag_id: str
    states: list[State]
    latest: list[Report]
    finds: list[Find]

    @property
    def order(self) -> tuple[int, bool, str]:
        """Trouble comes first, and then streams."""
        return self.states[0].rank, all(each.kind != "stream" for each in self.latest), self.dag_id


def summary(pipeline: Pipeline, states: list[State]) -> Summary:
    latest = pipeline.latest_reports
    finds = [_find(pipeline, last, found) for last in latest for found in last.patterns]
    return Summary(pipeline.dag_id, states, latest, finds)


def _find(pipeline: Pipeline, last: Report, own: Found) -> Find:
    reports = pipeline.like(last)
    for report in reversed(reports):
        if (found := report.found(own.pattern)) and (found.rows or found.count is not None):
            return Find(report, found, report is last)
    return Find(reports[0], own, False)
