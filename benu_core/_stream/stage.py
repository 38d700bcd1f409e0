"""The first stage of a step: write its net change where nobody reads it yet."""

from __future__ import annotations

import dataclasses
import functools
import logging
import time
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa

from benu_core._arrays import to_numpy
from benu_core._errors import InputError
from benu_core._formats import InputOptions, Reject, Updates, read_updates
from benu_core._graph.facts import Facts
from benu_core._output.names import refuse_repeated_titles
from benu_core._output.notes import log_notes
from benu_core._query.check import resolve
from benu_core._query.model import Pattern
from benu_core._store.blobs import Writer
from benu_core._store.history import HistoryEntry, StoredReject
from benu_core._store.input_options import refuse_reading_of_updates
from benu_core._store.list_codec import prepare_decoder
from benu_core._store.record import Expiry, Record, new_token
from benu_core._store.store import GraphStore
from benu_core._stream.digests import digests
from benu_core._stream.effect import Effect, net_effect, no_updates
from benu_core._stream.messages import ReplayedStep, StagedStep, Step, UpdateBatch
from benu_core._stream.publish import AttemptFolder, attempt_name, publish_pending
from benu_core._stream.reshaping import in_store_order, reshaped
from benu_core._stream.sinks import Sink
from benu_core._stream.sources.base import Reading, SourceReject
from benu_core._stream.titles import remember_titles

REJECT_SAMPLES = 10
_SAMPLE_CHARACTERS = 300


@dataclasses.dataclass(frozen=True)
class StepRequest:
    """What is asked of a step, besides applying its updates."""

    patterns: Sequence[Pattern] = ()
    embeddings: bool = False
    out: str | None = None
    """As `out_location` gives it."""
    id: str | None = None
    retention: float | None = None
    new_columns: str = "error"
    backfill: bool = False
    sink: Sink | None = None

    def __post_init__(self) -> None:
        if self.id is not None and not (isinstance(self.id, str) and self.id):
            raise InputError(f"--id needs some text, not {self.id!r}")
        if self.new_columns not in ("error", "add", "ignore"):
            raise InputError(f"--new-columns is error, add or ignore, not {self.new_columns!r}")
        if self.sink is not None and self.out is None:
            raise InputError("--sink needs --out, the folder that keeps rows until they are sent")

    def check_fit(self, facts: Facts, *, has_window: bool) -> None:
        """Refuse what a graph with these columns cannot serve, unless a step may add some."""
        refuse_repeated_titles(self.patterns)
        if self.new_columns != "add":
            check_fit(self.patterns, facts, has_window=has_window)


def stage(
    store: GraphStore, batch: UpdateBatch, request: StepRequest, reading: InputOptions | None = None
) -> Step:
    """Begin the store's next step. `reading` is laid over the options that the store remembers."""
    compile_seconds, start = prepare_decoder(), time.perf_counter()
    record = store.record()
    publish_pending(store, record)
    snapshot = store.snapshot(record.state)
    facts, has_window = snapshot.facts, batch.expire is not None
    request.check_fit(facts, has_window=has_window)
    rows, vertex_rows, rejects = _read(batch, record, facts, reading or InputOptions(), request)

    digest = None
    if request.id is not None:
        asked = rows, vertex_rows, facts, request.patterns, request.embeddings, batch.expire
        if entry := store.entry_with_id(record, request.id):
            _check_repeat(entry, digests(*asked), request)
            return ReplayedStep(entry)
        digest = next(digests(*asked))
    if batch.parent is not None and batch.parent.token != record.token:
        raise store.conflict(batch.parent.state.step + 1)

    parent, rows, vertex_rows = reshaped(store, record, snapshot, rows, vertex_rows)
    if parent is not record:
        snapshot = store.snapshot(parent.state)
    if request.new_columns == "add":
        check_fit(request.patterns, snapshot.facts, has_window=has_window)
    token = new_token()
    if request.out is not None:
        _prepare_output(store, record, request.out, token, rejects)
    titles, backfills = remember_titles(
        store, record, request.patterns, request.embeddings, request.backfill
    )
    effect = net_effect(snapshot, parent, rows, batch.expire, vertex_rows)
    _warn_of_missed_deletes(rows, effect, snapshot.facts, record)
    state = effect.applied(store, Writer(store.backend, record.version), parent.state)

    next_serial, expiry = parent.next_serial + len(rows) + len(vertex_rows or ()), None
    if batch.expire is not None and (parent.expiry is None or batch.expire >= parent.expiry.time):
        expiry = Expiry(int(batch.expire), next_serial)
    return StagedStep(
        token=token,
        parent_token=record.token,
        parent=parent.state,
        state=dataclasses.replace(state, step=state.step + 1),
        id=request.id,
        digest=digest,
        titles=[pattern.title for pattern in request.patterns],
        embeddings=request.embeddings,
        out=request.out,
        summary={
            "updates": effect.counts,
            "rejects": len(rejects),
            "reject_samples": [_shortened(reject) for reject in rejects[:REJECT_SAMPLES]],
            "extra": batch.status,
            "cache": dict(vars(snapshot.traffic)),
            "seconds": {"stage": time.perf_counter() - start, "compile": compile_seconds},
        },
        next_serial=next_serial,
        position=batch.position,
        retention=request.retention,
        expiry=expiry,
        remembered=titles,
        backfills=backfills,
    )


def replay(store: GraphStore, id: str) -> ReplayedStep | None:
    """The step that was committed under this id, if any. It reads no input."""
    record = store.record()
    publish_pending(store, record)
    entry = store.entry_with_id(record, id)
    return ReplayedStep(entry) if entry else None


def check_fit(patterns: Sequence[Pattern], facts: Facts, *, has_window: bool) -> None:
    """Refuse patterns, or a window, that a graph with these columns cannot serve."""
    shape = _Columns(facts)
    for pattern in patterns:
        _check_pattern(pattern, shape)
    if has_window and facts.edge_columns.get("time") != "time":
        raise no_times()


def no_times() -> InputError:
    return InputError(
        "--window needs times, but the edges have none: name their column with --time, or "
        "with --columns src,dst,time if there is no header"
    )


@dataclasses.dataclass(frozen=True, init=False)
class _Columns:
    """A graph's facts, which compare by all that a pattern must fit."""

    shape: tuple[object, ...]
    facts: Facts = dataclasses.field(compare=False)

    def __init__(self, facts: Facts) -> None:
        columns = facts.edge_columns, facts.vertex_columns, facts.stray_cells
        shape = facts.directed, facts.id_kind, *(tuple(each.items()) for each in columns)
        vars(self).update(shape=shape, facts=facts)


@functools.lru_cache(maxsize=256)
def _check_pattern(pattern: Pattern, columns: _Columns) -> None:
    facts = columns.facts
    if pattern.is_fixed:
        resolve(pattern, facts)
    else:
        from benu_core._pipeline.stepping import step_pipeline

        step_pipeline(pattern, facts)


def _check_repeat(entry: HistoryEntry, own: Iterator[str], request: StepRequest) -> None:
    if all(digest != entry["digest"] for digest in own):
        raise InputError(
            f"the id {request.id!r} belongs to step {entry['step']}, which had other updates or "
            "patterns: give this step a new id"
        )
    if request.out not in (None, entry["out"]):
        message = "step %d was committed before, so it writes nothing to %s"
        logging.getLogger("benu").warning(message, entry["step"], request.out)


def _read(
    batch: UpdateBatch, record: Record, facts: Facts, given: InputOptions, request: StepRequest
) -> tuple[pa.Table, pa.Table | None, list[StoredReject]]:
    """The batch's rows of edges and of vertices in the store's columns, and all its rejects."""
    has_vertices = batch.vertex_updates is not None
    refuse_reading_of_updates(given, record.options, facts, updates_vertices=has_vertices)
    rejects: list[Reject] = []

    def read(updates: Any, of_vertices: bool) -> pa.Table:
        if not isinstance(updates, Updates):
            reading = Reading.of(record, facts, given, request.new_columns, of_vertices)
            updates = read_updates(updates, reading.options, **reading.keywords())
            log_notes(updates.notes)
        rejects.extend(updates.rejects)
        return in_store_order(updates.rows, facts)

    rows = no_updates(facts) if batch.updates is None else read(batch.updates, False)
    vertex_rows = read(batch.vertex_updates, True) if has_vertices else None
    return rows, vertex_rows or None, list(map(_stored, (*rejects, *batch.rejects)))


def _warn_of_missed_deletes(rows: pa.Table, effect: Effect, facts: Facts, record: Record) -> None:
    """A feed whose deletes never match looks healthy, while its graph only grows."""
    missed = int((to_numpy(rows["_op"]) < 0).sum()) - effect.counts["deleted"]
    if not missed:
        return
    step, advice = record.state.step + 1, "Check their ids"
    if facts.key:
        # A tombstone repeats its delete, and a row that --edges drops is read as one.
        if effect.counts["deleted"] or missed == 1 or "edges" in record.options:
            return
        advice = f"Check their {facts.key}"
    elif facts.directed:
        advice += " and their direction"
    if facts.edge_columns and not facts.key:
        advice += (
            f". A delete must equal its row in every column ({', '.join(facts.edge_columns)}), "
            "or give none of them to remove all of a pair's rows"
        )
    message = "warning: in step %d, %s matched no row. %s"
    deletes = "1 delete" if missed == 1 else f"{missed:,} deletes"
    logging.getLogger("benu").warning(message, step, deletes, advice)


def _stored(reject: Reject) -> StoredReject:
    stored: StoredReject = {"line": reject.line, "text": reject.text, "reason": reject.reason}
    if isinstance(reject, SourceReject):
        stored["source"] = reject.source
    return stored


def _shortened(reject: StoredReject) -> StoredReject:
    text, reason = reject["text"][:_SAMPLE_CHARACTERS], reject["reason"][:_SAMPLE_CHARACTERS]
    return {**reject, "text": text, "reason": reason}


def _prepare_output(
    store: GraphStore, record: Record, out: str, token: str, rejects: list[StoredReject]
) -> None:
    step = record.state.step + 1
    attempt = AttemptFolder(out, attempt_name(record.state, token), step)
    if attempt.is_taken():
        if store.record().token != record.token:
            raise store.conflict(step)
        raise InputError(
            f"{out} already holds a step={step}, from another store or an earlier load: "
            "name another folder"
        )
    attempt.prepare(rejects)
