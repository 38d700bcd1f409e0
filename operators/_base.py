"""What the operators share: connections, progress, cancelling and the meaning of errors."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from airflow.sdk import BaseOperator
from airflow.sdk._shared.secrets_masker import redact
from airflow.sdk.exceptions import (
    AirflowFailException,
    AirflowRescheduleException,
    AirflowSkipException,
    AirflowTaskTimeout,
)

from benu_airflow._hook import CASSANDRA, KAFKA, SPARK, BenuHook
from benu_airflow._links import PlanLink, ResultsLink
from benu_airflow._spelling import as_field
from benu_airflow._xcom import FAILURE, push
from benu_core._errors import BenuError, InputError
from benu_core._spelling import spelling

if TYPE_CHECKING:
    from airflow.sdk import Context

    from benu_airflow._fields import TaskFields

PROGRESS_SECONDS = 5
_LONGEST_MESSAGE = 2_000


class BenuOperator(BaseOperator):
    """The core is imported only when a task runs, which keeps parsing a DAG quick."""

    template_fields: Sequence[str] = ("options", "conn_id", "spark_conn_id", "kafka_conn_id")
    operator_extra_links = (PlanLink(), ResultsLink())
    ui_color = "#d7e8fa"
    _cancel: threading.Event | None = None

    def __init__(
        self,
        *,
        options: Mapping[str, Any] | None = None,
        conn_id: str | None = CASSANDRA,
        spark_conn_id: str | None = SPARK,
        kafka_conn_id: str | None = KAFKA,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.options = options
        self.conn_id, self.spark_conn_id, self.kafka_conn_id = conn_id, spark_conn_id, kafka_conn_id

    def execute(self, context: Context) -> Any:
        self._cancel = threading.Event()
        with reporting_failure(context):
            return self._run(context)

    def on_kill(self) -> None:
        """The search sees this, and stops its threads or cancels its Spark job."""
        if self._cancel is not None:
            self._cancel.set()

    def _run(self, context: Context) -> Any:
        raise NotImplementedError

    def _hook(self) -> BenuHook:
        return BenuHook(self.conn_id, self.spark_conn_id, self.kafka_conn_id)

    def _task_fields(self, store: Any) -> TaskFields:
        from benu_airflow._fields import TaskFields

        hook = self._hook()
        location, login = hook._store(store)
        master, conf = hook._spark()
        return TaskFields(
            location,
            self.options,
            login=login,
            spark=master,
            spark_conf=conf,
            progress=self._progress(),
            cancel=self._cancel,
        )

    def _progress(self) -> Callable[[float], None]:
        told_at, told = -float("inf"), None

        def tell(fraction: float) -> None:
            nonlocal told_at, told
            percent = int(100 * fraction)
            if percent != told and (
                percent == 100 or time.monotonic() > told_at + PROGRESS_SECONDS
            ):
                told_at, told = time.monotonic(), percent
                self.log.info("%d%% done", percent)

        return tell


@contextlib.contextmanager
def reporting_failure(context: Context) -> Iterator[None]:
    """Spell errors as fields, and leave their message for the page, since Airflow keeps none."""
    try:
        with spelling(as_field), without_retries(InputError):
            yield
    except (AirflowSkipException, AirflowRescheduleException):
        raise
    except (Exception, AirflowTaskTimeout) as error:
        is_worded = isinstance(error, BenuError | AirflowFailException)
        message = str(error) if is_worded else f"{type(error).__name__}: {error}"
        with contextlib.suppress(Exception):  # The task's own error matters more.
            push(context, FAILURE, {"message": for_page(message)})
        raise


def for_page(message: str) -> str:
    """Without the secrets that the log would mask, and short."""
    return str(redact(message))[:_LONGEST_MESSAGE]


@contextlib.contextmanager
def without_retries(*errors: type[BenuError]) -> Iterator[None]:
    """Fail the task for good on errors that another try would meet again."""
    try:
        yield
    except errors as error:
        raise AirflowFailException(str(error)) from None


def where(task: TaskFields) -> str:
    """For the log. A Spark Connect URL may go on with a token, which is left out."""
    master = task.run.spark
    return "in this worker" if master is None else f"on {master.partition(';')[0]}"
