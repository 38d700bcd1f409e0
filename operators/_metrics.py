"""BENU's figures in Airflow's own metrics.

Plain StatsD drops tags, so the DAG and the pattern are in a metric's name.
"""

from __future__ import annotations

from datetime import timedelta

from airflow.sdk.observability import stats

from benu_airflow._xcom import Json

_LONGEST_PART = 100


def measure_step(dag_id: str, report: Json) -> None:
    stats.timing(_name(dag_id, "step_time"), timedelta(seconds=report["seconds"]))
    stats.incr(_name(dag_id, "rows"), report["rows"])
    stats.incr(_name(dag_id, "rejects"), report["rejects"])
    stats.gauge(_name(dag_id, "unread"), report["lag"]["behind"])
    if report["lag"]["seconds"] is not None:
        stats.gauge(_name(dag_id, "lag_seconds"), report["lag"]["seconds"])
    for found in report["patterns"]:
        for change in ("appeared", "disappeared"):
            stats.incr(_name(dag_id, change, found["pattern"]), found[change])


def measure_idle(dag_id: str) -> None:
    """A gauge would otherwise keep the last step's lag for as long as the source is quiet."""
    for gauge in ("unread", "lag_seconds"):
        stats.gauge(_name(dag_id, gauge), 0)


def measure_sink(dag_id: str, steps_behind: int) -> None:
    stats.gauge(_name(dag_id, "sink_behind"), steps_behind)


def measure_batch(dag_id: str, report: Json) -> None:
    stats.timing(_name(dag_id, "batch_time"), timedelta(seconds=report["seconds"]))
    for found in report["patterns"]:
        stats.gauge(_name(dag_id, "count", found["pattern"]), float(found["count"]))


def _name(*parts: str) -> str:
    """A dot would begin another level, and Airflow drops a name that is long or not ASCII."""
    plain = (
        "".join(c if c.isascii() and (c.isalnum() or c == "-") else "_" for c in part)
        for part in parts
    )
    return ".".join(["benu", *(part[:_LONGEST_PART] for part in plain)])
