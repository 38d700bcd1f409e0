"""The plug-in point for a place to run."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

from benu_core._collect.collector import Collector, Part, Result
from benu_core._engine.search import SearchStatistics
from benu_core._engine.settings import Settings
from benu_core._execute.graphs import GraphHandle
from benu_core._formats import InputOptions
from benu_core._graph.facts import Clustering, Facts
from benu_core._graph.snapshot import Snapshot
from benu_core._plan.program import Program

if TYPE_CHECKING:
    from benu_core._store.loading import LoadTicket, WrittenPages
    from benu_core._store.store import GraphStore

Item = TypeVar("Item")
NumberedWork = Callable[[Snapshot, range, Settings], Iterable[Item]]
"""Gives one item for each number in the range. It must be picklable."""


@dataclass(frozen=True)
class Outcome(Generic[Result]):
    result: Result
    statistics: Callable[[], SearchStatistics]
    """A result may be a stream, so call this once it has been read."""


class Executor(Protocol):
    """Runs work on a graph, within the limits of its settings. It knows no kind of result."""

    @property
    def is_remote(self) -> bool:
        """Whether shares run in other processes, which may fail and be tried again."""

    def facts(self, graph: GraphHandle, settings: Settings) -> Facts:
        """What the planner needs to know. A file is read for this where it will be searched."""

    def clustering(self, graph: GraphHandle, settings: Settings) -> Clustering | None:
        """What a sample of the graph shows. A file is sampled where it has been read."""

    def search(
        self,
        graph: GraphHandle,
        program: Program,
        collector: Collector[Part, Result],
        settings: Settings,
    ) -> Outcome[Result]: ...

    def search_all(
        self,
        graph: GraphHandle,
        programs: Sequence[Program],
        collector: Collector[Part, Result],
        settings: Settings,
    ) -> list[Result]:
        """Many short searches, for the cost of starting one."""

    def map(
        self, graph: GraphHandle, work: NumberedWork[Item], count: int, settings: Settings
    ) -> list[Item]:
        """The items for the numbers from 0 to `count`, each made whole in one process."""

    def write_pages(
        self,
        store: GraphStore,
        ticket: LoadTicket,
        source: Any,
        options: InputOptions,
        settings: Settings,
        memory: int | None = None,
    ) -> WrittenPages:
        """The bulk of a load: read the source, and write its pages for the caller to commit.

        `memory` is the most bytes that each of its processes may hold.
        """
