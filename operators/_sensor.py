"""Waiting for updates, in the triggerer rather than in a worker's slot."""

from __future__ import annotations

import asyncio
import time
from collections.abc import AsyncIterator
from typing import TYPE_CHECKING, Any

from airflow.sdk import BaseSensorOperator
from airflow.sdk.exceptions import AirflowSensorTimeout, AirflowSkipException
from airflow.triggers.base import BaseTrigger, TriggerEvent
from asgiref.sync import sync_to_async

from benu_airflow._base import for_page, reporting_failure, without_retries
from benu_airflow._hook import BenuHook
from benu_airflow._missed import missed_steps
from benu_airflow._spelling import as_field
from benu_airflow._stream import NOTHING_NEW, StreamOperator
from benu_airflow._xcom import MISSING, push
from benu_core._errors import BenuError, InputError
from benu_core._spelling import spelling

if TYPE_CHECKING:
    from airflow.sdk import Context


class BenuUpdatesSensor(StreamOperator, BaseSensorOperator):
    """Succeed once `source` has something past the store's position, or skip after `timeout`.

    With `timeout=0` it looks once, and the source must exist. It takes BenuStageOperator's fields,
    and fails at once on those that the stage would refuse.
    """

    def __init__(self, *, deferrable: bool = True, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.deferrable = deferrable

    def poke(self, context: Context) -> bool:
        from benu_airflow._tasks import is_due

        with spelling(as_field), without_retries(InputError):
            task, fields = self._task_fields(self.store), self._stream_fields(context)
            if is_due(task, fields, may_be_missing=self.timeout > 0) or missed_steps(context, task):
                return True
            if self._idle(context, task):
                # Nothing would try the sink again while this task waits, but the next run will.
                raise AirflowSkipException(NOTHING_NEW)
        return False

    def _run(self, context: Context) -> None:
        if self.timeout > 0 and not self.deferrable:
            try:
                BaseSensorOperator.execute(self, context)
            except AirflowSensorTimeout:
                raise self._timed_out(context) from None
        elif not self.poke(context):
            if self.timeout <= 0:
                raise AirflowSkipException(NOTHING_NEW)
            trigger = UpdatesTrigger(
                store=self.store,
                source=self.source,
                conn_id=self.conn_id,
                kafka_conn_id=self.kafka_conn_id,
                interval=self.poke_interval,
                deadline=time.time() + self.timeout,
                vertex_updates=self.vertex_updates,
            )
            self.defer(trigger=trigger, method_name="execute_complete")

    def execute_complete(self, context: Context, event: Any = None) -> None:
        """Whatever woke the task, a second look gives the answer, or else the error."""
        with reporting_failure(context):
            if not self.poke(context):
                raise self._timed_out(context)

    def _timed_out(self, context: Context) -> AirflowSkipException:
        """A source may be missing while it is waited for, but the page must then say so."""
        from benu_airflow._tasks import check_sources

        try:
            check_sources(self._task_fields(self.store), self._stream_fields(context))
        except InputError as error:
            push(context, MISSING, {"message": for_page(str(error))})
            return AirflowSkipException(str(error))
        return AirflowSkipException(NOTHING_NEW)


class UpdatesTrigger(BaseTrigger):
    """It holds the names of connections, so no secret reaches Airflow's table of triggers."""

    def __init__(
        self,
        store: str,
        source: str,
        conn_id: str | None,
        kafka_conn_id: str | None,
        interval: float,
        deadline: float,
        vertex_updates: str | None = None,
    ) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        # Kept apart from attributes of those names, which Airflow would render a second time.
        self._fields: dict[str, Any] = {
            "store": store,
            "source": source,
            "conn_id": conn_id,
            "kafka_conn_id": kafka_conn_id,
            "interval": interval,
            "deadline": deadline,
            "vertex_updates": vertex_updates,
        }

    def serialize(self) -> tuple[str, dict[str, Any]]:
        return f"{__name__}.{type(self).__name__}", self._fields

    async def run(self) -> AsyncIterator[TriggerEvent]:
        fields = self._fields
        hook = BenuHook(fields["conn_id"], None, fields["kafka_conn_id"])
        store = await sync_to_async(hook._store)(fields["store"])
        named = fields["source"], fields["vertex_updates"]
        source, vertex_updates, login = await sync_to_async(hook._sources)(*named)
        while (left := fields["deadline"] - time.time()) > 0:
            await asyncio.sleep(min(fields["interval"], left))
            try:
                if await asyncio.to_thread(_has_news, *store, source, vertex_updates, login):
                    break
            except InputError:
                break
            except BenuError as error:
                self.log.warning("%s", error)
        yield TriggerEvent({"store": fields["store"]})


def _has_news(
    location: str, login: Any, source: str, vertex_updates: str | None, kafka_login: Any
) -> bool:
    from benu_airflow._fields import TaskFields
    from benu_core._operations.watch import has_news

    with TaskFields(location, login=login).context(kafka_login=kafka_login) as context:
        news = [has_news(context, each) for each in (source, vertex_updates) if each]
    return any(news) and None not in news
