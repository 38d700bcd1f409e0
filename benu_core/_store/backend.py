"""What a database must do to hold a store: one mutable record, and immutable pages and entries."""

from __future__ import annotations

import functools
import pkgutil
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from benu_core._errors import StoreError
from benu_core._graph.snapshot import Traffic

FORMAT = 2
DROPPED = b"dropped"
"""The body of the record that takes a dropped graph's place."""

PageKey = tuple[int, int]
"""A random number that pages written together share, and the page's number among them."""


class RecordRow(NamedTuple):
    """The commit record as the database holds it."""

    format: int
    version: int
    """The number of commits so far."""
    token: str
    """A random value that is new with each commit. Compare-and-set tests it."""
    body: bytes

    @property
    def is_dropped(self) -> bool:
        """There is no graph, but a load must still replace this record by its token."""
        return self.body == DROPPED


class Entry(NamedTuple):
    """A small value. The entries of one namespace can be read in the order of their keys."""

    namespace: str
    """The tables call this column `shelf`."""
    key: str
    data: bytes


class UncertainCommitError(StoreError):
    """The database may or may not have changed the record."""


class NewerFormatError(StoreError):
    """A later BENU wrote the store, so it is neither read nor changed."""


class Backend(Protocol):
    """A database that holds one graph. Threads may share it.

    Only the record is ever overwritten, so every other write can safely be repeated.
    """

    def create(self, replication: int | None) -> None:
        """Make whatever is missing of the file or keyspace and its tables."""

    def read_record(self) -> RecordRow | None: ...

    def swap_record(self, token: str | None, row: RecordRow) -> bool:
        """Compare and set: replace the record durably if it has `token`, and say whether it did.

        A token of None stands for a store that has no record yet.
        """

    def write(self, entries: Sequence[Entry], pages: Sequence[tuple[PageKey, bytes]]) -> None:
        """Write the entries before any page, so that no page escapes garbage collection."""

    def read_pages(self, keys: Sequence[PageKey], traffic: Traffic) -> Iterator[bytes | None]:
        """Each page in turn, or None if it is missing. Requests are counted in `traffic`."""

    def delete_pages(self, keys: Sequence[PageKey]) -> None: ...

    def read_entries(self, namespace: str, low: str, high: str, limit: int) -> list[Entry]:
        """The first entries with `low <= key < high`."""

    def delete_entries(self, namespace: str, high: str) -> None:
        """Delete the entries with `key < high`."""

    def close(self) -> None: ...


@functools.cache
def statements(file_name: str) -> dict[str, str]:
    """The statements in a file of sql/, by the name in the comment above each."""
    text = (pkgutil.get_data("benu_sql", file_name) or b"").decode()
    return dict(re.findall(r"^-- name: (\w+)\n(.*?);$", text, re.MULTILINE | re.DOTALL))


def newer_format(location: object, found: int) -> StoreError:
    return NewerFormatError(
        f"{location} has store format {found}, which is newer than this BENU reads "
        f"(format {FORMAT}): upgrade benu-graph"
    )
