"""A step's history entry as users see it."""

from __future__ import annotations

from benu_core._store.record import Json

_NO_PATTERN = {
    "pattern": None,
    "appeared": 0,
    "disappeared": 0,
    "seconds": {"plan": 0.0, "compile": 0.0, "search": 0.0},
}


def json_objects(entry: Json) -> list[Json]:
    """What `--json` prints: an object for each pattern, or one without a pattern if none."""
    return [
        {
            "step": entry["step"],
            "pattern": found["pattern"],
            "appeared": found["appeared"],
            "disappeared": found["disappeared"],
            "seconds": {
                "stage": entry["seconds"]["stage"],
                **found["seconds"],
                "merge": entry["seconds"]["merge"],
            },
            "cache": found.get("cache", entry["cache"]),
            "updates": entry["updates"],
            "rejects": entry["rejects"],
            "replayed": entry.get("replayed", False),
        }
        for found in entry["patterns"] or [_NO_PATTERN]
    ]


def describe(answer: Json) -> str:
    """One of those objects as a line of text."""
    if answer["pattern"] is None:
        return f"step {answer['step']}"
    title = " ".join(answer["pattern"].split())
    return f"step {answer['step']}\t{title}\t+{answer['appeared']}\t-{answer['disappeared']}"
