"""The operators that read a source of updates."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from airflow.sdk.exceptions import AirflowSkipException

from benu_airflow._announce import announce_plans, announce_samples, announce_step, with_alias
from benu_airflow._base import where
from benu_airflow._metrics import measure_idle
from benu_airflow._missed import missed_steps, step_id_prefix
from benu_airflow._sinks import DeliveringOperator
from benu_airflow._warnings import kept_warnings
from benu_airflow._xcom import Json, pack, step_output

if TYPE_CHECKING:
    from airflow.sdk import Context

    from benu_airflow._fields import StreamFields, TaskFields

Made = TypeVar("Made")

NOTHING_NEW = "the source has nothing new"


class StreamOperator(DeliveringOperator):
    template_fields: Sequence[str] = (
        *("store", "source", "patterns", "window", "out", "input_options", "induced", "embeddings"),
        *("vertex_updates", "new_columns", "backfill"),
        *DeliveringOperator.template_fields,
    )

    def __init__(
        self,
        *,
        store: str,
        source: str,
        patterns: Sequence[str] = (),
        window: str | float | None = None,
        out: str | None = None,
        input_options: Mapping[str, Any] | None = None,
        induced: bool | str = False,
        embeddings: bool | str = False,
        vertex_updates: str | None = None,
        new_columns: str | None = None,
        backfill: bool | str = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.store, self.source, self.patterns, self.window = store, source, patterns, window
        self.out, self.input_options = out, input_options
        self.induced, self.embeddings = induced, embeddings
        self.vertex_updates, self.new_columns, self.backfill = vertex_updates, new_columns, backfill

    def _stream_fields(self, context: Context, *id_parts: object) -> StreamFields:
        """A run makes one step of a store from each source, and the step's id says so."""
        from benu_airflow._fields import StreamFields

        source, vertex_updates, login = self._hook()._sources(self.source, self.vertex_updates)
        digest = hashlib.sha256(self.source.encode(errors="replace")).hexdigest()[:12]
        parts = (context["ti"].run_id, digest, *id_parts)
        return StreamFields(
            source,
            step_id_prefix(context) + "/".join(map(str, parts)),
            self.patterns,
            self.window,
            self.out,
            self.input_options,
            self.induced,
            self.embeddings,
            login,
            vertex_updates,
            self.new_columns,
            self.backfill,
            self._sink(),
        )

    def _idle(self, context: Context, task: TaskFields) -> int:
        """A run without a step still sends what earlier ones have left. It gives what remains."""
        measure_idle(context["ti"].dag_id)
        return self._deliver(context, task, self.out)

    def _next_step(
        self,
        context: Context,
        task: TaskFields,
        fields: StreamFields,
        make: Callable[[StreamFields], Made | None],
    ) -> tuple[Made, list[str]]:
        """What `make` gives for the next step, and the warnings on the way.

        With nothing new, it repeats a step that was never announced, or else skips the task.
        """
        with kept_warnings() as warnings:
            made = make(fields)
        if made is None and (missed := missed_steps(context, task)):
            made = make(replace(fields, id=str(missed[-1]["id"])))
        if made is None:
            self._idle(context, task)
            raise AirflowSkipException(NOTHING_NEW)
        return made, warnings

    def _log_staged(self, store: str, step: int, rows: int, replayed: bool) -> None:
        verb = "Repeating" if replayed else "Staged"
        self.log.info("%s step %d of %s: %d rows", verb, step, store, rows)


class BenuStageOperator(StreamOperator):
    """Stage what `source` has past the store's committed position, or skip if there is nothing.

    Nobody sees the step until a BenuMergeOperator commits it. If this run has committed its step
    already, the source is not read and that step is repeated.
    """

    def _run(self, context: Context) -> Json:
        from benu_airflow._tasks import stage_step

        task, fields = self._task_fields(self.store), self._stream_fields(context)
        step, warnings = self._next_step(context, task, fields, partial(stage_step, task))
        self._log_staged(step["store"], step["step"], step["rows"], step["replayed"])
        return pack(step | {"warnings": warnings}, "store", "step", "rows", "rejects", "replayed")


class BenuStepOperator(StreamOperator):
    """Stage, plan, enumerate and merge in one task. It takes BenuStageOperator's fields."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**with_alias(kwargs))

    def _run(self, context: Context) -> Any:
        from benu_airflow._tasks import whole_step
        from benu_core._stream.messages import ReplayedStep, Step

        task, run = self._task_fields(self.store), context["ti"]

        def announce(staged: Step, portraits: list[Json]) -> None:
            rows, replayed = staged.summary["updates"]["rows"], isinstance(staged, ReplayedStep)
            self._log_staged(task.store, staged.step, rows, replayed)
            announce_plans(context, portraits)
            titles = ", ".join(staged.titles)
            self.log.info("Searching step %d for %s %s", staged.step, titles, where(task))

        fields = self._stream_fields(context, run.task_id, run.map_index)
        make = partial(whole_step, task, announce=announce)
        (entry, samples), warnings = self._next_step(context, task, fields, make)
        announce_samples(context, task.store, entry["step"], samples)
        announce_step(context, task, entry, warnings)
        self._deliver(context, task, entry["out"])
        return step_output(entry)
