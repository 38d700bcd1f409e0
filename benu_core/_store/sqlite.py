"""The embedded store: one SQLite file."""

from __future__ import annotations

import contextlib
import os
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from benu_core._errors import BenuError, ConflictError, InputError, StoreError
from benu_core._graph.snapshot import Traffic
from benu_core._store.backend import FORMAT, Entry, PageKey, RecordRow, newer_format, statements

APPLICATION_ID = int.from_bytes(b"BENU")
BUSY_SECONDS = 60
PAGES_PER_READ = 16
REREAD_PAUSES = (0, 0.001, 0.01, 0.03, 0.1, 0.3, 0.5)

T = TypeVar("T")


class LockedError(StoreError):
    """Another process has been writing for too long."""


class _FileState(NamedTuple):
    """Any write to the database changes this: it makes the WAL, or has been copied out of it."""

    has_wal: bool
    inode: int
    size: int
    modified: int


class SqliteBackend:
    """One graph in one file, in WAL mode. Threads take turns on one connection."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._sql = statements("sqlite.sql")
        self._lock = threading.RLock()
        self._connection: sqlite3.Connection | None = None
        self._inode, self._synchronous = 0, ""
        self._created_inode: int | None = None
        self._is_checked = False
        self._can_write = True
        self._immutable_as: _FileState | None = None
        """If the file is open as immutable, the state in which that is true of it."""

    def create(self, replication: int | None) -> None:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            if not self._path.exists():
                self._path.touch()
        except (PermissionError, NotADirectoryError, FileExistsError) as error:
            raise InputError(f"cannot create {self._path}: {error.strerror}") from None
        except OSError as error:
            raise StoreError(f"cannot create {self._path}: {error.strerror}") from None
        self._follow_file()
        with self._database() as database:
            self._created_inode = self._inode
            if self._has_tables(database):
                return
            _enter_wal_mode(database)
        with self._transaction() as database:
            database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            database.execute(f"PRAGMA user_version = {FORMAT}")
            for table in ("record", "pages", "entries"):
                database.execute(self._sql[f"create_{table}"])

    def read_record(self) -> RecordRow | None:
        def read(database: sqlite3.Connection) -> Any:
            self._is_checked = self._is_checked or self._has_tables(database)
            if not self._is_checked:
                return None
            return database.execute(self._sql["read_record"]).fetchone()

        with self._lock:
            if not self._follow_file():
                return None
            row = self._read(read)
        return RecordRow(*row) if row else None

    def swap_record(self, token: str | None, row: RecordRow) -> bool:
        # A load's token, if it has one, does not show that its pages went with a dropped file.
        created, self._created_inode = self._created_inode, None
        if created is not None and created != ((state := _file_state(self._path)) and state.inode):
            raise ConflictError(f"{self._path} was dropped during the load: run it again")
        # The WAL is ordered, so syncing this write makes all the earlier ones durable too.
        with self._transaction(synchronous="FULL") as database:
            if token is None:
                return database.execute(self._sql["insert_record"], row).rowcount == 1
            if database.execute(self._sql["update_record"], (*row, token)).rowcount != 1:
                return False
            if database.execute("PRAGMA user_version").fetchone()[0] < FORMAT:
                database.execute(f"PRAGMA user_version = {FORMAT}")
            return True

    def write(self, entries: Sequence[Entry], pages: Sequence[tuple[PageKey, bytes]]) -> None:
        with self._transaction() as database:
            database.executemany(self._sql["write_entry"], entries)
            database.executemany(self._sql["write_page"], ((*key, data) for key, data in pages))

    def read_pages(self, keys: Sequence[PageKey], traffic: Traffic) -> Iterator[bytes | None]:
        start = 0
        while start < len(keys):
            batch, first = keys[start]
            count, most = 1, min(PAGES_PER_READ, len(keys) - start)
            while count < most and keys[start + count] == (batch, first + count):
                count += 1
            with self._lock:
                found = dict(self._select("read_pages", batch, first, first + count - 1))
                traffic.requests += 1
            yield from map(found.get, range(first, first + count))
            start += count

    def delete_pages(self, keys: Sequence[PageKey]) -> None:
        with self._transaction() as database:
            database.executemany(self._sql["delete_page"], keys)

    def read_entries(self, namespace: str, low: str, high: str, limit: int) -> list[Entry]:
        rows = self._select("read_entries", namespace, low, high, limit)
        return [Entry(namespace, *row) for row in rows]

    def delete_entries(self, namespace: str, high: str) -> None:
        with self._transaction() as database:
            database.execute(self._sql["delete_entries"], (namespace, high))

    def empty_wal(self) -> bool:
        """Copy every commit into the file itself. False if a long reader prevents that."""
        with self._database() as database:
            return not database.execute("PRAGMA wal_checkpoint(FULL)").fetchone()[0]

    def close(self) -> None:
        with self._lock:
            if self._connection is not None:
                self._connection.close()
                self._connection, self._is_checked = None, False

    def _follow_file(self) -> bool:
        """Let go of a file that was swapped for another. False if there is none now."""
        try:
            inode = self._path.stat().st_ino
        except (FileNotFoundError, NotADirectoryError):
            return False
        except OSError as error:
            raise InputError(f"cannot open {self._path}: {error.strerror}") from None
        if inode != self._inode:
            self.close()
        return True

    def _has_tables(self, database: sqlite3.Connection) -> bool:
        """False for an empty file. A foreign database or a newer format is an error."""
        if not database.execute(self._sql["count_tables"]).fetchone()[0]:
            return False
        if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise InputError(f"{self._path} is another program's database, not a BENU store")
        if (found := database.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
            raise newer_format(self._path, found)
        return True

    def _select(self, name: str, *values: object) -> list[Any]:
        return self._read(lambda database: database.execute(self._sql[name], values).fetchall())

    def _read(self, read: Callable[[sqlite3.Connection], T]) -> T:
        """Run a read. One that a writer may have disturbed is repeated on a new connection."""
        with self._lock:
            for pause in REREAD_PAUSES:
                try:
                    with self._database() as database:
                        result = read(database)
                except BenuError:
                    # A reader who cannot write also fails while a writer makes or removes the WAL.
                    if self._can_write or pause == REREAD_PAUSES[-1]:
                        raise
                else:
                    if self._immutable_as is None or self._immutable_as == _file_state(self._path):
                        return result
                self.close()
                time.sleep(pause)
        raise StoreError(f"the store {self._path} changed during each of several reads: try again")

    @contextlib.contextmanager
    def _database(self) -> Iterator[sqlite3.Connection]:
        with self._lock:
            try:
                self._connection = self._connection or self._connect()
                yield self._connection
            except (sqlite3.Error, UnicodeDecodeError) as error:
                raise self._explain(error) from error

    @contextlib.contextmanager
    def _transaction(self, synchronous: str = "NORMAL") -> Iterator[sqlite3.Connection]:
        with self._database() as database:
            if self._synchronous != synchronous:
                database.execute(f"PRAGMA synchronous = {synchronous}")
                self._synchronous = synchronous
            database.execute("BEGIN IMMEDIATE")
            with database:
                yield database

    def _connect(self) -> sqlite3.Connection:
        if not self._path.is_file():
            problem = "is not a file" if self._path.exists() else "does not exist here"
            raise InputError(f"the store {self._path} {problem}")
        # SQLite reads a WAL database through two files beside it, which only a writer may make.
        # Without them it reads only what it is told is immutable, and then sees no later commit.
        # Nothing can promise that, not even a read-only mount, so `_read` checks it every time.
        file, state = self._path.resolve(), _file_state(self._path)
        self._can_write = os.access(file, os.W_OK) and os.access(file.parent, os.W_OK)
        is_immutable = not self._can_write and not (state and state.has_wal)
        self._immutable_as = state if is_immutable else None
        self._inode, self._synchronous = state.inode if state else 0, ""
        database = sqlite3.connect(
            f"{self._path.as_uri()}?{'immutable=1' if is_immutable else 'mode=rw'}",
            uri=True,
            timeout=BUSY_SECONDS,
            isolation_level=None,
            check_same_thread=False,
        )
        database.execute("PRAGMA trusted_schema = OFF")
        database.execute("PRAGMA secure_delete = OFF")
        database.execute("PRAGMA cache_size = -400")  # BENU's page cache holds the pages.
        database.execute(f"PRAGMA journal_size_limit = {8 << 20}")
        return database

    def _explain(self, error: Exception) -> BenuError:
        match getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF:
            case sqlite3.SQLITE_NOTADB:
                return InputError(f"{self._path} is not a BENU store, or its start is damaged")
            case sqlite3.SQLITE_FULL:
                problem = "cannot be written: the disk is full"
            case sqlite3.SQLITE_IOERR:
                problem = f"cannot be read or written ({error}): is the disk or a quota full?"
            case sqlite3.SQLITE_BUSY | sqlite3.SQLITE_LOCKED:
                return LockedError(f"the store {self._path} is locked by another process")
            case sqlite3.SQLITE_READONLY | sqlite3.SQLITE_CANTOPEN | sqlite3.SQLITE_PERM:
                problem = f"cannot be used ({error}): check its permissions and its folder's"
            case _:
                problem = f"is damaged ({error}): remove it and load it again"
        return StoreError(f"the store {self._path} {problem}")


def _file_state(path: Path) -> _FileState | None:
    """None if the file is gone."""
    has_wal = os.path.exists(f"{path.resolve()}-wal")
    try:
        status = path.stat()
    except OSError:
        return None
    return _FileState(has_wal, status.st_ino, status.st_size, status.st_mtime_ns)


def _enter_wal_mode(database: sqlite3.Connection) -> None:
    """Let readers and a writer work at once. SQLite does not wait for this lock by itself."""
    deadline = time.monotonic() + BUSY_SECONDS
    while True:
        try:
            database.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)
