"""What a step's stages hand one another.

Under Airflow each stage is a task, and these travel as JSON that a later release must still read.
So their keys are spelt out here. None holds a secret.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from benu_core._formats import Reject
from benu_core._store.history import HistoryEntry, PatternSummary, SourceStatus, StageSummary
from benu_core._store.record import Expiry, Json, Record, State, TitleMemory, read_titles


@dataclass(frozen=True)
class UpdateBatch:
    """What one step applies, and what is committed along with it."""

    updates: Any = None
    """An `Updates`, anything that `read_updates` takes, or None."""
    expire: int | None = None
    """After the updates, the rows whose time is at most this go. It is in microseconds."""
    rejects: Sequence[Reject] = ()
    position: Json | None = None
    """How far the source has been read. None leaves the committed position as it is."""
    parent: Record | None = None
    """The record that the position was read from. The step must follow it directly."""
    status: SourceStatus | None = None
    vertex_updates: Any = None
    """Like `updates`."""


@dataclass(frozen=True)
class StagedStep:
    """One attempt at a step. Nothing of it is visible until `merge` commits it."""

    token: str
    """It names the attempt, and becomes the record's token."""
    parent_token: str
    parent: State
    state: State
    id: str | None
    digest: str | None
    """Of the updates and patterns, if there is an id."""
    titles: list[str]
    embeddings: bool
    out: str | None
    summary: StageSummary
    next_serial: int
    position: Json | None = None
    retention: float | None = None
    expiry: Expiry | None = None
    remembered: Mapping[str, TitleMemory] | None = None
    """For these four, None keeps what the record has at the time of the commit."""
    backfills: Mapping[str, str | None] = field(default_factory=dict)
    """The titles to backfill, as `remember_titles` gives them."""

    @property
    def step(self) -> int:
        return self.state.step

    def to_dict(self) -> Json:
        return {
            "answer": None,
            "token": self.token,
            "parent_token": self.parent_token,
            "change": {"parent": self.parent.to_dict(), "state": self.state.to_dict()},
            "id": self.id,
            "digest": self.digest,
            "titles": self.titles,
            "embeddings": self.embeddings,
            "out": self.out,
            "details": self.summary,
            "backfills": self.backfills,
            "record": {
                "next_serial": self.next_serial,
                "position": self.position,
                "retention": self.retention,
                "expiry": self.expiry,
                "titles": self.remembered,
            },
        }


@dataclass(frozen=True)
class ReplayedStep:
    """What staging gives for an id that was committed before. Later stages repeat its answer."""

    entry: HistoryEntry

    @property
    def step(self) -> int:
        return self.entry["step"]

    @property
    def token(self) -> str:
        return self.entry["token"]

    @property
    def titles(self) -> list[str]:
        return [summary["pattern"] for summary in self.entry["patterns"]]

    @property
    def summary(self) -> StageSummary:
        return self.entry

    @property
    def out(self) -> str | None:
        return self.entry["out"]

    def to_dict(self) -> Json:
        return {"answer": self.entry}


Step = StagedStep | ReplayedStep


def step_from_dict(values: Mapping[str, Any]) -> Step:
    if values["answer"] is not None:
        return ReplayedStep(values["answer"])
    change, record = values["change"], values["record"]
    return StagedStep(
        token=values["token"],
        parent_token=values["parent_token"],
        parent=State.from_dict(change["parent"]),
        state=State.from_dict(change["state"]),
        id=values["id"],
        digest=values["digest"],
        titles=values["titles"],
        embeddings=values["embeddings"],
        out=values["out"],
        summary=values["details"],
        next_serial=record["next_serial"],
        position=record.get("position"),
        retention=record.get("retention"),
        expiry=Expiry(*record["expiry"]) if record.get("expiry") else None,
        remembered=read_titles(record["titles"]) if record.get("titles") else None,
        backfills=values.get("backfills", {}),
    )


@dataclass(frozen=True)
class PatternChanges:
    """What enumerating one pattern gave."""

    token: str
    """Of the attempt that it belongs to."""
    summary: PatternSummary
    folder: str | None = None
    """Where its rows lie within the attempt's folder, if the step has an `out`."""
    files: int = 0

    def to_dict(self) -> Json:
        return {"token": self.token, "folder": self.folder, "files": self.files, **self.summary}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> PatternChanges:
        summary: PatternSummary = {
            "pattern": values["pattern"],
            "text": values["text"],
            "appeared": values["appeared"],
            "disappeared": values["disappeared"],
            "seconds": values["seconds"],
            "cache": values["cache"],
        }
        return cls(values["token"], summary, values["folder"], values["files"])
