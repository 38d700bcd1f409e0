"""Running on this process's threads. A search is a single share."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from benu_core._collect.collector import Collector, Part, Result
from benu_core._engine.search import Search
from benu_core._engine.settings import Settings
from benu_core._execute.executor import Item, NumberedWork, Outcome
from benu_core._execute.graphs import GraphHandle, StoredGraph
from benu_core._execute.supervision import supervised
from benu_core._formats import InputOptions
from benu_core._graph.clustering import sample_clustering
from benu_core._graph.facts import Clustering, Facts
from benu_core._graph.snapshot import Change, Snapshot
from benu_core._plan.program import Program

if TYPE_CHECKING:
    from benu_core._store.loading import LoadTicket, WrittenPages
    from benu_core._store.store import GraphStore


class LocalExecutor:
    is_remote = False

    def facts(self, graph: GraphHandle, settings: Settings) -> Facts:
        if isinstance(graph, StoredGraph) or graph.is_read:
            return graph.snapshot.facts
        return supervised(lambda _: graph.snapshot.facts, settings, "reading the graph")

    def clustering(self, graph: GraphHandle, settings: Settings) -> Clustering | None:
        return sample_clustering(graph.snapshot)

    def search(
        self,
        graph: GraphHandle,
        program: Program,
        collector: Collector[Part, Result],
        settings: Settings,
    ) -> Outcome[Result]:
        return _search(graph.open(), program, collector, settings)

    def search_all(
        self,
        graph: GraphHandle,
        programs: Sequence[Program],
        collector: Collector[Part, Result],
        settings: Settings,
    ) -> list[Result]:
        return search_in_turn(graph.open(), programs, collector, settings)

    def map(
        self, graph: GraphHandle, work: NumberedWork[Item], count: int, settings: Settings
    ) -> list[Item]:
        return list(work(graph.snapshot, range(count), settings))

    def write_pages(
        self,
        store: GraphStore,
        ticket: LoadTicket,
        source: Any,
        options: InputOptions,
        settings: Settings,
        memory: int | None = None,
    ) -> WrittenPages:
        from benu_core._load.budget import LoadBudget, available_memory
        from benu_core._load.local import write_source

        budget = LoadBudget.for_threads(memory or available_memory() // 2, settings.thread_count)
        write = partial(write_source, store, ticket, source, options, budget)
        return supervised(write, settings, "the load")


def search_in_turn(
    graph: Snapshot | Change,
    programs: Sequence[Program],
    collector: Collector[Part, Result],
    settings: Settings,
) -> list[Result]:
    return [
        _search(graph, program, collector, settings.part(number, 1, len(programs))).result
        for number, program in enumerate(programs)
    ]


def _search(
    graph: Snapshot | Change,
    program: Program,
    collector: Collector[Part, Result],
    settings: Settings,
) -> Outcome[Result]:
    search = Search(program, graph, settings)
    return Outcome(collector.merge(program, iter([collector.collect(search)])), search.statistics)
