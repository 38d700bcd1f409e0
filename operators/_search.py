"""Plan, enumerate and merge: the tasks that a batch and a step have in common."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

from benu_airflow._announce import (
    announce_batch,
    announce_plans,
    announce_samples,
    announce_step,
    with_alias,
)
from benu_airflow._base import BenuOperator, where, without_retries
from benu_airflow._sinks import DeliveringOperator
from benu_airflow._xcom import Json, pack, portable, step_output, unpack
from benu_core._errors import ConflictError, InputError

if TYPE_CHECKING:
    from airflow.sdk import Context


class BenuPlanOperator(BenuOperator):
    """Give one plan for each pattern, to expand a BenuEnumerateOperator over.

    For a batch, give `store` and `patterns`: every plan reads the step that is newest now. For a
    step, give only `staged`, the output of a BenuStageOperator.
    """

    template_fields: Sequence[str] = (
        *("store", "patterns", "mode", "out", "induced", "embeddings", "attributes", "staged"),
        *BenuOperator.template_fields,
    )

    def __init__(
        self,
        *,
        store: str | None = None,
        patterns: Sequence[str] = (),
        mode: str = "count",
        out: str | None = None,
        induced: bool | str = False,
        embeddings: bool | str = False,
        staged: Any = None,
        attributes: Sequence[str] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.attributes = attributes
        self.store, self.patterns, self.mode, self.out = store, patterns, mode, out
        self.induced, self.embeddings, self.staged = induced, embeddings, staged

    def _run(self, context: Context) -> list[Json]:
        from benu_airflow._tasks import plan_batch, plan_step

        plans: Sequence[tuple[Json, Json | None]]
        if self.staged is None:
            plans = plan_batch(
                self._task_fields(self.store),
                self.patterns,
                mode=self.mode,
                out=self.out,
                induced=self.induced,
                embeddings=self.embeddings,
                attributes=self.attributes,
            )
        elif self.store or self.patterns or self.out or self.attributes:
            raise InputError(
                "a staged step has its store, patterns and out: give them to its stage"
            )
        else:
            step = unpack(self.staged, "a BenuStageOperator")
            plans = plan_step(self._task_fields(step["store"]), step)
        announce_plans(context, [portrait for _, portrait in plans])
        return [pack(plan, "pattern", "store", "step") for plan, _ in plans]


class BenuEnumerateOperator(BenuOperator):
    """Run one of a BenuPlanOperator's plans, on Spark if there is a connection to it."""

    template_fields: Sequence[str] = ("plan", *BenuOperator.template_fields)

    def __init__(self, *, plan: Any, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.plan = plan

    def _run(self, context: Context) -> Json:
        from benu_airflow._tasks import enumerate_batch, enumerate_step, sample_batch, sample_step

        plan = unpack(self.plan, "a BenuPlanOperator")
        task = self._task_fields(plan["store"])
        self.log.info("Searching step %d for %s %s", plan["step"], plan["pattern"], where(task))
        if "staged" in plan:
            with without_retries(ConflictError):
                changes = enumerate_step(task, plan)
            output = pack(changes, "pattern", "appeared", "disappeared")
            samples = sample_step(task, plan, changes)
        else:
            result = enumerate_batch(task, plan)
            counted = {**result, "count": result["answer"]["count"]}
            output = pack(counted, "pattern", "step", "count")
            samples = sample_batch(task, plan, result)
        announce_samples(context, plan["store"], plan["step"], samples)
        return output


class BenuMergeOperator(DeliveringOperator):
    """Bring the `results` of the enumerate tasks together, and update the assets.

    With `staged` it commits that step, and sends its rows to `sink`. Without, it writes a batch's
    OUT/summary.json. Its output is the list of objects that `--json` prints.
    """

    template_fields: Sequence[str] = ("results", "staged", *DeliveringOperator.template_fields)

    def __init__(self, *, results: Any = (), staged: Any = None, **kwargs: Any) -> None:
        super().__init__(**with_alias(kwargs))
        self.results, self.staged = results, staged

    def _run(self, context: Context) -> Any:
        from benu_airflow._tasks import merge_step
        from benu_core._operations.batch import BatchResult, publish_batch

        outputs = [self.results] if isinstance(self.results, dict) else self.results or ()
        results = [unpack(output, "a BenuEnumerateOperator") for output in outputs[:]]
        if self.staged is None:
            if not results or not all("answer" in result for result in results):
                raise InputError("give either a batch's results, or a step's results and `staged`")
            batch = cast(list[BatchResult], results)
            answers = publish_batch(batch)
            announce_batch(context, batch)
            return portable(answers)
        step = unpack(self.staged, "a BenuStageOperator")
        task = self._task_fields(step["store"])
        # The step that lost stays lost. Its rows are the winner's, or else the next run's.
        with without_retries(ConflictError):
            entry = merge_step(task, step, results)
        announce_step(context, task, entry, step.get("warnings", ()))
        self._deliver(context, task, entry["out"])
        return step_output(entry)
