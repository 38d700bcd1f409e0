"""What a store remembers of each commit.

An entry is stored as JSON exactly as it is typed here, so these keys are part of the store format.
"""

from __future__ import annotations

from dataclasses import asdict
from typing import NotRequired, TypedDict

from benu_core._graph.snapshot import Traffic

UPDATE_COUNTS = (
    *("rows", "inserted", "deleted", "ignored", "self_loops", "expired"),
    *("links_added", "links_removed", "new_vertices"),
)


class PatternSummary(TypedDict):
    """What a step did to one pattern's matches."""

    pattern: str
    text: str
    appeared: int
    disappeared: int
    seconds: dict[str, float]
    cache: dict[str, int]


class StoredReject(TypedDict):
    line: int
    text: str
    reason: str
    source: NotRequired[str]


class Lag(TypedDict):
    behind: int
    unit: str
    seconds: float | None


class SourceStatus(TypedDict):
    """Where a step left the source that it was read from. Times are in microseconds."""

    source: str
    position: str
    lag: Lag
    time: int | None
    window: int | None
    losses: NotRequired[list[str]]
    """What `--skip-lost` passed over to make this step."""


class Publication(TypedDict):
    """The files that a commit promises, as they lie in its attempt's folder."""

    attempt: str
    folders: list[tuple[str, str, int]]
    """For each pattern: its folder in the attempt, its folder in the step, and how many files."""
    rejects: bool


class StageSummary(TypedDict):
    """The part of an entry that is known once the step is staged."""

    updates: dict[str, int]
    """By the names in UPDATE_COUNTS."""
    rejects: int
    reject_samples: list[StoredReject]
    extra: SourceStatus | None
    cache: dict[str, int]
    seconds: dict[str, float]


class HistoryEntry(StageSummary):
    """A load has the same fields as a step, so that readers need not tell them apart."""

    step: int
    id: str | None
    digest: str | None
    token: str
    committed: float
    vertices: int
    edges: int
    patterns: list[PatternSummary]
    out: str | None
    unpublished: Publication | None
    replayed: NotRequired[bool]
    """Never stored. It marks the answer to a request that had been committed before."""


def load_entry(
    vertices: int, edges: int, token: str, id: str | None, began: float, now: float
) -> HistoryEntry:
    return {
        "step": 0,
        "id": id,
        "digest": None,
        "token": token,
        "committed": now,
        "vertices": vertices,
        "edges": edges,
        "updates": dict.fromkeys(UPDATE_COUNTS, 0),
        "rejects": 0,
        "reject_samples": [],
        "seconds": {"stage": now - began, "merge": 0.0},
        "cache": asdict(Traffic()),
        "patterns": [],
        "out": None,
        "unpublished": None,
        "extra": None,
    }


def as_replay(entry: HistoryEntry) -> HistoryEntry:
    return {**entry, "replayed": True}
