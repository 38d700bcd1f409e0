"""A graph's store: its record, its snapshots and its history."""

from __future__ import annotations

import hashlib
import logging
import os
import threading
import time
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Self

from benu_core._errors import BenuError, ConflictError, InputError, StoreError
from benu_core._graph.snapshot import Change, Traffic
from benu_core._store.backend import FORMAT, Backend, Entry, RecordRow, UncertainCommitError
from benu_core._store.blobs import Blob, decode_json, encode_json, read_blobs, sortable
from benu_core._store.cache_budget import admit_run, divide
from benu_core._store.change import change_between
from benu_core._store.delta import Delta
from benu_core._store.history import HistoryEntry
from benu_core._store.location import Embedded, Location, parse_location
from benu_core._store.login import CassandraLogin
from benu_core._store.manifest import Manifest
from benu_core._store.page_cache import CacheFile
from benu_core._store.page_reader import Pages
from benu_core._store.record import Record, State, check_format
from benu_core._store.runs import RunManifest
from benu_core._store.snapshot import Base, StoreSnapshot
from benu_core._store.sqlite import SqliteBackend

COMMIT_PAUSES = (0.1, 0.5, 2)
LAST_KEY = "~"
"""It sorts after every character that keys have."""
ID_SHARDS = "0123456789abcdef"
"""Step ids are kept for good, so they are spread over namespaces by their hash's first digit."""


class UnknownOutcomeError(StoreError):
    """A commit failed, and the record could not be read to learn whether it was applied."""

    def __init__(self, cause: object) -> None:
        super().__init__(
            f"the commit may or may not have been applied: {cause}. `benu info` shows the "
            "store's step, and a step with an --id can safely be run again"
        )


class GraphStore:
    """One stored graph, in either database: it gives snapshots, commits, and keeps the history.

    It connects on first use, and keeps the newest snapshot's manifest and log in memory, so that
    the next step fetches only what is new.
    """

    def __init__(
        self,
        source: str | os.PathLike[str] | Location,
        *,
        cache_size: int | None = None,
        login: CassandraLogin | None = None,
    ) -> None:
        self.location = parse_location(source)
        self.cache_size = cache_size
        self.login = login
        self.settled: str | None = None
        """The token of a commit that is known to be indexed and published."""
        self._lock = threading.RLock()
        self._is_outdated = False
        self._known: tuple[RecordRow | None, Record | None] = None, None
        """The record that was last read or written, which a step asks for several times."""
        self._bases: dict[Blob, Base] = {}
        self._runs: dict[Blob, tuple[RunManifest, Pages]] = {}
        self._deltas: dict[Blob, Delta] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the database and the page cache. A later call opens them again."""
        if "backend" in vars(self):
            self.backend.close()
        self._bases, self._runs, self._deltas = {}, {}, {}

    @cached_property
    def backend(self) -> Backend:
        if isinstance(self.location, Embedded):
            return SqliteBackend(self.location.path)
        try:
            from benu_core._store.cassandra import CassandraBackend
        except ModuleNotFoundError as error:
            raise BenuError(
                f"a cassandra:// store needs benu-graph's `cassandra` extra ({error})"
            ) from error
        return CassandraBackend(self.location, self.login or CassandraLogin.from_environment())

    def exists(self) -> bool:
        row = self.backend.read_record()
        if row is not None:
            check_format(row, self.location)
        return row is not None and not row.is_dropped

    def record(self) -> Record:
        row = self.backend.read_record()
        if row is None or row.is_dropped:
            raise InputError(f"there is no graph at {self.location}: make one with `benu load`")
        self._is_outdated = row.format != FORMAT
        known_row, record = self._known
        if record is None or row != known_row:
            self._known = row, (record := Record.from_row(row, self.location))
        return record

    def snapshot(self, state: State | None = None) -> StoreSnapshot:
        """The graph at the newest step, or in the given state."""
        state = state or self.record().state
        with self._lock:
            base = self._bases.get(state.manifest) or self._open_base(state)
            self._bases = {state.manifest: base}
            self._runs = self._open_runs(state, base)
            # An entry that was decoded for another manifest may lack this one's columns.
            known = {blob for blob, each in self._deltas.items() if each.manifest is base.manifest}
            missing = [blob for blob in state.log if blob not in known]
            for blob, data in zip(missing, self.fetch(missing, Traffic()), strict=True):
                self._deltas[blob] = Delta.decode(data, base.manifest)
            log = [self._deltas[blob] for blob in state.log]
            self._deltas = dict(zip(state.log, log, strict=True))
            return StoreSnapshot(state, base, list(self._runs.values()), log)

    def change(self, parent: State, state: State) -> Change:
        """The step from `parent` to `state`, which has one more entry in its log."""
        return change_between(parent, self.snapshot(state))

    def remember(self, blob: Blob, delta: Delta) -> None:
        """Spare the next snapshot from fetching an entry that this process wrote."""
        with self._lock:
            self._deltas[blob] = delta

    def fetch(self, blobs: Sequence[Blob], traffic: Traffic) -> Iterator[bytes]:
        return read_blobs(self.backend, blobs, traffic, self._explain_bad_blob)

    def blobs(self, state: State) -> list[Blob]:
        """Every blob that a state refers to."""
        pages = self._manifest(state).blobs()
        for data in self.fetch(state.runs, Traffic()):
            pages += RunManifest.decode(data).blobs()
        return [state.manifest, *state.runs, *state.log, *pages]

    def size_bytes(self) -> int:
        return sum(blob.size for blob in self.blobs(self.record().state))

    def commit(self, parent: str | None, record: Record) -> None:
        """Make this the record, if the present one still has the token `parent`."""
        is_upgrade = self._is_outdated
        self._swap(parent, record)
        if is_upgrade:
            self._is_outdated = False
            logging.getLogger("benu").warning(
                "upgraded %s to store format %d, which earlier releases of BENU cannot read",
                *(self.location, FORMAT),
            )

    def _swap(self, parent: str | None, record: Record) -> None:
        own = record.to_row()
        self._known = own, record
        for pause in (*COMMIT_PAUSES, None):
            try:
                if self.backend.swap_record(parent, own):
                    return
                uncertainty = None
            except UncertainCommitError as error:
                uncertainty = error
            # Even a refused swap may have been applied, if the driver sent the request twice.
            try:
                row = self.backend.read_record()
            except StoreError as error:
                raise UnknownOutcomeError(error) from error
            if (row and row.token) != parent:
                # If a later commit has replaced this one, it copied this one to the history first.
                entry = self.entry(record.state.uuid, record.state.step)
                if row == own or (entry and encode_json(entry) == encode_json(record.last)):
                    return
                raise self.conflict(record.state.step)
            if pause is None:
                raise UnknownOutcomeError(uncertainty)
            time.sleep(pause)

    def conflict(self, step: int) -> ConflictError:
        what = f"step {step}" if step else "the load"
        return ConflictError(
            f"another writer committed to {self.location} first, so {what} was not applied: "
            "run it again"
        )

    def index(self, record: Record) -> None:
        """Copy a commit's history entry out of the record, under its step and its id."""
        uuid, data = record.state.uuid, encode_json(record.last)
        entries = [Entry(_history_namespace(uuid), sortable(record.state.step), data)]
        if record.last["id"] is not None:
            entries.append(Entry(*_id_place(uuid, record.last["id"]), data))
        self.backend.write(entries, [])

    def is_indexed(self, record: Record) -> bool:
        uuid, step_id = record.state.uuid, record.last["id"]
        has_id = step_id is None or self._entry_with_id(uuid, step_id) is not None
        return has_id and self.entry(uuid, record.state.step) is not None

    def entry(self, uuid: str, step: int) -> HistoryEntry | None:
        found = self._entries(_history_namespace(uuid), sortable(step), sortable(step + 1), 1)
        return found[0] if found else None

    def entry_with_id(self, record: Record, step_id: str) -> HistoryEntry | None:
        if record.last["id"] == step_id:
            return record.last
        return self._entry_with_id(record.state.uuid, step_id)

    def history(self, limit: int = 100) -> list[HistoryEntry]:
        """The latest steps' entries, newest first."""
        record = self.record()
        step, namespace = record.state.step, _history_namespace(record.state.uuid)
        low = sortable(max(step + 1 - limit, 0))
        earlier = self._entries(namespace, low, sortable(step), limit) if limit > 1 else []
        return [record.last, *reversed(earlier)][: max(limit, 0)]

    def forget_history(self, uuid: str, before_step: int | None = None) -> None:
        """Delete the entries before a step. Without one, delete them all, and the step ids too."""
        if before_step is not None:
            self.backend.delete_entries(_history_namespace(uuid), sortable(before_step))
            return
        for namespace in (_history_namespace(uuid), *(id_namespace(uuid, s) for s in ID_SHARDS)):
            self.backend.delete_entries(namespace, LAST_KEY)

    def _entry_with_id(self, uuid: str, step_id: str) -> HistoryEntry | None:
        namespace, key = _id_place(uuid, step_id)
        found = self._entries(namespace, key, key + LAST_KEY, 1)
        return found[0] if found else None

    def _entries(self, namespace: str, low: str, high: str, limit: int) -> list[HistoryEntry]:
        entries = self.backend.read_entries(namespace, low, high, limit)
        return [decode_json(entry.data, f"the history of {self.location}") for entry in entries]

    def _manifest(self, state: State) -> Manifest:
        if base := self._bases.get(state.manifest):
            return base.manifest
        return Manifest.decode(next(self.fetch([state.manifest], Traffic())))

    def _open_base(self, state: State) -> Base:
        manifest = self._manifest(state)
        budget = divide(manifest.sections, self.cache_size)
        file = CacheFile(str(self.location), state.manifest_time, 0, tuple(state.manifest))
        place = (budget.pages, file, budget.disk_bytes)
        return Base(
            manifest, budget, Pages(manifest.sections, manifest.layouts, self.fetch, *place)
        )

    def _open_runs(self, state: State, base: Base) -> dict[Blob, tuple[RunManifest, Pages]]:
        """Older runs get room in the cache first, so that a new one leaves theirs as it is."""
        if state.runs == tuple(self._runs):
            return self._runs
        runs, room = {}, base.budget.run_bytes
        for level, blob in enumerate(state.runs, 1):
            known = self._runs.get(blob)
            run = known[0] if known else RunManifest.decode(next(self.fetch([blob], Traffic())))
            admitted, taken = admit_run(run.sections, room)
            room -= taken
            file = CacheFile(str(self.location), state.manifest_time, level, tuple(blob))
            place = (admitted, file, base.budget.disk_bytes)
            runs[blob] = known or (
                run,
                Pages(run.sections, base.manifest.layouts, self.fetch, *place),
            )
        return runs

    def _explain_bad_blob(self, blob: Blob, is_missing: bool) -> StoreError:
        if is_missing:
            record = self.record()
            manifests = (record.state.manifest, *record.state.runs)
            if blob not in manifests and blob not in self.blobs(record.state):
                return StoreError(
                    f"snapshot expired: {self.location} has moved on to step {record.state.step}, "
                    f"and keeps replaced pages for {record.retention:g} s. Run again, or give "
                    "the store a longer --retention"
                )
        problem = "is missing" if is_missing else "fails its checksum"
        return StoreError(
            f"the store {self.location} is damaged: page {blob.batch}/{blob.number} {problem}. "
            "Restore it, or load it again with --replace"
        )


def _history_namespace(uuid: str) -> str:
    return f"history/{uuid}"


def id_namespace(uuid: str, shard: str) -> str:
    return f"ids/{uuid}/{shard}"


def _id_place(uuid: str, step_id: str) -> tuple[str, str]:
    key = hashlib.sha256(step_id.encode(errors="surrogatepass")).hexdigest()
    return id_namespace(uuid, key[0]), key
