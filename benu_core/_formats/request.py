"""What a caller asks of a reader."""

from __future__ import annotations

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

from benu_core._formats.options import InputOptions
from benu_core._formats.rejects import RejectFile


@dataclass(frozen=True)
class ReadRequest:
    """The user's options, and what the rows are for. Every reader takes one."""

    options: InputOptions
    purpose: str = "edges"
    """One of "edges", "vertices" and "updates"."""
    wanted: frozenset[str] | None = None
    """The attributes to read, in lower case, or None for all."""
    known: tuple[str, ...] | None = None
    """The attributes of the store that updates are for, or None if it is yet to be made."""
    id_kind: str | None = None
    """That store's kind of id."""
    tolerant: bool = False
    """Whether a bad row is set aside as a reject, where it would otherwise be an error."""
    rejects: RejectFile | None = None
    """Where a graph's bad rows go, if the user gave --rejects."""
    id_is_first: bool = False
    """For a list of values: it is the first column, even if another is called `id`."""
    insisted: frozenset[str] = frozenset()
    """The flags that were given for these very updates, whose header must then have the column."""
    conventions: Mapping[str, str] = field(default_factory=dict)
    """How the store's first file was written, as in Facts. It settles what updates leave open."""
    mostly_bad: frozenset[bool] | None = None
    """For a reader of batches, which cannot count them at once: the tables in which most rows have
    a value of the wrong kind, each as `RawRows.are_edges`."""
    batch_bytes: int | None = None
    """For a load in bounded memory, about the most that a batch of rows should hold."""
    updates_vertices: bool = False
    """Whether these "vertices" are updates to a store's."""
    new_columns: str = "error"
    """What becomes of an update's column that the store lacks: "error", "add" or "ignore"."""

    @property
    def changes_store(self) -> bool:
        return self.purpose == "updates" or self.updates_vertices

    def drafting(self) -> ReadRequest:
        """For a reading that may be thrown away, and so keeps its rejects to itself."""
        return replace(self, rejects=self.rejects and self.rejects.anew(is_draft=True))

    @property
    def keeps_text(self) -> bool:
        """Whether rows may become rejects, which show them as they were written."""
        return self.changes_store or self.rejects is not None

    @property
    def op_names(self) -> tuple[str, ...]:
        """The names, in lower case, of a column that says whether a row inserts or deletes."""
        is_attribute = find_column(self.known or (), "operation") is not None
        return ("_op", "op") if is_attribute else ("_op", "op", "operation")

    def wants(self, name: str) -> bool:
        if find_column(self.options.ignore or (), name) is not None:
            return False
        return self.wanted is None or name.lower() in self.wanted


@lru_cache(maxsize=4096)
def simplified(name: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).lower()))


def find_column(names: Sequence[str], wanted: str) -> int | None:
    """A column's index: by exact name, else in any letter case, else ignoring punctuation."""
    for form in (str, str.lower, simplified):
        found = [index for index, name in enumerate(names) if form(name) == form(wanted) != ""]
        if found:
            return found[0]
    return None
