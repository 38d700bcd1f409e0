"""watch: steps through a file, a folder of drops or a Kafka topic."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Generator
from typing import Any, Literal, Unpack, overload

from benu_core._api.keywords import WatchKeywords, spelt_out
from benu_core._api.results import StepResult, step_results
from benu_core._errors import InputError
from benu_core._formats import InputOptions
from benu_core._operations import watch as operation
from benu_core._operations.context import Context
from benu_core._operations.options import (
    RunOptions,
    parse_patterns,
    replication_factor,
    retention_seconds,
    split_options,
    starting_point,
    whole_number,
)
from benu_core._output.writing import Out
from benu_core._store.login import CassandraLogin
from benu_core._store.store import GraphStore
from benu_core._stream.batching import Cut
from benu_core._stream.feed import Stream
from benu_core._stream.kafka_login import KafkaLogin
from benu_core._stream.publish import out_location
from benu_core._stream.sinks import sink_of
from benu_core._stream.stage import StepRequest
from benu_core._stream.timeline import microseconds


@overload
def watch(
    store: str | os.PathLike[str],
    source: str | os.PathLike[str],
    /,
    patterns: Any = (),
    *,
    once: Literal[True],
    **options: Unpack[WatchKeywords],
) -> list[StepResult]: ...
@overload
def watch(
    store: str | os.PathLike[str],
    source: str | os.PathLike[str],
    /,
    patterns: Any = (),
    *,
    once: Literal[False] = False,
    **options: Unpack[WatchKeywords],
) -> Generator[StepResult, None, None]: ...
@overload
def watch(
    store: str | os.PathLike[str],
    source: str | os.PathLike[str],
    /,
    patterns: Any = (),
    *,
    once: bool,
    **options: Unpack[WatchKeywords],
) -> Any: ...
@spelt_out(WatchKeywords)
def watch(
    store: str | os.PathLike[str],
    source: str | os.PathLike[str],
    /,
    patterns: Any = (),
    *,
    once: bool = False,
    **options: Any,
) -> Any:
    """Step a store through a file, a folder of drops or `kafka://HOST:PORT/TOPIC`.

    It resumes where the store's last step left the source, and makes the store if it is missing.
    With `once=True` it stops at the source's end and gives a list of `StepResult`, one for each
    step and pattern. Otherwise it gives an iterator of them, which commits steps as it is read
    and waits for more until it is closed or the `cancel` event is set.

    `batch` is rows a step, and `every` a duration such as "1h". `window` keeps only that much
    event time. `from_` is "earliest" or "latest". `vertex_updates` is a second source, of
    vertices' attributes. `out`, `sink`, `backfill` and the other keywords are the command line's.
    """
    found = results(store, source, patterns, once=once, **options)
    return list(found) if once else found


def results(
    store: Any,
    source: str | os.PathLike[str],
    patterns: Any,
    /,
    *,
    once: bool = False,
    batch: int | None = None,
    every: Any = None,
    window: Any = None,
    from_: str | None = None,
    skip_lost: bool = False,
    out: Out = None,
    retention: str | float | None = None,
    replication: int | None = None,
    vertex_updates: str | os.PathLike[str] | None = None,
    new_columns: str | None = None,
    backfill: bool = False,
    sink: str | None = None,
    emit: str | None = None,
    cassandra_login: CassandraLogin | None = None,
    kafka_login: KafkaLogin | None = None,
    **options: Any,
) -> Generator[StepResult, None, None]:
    """Options are checked now. The store and the source are opened at the first result."""
    start = options.pop("from", from_)
    reading, running = split_options(options)
    run, how = RunOptions(**running), InputOptions(**reading)
    if batch is not None and every is not None:
        raise InputError("steps are cut by --batch or by --every, not by both")
    cut = Cut(
        whole_number("batch", batch, 1),
        microseconds("every", every),
        at_drops=batch is None and every is None,
    )
    stream = Stream(
        source,
        cut,
        window=microseconds("window", window) or 0,
        follow=not once,
        start=starting_point(start),
        skip_lost=skip_lost,
        replication=replication_factor(replication),
        vertex_updates=vertex_updates,
    )
    request = StepRequest(
        parse_patterns(patterns, run.induced, run.params),
        run.embeddings,
        out_location(out),
        retention=retention_seconds(retention),
        new_columns=new_columns or "error",
        backfill=backfill,
        sink=sink_of(sink, emit),
    )
    graph = GraphStore(store, cache_size=run.cache_size, login=cassandra_login)
    context = Context(graph, run, how, kafka_login)

    def steps() -> Generator[StepResult, None, None]:
        with contextlib.closing(operation.watch(context, stream, request)) as entries:
            for entry in entries:
                yield from step_results(entry)

    return steps()
