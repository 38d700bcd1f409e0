"""The operators that read a source of updates."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from airflow.sdk.exceptions import AirflowSkipException

from benu_airflow._announce import announce_plans, announce_step, with_alias
from benu_airflow._base import BenuOperator, where
from benu_airflow._xcom import Json, pack, portable

if TYPE_CHECKING:
    from airflow.sdk import Context

    from benu_core._api.site import Site
    from benu_core._api.stream_tasks import Request

NOTHING_NEW = "the source has nothing new"


class StreamOperator(BenuOperator):
    template_fields: Sequence[str] = (
        *("store", "source", "patterns", "window", "out", "input_options", "induced", "embeddings"),
        *BenuOperator.template_fields,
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
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.store, self.source, self.patterns, self.window = store, source, patterns, window
        self.out, self.input_options = out, input_options
        self.induced, self.embeddings = induced, embeddings

    def _request(self, context: Context, *id_parts: object) -> Request:
        """A run makes one step of a store from each source, and the step's id says so."""
        from benu_core._api.stream_tasks import Request

        source, login = self._hook()._source(self.source)
        digest = hashlib.sha256(self.source.encode(errors="replace")).hexdigest()[:12]
        parts = ("airflow", context["ti"].dag_id, context["ti"].run_id, digest, *id_parts)
        return Request(
            source,
            "/".join(map(str, parts)),
            self.patterns,
            self.window,
            self.out,
            self.input_options,
            self.induced,
            self.embeddings,
            login,
        )

    def _stage(self, site: Site, request: Request) -> Json:
        from benu_core._api.stream_tasks import stage_step

        if (step := stage_step(site, request)) is None:
            raise AirflowSkipException(NOTHING_NEW)
        verb = "Repeating" if step["replayed"] else "Staged"
        self.log.info("%s step %d of %s: %d rows", verb, step["step"], site.store, step["rows"])
        return step


class BenuStageOperator(StreamOperator):
    """Stage what `source` has past the store's committed position, or skip if there is nothing.

    Nobody sees the step until a BenuMergeOperator commits it. If this run has committed its step
    already, the source is not read and that step is repeated.
    """

    def _run(self, context: Context) -> Json:
        step = self._stage(self._site(self.store), self._request(context))
        return pack(step, "store", "step", "rows", "rejects", "replayed")


class BenuStepOperator(StreamOperator):
    """Stage, plan, enumerate and merge in one task. It takes BenuStageOperator's fields."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**with_alias(kwargs))

    def _run(self, context: Context) -> Any:
        from benu_core._api.stream_tasks import enumerate_step, merge_step, plan_step
        from benu_core._stream.answers import json_objects

        site, task = self._site(self.store), context["ti"]
        step = self._stage(site, self._request(context, task.task_id, task.map_index))
        plans = plan_step(site, step)
        announce_plans(context, [portrait for _, portrait in plans])
        found = []
        for plan, _ in plans:
            self.log.info("Searching step %d for %s %s", plan["step"], plan["pattern"], where(site))
            found.append(enumerate_step(site, plan))
        entry = merge_step(site, step, found)
        announce_step(context, site.store, entry)
        return portable(json_objects(entry))
