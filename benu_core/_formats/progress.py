"""How far the reading of some files has come."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import IO

from benu_core._formats.bytes.location import File
from benu_core._formats.detect import DetectedFile
from benu_core._formats.rows import RowOrigin

_SMALL_SHARE = 0.01
"""How far a Parquet file has been read is not worth opening it again, if it is this small."""


@dataclass(frozen=True, kw_only=True)
class _WatchedFile(File):
    opener: Callable[[], IO[bytes]]

    def open_raw(self) -> IO[bytes]:
        return self.opener()


class ReadingPosition:
    """The files are read in turn, and each counts by its size as it is stored."""

    def __init__(self) -> None:
        self._files: dict[str, tuple[DetectedFile, int, int]] = {}
        self._total = 0
        self._streams: dict[str, IO[bytes]] = {}
        self._rows: dict[str, int] = {}

    def watched(self, parts: Sequence[DetectedFile]) -> list[DetectedFile]:
        """The same files, which are the next to be read."""
        return [replace(part, text=replace(part.text, file=self._watch(part))) for part in parts]

    def after(self, origin: RowOrigin) -> float:
        """The fraction that has been read, if these rows were the last to come."""
        if origin.name not in self._files:
            return 1.0
        found, start, size = self._files[origin.name]
        done: float = size
        if found.format != "parquet" and not (stream := self._streams[found.name]).closed:
            done = stream.tell()
        elif found.format == "parquet" and size > _SMALL_SHARE * self._total:
            done = size * origin.end / max(self._rows_in(found), 1)
        return (start + done) / max(self._total, 1)

    def _watch(self, found: DetectedFile) -> File:
        file = found.file
        with file.failing_clearly(), file.open_raw() as raw:
            raw.seek(0, os.SEEK_END)
            self._files[file.name] = found, self._total, raw.tell()
            self._total += raw.tell()

        def opener() -> IO[bytes]:
            self._streams[file.name] = file.open_raw()
            return self._streams[file.name]

        return _WatchedFile(file.path, file.name, file.partitions, opener=opener)

    def _rows_in(self, found: DetectedFile) -> int:
        from benu_core._formats.tables.parquet import open_parquet

        if found.name not in self._rows:
            with open_parquet(found.file) as parquet:
                self._rows[found.name] = parquet.metadata.num_rows
        return self._rows[found.name]
