"""Sending the rows of a folder's steps to a sink: in order, and at least once.

The folder is the queue. It records the last step that each sink has taken, under OUT/_sinks.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import logging
import math
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Self

import pyarrow as pa

from benu_core._arrays import from_numpy
from benu_core._errors import StoreError
from benu_core._output.changes import Parts, StepFolder
from benu_core._output.names import pattern_folder
from benu_core._output.signed_rows import signs_of
from benu_core._output.staging import make_folder, output_errors
from benu_core._store.history import HistoryEntry
from benu_core._store.store import GraphStore
from benu_core._stream.sinks import Sink
from benu_core._stream.sinks.base import Message, OutageError, RefusalError, messages_of

SINKS = "_sinks"
FIRST_PAUSE, LONGEST_PAUSE = 0.1, 30.0
"""Seconds between tries, which double from the one to the other."""
REPORT_SECONDS = 10.0
"""A sink that is behind is reported this often."""
_TICK = 0.05
_STEPS_LOOKED_AT_IN_TURN = 100
_ROWS_ENCODED_AT_ONCE = 5000


@dataclass(frozen=True)
class DeliveryStatus:
    sink: str
    """Its name, which holds no secret."""
    behind: int
    """How many committed steps it has yet to take."""
    since: float | None
    """When the oldest of them was committed, if the store's history still has that."""
    cause: str | None
    is_refused: bool = False
    """Whether the sink has refused a message for good."""

    def __str__(self) -> str:
        words = f"the sink {self.sink} is {self.behind:,} step{'s' * (self.behind != 1)} behind"
        words += f", by {time.time() - self.since:,.0f} s" if self.since else ""
        return words + (f": {self.cause}" if self.cause else "")


class Delivery:
    """Sends on a thread of its own, so that a sink which is slow or down holds up no step."""

    def __init__(self, store: GraphStore, out: str, sink: Sink) -> None:
        self._store, self._folder, self._sink = store, StepFolder(out), sink
        name = hashlib.sha256(sink.key.encode()).hexdigest()[:24]
        self._path = f"{self._folder.root}/{SINKS}/{name}.json"
        self._stopped = threading.Event()
        self._sender = sink.open(self._stopped.is_set)
        self._patience = sink.credentials().timeout
        self._delivered = self._newest = self._read_position()
        self._entries: dict[int, HistoryEntry] = {}
        """Of a few steps that are yet to be sent. They spare looking at patterns without rows."""
        self._load = ""
        """The uuid of the store's graph, once it has a step."""
        self._cause: str | None = None
        self._error: BaseException | None = None
        self._reported = time.monotonic()
        self._due = math.inf
        """When a wait gives up. Only the sink's own time counts, and not that of reading rows."""
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, name="benu-sink", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """A healthy sink gets a moment for what is left. The next run sends the rest."""
        with self._changed:
            self._changed.wait_for(lambda: self._is_idle or self._cause is not None, 1.0)
            self._stopped.set()
            self._changed.notify_all()
        self._thread.join(1.0)

    def advance(self, entry: HistoryEntry) -> None:
        """Say that this step, and all before it, have been published."""
        with self._changed:
            if entry["step"] > self._newest:
                self._load = self._load or self._store.record().state.uuid
                if self._is_idle:
                    self._reported = time.monotonic()
                if len(self._entries) < _STEPS_LOOKED_AT_IN_TURN:
                    self._entries[entry["step"]] = entry
                self._newest = entry["step"]
                self._changed.notify_all()

    def check(self) -> None:
        """Raise what has stopped the delivery, and now and then say how far behind it is."""
        if isinstance(self._error, RefusalError):
            raise StoreError(
                f"the sink {self._sink.name} refuses the rows of step {self._delivered + 1}: "
                f"{self._error}. They stay in {self._folder.location}, and the next run with "
                "this --sink begins with them"
            )
        if self._error is not None:
            raise self._error
        if not self._is_idle and time.monotonic() > self._reported + REPORT_SECONDS:
            self._report()

    def wait(self, is_cancelled: threading.Event | None = None) -> DeliveryStatus:
        """Until the sink has taken all, has refused, or has taken nothing within its timeout."""
        with self._changed:
            while not self._is_idle and time.monotonic() < self._due:
                if is_cancelled is not None and is_cancelled.is_set():
                    break
                self._changed.wait(_TICK)
                if self._error is None:
                    self.check()
        if not isinstance(self._error, RefusalError):
            self.check()
        return self.status()

    def finish(self, is_cancelled: threading.Event | None = None) -> None:
        """Wait, and raise unless the sink has then taken all."""
        status = self.wait(is_cancelled)
        self.check()
        if status.behind:
            raise StoreError(
                f"{status}. Every step is committed and in {self._folder.location}, and the next "
                "run with this --sink sends the rest"
            )

    def status(self) -> DeliveryStatus:
        behind, since = self._newest - self._delivered, None
        if behind and (entry := self._entry(self._delivered + 1)):
            since = entry["committed"]
        is_refused = isinstance(self._error, RefusalError)
        cause = str(self._error) if is_refused else self._cause
        if cause is None and time.monotonic() >= self._due:
            cause = "it does not answer in time"
        return DeliveryStatus(self._sink.name, behind, since, cause, is_refused)

    @property
    def _is_idle(self) -> bool:
        return self._delivered >= self._newest or self._error is not None

    def _run(self) -> None:
        try:
            with contextlib.closing(self._sender):
                while not self._stopped.is_set():
                    with self._changed:
                        self._changed.wait_for(lambda: not self._is_idle or self._stopped.is_set())
                    self._catch_up(self._newest)
        except BaseException as error:
            with self._changed:
                self._error = error
                self._changed.notify_all()

    def _catch_up(self, newest: int) -> None:
        for step, parts in self._steps(self._delivered + 1, newest):
            messages, has_sent = self._messages(step, parts), False
            while batch := list(islice(messages, self._sender.batch_messages)):
                if not self._send(batch):
                    return
                has_sent = True
            if has_sent:
                self._write_position(step)
            self._reach(step)
        if newest - self._saved >= _STEPS_LOOKED_AT_IN_TURN:
            self._write_position(newest)
        self._reach(newest)

    def _reach(self, step: int) -> None:
        with self._changed:
            self._delivered = max(step, self._delivered)
            self._entries = {n: entry for n, entry in self._entries.items() if n > step}
            self._changed.notify_all()

    def _steps(self, first: int, last: int) -> Iterator[tuple[int, Parts]]:
        """The steps in this range that may have rows here."""
        is_far = last - first > _STEPS_LOOKED_AT_IN_TURN
        listed = self._folder.steps() if is_far else {}
        remembered = last - len(self._store.history(last - first + 1)) if is_far else 0
        for step in range(first, last + 1):
            if step <= remembered and step not in listed:
                continue
            # An entry does not tell what is here if the folder has been moved since.
            entry = self._entries.get(step)
            entry = entry if entry and entry["out"] == self._folder.location else None
            if entry is not None and not self._folders_with_rows(entry):
                continue
            parts = listed.get(step) if is_far else self._folder.steps(step).get(step)
            if parts is not None:
                wanted = parts if entry is None else self._folders_with_rows(entry)
                yield step, {name: paths for name, paths in parts.items() if name in wanted}
            elif (entry := self._entry(step)) and self._folders_with_rows(entry):
                logging.getLogger("benu").warning(
                    "warning: the sink %s cannot get the rows of step %d: they are gone from %s",
                    *(self._sink.name, step, self._folder.location),
                )

    def _folders_with_rows(self, entry: HistoryEntry) -> list[str]:
        is_here = entry["out"] == self._folder.location
        changed = (each for each in entry["patterns"] if each["appeared"] or each["disappeared"])
        return [pattern_folder(each["pattern"]) for each in changed] if is_here else []

    def _messages(self, step: int, parts: Parts) -> Iterator[Message]:
        """A pattern's -1 rows go first, so that a group's last message has its new total."""
        for name, paths in parts.items():
            title, appeared = self._folder.title(name, paths), []
            for path in paths:
                for table in self._folder.tables([path]):
                    is_lost = signs_of(table) < 0
                    if not is_lost.all() and path not in appeared:
                        appeared.append(path)
                    if self._sink.emit == "all" and is_lost.any():
                        yield from _in_slices(table.filter(from_numpy(is_lost)), title, step)
            for table in self._folder.tables(appeared):
                yield from _in_slices(table.filter(from_numpy(signs_of(table) > 0)), title, step)

    def _send(self, batch: Sequence[Message]) -> bool:
        """False if the delivery is stopped first."""
        pause, self._due = FIRST_PAUSE, time.monotonic() + self._patience
        while not self._stopped.is_set():
            try:
                self._sender.send(batch)
            except OutageError as outage:
                is_new, self._cause = self._cause is None, str(outage)
                if is_new and not self._stopped.is_set():
                    self._report()
                self._stopped.wait(min(max(pause, outage.pause), LONGEST_PAUSE))
                pause *= 2 if pause < LONGEST_PAUSE else 1
                continue
            if self._cause is not None:
                logging.getLogger("benu").info("the sink %s takes rows again", self._sink.name)
            self._cause, self._due = None, math.inf
            return True
        return False

    def _report(self) -> None:
        self._reported = time.monotonic()
        logging.getLogger("benu").warning("warning: %s", self.status())

    def _entry(self, step: int) -> HistoryEntry | None:
        return self._entries.get(step) or self._store.entry(self._store.record().state.uuid, step)

    def _read_position(self) -> int:
        """A sink that is new to the folder, or to this load, begins with the first step."""
        self._saved, system = 0, self._folder.system
        if not self._store.exists():
            return 0
        state = self._store.record().state
        with output_errors(self._folder.location):
            if system.get_file_info(self._path).is_file:
                # A power cut may leave the file empty. All is then sent again.
                with (
                    system.open_input_stream(self._path) as stream,
                    contextlib.suppress(ValueError),
                ):
                    saved = json.loads(stream.read())
                    if saved.get("load") == state.uuid:
                        self._saved = min(saved["step"], state.step)
        return self._saved

    def _write_position(self, step: int) -> None:
        system, folder = self._folder.system, self._path.rpartition("/")[0]
        is_local = system.type_name == "local"
        draft = f"{folder}/.{threading.get_native_id()}" if is_local else self._path
        position = {"sink": self._sink.name, "load": self._load, "step": step}
        with output_errors(self._folder.location):
            make_folder(system, folder)
            with system.open_output_stream(draft) as stream:
                stream.write(json.dumps(position).encode())
            if is_local:
                system.move(draft, self._path)
        self._saved = step


def _in_slices(table: pa.Table, title: str, step: int) -> Iterator[Message]:
    for first in range(0, len(table), _ROWS_ENCODED_AT_ONCE):
        yield from messages_of(table.slice(first, _ROWS_ENCODED_AT_ONCE), title, step)
