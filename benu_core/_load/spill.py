"""Where chunks wait between stages: in memory while there is room, else on disk."""

from __future__ import annotations

import os
import tempfile
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import IO, NamedTuple

from benu_core._errors import StoreError


class _HeldChunk(NamedTuple):
    sender: int
    size: int
    content: bytes | int
    """The chunk, or where it begins in its box's file."""


class Spill:
    """Boxes of chunks. Each has one file without a name, so not even a kill leaves it behind."""

    def __init__(self, room: int) -> None:
        self._room = room
        self._boxes: dict[str, dict[int, list[_HeldChunk]]] = defaultdict(lambda: defaultdict(list))
        self._files: dict[str, IO[bytes]] = {}
        self._ends: dict[str, int] = defaultdict(int)
        self._lock = threading.Lock()

    def put(self, box: str, part: int, sender: int, chunk: bytes) -> None:
        try:
            with self._lock:
                if len(chunk) <= self._room:
                    self._room -= len(chunk)
                    self._boxes[box][part].append(_HeldChunk(sender, len(chunk), chunk))
                    return
                if box not in self._files:
                    self._files[box] = _new_file()
                file, place = self._files[box], self._ends[box]
                self._ends[box] += len(chunk)
                self._boxes[box][part].append(_HeldChunk(sender, len(chunk), place))
            done = 0
            while done < len(chunk):
                done += os.pwrite(file.fileno(), memoryview(chunk)[done:], place + done)
        except OSError as error:
            raise _failure(error) from None

    def sizes(self, boxes: Sequence[str]) -> dict[int, int]:
        """The bytes that wait for each part."""
        sizes: dict[int, int] = defaultdict(int)
        for box in boxes:
            for part, entries in self._boxes[box].items():
                sizes[part] += sum(entry.size for entry in entries)
        return dict(sorted(sizes.items()))

    def take(self, part: int, box: str) -> Iterator[tuple[int, bytes]]:
        """Remove a part's chunks, in the order of their senders."""
        with self._lock:
            entries = sorted(self._boxes[box].pop(part, []), key=lambda entry: entry.sender)[::-1]
        while entries:
            sender, size, content = entries.pop()
            if isinstance(content, bytes):
                with self._lock:
                    self._room += size
                yield sender, content
                continue
            try:
                chunk = os.pread(self._files[box].fileno(), size, content)
            except OSError as error:
                raise _failure(error) from None
            yield sender, chunk

    def empty(self, boxes: Sequence[str] | None = None) -> None:
        """Free these boxes, or all. No task may be running."""
        for box in list(self._boxes.keys() | self._files.keys()) if boxes is None else boxes:
            for entries in self._boxes.pop(box, {}).values():
                self._room += sum(e.size for e in entries if isinstance(e.content, bytes))
            self._ends.pop(box, None)
            if file := self._files.pop(box, None):
                file.close()


def _new_file() -> IO[bytes]:
    return tempfile.TemporaryFile(buffering=0, prefix="benu-load-")


def _failure(error: OSError) -> StoreError:
    return StoreError(
        f"the load cannot spill to {tempfile.gettempdir()}: {error.strerror}. Free some space "
        "there, or set TMPDIR to a folder that has more"
    )
