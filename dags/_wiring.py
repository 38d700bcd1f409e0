"""The tasks of each kind of DAG. Call these inside the DAG."""

from __future__ import annotations

from datetime import timedelta
from typing import Any

from benu_airflow import (
    BenuEnumerateOperator,
    BenuLoadOperator,
    BenuMergeOperator,
    BenuPlanOperator,
    BenuStageOperator,
    BenuStepOperator,
    BenuUpdatesSensor,
)
from benu_airflow._load import PublishLoadOperator

RETRYING = {"retries": 2, "retry_delay": timedelta(seconds=30)}
_SHARED = ("options", "conn_id", "spark_conn_id", "kafka_conn_id")
_POKE_SECONDS = 5


def wire_load(**fields: Any) -> None:
    load = BenuLoadOperator(task_id="load", publish=False, **fields)
    PublishLoadOperator(task_id="publish", loaded=load.output)


def wire_batch(**fields: Any) -> None:
    plan = BenuPlanOperator(task_id="plan", **fields)
    BenuMergeOperator(task_id="publish", results=_enumerate(plan, fields), **_shared(fields))


def wire_stream(wait: float = 0, single_task: bool = False, **fields: Any) -> None:
    if single_task:
        BenuStepOperator(task_id="step", **fields)
        return
    sensor = BenuUpdatesSensor(task_id="wait", timeout=wait, poke_interval=_POKE_SECONDS, **fields)
    stage = BenuStageOperator(task_id="stage", **fields)
    sensor.set_downstream(stage)
    plan = BenuPlanOperator(task_id="plan", staged=stage.output, **_shared(fields))
    BenuMergeOperator(
        task_id="merge",
        staged=stage.output,
        results=_enumerate(plan, fields),
        # A step without patterns has no enumerate task, and is merged all the same.
        trigger_rule="none_failed_min_one_success",
        **_shared(fields, "sink", "emit", "sink_conn_id"),
    )


def _enumerate(plan: BenuPlanOperator, fields: dict[str, Any]) -> Any:
    each = BenuEnumerateOperator.partial(
        task_id="enumerate", map_index_template="{{ task.plan.pattern[:200] }}", **_shared(fields)
    )
    return each.expand(plan=plan.output).output


def _shared(fields: dict[str, Any], *others: str) -> dict[str, Any]:
    return {name: fields[name] for name in (*_SHARED, *others) if name in fields}
