"""The commit record: the only mutable value in a store, from which all else is reached."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from benu_core._store.backend import FORMAT, NewerFormatError, RecordRow, newer_format
from benu_core._store.blobs import Blob, decode_json, encode_json
from benu_core._store.history import HistoryEntry

DEFAULT_RETENTION = 3600.0

Json = dict[str, Any]


@dataclass(frozen=True)
class State:
    """A graph at one step: a manifest's pages, with the runs and then the log laid over them."""

    uuid: str
    """New with each load."""
    step: int
    manifest: Blob
    manifest_time: int
    """When the manifest was written, in microseconds. It orders a store's page cache files."""
    log: tuple[Blob, ...]
    vertices: int
    edges: int
    self_loops: int
    repeated: int
    runs: tuple[Blob, ...] = ()
    """The manifest of each run, oldest first. Format 1 has none."""

    def to_dict(self) -> Json:
        """These keys are part of the store format, and of saved plans and staged steps."""
        return {
            "uuid": self.uuid,
            "step": self.step,
            "manifest": list(self.manifest),
            "manifest_time": self.manifest_time,
            "log": [list(blob) for blob in self.log],
            "vertices": self.vertices,
            "edges": self.edges,
            "self_loops": self.self_loops,
            "repeated": self.repeated,
            "runs": [list(blob) for blob in self.runs],
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> State:
        return cls(
            uuid=stored["uuid"],
            step=stored["step"],
            manifest=Blob(*stored["manifest"]),
            manifest_time=stored["manifest_time"],
            log=tuple(Blob(*blob) for blob in stored["log"]),
            vertices=stored["vertices"],
            edges=stored["edges"],
            self_loops=stored["self_loops"],
            repeated=stored["repeated"],
            runs=tuple(Blob(*blob) for blob in stored.get("runs", ())),
        )


class Expiry(NamedTuple):
    """How far a window has expired rows, so that the next step need not look at them again.

    No row is left whose time is at most `time` and whose serial number is below `serial`.
    """

    time: int
    serial: int


class Checkpoint(NamedTuple):
    """An earlier commit. Once it is old enough, what it had stopped using can be deleted."""

    time: float
    version: int
    state: State


class TitleMemory(NamedTuple):
    """What last ran under a title."""

    digest: str
    """Of the pattern."""
    step: int
    is_complete: bool
    """Whether the rows reported under the title add up to the pattern's rows at that step."""


def read_titles(stored: Mapping[str, Any]) -> dict[str, TitleMemory]:
    return {title: TitleMemory(*memory) for title, memory in stored.items()}


@dataclass(frozen=True)
class Record:
    """A commit. A load or a step takes effect when it replaces this by compare-and-set."""

    version: int
    token: str
    state: State
    checkpoint: Checkpoint
    options: Json
    """The input options of the load."""
    retention: float
    """Seconds for which replaced pages stay readable."""
    next_serial: int
    """The serial number of the next edge row. Rows are numbered as they arrive."""
    last: HistoryEntry
    """The history entry of this commit."""
    expiry: Expiry | None = None
    position: Json | None = None
    """How far the source of updates has been read."""
    titles: Mapping[str, TitleMemory] = field(default_factory=dict)

    def to_row(self) -> RecordRow:
        """These keys are part of the store format."""
        checkpoint = self.checkpoint
        body = {
            "version": self.version,
            "token": self.token,
            "state": self.state.to_dict(),
            "checkpoint": [checkpoint.time, checkpoint.version, checkpoint.state.to_dict()],
            "options": self.options,
            "retention": self.retention,
            "next_serial": self.next_serial,
            "last": self.last,
            "expiry": self.expiry and [self.expiry.time, self.expiry.serial],
            "position": self.position,
            "titles": self.titles,
        }
        return RecordRow(FORMAT, self.version, self.token, encode_json(body))

    @classmethod
    def from_row(cls, row: RecordRow, location: object) -> Record:
        check_format(row, location)
        body = decode_json(row.body, f"the commit record of {location}")
        time, version, state = body["checkpoint"]
        return cls(
            version=body["version"],
            token=row.token,
            state=State.from_dict(body["state"]),
            checkpoint=Checkpoint(time, version, State.from_dict(state)),
            options=body["options"],
            retention=body["retention"],
            next_serial=body["next_serial"],
            last=body["last"],
            expiry=body["expiry"] and Expiry(*body["expiry"]),
            position=body["position"],
            titles=read_titles(body.get("titles", {})),
        )


def check_format(row: RecordRow, location: object) -> None:
    if isinstance(row.format, int) and row.format > FORMAT:
        raise newer_format(location, row.format)
    # A later release may add to format 2, and then names here what a reader must know.
    if isinstance(row.body, bytes) and b'"needs":' in row.body:
        body = decode_json(row.body, f"the commit record of {location}")
        if needs := body.get("needs"):
            raise NewerFormatError(
                f"{location} uses {', '.join(needs)}, which this BENU cannot read: "
                "upgrade benu-graph"
            )


def new_token() -> str:
    return os.urandom(12).hex()
