"""A step's history entry as users see it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import InitVar, dataclass
from typing import TYPE_CHECKING

from benu_core._errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa

    from benu_core._store.history import HistoryEntry


@dataclass(frozen=True)
class StepResult:
    """What a step did to one pattern's matches. The fields are those that `--json` prints."""

    step: int
    pattern: str | None
    """None for a step without patterns."""
    appeared: int
    disappeared: int
    seconds: Mapping[str, float]
    cache: Mapping[str, int]
    updates: Mapping[str, int]
    """How many `rows` there were, and how many were `inserted`, `deleted`, `ignored` and so on."""
    rejects: int
    replayed: bool
    """Whether this repeats the answer of an earlier step with the same id."""
    _out: InitVar[str | None] = None

    def __post_init__(self, out: str | None) -> None:
        object.__setattr__(self, "_folder", out)

    def rows(self) -> pa.RecordBatchReader:
        """The rows that appeared and disappeared, as they lie in the step's `out`."""
        from benu_core._output.changes import read_step

        if (out := vars(self)["_folder"]) is None or self.pattern is None:
            raise InputError(f"step {self.step} has no rows: give it a pattern and --out")
        return read_step(out, self.step, self.pattern)


def step_results(entry: HistoryEntry) -> list[StepResult]:
    """One for each pattern, or a single one without a pattern if the step had none."""

    def result(
        pattern: str | None,
        appeared: int,
        disappeared: int,
        seconds: Mapping[str, float],
        cache: Mapping[str, int],
    ) -> StepResult:
        whole = {"stage": entry["seconds"]["stage"], **seconds, "merge": entry["seconds"]["merge"]}
        whole["compile"] += entry["seconds"].get("compile", 0.0)
        shared = entry["updates"], entry["rejects"], entry.get("replayed", False), entry["out"]
        return StepResult(entry["step"], pattern, appeared, disappeared, whole, cache, *shared)

    if not entry["patterns"]:
        return [result(None, 0, 0, {"plan": 0.0, "compile": 0.0, "search": 0.0}, entry["cache"])]
    return [
        result(
            each["pattern"], each["appeared"], each["disappeared"], each["seconds"], each["cache"]
        )
        for each in entry["patterns"]
    ]
