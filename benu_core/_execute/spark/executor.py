"""Running on Spark. Tasks share nothing but the graph, so no partial match is shuffled."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from benu_core._collect.collector import Collector, Part, Result
from benu_core._engine.search import SearchStatistics
from benu_core._engine.settings import Settings
from benu_core._execute.executor import Item, NumberedWork, Outcome
from benu_core._execute.graphs import GraphHandle, StoredGraph
from benu_core._execute.local import LocalExecutor
from benu_core._execute.spark.jobs import Jobs
from benu_core._execute.spark.load import SparkTables, cut_into_pieces, write_frames, write_pieces
from benu_core._execute.spark.references import executors_login, reference_to
from benu_core._execute.spark.session import require_spark_4, session_for
from benu_core._execute.spark.shares import (
    Shares,
    collect_all,
    do_numbered_work,
    read_clustering,
    read_facts,
)
from benu_core._formats import InputOptions
from benu_core._graph.clustering import sample_clustering
from benu_core._graph.facts import Clustering, Facts
from benu_core._load.budget import LoadBudget
from benu_core._output.notes import log_notes
from benu_core._plan.program import Program
from benu_core._plan.serial import to_json
from benu_core._store.loading import LoadTicket, WrittenPages
from benu_core._store.store import GraphStore

# A task costs Spark a few tenths of a second, so only long searches get many shares for each slot.
SECONDS_PER_SHARE = 2
MAX_SHARES_PER_SLOT = 12
UNDERESTIMATE_PER_VERTEX = 4
"""An estimate rests on means. Dense spots can multiply the work at each vertex beyond the third."""


class SparkExecutor:
    """Runs each share of a search as one Spark task. It starts Spark only when it must."""

    is_remote = True

    def __init__(self, master: Any, conf: Mapping[str, str]) -> None:
        self._master, self._conf = master, conf

    @property
    def session(self) -> Any:
        return session_for(self._master, self._conf)

    def facts(self, graph: GraphHandle, settings: Settings) -> Facts:
        if isinstance(graph, StoredGraph):
            return graph.snapshot.facts
        task = partial(read_facts, reference_to(graph))
        ((facts, notes),) = Jobs(self.session, settings).map(task, range(1))
        log_notes(notes)
        return facts

    def clustering(self, graph: GraphHandle, settings: Settings) -> Clustering | None:
        if isinstance(graph, StoredGraph):
            return sample_clustering(graph.snapshot)
        task = partial(read_clustering, reference_to(graph))
        (found,) = Jobs(self.session, settings).map(task, range(1))
        return found

    def search(
        self,
        graph: GraphHandle,
        program: Program,
        collector: Collector[Part, Result],
        settings: Settings,
    ) -> Outcome[Result]:
        jobs = Jobs(self.session, settings)
        shares = self.cut(jobs, graph, program)
        count = shares.count
        at_once = jobs.slots if collector.has_large_parts else count
        statistics: list[SearchStatistics] = []

        def parts() -> Iterator[Part]:
            for first in range(0, count, at_once):
                wave = range(first, min(first + at_once, count))
                span = (wave.start / count, wave.stop / count)
                for report in jobs.map(partial(shares.collect, collector), wave, span):
                    statistics.append(report.statistics)
                    yield report.part

        result = collector.merge(program, parts())
        return Outcome(result, partial(SearchStatistics.side_by_side, statistics))

    def search_all(
        self,
        graph: GraphHandle,
        programs: Sequence[Program],
        collector: Collector[Part, Result],
        settings: Settings,
    ) -> list[Result]:
        jobs = Jobs(self.session, settings)
        searches = [self.cut(jobs, graph, program) for program in programs]
        numbers = range(max(shares.count for shares in searches))
        by_task = jobs.map(partial(collect_all, searches, collector), numbers, (0.0, 1.0))
        return [
            collector.merge(program, (report.part for report in reports if report))
            for program, *reports in zip(programs, *by_task, strict=True)
        ]

    def map(
        self, graph: GraphHandle, work: NumberedWork[Item], count: int, settings: Settings
    ) -> list[Item]:
        jobs = Jobs(self.session, settings)
        tasks = min(count, jobs.slots)
        dealt = [range(first, count, tasks) for first in range(tasks)]
        task = partial(do_numbered_work, reference_to(graph), work, dealt, jobs.task_settings)
        items = jobs.map(task, range(tasks), (0.0, 1.0))
        return [items[number % tasks][number // tasks] for number in range(count)]

    def write_pages(
        self,
        store: GraphStore,
        ticket: LoadTicket,
        source: Any,
        options: InputOptions,
        settings: Settings,
        memory: int | None = None,
    ) -> WrittenPages:
        pieces = (
            None if isinstance(source, SparkTables) else cut_into_pieces(source, options, memory)
        )
        if pieces is None and not isinstance(source, SparkTables):
            log_notes(
                ["warning: this input cannot be read in pieces, so it is loaded without Spark"]
            )
            return LocalExecutor().write_pages(store, ticket, source, options, settings, memory)
        require_spark_4(self.session, "a load on Spark")
        store.backend.create(ticket.settings.replication)
        jobs = Jobs(self.session, settings)
        ticket = replace(ticket, login=executors_login(ticket.login))
        budget = LoadBudget.for_tasks(memory, jobs.slots)
        if pieces is None:
            return write_frames(jobs, ticket, source, budget)
        return write_pieces(jobs, ticket, pieces, budget)

    def cut(self, jobs: Jobs, graph: GraphHandle, program: Program) -> Shares:
        """Cut a search into as many shares as it is worth. A step is brief, so it gets few."""
        per_slot = 1
        if not program.is_step:
            margin = UNDERESTIMATE_PER_VERTEX ** min(max(program.pattern.size - 3, 0), 4)
            wanted = margin * program.cost / SECONDS_PER_SHARE / jobs.slots
            if program.goal not in ("list", "compressed"):
                # Each share adds a fixed cost, and shortens the wait for the last one. The sum is
                # least near the root. Listings keep more shares, so that their parts stay small.
                wanted **= 0.5
            per_slot = int(min(max(wanted, 1), MAX_SHARES_PER_SLOT))
        count = jobs.slots * per_slot
        return Shares(to_json(program), reference_to(graph), count, jobs.task_settings)
