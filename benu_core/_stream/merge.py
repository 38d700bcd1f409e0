"""The last stage of a step: commit it, publish its rows, and tidy up."""

from __future__ import annotations

import dataclasses
import time
from collections import Counter
from collections.abc import Sequence

from benu_core._errors import BenuError, InputError, StoreError
from benu_core._output.names import pattern_folder
from benu_core._store.garbage import collect_garbage, next_checkpoint
from benu_core._store.history import HistoryEntry, Publication, as_replay
from benu_core._store.log import shorten_log
from benu_core._store.record import Record
from benu_core._store.store import GraphStore, UnknownOutcomeError
from benu_core._stream.messages import PatternChanges, ReplayedStep, StagedStep, Step
from benu_core._stream.publish import attempt_folder, publish


def merge(store: GraphStore, staged: Step, changes: Sequence[PatternChanges]) -> HistoryEntry:
    """Commit the step and give its history entry. If it is committed already, only give that."""
    if isinstance(staged, ReplayedStep):
        return _replay(store, staged.entry)
    start = time.perf_counter()
    parent = store.record()
    if entry := committed_entry(store, staged, parent):
        return _replay(store, entry)
    try:
        record = _next_record(store, staged, changes, parent, start)
        store.commit(parent.token, record)
    except UnknownOutcomeError:
        raise
    except StoreError:
        # Another merge of the same step may have won, and have moved its files.
        if entry := committed_entry(store, staged, store.record()):
            return _replay(store, entry)
        raise
    _finish(store, record)
    collect_garbage(store, parent, record)
    seconds = {**record.last["seconds"], "merge": time.perf_counter() - start}
    return {**record.last, "seconds": seconds}


def committed_entry(store: GraphStore, staged: StagedStep, record: Record) -> HistoryEntry | None:
    """The step's history entry, or None if it can still be committed. It raises if it has lost."""
    if record.token == staged.parent_token:
        return None
    entry = None
    if record.state.uuid == staged.state.uuid:
        if staged.id is not None:
            entry = store.entry_with_id(record, staged.id)
        elif record.state.step == staged.step:
            entry = record.last
        else:
            entry = store.entry(staged.state.uuid, staged.step)
    if entry and entry["token"] == staged.token:
        return entry
    if attempt := attempt_folder(staged):
        attempt.discard()
    if entry and staged.id is not None and entry["digest"] == staged.digest:
        return entry
    raise store.conflict(staged.step)


def _replay(store: GraphStore, entry: HistoryEntry) -> HistoryEntry:
    """Whoever committed the step may have died before publishing it."""
    latest = store.record()
    if latest.last["token"] == entry["token"]:
        _finish(store, latest)
    else:
        publish(entry)
    return as_replay(entry)


def _next_record(
    store: GraphStore,
    staged: StagedStep,
    changes: Sequence[PatternChanges],
    parent: Record,
    start: float,
) -> Record:
    by_title = {each.summary["pattern"]: each for each in changes if each.token == staged.token}
    if missing := [title for title in staged.titles if title not in by_title]:
        raise InputError(f"step {staged.step} cannot be merged before {missing[0]!r} is enumerated")
    results = [by_title[title] for title in staged.titles]
    publication = _secure_output(staged, results)

    state = shorten_log(store, parent.version, staged.state)
    is_compacted = state.manifest != parent.state.manifest
    retention = parent.retention if staged.retention is None else staged.retention
    cache: Counter[str] = Counter(staged.summary["cache"])
    for each in results:
        cache.update(each.summary["cache"])
    now, version = time.time(), parent.version + 1
    entry: HistoryEntry = {
        "step": state.step,
        "id": staged.id,
        "digest": staged.digest,
        "token": staged.token,
        "committed": now,
        "vertices": state.vertices,
        "edges": state.edges,
        "updates": staged.summary["updates"],
        "rejects": staged.summary["rejects"],
        "reject_samples": staged.summary["reject_samples"],
        "extra": staged.summary["extra"],
        "seconds": {**staged.summary["seconds"], "merge": time.perf_counter() - start},
        "cache": dict(cache),
        "patterns": [each.summary for each in results],
        "out": staged.out,
        "unpublished": publication,
    }
    return dataclasses.replace(
        parent,
        version=version,
        token=staged.token,
        state=state,
        checkpoint=next_checkpoint(parent, version, state, retention, now),
        retention=retention,
        next_serial=staged.next_serial,
        last=entry,
        # Compaction can move overdue rows into the pages, where the old mark would hide them.
        expiry=None if is_compacted else staged.expiry or parent.expiry,
        position=parent.position if staged.position is None else staged.position,
        titles=parent.titles if staged.remembered is None else staged.remembered,
    )


def _secure_output(staged: StagedStep, results: Sequence[PatternChanges]) -> Publication | None:
    if (attempt := attempt_folder(staged)) is None:
        return None
    publication: Publication = {
        "attempt": attempt.name,
        "folders": [
            (str(each.folder), pattern_folder(each.summary["pattern"]), each.files)
            for each in results
        ],
        "rejects": staged.summary["rejects"] > 0,
    }
    attempt.secure(publication)
    return publication


def _finish(store: GraphStore, record: Record) -> None:
    try:
        publish(record.last)
        store.index(record)
    except BenuError as error:
        raise StoreError(
            f"step {record.state.step} is committed, but not yet published: {error}. The next "
            "step finishes that, as does running this one again with the same --id"
        ) from error
    store.settled = record.token
