"""Stores: graphs that are loaded once, read on demand and changed in steps."""

from __future__ import annotations

import dataclasses
import os
import threading
from collections.abc import Generator, Mapping
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

from benu_core._api.graph import Graph
from benu_core._api.keywords import OpenKeywords, RunKeywords, WatchKeywords, spelt_out
from benu_core._api.results import StepResult, step_results
from benu_core._formats import InputOptions
from benu_core._operations.context import Context
from benu_core._operations.options import (
    RunOptions,
    memory_bytes,
    parse_patterns,
    replication_factor,
    retention_seconds,
    split_options,
)
from benu_core._output.writing import Out, write_rows
from benu_core._store.location import parse_location
from benu_core._store.store import GraphStore

if TYPE_CHECKING:
    import pyarrow as pa

    from benu_core._operations.step import PlanCache


class Store(Graph):
    """A graph in `PATH.benu` or in Cassandra. Make one with `benu.load` or `benu.open`.

    Each query reads the step that was the newest when it began.
    """

    @spelt_out(OpenKeywords)
    def __init__(self, location: str | os.PathLike[str], /, **options: Any) -> None:
        self._login = options.pop("_login", None)  # For Airflow, whose logins are connections.
        self._may_step = options.pop("_may_step", True)
        super().__init__(location, **options)
        self._location = parse_location(location)
        self._stores: dict[int | None, GraphStore] = {}
        self._plans: PlanCache | None = None
        self._stepping = threading.Lock()
        self._context({}).store.record()

    @spelt_out(OpenKeywords)
    def step(
        self,
        updates: Any,
        patterns: Any = (),
        *,
        id: str | None = None,
        out: Out = None,
        retention: str | float | None = None,
        vertex_updates: Any = None,
        new_columns: Literal["error", "add", "ignore"] | None = None,
        backfill: bool = False,
        sink: str | None = None,
        emit: Literal["all", "appeared"] | None = None,
        **options: Unpack[OpenKeywords],
    ) -> list[StepResult]:
        """Apply one batch of updates, wholly or not at all, and give each pattern's changes.

        `updates` is a file, a table or a list of tuples such as `("+", 1, 2)`. Giving an earlier
        step's `id` with the same input repeats its answer and changes nothing. With `out`, the
        matches go to `OUT/step=N/pattern=NAME/`. Without patterns there is one result, for none.

        `vertex_updates` is a file, a table or a list of dicts, each an id and its new attributes.
        `backfill` reports the present matches of a new or edited pattern. `sink` is the URL to
        which the rows in `out` are sent.
        """
        from benu_core._operations.deliver import delivering
        from benu_core._operations.step import PlanCache, step
        from benu_core._stream.messages import UpdateBatch
        from benu_core._stream.publish import out_location
        from benu_core._stream.sinks import sink_of
        from benu_core._stream.stage import StepRequest

        reading, running = split_options(options)
        context = dataclasses.replace(
            self._context(running), reading=InputOptions(**self._reading | reading)
        )
        request = StepRequest(
            parse_patterns(patterns, context.options.induced, context.options.params),
            context.options.embeddings,
            out_location(out),
            id,
            retention_seconds(retention),
            new_columns or "error",
            backfill,
            sink_of(sink, emit),
        )
        batch = UpdateBatch(updates, vertex_updates=vertex_updates)
        with self._stepping, delivering(context, request) as delivery:
            self._plans = self._plans or PlanCache()
            entry = step(context, batch, request, self._plans)
            if delivery:
                delivery.advance(entry)
                delivery.finish(context.options.cancel)
        return step_results(entry)

    @overload
    def watch(
        self,
        source: str | os.PathLike[str],
        /,
        patterns: Any = (),
        *,
        once: Literal[True],
        **options: Unpack[WatchKeywords],
    ) -> list[StepResult]: ...
    @overload
    def watch(
        self,
        source: str | os.PathLike[str],
        /,
        patterns: Any = (),
        *,
        once: Literal[False] = False,
        **options: Unpack[WatchKeywords],
    ) -> Generator[StepResult, None, None]: ...
    @overload
    def watch(
        self,
        source: str | os.PathLike[str],
        /,
        patterns: Any = (),
        *,
        once: bool,
        **options: Unpack[WatchKeywords],
    ) -> Any: ...
    @spelt_out(WatchKeywords)
    def watch(
        self,
        source: str | os.PathLike[str],
        /,
        patterns: Any = (),
        *,
        once: bool = False,
        **options: Any,
    ) -> Any:
        """Step through a file, a folder of drops or a Kafka topic, as `benu.watch` does."""
        from benu_core._api.watch import watch

        given = {name: value for name, value in options.items() if value is not None}
        defaults = {"cassandra_login": self._login, **self._reading, **self._running}
        return watch(str(self._location), source, patterns, once=once, **defaults | given)

    @overload
    def export(
        self, out: None = None, *, escape_formulas: bool = False, **options: Unpack[RunKeywords]
    ) -> pa.RecordBatchReader: ...
    @overload
    def export(
        self,
        out: str | os.PathLike[str],
        *,
        escape_formulas: bool = False,
        **options: Unpack[RunKeywords],
    ) -> int: ...
    @spelt_out(RunKeywords)
    def export(self, out: Out = None, *, escape_formulas: bool = False, **options: Any) -> Any:
        """The current edges as a `pyarrow.RecordBatchReader`, or with `out` the number written."""
        from benu_core._operations.export import export

        self._check_out(out)
        reader = export(self._context(options))
        return reader if out is None else write_rows(reader, out, escape_formulas=escape_formulas)

    def close(self) -> None:
        super().close()
        for store in self._stores.values():
            store.close()

    def _context(self, overrides: Mapping[str, Any]) -> Context:
        options = self._options(overrides)
        size = options.cache_size
        if size not in self._stores:
            self._stores[size] = GraphStore(self._location, cache_size=size, login=self._login)
        return Context(self._stores[size], options, self._input_options, may_step=self._may_step)


@spelt_out(OpenKeywords)
def load(
    source: Any,
    store: str | os.PathLike[str],
    /,
    *,
    replace: bool = False,
    replication: int | None = None,
    retention: str | float | None = None,
    memory: int | str | None = None,
    **options: Unpack[OpenKeywords],
) -> Store:
    """Load anything that `benu.open` reads into `PATH.benu` or `cassandra://HOST/KEYSPACE/NAME`.

    An existing graph is overwritten only with `replace=True`, and stays whole until the new one
    is. `replication` is for a keyspace that has yet to be made. `retention` says how long pages
    that a step replaces stay readable. The store remembers the input options. `memory`, such as
    "4GB", is the most that the load holds, by default half of what is available. The rest spills
    to `TMPDIR`.
    """
    from benu_core._operations import load as operation
    from benu_core._store.loading import StoreSettings

    reading, running = split_options(options)
    settings = StoreSettings(replication_factor(replication), retention_seconds(retention))
    most = memory_bytes(memory)
    with GraphStore(store) as target:
        context = Context(target, RunOptions(**running), InputOptions(**reading))
        operation.load(context, source, replace=replace, settings=settings, memory=most)
    return Store(store, **running)
