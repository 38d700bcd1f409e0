"""Steps that were committed but never announced, because their task failed after the commit.

Airflow records a task's asset events together with its success, so they tell what was announced.
"""

from __future__ import annotations

from datetime import UTC, datetime
from itertools import takewhile
from typing import TYPE_CHECKING

from airflow.sdk.execution_time.context import InletEventsAccessor

from benu_airflow._names import graph_asset

if TYPE_CHECKING:
    from airflow.sdk import Context

    from benu_airflow._fields import TaskFields
    from benu_core._store.history import HistoryEntry

_STEPS = 20
_EVENTS = 200
_CLOCK_SKEW_SECONDS = 300


def step_id_prefix(context: Context) -> str:
    return f"airflow/{context['ti'].dag_id}/"


def missed_steps(context: Context, task: TaskFields) -> list[HistoryEntry]:
    """This DAG's steps since the last one that was announced, oldest first."""
    if "inlet_events" not in context:  # The operator runs outside Airflow's task runner.
        return []
    with task.context() as core:
        latest = core.store.history(_STEPS) if core.store.exists() else []
    prefix = step_id_prefix(context)
    own = (entry for entry in latest if entry["step"] and (entry["id"] or "").startswith(prefix))
    return list(takewhile(lambda entry: not _is_announced(task.store, entry), own))[::-1]


def _is_announced(store: str, entry: HistoryEntry) -> bool:
    # An older event with this number is that of an earlier load.
    since = datetime.fromtimestamp(entry["committed"] - _CLOCK_SKEW_SECONDS, UTC)
    asset = graph_asset(store)
    events = InletEventsAccessor(asset.name, asset.uri).after(since.isoformat())
    extras = (event.extra or {} for event in events.ascending(False).limit(_EVENTS))
    return any((each.get("store"), each.get("step")) == (store, entry["step"]) for each in extras)
