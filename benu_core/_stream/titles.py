"""What a store remembers of each title, so that a new or edited pattern can be backfilled."""

from __future__ import annotations

import hashlib
import json
import logging
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from benu_core._plan.program import Program
from benu_core._plan.serial import encode, from_json, to_json
from benu_core._query.model import Pattern
from benu_core._store.backend import Entry
from benu_core._store.blobs import decode_json, encode_json
from benu_core._store.record import Record, TitleMemory
from benu_core._store.store import LAST_KEY, GraphStore, id_namespace

MAX_TITLES = 200
"""Beyond this many, those that have not run for longest are forgotten."""
_MAX_PATTERN_BYTES = 1 << 20
"""A larger one holds a parameter's long list. Its backfill reads what it reported from `--out`."""
_NO_MEANING = ("position", "title", "text")


def remember_titles(
    store: GraphStore,
    record: Record,
    patterns: Sequence[Pattern],
    embeddings: bool,
    backfill: bool,
) -> tuple[dict[str, TitleMemory], dict[str, str | None]]:
    """The titles as the next step leaves them, and those that it must backfill.

    Each of the latter has the digest of a pattern whose present rows are just what has been
    reported under it, or None if there is no such pattern.
    """
    titles, due, step = dict(record.titles), {}, record.state.step + 1
    for pattern in patterns:
        title, earlier = pattern.title, record.titles.get(pattern.title)
        if earlier is None and not backfill and pattern.text.strip() in ("", title):
            continue
        digest = _digest(pattern, embeddings)
        is_edited = earlier is None or earlier.digest != digest
        if is_edited:
            _write(store, record, digest, pattern, embeddings)
        was_complete = _is_complete(record, earlier)
        is_complete = was_complete and (earlier is None or not is_edited)
        if backfill and not is_complete:
            due[title] = earlier.digest if earlier and was_complete else None
        elif is_edited and not is_complete:
            logging.getLogger("benu").warning(
                "warning: %r %s, and only changes from now on are reported. --backfill would "
                "also report how its present matches differ from what has been reported so far",
                *(title, "has been edited" if earlier else "is new to this store"),
            )
        titles[title] = TitleMemory(digest, step, is_complete or backfill)
    if len(titles) > MAX_TITLES:
        kept = sorted(titles, key=lambda title: -titles[title].step)
        titles = {title: titles[title] for title in kept[: max(MAX_TITLES, len(patterns))]}
    return titles, due


def needs_backfill(record: Record, patterns: Sequence[Pattern], embeddings: bool) -> bool:
    return any(
        not _is_complete(record, earlier := record.titles.get(pattern.title))
        or (earlier is not None and earlier.digest != _digest(pattern, embeddings))
        for pattern in patterns
    )


def remembered_pattern(store: GraphStore, uuid: str, digest: str) -> tuple[Pattern, bool] | None:
    """The pattern, and whether it reported embeddings."""
    namespace, key = _place(uuid, digest)
    for entry in store.backend.read_entries(namespace, key, key + LAST_KEY, 1):
        stored = decode_json(entry.data, f"a pattern in {store.location}")
        return from_json(stored["program"]).pattern, stored["embeddings"]
    return None


def _is_complete(record: Record, memory: TitleMemory | None) -> bool:
    """Whether the rows reported under a title add up to its pattern's rows on the present graph."""
    if memory is None:
        return not record.state.edges
    return memory.is_complete and memory.step == record.state.step


def _write(
    store: GraphStore, record: Record, digest: str, pattern: Pattern, embeddings: bool
) -> None:
    data = encode_json({"program": to_json(Program(pattern, "list", ())), "embeddings": embeddings})
    if len(data) <= _MAX_PATTERN_BYTES:
        store.backend.write([Entry(*_place(record.state.uuid, digest), data)], [])


def _place(uuid: str, digest: str) -> tuple[str, str]:
    """It is beside the step ids, so a new load forgets both."""
    return id_namespace(uuid, "0"), f"patterns/{digest}"


@lru_cache(maxsize=256)
def _digest(pattern: Pattern, embeddings: bool) -> str:
    """Spacing and comments are no edit, but a parameter's new value is one."""

    def meaning(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: meaning(part) for key, part in value.items() if key not in _NO_MEANING}
        return list(map(meaning, value)) if isinstance(value, list) else value

    text = json.dumps([meaning(encode(pattern)), embeddings])
    return hashlib.sha256(text.encode()).hexdigest()[:24]
