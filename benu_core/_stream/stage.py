"""The first stage of a step: write its net change where nobody reads it yet."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import logging
import time
from collections.abc import Sequence

import pyarrow as pa

from benu_core._arrays import KIND_TYPES, to_numpy
from benu_core._errors import InputError
from benu_core._formats import InputOptions, Reject, Updates, column_kinds, read_updates
from benu_core._graph.facts import Facts
from benu_core._output.names import refuse_repeated_titles
from benu_core._output.notes import log_notes
from benu_core._query.check import resolve
from benu_core._query.model import Pattern
from benu_core._query.render import render_pattern
from benu_core._store.blobs import Writer
from benu_core._store.cells import RowLayout
from benu_core._store.history import HistoryEntry, StoredReject
from benu_core._store.input_options import new_flags, refuse_reading_of_updates
from benu_core._store.list_codec import prepare_decoder
from benu_core._store.record import Expiry, Record, new_token
from benu_core._store.store import GraphStore
from benu_core._stream.effect import Effect, net_effect
from benu_core._stream.messages import ReplayedStep, StagedStep, Step, UpdateBatch
from benu_core._stream.publish import AttemptFolder, attempt_name, publish_pending
from benu_core._stream.sources.base import SourceReject
from benu_core._stream.widening import fits, narrowest, widen_columns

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


def stage(
    store: GraphStore, batch: UpdateBatch, request: StepRequest, reading: InputOptions | None = None
) -> Step:
    """Begin the store's next step. `reading` is laid over the options that the store remembers."""
    compile_seconds, start = prepare_decoder(), time.perf_counter()
    if request.id is not None and not (isinstance(request.id, str) and request.id):
        raise InputError(f"--id needs some text, not {request.id!r}")
    record = store.record()
    publish_pending(store, record)
    snapshot = store.snapshot(record.state)
    check_fit(request.patterns, snapshot.facts, has_window=batch.expire is not None)
    rows, rejects = _read(batch, record, snapshot.facts, reading or InputOptions())

    digest = None if request.id is None else _digest(rows, snapshot.facts, request, batch.expire)
    if request.id is not None and (entry := store.entry_with_id(record, request.id)):
        _check_repeat(entry, digest, request)
        return ReplayedStep(entry)
    if batch.parent is not None and batch.parent.token != record.token:
        raise store.conflict(batch.parent.state.step + 1)

    token = new_token()
    if request.out is not None:
        _prepare_output(store, record, request.out, token, rejects)
    writer = Writer(store.backend, record.version)
    rows, parent = widen_columns(rows, snapshot, writer)
    if parent != record.state:
        snapshot = store.snapshot(parent)
        record = dataclasses.replace(record, expiry=None)  # Widening compacts the log.
    effect = net_effect(snapshot, record, rows, batch.expire)
    _warn_of_missed_deletes(rows, effect, snapshot.facts, parent.step + 1)
    (blob,) = writer.write([effect.delta.encode(snapshot.manifest)])
    store.remember(blob, effect.delta)

    next_serial, expiry = record.next_serial + len(rows), None
    if batch.expire is not None and (record.expiry is None or batch.expire >= record.expiry.time):
        expiry = Expiry(int(batch.expire), next_serial)
    return StagedStep(
        token=token,
        parent_token=record.token,
        parent=parent,
        state=dataclasses.replace(
            parent,
            step=parent.step + 1,
            log=(*parent.log, blob),
            vertices=parent.vertices + effect.counts["new_vertices"],
            edges=parent.edges + effect.counts["links_added"] - effect.counts["links_removed"],
            self_loops=parent.self_loops + effect.self_loops,
            repeated=parent.repeated + effect.repeated,
        ),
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
            "cache": dataclasses.asdict(snapshot.traffic),
            "seconds": {"stage": time.perf_counter() - start, "compile": compile_seconds},
        },
        next_serial=next_serial,
        position=batch.position,
        retention=request.retention,
        expiry=expiry,
    )


def replay(store: GraphStore, id: str) -> ReplayedStep | None:
    """The step that was committed under this id, if any. It reads no input."""
    record = store.record()
    publish_pending(store, record)
    entry = store.entry_with_id(record, id)
    return ReplayedStep(entry) if entry else None


def check_fit(patterns: Sequence[Pattern], facts: Facts, *, has_window: bool) -> None:
    """Refuse patterns, or a window, that a graph with these columns cannot serve."""
    for pattern in patterns:
        resolve(pattern, facts)
    refuse_repeated_titles(patterns)
    if has_window and facts.edge_columns.get("time") != "time":
        raise InputError(
            "--window needs times, but the edges have none: name their column with --time, or "
            "with --columns src,dst,time if there is no header"
        )


def _check_repeat(entry: HistoryEntry, digest: str | None, request: StepRequest) -> None:
    if entry["digest"] != digest:
        raise InputError(
            f"the id {request.id!r} belongs to step {entry['step']}, which had other updates or "
            "patterns: give this step a new id"
        )
    if request.out not in (None, entry["out"]):
        message = "step %d was committed before, so it writes nothing to %s"
        logging.getLogger("benu").warning(message, entry["step"], request.out)


def _read(
    batch: UpdateBatch, record: Record, facts: Facts, reading: InputOptions
) -> tuple[pa.Table, list[StoredReject]]:
    """The batch's rows in the store's kinds, and all its rejects."""
    if reading.vertices is not None:
        raise InputError("vertex attributes never change in a step: give --vertices to `load`")
    refuse_reading_of_updates(reading, record.options, facts)
    kinds = {"src": facts.id_kind, "dst": facts.id_kind, **facts.edge_columns}
    schema = pa.schema([("_op", pa.int8()), *((n, KIND_TYPES[kind]) for n, kind in kinds.items())])
    updates = batch.updates
    if updates is None:
        rows = pa.Table.from_arrays([pa.nulls(0, kind) for kind in schema.types], schema.names)
        return rows, list(map(_stored, batch.rejects))
    if not isinstance(updates, Updates):
        options = InputOptions.from_dict(record.options).for_updates(reading)
        updates = read_updates(
            updates,
            options,
            id_kind=facts.id_kind,
            edge_columns=facts.edge_columns,
            insisted=new_flags(reading, record.options),
            conventions=facts.conventions,
        )
        log_notes(updates.notes)
    if not fits(updates.rows.schema, schema, facts.edge_columns):
        found = ", ".join(f"{field.name} ({field.type})" for field in list(updates.rows.schema)[1:])
        wanted = ", ".join(f"{name} ({kind})" for name, kind in kinds.items())
        raise InputError(f"the updates have the columns {found}, but the store has {wanted}")
    return updates.rows, list(map(_stored, (*updates.rejects, *batch.rejects)))


def _warn_of_missed_deletes(rows: pa.Table, effect: Effect, facts: Facts, step: int) -> None:
    """A feed whose deletes never match looks healthy, while its graph only grows."""
    missed = int((to_numpy(rows["_op"]) < 0).sum()) - effect.counts["deleted"]
    if not missed:
        return
    advice = "Check their ids" + (" and their direction" if facts.directed else "")
    if facts.edge_columns:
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


def _digest(rows: pa.Table, facts: Facts, request: StepRequest, expire: int | None) -> str:
    """Stores keep this beside each id, so what goes into it is part of their format."""
    asked = [[each.title, render_pattern(each), each.induced] for each in request.patterns]
    digest = hashlib.sha256(json.dumps([sorted(asked), request.embeddings, expire]).encode())
    rows = narrowest(rows, facts.edge_columns)
    layout = RowLayout(["int", facts.id_kind, facts.id_kind], column_kinds(rows))
    digest.update(layout.encode(rows)[0])
    return digest.hexdigest()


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
