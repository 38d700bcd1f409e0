"""The interface of a source of updates, and the chunks of rows that it gives."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from benu_core._arrays import Integers, take_rows
from benu_core._formats import InputOptions, Reject, Updates
from benu_core._formats.updates import attribute_kinds
from benu_core._graph.facts import Facts
from benu_core._output.notes import log_notes
from benu_core._store.input_options import new_flags
from benu_core._store.record import Json, Record
from benu_core._store.store import GraphStore
from benu_core._stream.kafka_login import KafkaLogin


@dataclass(frozen=True)
class Access:
    """The settings with which a source is opened, and the store that keeps its position."""

    store: GraphStore
    follow: bool = False
    """Whether more is expected after the present end."""
    start: str = "earliest"
    skip_lost: bool = False
    login: KafkaLogin | None = None
    losses: list[str] = field(default_factory=list)
    """What `skip_lost` has passed over, until a step's history takes it."""

    def pass_over(self, loss: str) -> None:
        logging.getLogger("benu").warning("%s", loss)
        if loss not in self.losses:
            self.losses.append(loss)


@dataclass(frozen=True)
class Reading:
    """How to parse a source's text. The types of ids and columns are None until a store exists."""

    options: InputOptions
    id_kind: str | None = None
    columns: dict[str, str] | None = None
    """The store's attributes, and after them those that the source has added."""
    has_window: bool = False
    insisted: frozenset[str] = frozenset()
    conventions: Mapping[str, str] = field(default_factory=dict)
    new_columns: str = "error"
    updates_vertices: bool = False
    learnt: dict[str, str] = field(default_factory=dict)
    """The conventions that the source has shown, for a store that is yet to be made."""
    _said: set[str] = field(default_factory=set)

    @classmethod
    def of(
        cls, record: Record, facts: Facts, given: InputOptions, new_columns: str, of_vertices: bool
    ) -> Reading:
        """For the updates of a store's edges or vertices. `given` wins over what it remembers."""
        remembered = InputOptions.from_dict(record.options)
        if of_vertices:
            options, columns = remembered.for_vertex_updates(given), facts.vertex_columns
        else:
            options, columns = remembered.for_updates(given), facts.edge_columns
        insisted = new_flags(given, record.options)
        known = False, insisted, facts.conventions, new_columns, of_vertices
        return cls(options, facts.id_kind, dict(columns), *known)

    def keywords(self) -> dict[str, Any]:
        return {
            "id_kind": self.id_kind,
            "columns": self.columns,
            "insisted": self.insisted,
            "conventions": self.conventions,
            "new_columns": self.new_columns,
            "updates_vertices": self.updates_vertices,
        }

    def heed(self, updates: Updates) -> None:
        """Have later rows fit any column that these have added, and log their notes."""
        if self.columns is not None and self.new_columns == "add":
            self.columns.update(attribute_kinds(updates.rows) | self.columns)
        self.learnt.update(updates.conventions)
        self._tell_notes(updates)

    def _tell_notes(self, updates: Updates) -> None:
        """Log each of the reader's notes once, however many files repeat it.

        Rows that are read before the store exists will be read again, so their notes can wait.
        """
        if self.id_kind is not None:
            log_notes([note for note in updates.notes if note not in self._said])
            self._said.update(updates.notes)


@dataclass(frozen=True, order=True)
class SourceReject(Reject):
    """A reject with the file, or the topic and partition, that its `line` refers to."""

    source: str


@dataclass(frozen=True)
class Chunk:
    """Consecutive lines of a source, as rows and rejects. A Kafka message counts as a line."""

    rows: pa.Table
    lines: Integers
    """The line on which each row begins. They rise, and a line may give two rows."""
    rejects: tuple[Reject, ...]
    end: int
    """The last line."""
    text: Callable[[int], str]
    """A row's text by its line."""
    origin: Callable[[int], tuple[str, int]]
    """The file and line, or the partition and offset, behind a line."""
    position: Callable[[int], Json]
    """The source's position once a line has been committed."""
    ends_drop: bool = False
    """Whether this is the last chunk of one of a folder's files."""
    clocks: Integers | None = None
    """For each row, the event time of a step that ends with it."""
    on_refusal: Callable[[int], None] | None = None
    """Tells the source how many of its rows `refusing` has turned into rejects."""

    @classmethod
    def of(cls, updates: Updates, **fields: Any) -> Chunk:
        def text(line: int) -> str:
            return updates.text(int(updates.lines.searchsorted(line)))

        return cls(updates.rows, updates.lines, updates.rejects, updates.end, text, **fields)

    def split(self, line: int) -> tuple[Chunk, Chunk]:
        """The records that begin at or before a line, and the rest."""
        count = int(self.lines.searchsorted(line, "right"))
        rejected = next(
            (i for i, reject in enumerate(self.rejects) if reject.line > line), len(self.rejects)
        )

        def part(rows: slice, rejects: slice, **fields: Any) -> Chunk:
            return replace(
                self,
                rows=self.rows[rows],
                lines=self.lines[rows],
                rejects=self.rejects[rejects],
                clocks=None if self.clocks is None else self.clocks[rows],
                **fields,
            )

        # A quoted field may span lines, so the head ends only where the next record begins.
        following = [*self.lines[count : count + 1].tolist(), self.end + 1]
        following += [reject.line for reject in self.rejects[rejected : rejected + 1]]
        head = part(slice(count), slice(rejected), end=min(following) - 1, ends_drop=False)
        return head, part(slice(count, None), slice(rejected, None))

    def refusing(self, reasons: Mapping[int, str]) -> Chunk:
        """The same chunk, with the rows at these indexes turned into rejects."""
        by_line = {int(self.lines[place]): reason for place, reason in reasons.items()}
        rejects = [Reject(line, self.text(line), reason) for line, reason in by_line.items()]
        if self.on_refusal is not None:
            self.on_refusal(len(reasons))
        kept = np.delete(np.arange(len(self.lines)), list(reasons))
        return replace(
            self,
            rows=take_rows(self.rows, kept),
            lines=self.lines[kept],
            rejects=tuple(sorted((*self.rejects, *rejects))),
            clocks=None if self.clocks is None else self.clocks[kept],
        )

    def placed_rejects(self) -> Iterator[SourceReject]:
        for reject in self.rejects:
            source, line = self.origin(reject.line)
            yield SourceReject(line, reject.text, reject.reason, source)


class UpdateSource(Protocol):
    """A file, folder, pipe or topic that is read in chunks, from a position that a store keeps.

    A position is JSON, and is committed with the step that applied the rows before it.
    """

    name: str
    key: str
    """The key of this source's position in the commit record."""

    def has_news(self, record: Record | None, position: Json | None) -> bool:
        """Whether there may be anything past the position. It reads no rows."""

    def seek(self, record: Record | None, position: Json | None, reading: Reading) -> None:
        """Read on from a position that the record holds."""

    def read(self) -> Chunk | None:
        """The next chunk, or None if there is no more for now."""

    def wait(self) -> None:
        """Pause for a moment, or until there may be more."""

    def settle(self, record: Record, committed: Json | None) -> None:
        """Move committed state out of the position, so that later positions stay small."""

    def progress(self, position: Json) -> tuple[str, int, str]:
        """A position in words, how much lies beyond it, and in which unit."""

    def close(self) -> None: ...
