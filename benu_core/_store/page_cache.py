"""The pages that all of a machine's processes share, in a memory-mapped file.

The file has a seal and a fixed slot for each page that it admits, and holds pages decoded. Nothing
is evicted, so a reader needs no lock. A file is removed only by unlinking, which leaves existing
mappings whole.

Nothing in the file is trusted, since a power cut or a bad disk can leave anything there. The slots'
offsets come from the manifest. A seal is the CRC-32 of a slot, begun from the checksum in the
manifest, and each process checks it before it first uses the page. zlib-ng does that at the speed
of memory, where Python's own zlib would slow a short search by a quarter.
"""

from __future__ import annotations

import contextlib
import fcntl
import hashlib
import mmap
import os
import tempfile
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from zlib_ng.zlib_ng import crc32

from benu_core._arrays import Integers
from benu_core._cache_folder import cache_folder
from benu_core._graph.lists import PADDING_WORDS

_SEALED = 1 << 32
"""Every seal has this bit, which tells it from an empty slot's."""
PADDING = bytes(4 * PADDING_WORDS)
IDLE_SECONDS = 7 * 24 * 3600
_PAGES_PER_LOCK = 1024
_HUGE_PAGE = 1 << 21
_MAX_BUFFERS = 1000

Content = bytes | memoryview
Fill = Callable[[Integers], Iterator[Content]]
"""Gives the page for each of some slots."""


@dataclass(frozen=True)
class CacheFile:
    """Names a cache file. Making one removes the same store's files that it outdates."""

    store: str
    order: int
    """It rises with each load and compaction."""
    level: int
    """0 for the manifest's own pages, and then 1, 2, ... for the runs that lie over them."""
    identity: object

    @property
    def name(self) -> str:
        place = f"{self.order:016d}-{self.level}"
        return f"{_digest(self.store)}-{place}-{_digest(self.identity)}.pages"

    def outdates(self, name: str) -> bool:
        """A new run takes the place of those from its level on."""
        store, order, level, *_ = name.split("-")
        if store != _digest(self.store) or int(order) > self.order:
            return False
        return int(order) < self.order or (level.isdigit() and 0 < self.level <= int(level))


class SharedCache:
    """One manifest's cache file. If it cannot be made or written, reads go to the database."""

    def __init__(self, file: CacheFile, sizes: Integers, checksums: Integers, room: int) -> None:
        """There is a slot for each of `sizes`. All cache files together may take `room`."""
        seal_bytes = -(-len(sizes) // 8) * 64
        bounds = seal_bytes + np.append(0, np.cumsum(sizes + len(PADDING)))
        self.offsets: Integers = bounds[:-1]
        self.data = np.empty(0, np.int64)
        self._sizes, self._checksums = sizes, checksums
        self._seals = np.zeros(len(sizes), np.int64)
        self._is_verified = np.zeros(len(sizes), np.bool_)
        self._lock = threading.Lock()
        self._file: int | None = None
        if len(sizes):
            with contextlib.suppress(OSError):
                self._open(file, seal_bytes, int(bounds[-1]), room)

    def fill(self, slots: Integers, fetch: Fill) -> bool:
        """Fetch whichever of these sorted slots are empty or damaged. False if the file fails."""
        slots = slots[~self._is_verified[slots]]
        for start in range(0, len(slots), _PAGES_PER_LOCK):
            with self._lock:
                missing = self._verify(slots[start : start + _PAGES_PER_LOCK])
                if not len(missing):
                    continue
                if self._file is None:
                    return False
                try:
                    # Fetching under the file's lock is what makes a machine fetch each page once.
                    with _exclusive(self._file):
                        self._store(self._file, self._verify(missing), fetch)
                except OSError:
                    self._file = None
                    return False
        return True

    def _verify(self, slots: Integers) -> Integers:
        """Check the sealed slots that this process has not. Give those without a sound page."""
        sealed = slots[(self._seals[slots] != 0) & ~self._is_verified[slots]]
        self._is_verified[sealed] = self._seals[sealed] == self._seals_due(sealed)
        missing: Integers = slots[~self._is_verified[slots]]
        return missing

    def _seals_due(self, slots: Integers) -> list[int]:
        content = self.data.view(np.uint8).data
        columns = (array[slots].tolist() for array in (self.offsets, self._sizes, self._checksums))
        return [
            _SEALED | crc32(content[offset : offset + size], checksum)
            for offset, size, checksum in zip(*columns, strict=True)
        ]

    def _store(self, file: int, slots: Integers, fetch: Fill) -> None:
        if not len(slots):
            return
        for offset, buffers in _coalesced(self.offsets[slots].tolist(), fetch(slots)):
            _write(file, buffers, offset)
        seals = self._seals[slots[0] : slots[-1] + 1].copy()
        seals[slots - slots[0]] = self._seals_due(slots)
        _write(file, [seals.tobytes()], 8 * int(slots[0]))
        self._is_verified[slots] = True

    def _open(self, own: CacheFile, seal_bytes: int, size: int, room: int) -> None:
        folder = cache_folder("pages")
        if folder is None:
            file, path = tempfile.mkstemp()
            os.unlink(path)
        else:
            file = os.open(folder / own.name, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
        weakref.finalize(self, os.close, file)
        if os.fstat(file).st_size != size:
            with _exclusive(file):
                if os.fstat(file).st_size != size:
                    if folder is not None:
                        _remove_stale(folder, own, room - size)
                    _write(file, [bytes(seal_bytes)], 0)
                    os.ftruncate(file, size)
        os.utime(file)
        # Writing through the mapping would turn a full disk into SIGBUS.
        mapping = mmap.mmap(file, size, access=mmap.ACCESS_READ)
        self.data = np.frombuffer(mapping, np.int64)
        self._seals = self.data[: len(self._seals)]
        self._file = file


def _coalesced(offsets: list[int], pages: Iterator[Content]) -> Iterator[tuple[int, list[Content]]]:
    """Neighbouring pages joined into writes that end on the bounds of huge memory pages.

    Linux then holds the file in huge pages, which makes a large graph's random reads quicker.
    """
    start = end = 0
    held: list[Content] = []
    for offset, page in zip(offsets, pages, strict=True):
        if offset != end or len(held) >= _MAX_BUFFERS:
            if held:
                yield start, held
            start, end, held = offset, offset, []
        for data in (page, PADDING):
            while len(data) >= (room := _HUGE_PAGE - end % _HUGE_PAGE):
                yield start, [*held, data[:room]]
                start = end = end + room
                held, data = [], data[room:]
            held.append(data)
            end += len(data)
    if held:
        yield start, held


def _write(file: int, buffers: list[Content], offset: int) -> None:
    if os.pwritev(file, buffers, offset) != sum(map(len, buffers)):
        raise OSError("the cache's disk is full")


@contextlib.contextmanager
def _exclusive(file: int) -> Iterator[None]:
    fcntl.flock(file, fcntl.LOCK_EX)
    try:
        yield
    finally:
        fcntl.flock(file, fcntl.LOCK_UN)


def remove_files_of(store: str) -> bool:
    """Remove all of a store's cache files, and say whether there were any."""
    folder = cache_folder("pages")
    files = list(folder.glob(f"{_digest(store)}-*")) if folder else []
    for file in files:
        file.unlink(missing_ok=True)
    return bool(files)


def _remove_stale(folder: Path, own: CacheFile, room: int) -> None:
    """Remove this store's outdated files, idle ones, and the least recent that exceed `room`."""
    others = []
    for path in folder.glob("*.pages"):
        with contextlib.suppress(FileNotFoundError):
            if path.name != own.name:
                others.append((path, path.stat()))
    for path, status in sorted(others, key=lambda other: -other[1].st_mtime):
        size = status.st_blocks * 512
        if own.outdates(path.name) or size > room or time.time() - status.st_mtime > IDLE_SECONDS:
            path.unlink(missing_ok=True)
        else:
            room -= size


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:24]
