"""Whether a pipeline is keeping up, in a word."""

from __future__ import annotations

from dataclasses import dataclass

from benu_airflow._page.records import Pipeline
from benu_airflow._page.words import number, span

LATE_SECONDS = 120
"""A run may start this much after its time before the pipeline is called late."""
_TONES = ("bad", "warn", "good", "idle")


@dataclass(frozen=True)
class Health:
    word: str
    tone: str
    reason: str = ""

    @property
    def rank(self) -> int:
        """What needs attention comes first."""
        return _TONES.index(self.tone)


def health(pipeline: Pipeline, now: float) -> Health:
    run, last = pipeline.last_run, pipeline.last
    if pipeline.is_removed:
        return Health("Not defined", "warn", "its entry is gone or faulty")
    if run and run.state == "failed":
        return Health("Failing", "bad", f"a run failed {span(now - (run.ended or now))} ago")
    if pipeline.is_scheduled and pipeline.is_paused:
        return Health("Paused", "warn")
    if pipeline.due is not None and now - pipeline.due > LATE_SECONDS:
        return Health("Late", "bad", f"a run was due {span(now - pipeline.due)} ago")
    if last is None:
        return Health("No results yet", "idle")
    if pipeline.kind == "stream" and (lag := last["lag"])["behind"]:
        return Health("Behind", "warn", f"{lag['unit']} unread: {number(lag['behind'])}")
    if not pipeline.is_scheduled:
        return Health("Done", "idle", "run by hand")
    checked = f"last run {span(now - run.ended)} ago" if run and run.ended else ""
    return Health("Keeping up" if pipeline.kind == "stream" else "Up to date", "good", checked)
