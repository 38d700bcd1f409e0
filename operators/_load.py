"""Loading a graph into a store."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

from benu_airflow._announce import announce_load, with_alias
from benu_airflow._base import BenuOperator, where
from benu_airflow._xcom import Json, pack, unpack

if TYPE_CHECKING:
    from airflow.sdk import Context

    from benu_core._store.history import HistoryEntry


class BenuLoadOperator(BenuOperator):
    """Load `source` into `store`, as `benu load` does, and update the graph's asset.

    Once a run's load is committed, a retry or a clear repeats its answer and loads nothing.
    With `publish=False` the asset is left alone.
    """

    template_fields: Sequence[str] = (
        *("source", "store", "directed", "replace", "input_options", "memory"),
        *BenuOperator.template_fields,
    )

    def __init__(
        self,
        *,
        source: str,
        store: str,
        directed: bool | str = False,
        replace: bool | str = False,
        input_options: Mapping[str, Any] | None = None,
        memory: int | str | None = None,
        publish: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(**with_alias(kwargs) if publish else kwargs)
        self.source, self.store, self.input_options = source, store, input_options
        self.directed, self.replace, self.publish = directed, replace, publish
        self.memory = memory

    def _run(self, context: Context) -> Json:
        from benu_airflow._tasks import load

        task, run = self._task_fields(self.store), context["ti"]
        self.log.info("Loading %s into %s %s", self.source, task.store, where(task))
        entry = load(
            task,
            self.source,
            id=f"airflow/{run.dag_id}/{run.run_id}/{run.task_id}/{run.map_index}",
            directed=self.directed,
            replace=self.replace,
            input_options=self.input_options,
            memory=self.memory,
        )
        done = "was loaded before" if entry.get("replayed") else "is loaded"
        self.log.info(
            "The graph %s: %d vertices, %d edges", done, entry["vertices"], entry["edges"]
        )
        if self.publish:
            announce_load(context, task.store, entry)
        return pack({**entry, "store": task.store}, "store", "step", "vertices", "edges")


class PublishLoadOperator(BenuOperator):
    """Update the graph's asset after a BenuLoadOperator that left it alone."""

    template_fields: Sequence[str] = ("loaded", *BenuOperator.template_fields)

    def __init__(self, *, loaded: Any, **kwargs: Any) -> None:
        super().__init__(**with_alias(kwargs))
        self.loaded = loaded

    def _run(self, context: Context) -> Json:
        entry = unpack(self.loaded, "a BenuLoadOperator")
        announce_load(context, entry["store"], cast("HistoryEntry", entry))
        return {key: entry[key] for key in ("store", "step", "vertices", "edges")}
