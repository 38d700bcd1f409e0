"""What a database must do to hold a store."""

from __future__ import annotations

import functools
import pkgutil
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from benu_core._errors import StoreError
from benu_core._graph.snapshot import Traffic

FORMAT = 1

PageKey = tuple[int, int]
"""A random batch, and a number within it."""


class RecordRow(NamedTuple):
    format: int
    version: int
    """It counts the commits."""
    token: str
    """Random, and new with each commit."""
    body: bytes


class Entry(NamedTuple):
    """A small value, among others of its shelf in the order of their keys."""

    shelf: str
    key: str
    data: bytes


class UncertainCommitError(StoreError):
    """The database may or may not have changed the record."""


class Backend(Protocol):
    """Only the record ever changes, so all other writes may be repeated. It is thread-safe."""

    def create(self, replication: int | None) -> None:
        """Make whatever is missing of the file or keyspace and its tables."""

    def read_record(self) -> RecordRow | None: ...

    def swap_record(self, token: str | None, row: RecordRow) -> bool:
        """Set the record if it has this token (None: if there is none), durably."""

    def write(self, entries: Sequence[Entry], pages: Sequence[tuple[PageKey, bytes]]) -> None:
        """No page is written before all the entries are."""

    def read_pages(self, keys: Sequence[PageKey], traffic: Traffic) -> Iterator[bytes | None]:
        """Each page in turn, or None if it is missing. This counts its requests."""

    def delete_pages(self, keys: Sequence[PageKey]) -> None: ...

    def read_entries(self, shelf: str, low: str, high: str, limit: int) -> list[Entry]:
        """The first entries with `low <= key < high`."""

    def delete_entries(self, shelf: str, high: str) -> None:
        """Delete the entries with `key < high`."""

    def close(self) -> None: ...


@functools.cache
def statements(file_name: str) -> dict[str, str]:
    """The statements in a file of sql/, by the name in the comment above each."""
    text = (pkgutil.get_data("benu_sql", file_name) or b"").decode()
    return dict(re.findall(r"^-- name: (\w+)\n(.*?);$", text, re.MULTILINE | re.DOTALL))


def newer_format(location: object, found: int) -> StoreError:
    return StoreError(
        f"{location} has store format {found}, which is newer than this BENU reads "
        f"(format {FORMAT}): upgrade benu-graph"
    )
