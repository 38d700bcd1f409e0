"""One file that may grow at its end. Its position is a line."""

from __future__ import annotations

import contextlib
import enum
import functools
import hashlib
import os
import time
from collections.abc import Iterator
from typing import Any

from benu_core._errors import InputError, StoreError
from benu_core._formats import Updates, iter_updates
from benu_core._formats.bytes.location import File, files_at, is_url, open_location
from benu_core._store.record import Json, Record
from benu_core._stream.sources.base import Access, Chunk, Reading
from benu_core._stream.sources.last_record import LastRecord

LOCAL_PAUSE = 0.02
REMOTE_PAUSE = 2.0
QUIET_SECONDS = 0.25
"""A file that changed more recently than this may be in the middle of a write."""
_HEAD_BYTES = 4096


def describe_path(location: str) -> Any:
    """pyarrow's FileInfo."""
    system, path = open_location(location)
    with read_errors(location):
        return system.get_file_info(path)


@contextlib.contextmanager
def read_errors(location: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, PermissionError) as error:
        raise InputError(f"cannot read {location}: {error}") from None
    except OSError as error:
        raise StoreError(f"cannot read {location}: {error}") from None


def canonical(location: str) -> str:
    """One spelling for each file or folder."""
    system, path = open_location(location)
    return os.path.realpath(path) if system.type_name == "local" else f"{system.type_name}://{path}"


def read_file(
    location: str, reading: Reading, after: int, growing: bool = False
) -> Iterator[tuple[Updates, bool]]:
    """A file's blocks, each with whether it is the last."""
    blocks = iter_updates(
        location,
        reading.options,
        tolerant=True,
        after=after,
        growing=growing,
        needs_time=reading.has_window,
        **reading.keywords(),
    )
    block: Updates | None = next(blocks)
    while block is not None:
        reading.heed(block)
        following = next(blocks, None)
        yield block, following is None
        block = following


class _Ending(enum.Enum):
    """How a file ends, which decides what becomes of its last line."""

    LINE_FEED = enum.auto()
    FOOTER = enum.auto()
    """Parquet has no lines."""
    HELD_BACK = enum.auto()
    """The last line lacks its line feed, and waits for it."""
    TAKEN = enum.auto()
    """The last line may lack its line feed, but is read."""


class FileSource:
    """The position is a line, with the file's size and a digest of its start when it was read."""

    def __init__(self, location: str, access: Access) -> None:
        self.name, self.key = location, canonical(location)
        self._access = access
        self._system, self._path = open_location(location)
        self._file = File(self.key, location)
        self._chunks: Iterator[Chunk] = iter(())
        self._reached: Json | None = None
        """The position after the last chunk that was given, committed or not."""

    def has_news(self, record: Record | None, position: Json | None) -> bool:
        size = self._size()
        if position is None:
            return size > 0
        return not position["done"] or size != position["size"] or self._is_replaced(position, size)

    def seek(self, record: Record | None, position: Json | None, reading: Reading) -> None:
        self._reading, self._reached, self._chunks = reading, position, iter(())
        self._seen: object = None
        """The file's size and time when it was last read."""

    def read(self) -> Chunk | None:
        if (chunk := next(self._chunks, None)) is None:
            self._chunks = self._read_on()
            chunk = next(self._chunks, None)
        return chunk

    def wait(self) -> None:
        time.sleep(REMOTE_PAUSE if is_url(self.key) else LOCAL_PAUSE)

    def settle(self, record: Record, committed: Json | None) -> None:
        pass

    def progress(self, position: Json) -> tuple[str, int, str]:
        return f"line {position['line']}", int(not position["done"]), "files"

    def close(self) -> None:
        self._chunks = iter(())

    def _read_on(self) -> Iterator[Chunk]:
        if self._seen and not self._access.follow:
            return
        with read_errors(self.name):
            found = self._system.get_file_info(self._path)
        seen, self._seen = self._seen, (found.size, found.mtime_ns)
        if seen == self._seen or not found.is_file:
            return
        size = found.size
        if self._reached and self._is_replaced(self._reached, size):
            self._start_again(self._reached["line"])
        if not size or (self._reached and self._reached["done"] and self._reached["size"] == size):
            return
        yield from self._read_chunks(size, self._ending(size, found.mtime_ns))

    def _read_chunks(self, size: int, ending: _Ending) -> Iterator[Chunk]:
        earlier = LastRecord.of_position(self._reached)
        after = self._reached["line"] if self._reached else 0
        if earlier is not None:
            after = earlier.line - 1
        known: Json = {"size": size, "head": self._head(size)}
        last_record = LastRecord(after + 1) if ending is _Ending.TAKEN else None
        growing = ending in (_Ending.LINE_FEED, _Ending.HELD_BACK)
        for updates, is_last in read_file(self.name, self._reading, after, growing):
            if earlier is not None and updates.end < earlier.line:
                continue
            if last_record is not None:
                last_record = LastRecord.of_updates(updates) or last_record
            last_line = updates.end if is_last and ending is not _Ending.HELD_BACK else None
            position = functools.partial(_position, known, last_line, last_record)
            chunk = Chunk.of(updates, origin=lambda line: (self.name, line), position=position)
            if earlier is not None:
                chunk, earlier = earlier.resume(chunk, updates), None
            self._reached = chunk.position(chunk.end)
            yield chunk

    def _ending(self, size: int, modified: int) -> _Ending:
        with self._file.open() as opened:
            if opened.codec:
                return _Ending.TAKEN
            if opened.stream.read(4) == b"PAR1":
                return _Ending.FOOTER
            opened.stream.seek(max(size - 2, 0))
            if opened.stream.read(2).rstrip(b"\0").endswith((b"\n", b"\r")):
                return _Ending.LINE_FEED
        if is_url(self.key):  # An object appears whole.
            return _Ending.TAKEN
        if self._access.follow:
            return _Ending.HELD_BACK
        time.sleep(min(max(modified / 1e9 + QUIET_SECONDS - time.time(), 0), QUIET_SECONDS))
        return _Ending.TAKEN if self._size() == size else _Ending.HELD_BACK

    def _start_again(self, line: int) -> None:
        what = f"{self.name} is not the file that was read up to line {line}"
        if not self._access.skip_lost:
            raise InputError(
                f"{what}: it has shrunk, or its start has changed. Give a new file a new name, "
                "or read this one from its start with --skip-lost"
            )
        self._access.pass_over(f"{what}, so it is read from its start")
        self._reached = None

    def _is_replaced(self, position: Json, size: int) -> bool:
        return bool(size < position["size"] or self._head(position["size"]) != position["head"])

    def _head(self, size: int) -> str:
        with read_errors(self.name), self._file.open_raw() as stream:
            return hashlib.sha256(stream.read(min(size, _HEAD_BYTES))).hexdigest()[:16]

    def _size(self) -> int:
        with read_errors(self.name):
            return int(self._system.get_file_info(self._path).size or 0)


def _position(
    known: Json, last_line: int | None, last_record: LastRecord | None, line: int
) -> Json:
    position = {"line": line, "done": line == last_line, **known}
    return (
        position | {"last_record": last_record.to_dict()}
        if last_record and line == last_line
        else position
    )


class PipeSource:
    """A pipe is copied to its end first. It cannot be read again, so no position is resumed."""

    key = "pipe"

    def __init__(self, location: str, access: Access) -> None:
        self.name = "standard input" if location == "-" else location
        self._location = location
        self._copies = contextlib.ExitStack()
        self._copy: File | None = None

    def has_news(self, record: Record | None, position: Json | None) -> bool:
        return True

    def seek(self, record: Record | None, position: Json | None, reading: Reading) -> None:
        if self._copy is None:
            (self._copy,) = self._copies.enter_context(files_at(self._location))
        path = self._copy.path
        self._blocks = read_file(path, reading, 0) if os.path.getsize(path) else iter(())

    def read(self) -> Chunk | None:
        for updates, _ in self._blocks:
            return Chunk.of(
                updates, origin=lambda line: (self.name, line), position=lambda line: {"line": line}
            )
        return None

    def wait(self) -> None:
        pass

    def settle(self, record: Record, committed: Json | None) -> None:
        pass

    def progress(self, position: Json) -> tuple[str, int, str]:
        return f"line {position['line']}", 0, "files"

    def close(self) -> None:
        self._copies.close()
