"""Removing a graph. One commit replaces its record with a mark, and the rest is cleaning.

The mark has the next version and a new token, so no writer that began before it can commit. A load
that begins after it lists its pages under that version, by which the cleaning knows to spare them.
"""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, cast

from benu_core._errors import BenuError, ConflictError, InputError, StoreError
from benu_core._store.backend import (
    DROPPED,
    FORMAT,
    NewerFormatError,
    RecordRow,
    UncertainCommitError,
)
from benu_core._store.blobs import GARBAGE_CANDIDATES, Writer, decode_json, sortable
from benu_core._store.location import Embedded
from benu_core._store.page_cache import remove_files_of
from benu_core._store.record import Record, check_format, new_token
from benu_core._store.sqlite import APPLICATION_ID, LockedError, SqliteBackend
from benu_core._store.store import LAST_KEY, GraphStore

if TYPE_CHECKING:
    from benu_core._store.cassandra import CassandraBackend

ATTEMPTS = 5
_ENTRIES_PER_READ = 500

Settle = Callable[[Record], None]


def drop_graph(store: GraphStore, settle: Settle) -> bool:
    """Remove the graph, or what is left of one. False if there was nothing.

    `settle` is given the last record, to finish what only that record knows of.
    """
    if isinstance(store.location, Embedded):
        was_there = _drop_file(store, store.location.path, settle)
    else:
        was_there = _drop_rows(store, settle)
    return remove_files_of(str(store.location)) or was_there


def _read_row(store: GraphStore) -> RecordRow | None:
    if row := store.backend.read_record():
        check_format(row, store.location)
    return row


def _commit_mark(store: GraphStore, settle: Settle) -> RecordRow:
    for _ in range(ATTEMPTS):
        row = _read_row(store)
        if row:
            _prepare(store, row, settle)
        version = row.version if row and isinstance(row.version, int) else 0
        mark = RecordRow(FORMAT, version + 1, new_token(), DROPPED)
        with contextlib.suppress(UncertainCommitError):
            if store.backend.swap_record(row.token if row else None, mark):
                return mark
        if _read_row(store) == mark:
            return mark
    raise ConflictError(
        f"{store.location} was not dropped, since {ATTEMPTS} commits in a row did not go through: "
        "stop its writers, and run it again"
    )


def _prepare(store: GraphStore, row: RecordRow, settle: Settle) -> None:
    try:
        record = Record.from_row(row, store.location)
    except BenuError:  # The graph is damaged, or gone already.
        return
    settle(record)
    if not isinstance(store.location, Embedded):
        # If the cleaning is cut short, the name's next load collects these pages.
        with contextlib.suppress(BenuError):
            Writer(store.backend, row.version).write([], store.blobs(record.state))


def _drop_rows(store: GraphStore, settle: Settle) -> bool:
    backend = cast("CassandraBackend", store.backend)
    row = _read_row(store)
    if (row is None or row.is_dropped) and not (
        backend.has_writer() or backend.namespaces() or backend.page_partitions()
    ):
        return False
    mark = _commit_mark(store, settle)
    # The order matters. A page that the scan finds is listed already, and stays so until a commit.
    partitions, namespaces = backend.page_partitions(), backend.namespaces()
    spared = _batches_listed_since(store, mark.version)
    if backend.read_record() != mark:
        # A load or another drop has followed, and has taken over the cleaning of the pages.
        return True
    backend.delete_partitions(each for each in partitions if each[0] not in spared)
    backend.delete_namespaces(name for name in namespaces if name != GARBAGE_CANDIDATES)
    backend.delete_entries(GARBAGE_CANDIDATES, sortable(mark.version))
    if not spared and backend.read_record() == mark:
        backend.release_writer()
    return True


def _batches_listed_since(store: GraphStore, version: int) -> set[int]:
    batches: set[int] = set()
    low, what = sortable(version), f"a list of pages in {store.location}"
    read = store.backend.read_entries
    while entries := read(GARBAGE_CANDIDATES, low, LAST_KEY, _ENTRIES_PER_READ):
        batches.update(run[0] for entry in entries for run in decode_json(entry.data, what))
        low = entries[-1].key + " "
    return batches


def _drop_file(store: GraphStore, path: Path, settle: Settle) -> bool:
    try:
        file = Path(os.path.realpath(path))
        is_marked = file.exists() and _mark_file(store, file, settle)
        store.close()
        beside = [Path(f"{file}-wal"), Path(f"{file}-shm")]
        # The file goes last, or a load that began just then could lose its WAL. But an unmarked
        # file goes first, since without its WAL it could show an older graph or half of one.
        doomed = [*beside, file] if is_marked else [file, *beside]
        if path.is_symlink():
            doomed.append(path)
        present = [each for each in doomed if os.path.lexists(each)]
        for each in present:
            each.unlink(missing_ok=True)
    except OSError as error:
        raise StoreError(f"cannot remove {error.filename or path}: {error.strerror}") from None
    return bool(present)


def _mark_file(store: GraphStore, file: Path, settle: Settle) -> bool:
    """Whether the file now says by itself that it holds no graph. It raises if it must stay."""
    if not (os.access(file, os.W_OK) and os.access(file.parent, os.W_OK)):
        raise StoreError(f"cannot remove {file}: check its permissions and its folder's")
    try:
        if _read_row(store) is None and not file.stat().st_size:
            return True  # A load was killed as it made the file.
        _commit_mark(store, settle)
        return cast(SqliteBackend, store.backend).empty_wal()
    except (NewerFormatError, ConflictError, LockedError):
        raise
    except StoreError:  # The file is damaged, or its disk is full.
        with file.open("rb") as stream:
            header = stream.read(72)
    if int.from_bytes(header[68:]) != APPLICATION_ID:
        raise InputError(f"{file} is not a BENU store, or its start is damaged")
    return False
