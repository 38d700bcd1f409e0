"""What the operators that send rows to a sink share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from benu_airflow._base import BenuOperator, for_page
from benu_airflow._hook import SINK
from benu_airflow._metrics import measure_sink
from benu_airflow._xcom import DELIVERY, push

if TYPE_CHECKING:
    from airflow.sdk import Context

    from benu_airflow._fields import TaskFields
    from benu_core._stream.sinks import Sink


class DeliveringOperator(BenuOperator):
    template_fields: Sequence[str] = ("sink", "emit", "sink_conn_id", *BenuOperator.template_fields)

    def __init__(
        self,
        *,
        sink: str | None = None,
        emit: str | None = None,
        sink_conn_id: str | None = SINK,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.sink, self.emit, self.sink_conn_id = sink, emit, sink_conn_id

    def _sink(self) -> Sink | None:
        # The form has an `emit` even when it has no sink.
        emit = None if self.emit in ("", "all") else self.emit
        return self._hook()._sink(self.sink or None, emit, self.sink_conn_id)

    def _deliver(self, context: Context, task: TaskFields, out: str | None) -> int:
        """Send what is due, and give the number of steps that the sink has yet to take.

        A sink's fault fails no task, since Airflow would then withhold the step's asset events.
        """
        from benu_airflow._tasks import deliver

        if (status := deliver(task, out, self._sink())) is None:
            return 0
        (self.log.warning if status.behind else self.log.info)("%s", status)
        measure_sink(context["ti"].dag_id, status.behind)
        # The core's advice is for the command, whose login is in the environment.
        cause = (status.cause or "").replace("BENU_SINK_*", "the connection in `sink_conn_id`")
        push(context, DELIVERY, asdict(status) | {"cause": for_page(cause)})
        return status.behind
