"""The rows that --rejects sets aside, and the file that keeps them."""

from __future__ import annotations

import copy
import json
import os
from collections.abc import Iterable

from benu_core._errors import InputError
from benu_core._formats.bytes.location import is_url, open_location


class RejectFile:
    """Collects a graph's bad rows, and writes them as JSON Lines once the rest has been read."""

    def __init__(self, location: str, inputs: Iterable[object]) -> None:
        self._location = location
        # A file may be read twice, so each row is kept under its place.
        self._rows: dict[tuple[str, int], tuple[str, str]] = {}
        self._is_draft = False
        paths = [_real(path) for path in inputs if isinstance(path, str | os.PathLike)]
        if any(f"{_real(location)}/".startswith(f"{path}/") for path in paths):
            raise InputError(f"--rejects {location} is part of the input. Name another file")

    def add(self, source: str, line: int, text: str, reason: str) -> None:
        self._rows.setdefault((source, line), (text, reason))

    def anew(self, *, is_draft: bool = False) -> RejectFile:
        """The same file without the rows so far. A draft is never written."""
        other = copy.copy(self)
        other._rows, other._is_draft = {}, is_draft
        return other

    def include(self, other: RejectFile) -> None:
        for (source, line), (text, reason) in other._rows.items():
            self.add(source, line, text, reason)

    def write(self, accepted: int) -> list[str]:
        """Writes the file, even if empty, so that no earlier run's rows remain. Gives a note."""
        if self._is_draft:
            return []
        rows = sorted(self._rows.items())
        try:
            system, path = open_location(self._location)
            with system.open_output_stream(path, compression=None) as out:
                for (source, line), (text, reason) in rows:
                    record = {"source": source, "line": line, "text": text, "reason": reason}
                    out.write(json.dumps(record).encode() + b"\n")
        except OSError as error:
            raise InputError(f"cannot write --rejects {self._location}: {error}") from None
        if not rows:
            return []
        (source, line), (_, reason) = rows[0]
        first = f"{source}, line {line}: {reason}"
        if not accepted:
            raise InputError(f"every row is malformed, starting with {first}")
        count = "1 row is" if len(rows) == 1 else f"{len(rows):,} rows are"
        return [f"warning: {count} set aside in {self._location}, starting with {first}"]


def _real(location: str | os.PathLike[str]) -> str:
    text = os.fspath(location)
    return text.rstrip("/") if is_url(text) else os.path.realpath(os.path.expanduser(text))
