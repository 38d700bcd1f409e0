"""A Kafka topic's messages. The position is each partition's next offset.

Partitions are fetched in bursts, so one may be hours of event time ahead of another. They are
merged by time here; otherwise a window would reject the slower one's rows as too old.
"""

from __future__ import annotations

import bisect
import itertools
import logging
import re
import time
from dataclasses import dataclass, field
from typing import Any

import confluent_kafka as kafka
import numpy as np
from confluent_kafka import KafkaError, Message

from benu_core._errors import InputError, StoreError, as_written
from benu_core._formats import Updates, parse_update_lines
from benu_core._store.record import Json, Record
from benu_core._stream.sources.base import Access, Chunk, Reading
from benu_core._stream.sources.topic import MissingTopicError, Topic
from benu_core._stream.timeline import NO_TIME, event_times, horizon

FETCH_MESSAGES = 20_000
"""The most messages to fetch at once. A partition is paused while this many of its own wait."""
REFRESH_SECONDS = 30.0
_POLL_SECONDS = 0.05
_STALL_SECONDS = 1.0
_IN_BATCH = re.compile(r"\Athe batch, message ([0-9]+)")
_UNDECODABLE = (KafkaError._BAD_COMPRESSION, KafkaError._BAD_MSG, KafkaError._NOT_IMPLEMENTED)
"""librdkafka reports such a batch of messages, and then either stalls or reads on past it."""


@dataclass
class _Partition:
    """The messages of one partition that are fetched, but wait for the other partitions."""

    given: int
    """The offset after the last message that has gone into a chunk."""
    fetched: int
    """The offset after the last message that was fetched."""
    end: int
    """The high watermark when the partition was assigned. `--once` stops there."""
    is_caught_up: bool
    is_paused: bool = False
    latest: int = NO_TIME
    messages: list[Any] = field(default_factory=list)
    times: list[int] = field(default_factory=list)
    """For each waiting message, the latest time up to it."""


class KafkaSource:
    """Reads every partition at explicit offsets, and merges their messages by time."""

    def __init__(self, topic: Topic, access: Access) -> None:
        # The key leaves the hosts out, so that any broker of the cluster resumes the position.
        self.name, self.key = topic.url, f"kafka:{topic.name}"
        self._topic, self._access = topic, access
        self._consumer: Any = None
        self._beginning: Json | None = None

    def has_news(self, record: Record | None, position: Json | None) -> bool:
        if position and position["topic"] != self._topic.id:
            return True
        offsets = position["offsets"] if position else {}
        watermarks = self._topic.watermarks().items()
        return any(offsets.get(str(number), low) != high for number, (low, high) in watermarks)

    def seek(self, record: Record | None, position: Json | None, reading: Reading) -> None:
        self._reading, self._announced, self._has_emptied = reading, position, False
        # `--from latest` is resolved once. A second seek would skip what has come meanwhile.
        self._assign(position or self._beginning)
        self._beginning = self._beginning or self._position()

    def read(self) -> Chunk | None:
        follow, heard = self._access.follow, time.monotonic()
        if follow and heard > self._refreshed + REFRESH_SECONDS:
            self._refresh()
        if self._has_emptied:
            # Fetching again would find a few more each time, and so hold up a busy topic's step.
            self._has_emptied = False
            return None
        self._fetch(0)
        while (chunk := self._release()) is None:
            if self._is_caught_up:
                return None
            if self._fetch(_POLL_SECONDS):
                heard = time.monotonic()
            elif follow and time.monotonic() > heard + _STALL_SECONDS:
                return None
            elif time.monotonic() > heard + self._topic.login.timeout:
                raise self._topic.timeout_error()
        self._has_emptied = follow and self._is_caught_up
        return chunk

    def wait(self) -> None:
        self._fetch(_POLL_SECONDS)

    def settle(self, record: Record, committed: Json | None) -> None:
        pass

    def progress(self, position: Json) -> tuple[str, int, str]:
        offsets, behind = position["offsets"], 0
        for number, partition in self._partitions.items():
            _, high = self._consumer.get_watermark_offsets(self._place(number), cached=True)
            end = max(high, partition.end, partition.fetched)
            behind += max(end - offsets.get(str(number), partition.given), 0)
        return " ".join(f"{key}:{offset}" for key, offset in offsets.items()), behind, "messages"

    def close(self) -> None:
        if self._consumer is not None:
            self._consumer.close()
            self._consumer = None
        self._topic.close()

    @property
    def _is_caught_up(self) -> bool:
        return all(partition.is_caught_up for partition in self._partitions.values())

    def _assign(self, position: Json | None) -> None:
        """Start each partition where the position says, if the topic still has that."""
        watermarks = self._topic.watermarks()
        start = self._access.start if position is None else "earliest"
        if position and position["topic"] != self._topic.id:
            self._report_loss("is not the topic that was read before, but another of the same name")
            position = None
        self._id, self._partitions = self._topic.id, {}
        for number, (low, high) in watermarks.items():
            offset = high if start == "latest" else low
            offset = position["offsets"].get(str(number), offset) if position else offset
            if offset < low:
                self._report_loss(
                    f"has lost offsets {offset} to {low - 1} of partition {number}, which aged "
                    "out or were deleted before they were read"
                )
            elif offset > high:
                self._report_loss(
                    f"has lost its end: partition {number} was read to {offset}, past {high}"
                )
            offset = min(max(offset, low), high)
            self._partitions[number] = _Partition(offset, offset, high, offset == high)
        if self._consumer is not None:
            self._consumer.close()
        self._consumer, self._refreshed = self._topic.consumer(), time.monotonic()
        self._consumer.assign([self._place(n, each.given) for n, each in self._partitions.items()])

    def _report_loss(self, what: str) -> None:
        if not self._access.skip_lost:
            raise StoreError(
                f"{self.name} {what}. Load the graph afresh, or go on with what is left: "
                "--skip-lost"
            )
        self._access.pass_over(f"{self.name} {what}. Going on with what is left")

    def _refresh(self) -> None:
        """Notice new partitions, and a topic that was made anew."""
        try:
            self._topic.describe()
        except MissingTopicError:
            raise
        except StoreError as error:
            logging.getLogger("benu").warning("%s. Trying again", error)
        self._refreshed = time.monotonic()
        if self._topic.id != self._id or len(self._topic.partitions) != len(self._partitions):
            self._assign(self._position())

    def _fetch(self, seconds: float) -> bool:
        """Queue the messages that have arrived, and say whether there were any."""
        first = self._consumer.poll(seconds)
        self._topic.check()
        if first is None:
            return False
        messages = [first, *self._consumer.consume(FETCH_MESSAGES, 0)]
        events = [place for place, error in enumerate(map(Message.error, messages)) if error]
        has_heard, start = len(events) < len(messages), 0
        for place in events:
            self._queue(messages[start:place])
            event, error, start = messages[place], messages[place].error(), place + 1
            if error.code() == KafkaError._AUTO_OFFSET_RESET:
                self._topic.describe()
                self._assign(self._position())
                return True
            if error.code() in _UNDECODABLE:
                where = f"offset {event.offset()} of partition {event.partition()}"
                raise StoreError(f"cannot decode {self.name} at {where}: {error.str()}")
            if error.code() == KafkaError._PARTITION_EOF:
                # Transactions leave offsets without messages, so the end may lie past the last.
                self._reach(event.partition(), event.offset(), is_end=True)
                has_heard = True
            else:
                self._topic.check(error)
        self._queue(messages[start:])
        if has_heard:
            self._topic.note_recovery()
        return has_heard

    def _queue(self, messages: list[Any]) -> None:
        for number, group in itertools.groupby(messages, Message.partition):
            own, partition = list(group), self._partitions[number]
            self._reach(number, own[-1].offset() + 1, is_end=False)
            partition.messages += own[
                : bisect.bisect_left(own, partition.fetched, key=Message.offset)
            ]

    def _reach(self, number: int, offset: int, *, is_end: bool) -> None:
        partition = self._partitions[number]
        if self._access.follow:
            # Only a fetch that brings nothing announces the end, and a busy topic has none.
            _, high = self._consumer.get_watermark_offsets(self._place(number), cached=True)
            partition.fetched, partition.is_caught_up = offset, is_end or 0 <= high <= offset
        else:
            partition.is_caught_up |= offset >= partition.end
            partition.fetched = min(offset, partition.end)

    def _release(self) -> Chunk | None:
        """A chunk of the waiting messages that are no later than every lagging partition."""
        partitions, before = self._partitions, self._position()
        for partition in partitions.values():
            self._add_times(partition)
        lagging = [each for each in partitions.values() if not each.is_caught_up]
        bound = min((p.times[-1] if p.times else NO_TIME - 1 for p in lagging), default=2**63)
        messages: list[Any] = []
        times: list[int] = []
        for number, partition in partitions.items():
            count = bisect.bisect_right(partition.times, bound)
            messages += partition.messages[:count]
            times += partition.times[:count]
            del partition.messages[:count], partition.times[:count]
            waiting = partition.messages
            partition.given = waiting[0].offset() if waiting else partition.fetched
            self._throttle(number, partition)
        after = self._position()
        if after == self._announced:
            return None
        self._announced = after
        if len(partitions) > 1:
            messages = [messages[i] for i in np.argsort(times, kind="stable").tolist()]
        return self._chunk(messages, before, after)

    def _add_times(self, partition: _Partition) -> None:
        fresh = partition.messages[len(partition.times) :]
        columns = self._reading.columns or {}
        if not fresh or len(self._partitions) == 1:
            times = [0] * len(fresh)
        elif columns.get("time") == "time" and not self._reading.updates_vertices:
            updates, found = self._parse(fresh), np.full(len(fresh), NO_TIME)
            found[updates.lines - 1] = event_times(updates.rows)
            times = np.where(found > horizon(0), NO_TIME, found).tolist()
        else:
            times = [message.timestamp()[1] for message in fresh]
        running = list(itertools.accumulate(times, max, initial=partition.latest))
        partition.times += running[1:]
        partition.latest = running[-1]

    def _throttle(self, number: int, partition: _Partition) -> None:
        waiting = len(partition.messages)
        if partition.is_paused and waiting == 0:
            partition.is_paused = False
            self._consumer.resume([self._place(number)])
        elif not partition.is_paused and waiting >= FETCH_MESSAGES:
            partition.is_paused = True
            self._consumer.pause([self._place(number)])

    def _chunk(self, messages: list[Any], before: Json, after: Json) -> Chunk:
        numbers = np.fromiter(map(Message.partition, messages), np.int64, len(messages))
        lines = {number: np.flatnonzero(numbers == number) for number in self._partitions}

        def position(line: int) -> Json:
            if line >= len(messages):
                return after
            offsets = dict(before["offsets"])
            for number, places in lines.items():
                if count := places.searchsorted(line):
                    offsets[str(number)] = messages[places[count - 1]].offset() + 1
            return before | {"offsets": offsets}

        def origin(line: int) -> tuple[str, int]:
            return f"{self.name}/{messages[line - 1].partition()}", messages[line - 1].offset()

        return Chunk.of(self._parse(messages), origin=origin, position=position)

    def _parse(self, messages: list[Any]) -> Updates:
        values, reading = list(map(Message.value, messages)), self._reading
        try:
            updates = parse_update_lines(
                values,
                reading.options,
                key_of=lambda n: messages[n - 1].key(),
                **reading.keywords(),
            )
        except InputError as error:

            def placed(found: re.Match[str]) -> str:
                message = messages[int(found[1]) - 1]
                return f"{self.name}, partition {message.partition()}, offset {message.offset()}"

            raise InputError(_IN_BATCH.sub(placed, as_written(error), 1)) from None
        reading.heed(updates)
        return updates

    def _position(self) -> Json:
        offsets = {str(number): each.given for number, each in self._partitions.items()}
        return {"topic": self._id, "offsets": offsets}

    def _place(self, number: int, offset: int = kafka.OFFSET_INVALID) -> Any:
        return kafka.TopicPartition(self._topic.name, number, offset)
