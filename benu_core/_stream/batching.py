"""Cutting a source's chunks into steps."""

from __future__ import annotations

import time
from dataclasses import dataclass, field

from benu_core._arrays import NOTHING
from benu_core._formats import Updates
from benu_core._stream.reshaping import concatenated
from benu_core._stream.sources.base import Chunk, SourceReject, UpdateSource
from benu_core._stream.timeline import NO_TIME, Timeline, interval_end, now
from benu_core._stream.widening import FractionScreen

MAX_ROWS = 1_000_000
"""The most rows in a step whose size the user has not chosen."""
MAX_CHUNKS = 1_000
"""The most chunks in such a step, since its position names each of its files."""
LINGER_SECONDS = 1.0


@dataclass(frozen=True)
class Cut:
    """Where steps end. With neither `rows` nor `every`, a step is all that is there."""

    rows: int | None = None
    every: int | None = None
    at_drops: bool = False
    """Whether a step also ends with each file of a folder."""


@dataclass
class StepChunks:
    """The consecutive chunks that make up one step."""

    chunks: list[Chunk] = field(default_factory=list)
    rows: int = 0
    rejects: int = 0
    first_time: int = NO_TIME
    time: int = NO_TIME
    """Its end in event time."""

    def add(self, chunk: Chunk) -> None:
        self.chunks.append(chunk)
        self.rows += len(chunk.rows)
        self.rejects += len(chunk.rejects)
        if chunk.clocks is not None and len(chunk.clocks):
            self.time = int(chunk.clocks[-1])
            if self.first_time == NO_TIME:
                self.first_time = _first_time(chunk)

    @property
    def is_step(self) -> bool:
        return bool(self.rows or self.rejects)

    def placed_rejects(self) -> list[SourceReject]:
        return [reject for chunk in self.chunks for reject in chunk.placed_rejects()]

    def updates(self) -> Updates | None:
        tables = [chunk.rows for chunk in self.chunks if len(chunk.rows)]
        if not tables:
            return None
        return Updates(concatenated(tables), NOTHING, 0)


class StepCutter:
    """Gathers a source's chunks into runs, and splits the chunk in which a step ends."""

    def __init__(
        self,
        source: UpdateSource,
        cut: Cut,
        fractions: FractionScreen,
        timeline: Timeline | None,
        follow: bool,
    ) -> None:
        self._fractions = fractions
        self._source, self._cut, self._timeline, self._follow = source, cut, timeline, follow
        self._limit = cut.rows or (None if cut.every else MAX_ROWS)
        self._open = StepChunks()
        self._rest: Chunk | None = None
        self._opened = self._heard = 0.0
        self._wall_end = 0

    def next_run(self) -> StepChunks | None:
        """None if no run is complete for now. One that is no step only moves the position."""
        while (chunk := self._next_chunk()) is not None:
            if not self._open.is_step:
                self._opened = time.monotonic()
                self._wall_end = interval_end(now(), self._cut.every or 1)
            if (line := self._last_line(chunk)) is not None:
                chunk, self._rest = chunk.split(line)
            self._open.add(chunk)
            if line is not None or self._is_full(chunk):
                return self._close()
        return self._close() if self._open.chunks and self._has_waited() else None

    def _next_chunk(self) -> Chunk | None:
        chunk, self._rest = self._rest, None
        if chunk is None and (chunk := self._source.read()) is not None:
            self._heard = time.monotonic()
            chunk = self._fractions.screen(chunk)
            return self._timeline.screen(chunk) if self._timeline else chunk
        return chunk

    def _last_line(self, chunk: Chunk) -> int | None:
        """The line with which the open run ends, if rows of this chunk follow it."""
        lines = chunk.lines
        if self._limit is not None:
            room = self._limit - self._open.rows
            if room < len(lines) and lines[room - 1] < lines[-1]:
                return int(lines[room - 1])
        elif chunk.clocks is not None and len(lines):
            end = _first_time(chunk) if self._open.time == NO_TIME else self._open.time
            if end < chunk.clocks[-1]:
                return int(lines[chunk.clocks.searchsorted(end, "right")]) - 1
        return None

    def _is_full(self, last: Chunk) -> bool:
        run = self._open
        is_unchosen = self._cut.rows is None and self._cut.every is None
        if run.rejects >= MAX_ROWS or (is_unchosen and len(run.chunks) >= MAX_CHUNKS):
            return True
        if self._limit is not None:
            return run.rows >= self._limit or (self._cut.at_drops and last.ends_drop)
        return self._timeline is None and now() >= self._wall_end

    def _has_waited(self) -> bool:
        """Whether to commit a run that is not full, now that the source has no more."""
        if not self._follow or not self._open.is_step:
            return True
        if self._cut.every is None:
            return self._cut.rows is None or time.monotonic() >= self._opened + LINGER_SECONDS
        if self._timeline is None:
            return now() >= self._wall_end
        return now() >= self._open.time and time.monotonic() >= self._heard + LINGER_SECONDS

    def _close(self) -> StepChunks:
        run, self._open = self._open, StepChunks()
        return run


def _first_time(chunk: Chunk) -> int:
    """Deletes that come before any time has been seen have no clock."""
    assert chunk.clocks is not None
    place = int(chunk.clocks.searchsorted(NO_TIME, "right"))
    return int(chunk.clocks[min(place, len(chunk.clocks) - 1)])
