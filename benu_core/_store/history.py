"""What a store remembers of each commit."""

from __future__ import annotations

from typing import Any

from benu_core._graph.snapshot import Traffic
from benu_core._store.record import Json, State

UPDATE_COUNTS = (
    *("rows", "inserted", "deleted", "ignored", "self_loops", "expired"),
    *("links_added", "links_removed", "new_vertices"),
)


def history_entry(state: State, token: str, now: float, **details: Any) -> Json:
    """Every entry has all of these fields, so that a load reads like any other step."""
    return {
        "step": state.step,
        "id": None,
        "digest": None,
        "token": token,
        "committed": now,
        "vertices": state.vertices,
        "edges": state.edges,
        "updates": dict.fromkeys(UPDATE_COUNTS, 0),
        "rejects": 0,
        "reject_samples": [],
        "seconds": {"stage": 0.0, "merge": 0.0},
        "cache": vars(Traffic()),
        "patterns": [],
        "out": None,
        "unpublished": None,
        "extra": None,
        **details,
    }
