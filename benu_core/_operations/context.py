"""What every operation is given besides its own arguments."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING

from benu_core._errors import InputError, SearchCancelledError
from benu_core._execute.graphs import GraphHandle, InputGraph, StoredGraph
from benu_core._execute.inputs import Attributes, GraphInput
from benu_core._formats import InputOptions
from benu_core._graph.facts import Clustering, Facts
from benu_core._operations.options import RunOptions
from benu_core._store.input_options import refuse_reading_of_graph

if TYPE_CHECKING:
    from benu_core._engine.settings import Settings
    from benu_core._execute.executor import Executor
    from benu_core._store.store import GraphStore
    from benu_core._stream.kafka_login import KafkaLogin


@dataclass(frozen=True)
class Context:
    """Which graph to work on, how to reach and read things, and where and how to run."""

    subject: GraphStore | GraphInput
    """A store carries its Cassandra login and its cache's size."""
    options: RunOptions = field(default_factory=RunOptions)
    """Limits, progress, cancelling and Spark."""
    reading: InputOptions = field(default_factory=InputOptions)
    """How to read the graph's file, a load's source or a step's updates."""
    kafka_login: KafkaLogin | None = None
    may_step: bool = False
    """Whether `reading` was given for a store's later steps too, and not just for this request."""

    @property
    def store(self) -> GraphStore:
        assert not isinstance(self.subject, GraphInput)
        return self.subject

    @cached_property
    def settings(self) -> Settings:
        return self.options.settings()

    @cached_property
    def executor(self) -> Executor:
        """This is the one place that chooses between this process and Spark."""
        if self.options.spark is None:
            from benu_core._execute.local import LocalExecutor

            return LocalExecutor()
        from benu_core._execute.spark.executor import SparkExecutor

        return SparkExecutor(self.options.spark, self.options.spark_conf)

    def graph(self, directed: bool = False, attributes: Attributes = None) -> GraphHandle:
        """A store's newest step, or a file to be read with at least this much."""
        if isinstance(self.subject, GraphInput):
            if self.reading.key is not None:
                raise InputError("--key is set when a store is made: give it to `load` or `watch`")
            reading = replace(self.reading, directed=directed or self.reading.directed)
            return InputGraph(self.subject, reading, attributes)
        record = self.subject.record()
        graph = StoredGraph(self.subject, record.state)
        if any(value is not None and value is not False for value in vars(self.reading).values()):
            store, facts = str(self.subject.location), graph.snapshot.facts
            refuse_reading_of_graph(
                self.reading, record.options, facts, store, may_step=self.may_step
            )
        return graph

    def read_here(self, directed: bool = False, attributes: Attributes = None) -> Facts:
        """The graph's facts, for the requests that search nothing and so never start Spark."""
        return self.here().executor.facts(self.graph(directed, attributes), self.settings)

    def here(self) -> Context:
        """The same, but without Spark."""
        return replace(self, options=replace(self.options, spark=None, spark_conf={}))

    def sampler(self, graph: GraphHandle) -> Callable[[], Clustering | None]:
        """It samples the graph when the planner first asks, and only once."""
        return cache(lambda: self.executor.clustering(graph, self.settings))

    @property
    def is_cancelled(self) -> bool:
        return self.options.cancel is not None and self.options.cancel.is_set()

    def stop_if_cancelled(self) -> None:
        """Searches watch for this themselves. Call it before a commit, which cannot be undone."""
        if self.is_cancelled:
            raise SearchCancelledError("the task was cancelled")
