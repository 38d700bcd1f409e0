"""Operators' fields, which templates may have turned into text, as the core's typed values."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from benu_core._errors import InputError
from benu_core._execute.inputs import is_pipe
from benu_core._formats import InputOptions
from benu_core._operations.context import Context
from benu_core._operations.options import (
    RunOptions,
    listed_in_file,
    memory_bytes,
    parse_patterns,
    replication_factor,
    retention_seconds,
    starting_point,
    whole_number,
)
from benu_core._query.model import Pattern
from benu_core._store.loading import StoreSettings
from benu_core._store.login import CassandraLogin
from benu_core._store.store import GraphStore
from benu_core._stream.batching import Cut
from benu_core._stream.feed import Stream
from benu_core._stream.kafka_login import KafkaLogin
from benu_core._stream.publish import out_location
from benu_core._stream.sinks import Sink
from benu_core._stream.stage import StepRequest
from benu_core._stream.timeline import microseconds

_RUNNING = ("threads", "cache_size", "timeout", "split", "without")
OPTIONS = (
    *_RUNNING,
    *("params", "retention", "replication", "memory", "batch", "from", "skip_lost", "sample"),
)


class TaskFields:
    """What every task has: its store, its connections and its `options`.

    A pipeline gives all its tasks the same options. Each checks them all, so that a mistake shows
    in the first task, and uses those that concern it.
    """

    def __init__(
        self,
        store: str,
        options: object = None,
        *,
        login: CassandraLogin | None = None,
        spark: str | None = None,
        spark_conf: Mapping[str, str] | None = None,
        progress: Callable[[float], None] | None = None,
        cancel: threading.Event | None = None,
    ) -> None:
        given = _read_options({} if options is None else options)
        self.store, self._login = store, login
        self.run = RunOptions(
            **{name: value for name, value in given.items() if name in _RUNNING},
            spark=spark,
            spark_conf=spark_conf or {},
            progress=progress,
            cancel=cancel,
        )
        self.settings = StoreSettings(
            replication_factor(given.get("replication")), retention_seconds(given.get("retention"))
        )
        self.memory = memory_bytes(given.get("memory"))
        self.params = given.get("params")
        self.batch = whole_number("batch", given.get("batch"), 1)
        self.start = starting_point(given.get("from"))
        self.skip_lost = flag("skip_lost", given.get("skip_lost"))
        self.sample = flag("sample", given.get("sample", True))

    @contextlib.contextmanager
    def context(
        self,
        *,
        embeddings: object = False,
        input_options: object = None,
        kafka_login: KafkaLogin | None = None,
    ) -> Iterator[Context]:
        if not isinstance(input_options, Mapping | None):
            raise InputError(f"input_options maps names to values, and cannot be {input_options!r}")
        run = replace(self.run, embeddings=flag("embeddings", embeddings))
        reading = InputOptions.from_dict(input_options or {})
        with GraphStore(self.store, cache_size=run.cache_size, login=self._login) as store:
            yield Context(store, run, reading, kafka_login)


@dataclass(frozen=True)
class StreamFields:
    """What a run asks of a stream, as its user wrote it."""

    source: str
    id: str
    patterns: Any = ()
    window: Any = None
    out: Any = None
    input_options: Any = None
    induced: Any = False
    embeddings: Any = False
    login: KafkaLogin | None = None
    vertex_updates: str | None = None
    new_columns: Any = None
    backfill: Any = False
    sink: Sink | None = None

    @contextlib.contextmanager
    def read(self, task: TaskFields) -> Iterator[tuple[Context, Stream, StepRequest]]:
        for source in filter(None, (self.source, self.vertex_updates)):
            if is_pipe(source):
                raise InputError(f"a scheduled run cannot resume a pipe, such as {source}")
        stream = Stream(
            self.source,
            Cut(rows=task.batch),
            window=microseconds("window", None if self.window == "" else self.window) or 0,
            start=task.start,
            skip_lost=task.skip_lost,
            replication=task.settings.replication,
            vertex_updates=self.vertex_updates,
        )
        request = StepRequest(
            read_patterns(self.patterns, self.induced, task.params),
            flag("embeddings", self.embeddings),
            out_location(self.out or None),
            self.id,
            task.settings.retention,
            new_columns=self.new_columns or "error",
            backfill=flag("backfill", self.backfill),
            sink=self.sink,
        )
        with task.context(input_options=self.input_options, kafka_login=self.login) as context:
            yield context, stream, request


def flag(name: str, value: object) -> bool:
    """A template gives a truth value as text."""
    if str(value).lower() not in ("true", "false", "none"):
        raise InputError(f"{name} is true or false, not {value!r}")
    return str(value).lower() == "true"


def read_patterns(sources: object, induced: object, params: object) -> list[Pattern]:
    """A parameter's value `{"file": LOCATION}` is the list in that file's first column."""
    if isinstance(params, Mapping):
        params = {
            name: listed_in_file(name, str(value["file"]))
            if isinstance(value, Mapping) and set(value) == {"file"}
            else value
            for name, value in params.items()
        }
    return parse_patterns(_without_blanks(sources), flag("induced", induced), params)


def _without_blanks(lines: object) -> Any:
    """Airflow's form makes an item of every line, an empty last one too."""
    if not isinstance(lines, list | tuple):
        return () if lines is None else lines
    return [line for line in lines if not isinstance(line, str) or line.strip()]


def _read_options(options: object) -> dict[str, Any]:
    if not isinstance(options, Mapping):
        raise InputError(f"options maps names to values, and cannot be {options!r}")
    given = {str(name).replace("-", "_"): value for name, value in options.items()}
    if unknown := [name for name in given if name not in OPTIONS]:
        raise InputError(f"unknown option {unknown[0]!r}. There are: {', '.join(OPTIONS)}")
    return {name: value for name, value in given.items() if value is not None}
