"""Sources read into a store, one step's worth at a time.

The record's position has each source's own under "sources", the event time under "clock", and
under "unstepped" the sources that have a position but have not yet given a step.
"""

from __future__ import annotations

import logging
import os
from dataclasses import dataclass, field, replace
from typing import Self

from benu_core._errors import InputError
from benu_core._formats import InputOptions
from benu_core._graph.snapshot import Table
from benu_core._query.durations import SECOND, format_duration
from benu_core._store.input_options import VERTEX_OPTIONS, refuse_reading_of_updates
from benu_core._store.loading import StoreSettings
from benu_core._store.location import Embedded
from benu_core._store.record import Json, Record
from benu_core._store.store import GraphStore
from benu_core._stream.batching import Cut, StepChunks, StepCutter
from benu_core._stream.blank import BlankStoreMaker, FirstVertices, is_blank
from benu_core._stream.kafka_login import KafkaLogin
from benu_core._stream.messages import UpdateBatch
from benu_core._stream.publish import publish_pending
from benu_core._stream.sources import open_source
from benu_core._stream.sources.base import Access, Reading, SourceReject, UpdateSource
from benu_core._stream.sources.file import PipeSource, canonical
from benu_core._stream.stage import StepRequest, no_times
from benu_core._stream.timeline import NO_TIME, Timeline, now, warn_of_short_window
from benu_core._stream.titles import needs_backfill
from benu_core._stream.vertices import refuse_changed_vertices
from benu_core._stream.widening import FractionScreen

Location = str | os.PathLike[str]


@dataclass(frozen=True)
class Stream:
    """A source of updates, and how it is cut into steps."""

    source: Location
    cut: Cut = field(default_factory=Cut)
    window: int = 0
    """In microseconds. With 0, rows never expire."""
    follow: bool = False
    """Whether more is expected after the source's present end."""
    start: str = "earliest"
    skip_lost: bool = False
    replication: int | None = None
    vertex_updates: Location | None = None
    """A second source. A step takes all that it has, or one of its drops."""

    @property
    def sources(self) -> list[Location]:
        return [self.source, *filter(None, [self.vertex_updates])]


def source_position(record: Record | None, key: str) -> Json | None:
    """How far the source with this key has been committed."""
    place: Json | None = _position(record)["sources"].get(key)
    return place


class Feed:
    """Gives `stage` its batches. Each must be committed before the next is asked for."""

    def __init__(
        self,
        store: GraphStore,
        stream: Stream,
        request: StepRequest,
        reading: InputOptions,
        login: KafkaLogin | None,
    ) -> None:
        self._store, self._request, self._given = store, request, reading
        self._cut, self._window = stream.cut, stream.window
        settings = StoreSettings(stream.replication, request.retention)
        self._maker = BlankStoreMaker(store, request, bool(stream.window), settings)
        self._cutters: dict[UpdateSource, StepCutter] = {}
        self._timeline: Timeline | None = None
        self._postponed: StepChunks | None = None
        self._first_reject: SourceReject | None = None
        self._may_backfill = request.backfill
        self._vertex_source: UpdateSource | None = None
        access = Access(store, stream.follow, stream.start, stream.skip_lost, login)
        self._losses = access.losses
        self.source = _opened(stream.source, access)
        self.follow = stream.follow and not isinstance(self.source, PipeSource)
        try:
            if stream.vertex_updates is not None:
                # A vertex's state may be older than any payment, so none of it is passed over.
                from_start = replace(access, start="earliest", follow=self.follow)
                self._vertex_source = _opened(stream.vertex_updates, from_start)
            self._check_apart()
            self._record = store.record() if store.exists() else None
            self._position = _position(self._record)
            if is_blank(self._record):
                self._options = self._maker.options(self._record, self._given)
                self._seek(self.source, Reading(self._options.for_updates(self._given)))
            else:
                self._begin()
            every = stream.cut.every or 0
            cause = f"--every {format_duration(every)}"
            self._has_warned = warn_of_short_window(request.patterns, self._window, every, cause)
        except BaseException:
            self.__exit__()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for source in self._sources:
            source.close()

    def next_batch(self) -> UpdateBatch | None:
        """None if there is no step for now."""
        if not self._cutters and not self._make_store():
            return None
        while True:
            run = self._postponed or self._cutters[self.source].next_run()
            vertices = (
                self._cutters[self._vertex_source].next_run() if self._vertex_source else None
            )
            if run is None and vertices is None:
                return self._batch(record, None, None) if (record := self._to_backfill()) else None
            record, self._postponed = self._checked_record(), None
            if run is not None and self._timeline is not None:
                clock = self._position["clock"]
                end = self._timeline.next_expiry(self._store, record, clock, run.time)
                if end is not None:
                    # Rows expire in a quiet interval before this run, which gets its own step.
                    self._postponed, run = run, StepChunks(time=end)
            for source, own in zip(self._sources, (run, vertices), strict=False):
                if own is not None and own.chunks:
                    self._take(source, own, record)
            if self._postponed or any(own is not None and own.is_step for own in (run, vertices)):
                return self._batch(record, run, vertices)
            # Lines without updates are no step. The token stays, since the graph does.
            self._store.commit(record.token, replace(record, position=self._position))

    @property
    def _sources(self) -> list[UpdateSource]:
        return [self.source, *([self._vertex_source] if self._vertex_source else [])]

    def _place(self, source: UpdateSource) -> Json | None:
        place: Json | None = self._position["sources"].get(source.key)
        return place

    def _has_stepped(self, source: UpdateSource) -> bool:
        return self._place(source) is not None and source.key not in self._position["unstepped"]

    def _take(self, source: UpdateSource, run: StepChunks, record: Record) -> None:
        if run.rejects and not run.rows and not self._has_stepped(source):
            # A source that has never given a row is probably misread, and must not be used up.
            first = run.placed_rejects()[0]
            raise InputError(
                f"every row of the first step from {source.name} is rejected, so nothing was "
                f"taken from it. {first.source}:{first.line}: {first.reason}"
            )
        source.settle(record, self._place(source))
        last = run.chunks[-1]
        self._move_to(source, last.position(last.end), is_step=run.is_step)

    def _move_to(self, source: UpdateSource, place: Json, *, is_step: bool = False) -> None:
        unstepped = [other for other in self._position["unstepped"] if other != source.key]
        if not (is_step or self._has_stepped(source)):
            unstepped.append(source.key)
        sources = self._position["sources"] | {source.key: place}
        self._position = self._position | {"sources": sources, "unstepped": unstepped}

    def _seek(self, source: UpdateSource, reading: Reading) -> None:
        source.seek(self._record, self._place(source), reading)

    def _to_backfill(self) -> Record | None:
        """A backfill does not wait for the source to bring something."""
        request, may_backfill, self._may_backfill = self._request, self._may_backfill, False
        record = self._checked_record() if may_backfill else None
        is_due = record and needs_backfill(record, request.patterns, request.embeddings)
        return record if is_due else None

    def _make_store(self) -> bool:
        """Make the store from the first sound rows. False if there are none yet."""
        before, rows = self._position, None
        while rows is None and (chunk := self.source.read()) is not None:
            if len(chunk.rows):
                rows = chunk.rows
            elif self._first_reject is None and chunk.rejects:
                self._first_reject = next(chunk.placed_rejects())
                if self.follow:
                    logging.getLogger("benu").warning("%s", self._no_sound_row())
            elif self._first_reject is None:
                self._move_to(self.source, chunk.position(chunk.end))
        if rows is None and self._first_reject and not self.follow:
            raise InputError(self._no_sound_row())
        if rows is not None or self._record is None or self._position != before:
            vertices = None if rows is None else self._first_vertex_rows()
            made = self._record, self._options, rows, vertices, self._position
            self._record = self._maker.make(*made)
        if rows is not None:
            self._begin(is_new=True)
        return rows is not None

    def _first_vertex_rows(self) -> FirstVertices | None:
        if (source := self._vertex_source) is None:
            return None
        options = self._options.for_vertex_updates(self._given)
        self._seek(source, reading := Reading(options, updates_vertices=True))
        rows = next((chunk.rows for chunk in iter(source.read, None) if len(chunk.rows)), None)
        return FirstVertices(source.name, rows, reading.learnt)

    def _no_sound_row(self) -> str:
        reject = self._first_reject
        assert reject is not None
        where = f"{reject.source}:{reject.line}"
        return f"there is no sound row to make the store from yet. {where}: {reject.reason}"

    def _begin(self, *, is_new: bool = False) -> None:
        record, store, given = self._record, self._store, self._given
        assert record is not None
        publish_pending(store, record)
        snapshot = store.snapshot(record.state)
        facts, has_vertices = snapshot.facts, self._vertex_source is not None
        if given.vertices is not None:
            if not is_new and not snapshot.has_updates:
                refuse_changed_vertices(given, InputOptions.from_dict(record.options), snapshot)
            # The table is right, and so are the options that read it.
            settled = ("vertices",) if has_vertices else VERTEX_OPTIONS
            given = InputOptions.from_dict(given.to_dict() | dict.fromkeys(settled))
        refuse_reading_of_updates(given, record.options, facts, updates_vertices=has_vertices)
        self._request.check_fit(facts, has_window=bool(self._window))
        new_columns = self._request.new_columns
        if facts.edge_columns.get("time") == "time":
            self._timeline = Timeline(self._cut.every or 0, self._window, self._position["clock"])
        elif self._window:
            raise no_times()
        reading = Reading.of(record, facts, given, new_columns, False)
        reading = replace(reading, has_window=bool(self._window))
        self._start(self.source, reading, self._cut, self._timeline)
        if self._vertex_source is not None:
            reading = Reading.of(record, facts, given, new_columns, True)
            self._start(self._vertex_source, reading, Cut(at_drops=self._cut.at_drops), None)

    def _start(
        self, source: UpdateSource, reading: Reading, cut: Cut, timeline: Timeline | None
    ) -> None:
        self._seek(source, reading)
        assert reading.columns is not None
        table: Table = "attributes" if reading.updates_vertices else "rows"
        fractions = FractionScreen(reading.columns, self._store.snapshot, table)
        self._cutters[source] = StepCutter(source, cut, fractions, timeline, self.follow)

    def _checked_record(self) -> Record:
        """Plain steps may come in between, but not another reader's, or a new load."""
        assert self._record is not None
        record = self._store.record()
        if record.state.uuid != self._record.state.uuid or _position(record) != self._position:
            raise self._store.conflict(record.state.step)
        return record

    def _batch(
        self, record: Record, run: StepChunks | None, vertices: StepChunks | None
    ) -> UpdateBatch:
        run, vertices = run or StepChunks(), vertices or StepChunks()
        clock = max(run.time, self._position["clock"])
        self._position = self._position | {"clock": clock}
        if not self._cut.every and not self._has_warned and run.first_time < run.time:
            span = (run.time - run.first_time) // SECOND * SECOND + SECOND
            cause = f"the {format_duration(span)} of event time in step {record.state.step + 1}"
            patterns = self._request.patterns
            self._has_warned = warn_of_short_window(patterns, self._window, span, cause)
        has_time, place = clock != NO_TIME, self._place(self.source)
        words, behind, unit = self.source.progress(place) if place else ("", 0, "files")
        delay = max(now() - clock, 0) / SECOND if has_time else None
        losses = self._losses.copy()
        self._losses.clear()
        return UpdateBatch(
            updates=run.updates(),
            expire=clock - self._window if has_time and self._window else None,
            rejects=[*run.placed_rejects(), *vertices.placed_rejects()],
            position=self._position,
            parent=record,
            status={
                "source": self.source.name,
                "position": words,
                "lag": {"behind": behind, "unit": unit, "seconds": delay},
                "time": clock if has_time else None,
                "window": self._window or None,
                "losses": losses,
            },
            vertex_updates=vertices.updates(),
        )

    def _check_apart(self) -> None:
        """Refuse to write, or to read other rows, where a look at a source would find them."""
        location, sink = self._store.location, self._request.sink
        stored = str(location) if isinstance(location, Embedded) else None
        written = {canonical(path): path for path in (self._request.out, stored) if path}
        for source in self._sources:
            if sink is not None and sink.is_topic(source.name):
                raise InputError(f"--sink is the source, {source.name}: name another topic")
            others = {other.key: other.name for other in self._sources if other is not source}
            folder = source.key.rstrip("/") + "/"
            for key, path in (written | others).items():
                parts = f"{key}/".removeprefix(folder).split("/")
                if f"{key}/".startswith(folder) and not any(
                    p.startswith(("_", ".")) for p in parts
                ):
                    raise InputError(
                        f"{path} lies in the source, {source.name}, and would be read as "
                        "updates: put it elsewhere"
                    )


def no_such_source(source: Location) -> InputError:
    return InputError(f"{os.fspath(source)}: no such file, folder or topic")


def _opened(source: Location, access: Access) -> UpdateSource:
    if (opened := open_source(source, access)) is None:
        raise no_such_source(source)
    return opened


def _position(record: Record | None) -> Json:
    stored = record.position if record and isinstance(record.position, dict) else {}
    return {
        "sources": stored.get("sources", {}),
        "clock": stored.get("clock", NO_TIME),
        "unstepped": stored.get("unstepped", []),
    }
