"""The geometry of bar charts, with a bar for each report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from benu_airflow._page.reports import Found, Report
from benu_airflow._page.words import moment, number, span

WIDTH, HEIGHT = 360, 72
_LEAST_SLOTS = 20


@dataclass(frozen=True)
class Bar:
    x: float
    y: float
    width: float
    height: float
    tone: str
    tip: str
    report: Report


@dataclass(frozen=True)
class Chart:
    bars: list[Bar]
    axis: float
    peak: str
    extent: str


def changes(reports: Sequence[Report], title: str) -> Chart:
    """A pattern's new matches above the axis and its lost ones below, or else its counts."""
    found = [report.found(title) or Found(pattern=title, seconds=0) for report in reports]
    ups = [each.count or each.appeared for each in found]
    return _chart(reports, ups, [each.disappeared for each in found], "gain")


def seconds(reports: Sequence[Report]) -> Chart:
    return _chart(reports, [report.seconds for report in reports], None, "time")


def rows(reports: Sequence[Report]) -> Chart:
    """Rows read above the axis, and rejected ones below."""
    return _chart(reports, [r.rows for r in reports], [r.rejects for r in reports], "rows")


def _chart(
    reports: Sequence[Report], ups: Sequence[float], downs: Sequence[float] | None, tone: str
) -> Chart:
    def say(value: float) -> str:
        return number(value) if isinstance(value, int) else span(value)

    lows = downs or [0] * len(ups)
    total = max(ups) + max(lows) or 1
    axis = HEIGHT * (1 - max(lows) / total)
    slot = WIDTH / max(len(reports), _LEAST_SLOTS)
    bars = []
    for index, (report, up, down) in enumerate(zip(reports, ups, lows, strict=True)):
        for value, kind in ((up, tone), (down, "loss")):
            if value:
                height = max(HEIGHT * (value / total), 1.5)
                top = axis if kind == "loss" else axis - height
                tip = f"step {report.step:,}, {moment(report.at)}: {say(value)}"
                bars.append(Bar(index * slot, top, 0.8 * slot, height, kind, tip, report))
    first, last = reports[0], reports[-1]
    # Several runs of a batch may read the same step.
    extent = f"{moment(first.at).removesuffix(' UTC')} to {moment(last.at)}"
    if last.kind == "stream":
        extent = f"steps {first.step:,} to {last.step:,}"
    return Chart(bars, axis, say(max(*ups, *lows)), extent)
