"""Warning of the parts of a pattern that fit nothing in the graph."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from functools import lru_cache, partial

from benu_core._checkpoints import checking
from benu_core._engine.deadline import preparation_check
from benu_core._engine.misfits import may_misfit, misfits
from benu_core._engine.settings import Settings
from benu_core._execute.graphs import GraphHandle, InputGraph
from benu_core._graph.facts import Facts
from benu_core._graph.snapshot import Snapshot
from benu_core._operations.context import Context
from benu_core._query.model import Pattern
from benu_core._query.spelling import longest


def warn_before_search(
    context: Context, graph: GraphHandle, pattern: Pattern, facts: Facts
) -> None:
    if not may_misfit(pattern, facts):
        return
    executor, settings = context.executor, context.settings
    if executor.is_remote and isinstance(graph, InputGraph):
        # Only the executors have read the file.
        work = partial(_find_on_executor, pattern)
        (found,) = executor.map(graph, work, 1, Settings(cancel=settings.cancel))
    else:
        with checking(preparation_check(settings)):
            found = misfits(pattern, graph.snapshot, thorough=not executor.is_remote)
    _log(found)


_longest = lru_cache(maxsize=256)(longest)


class StepWarnings:
    """Looks at each pattern of a stream once, and gives no warning twice."""

    def __init__(self) -> None:
        self._looked_at: set[tuple[Pattern, bool]] = set()
        self._given: set[str] = set()

    def warn(self, pattern: Pattern, snapshot: Snapshot) -> None:
        pattern = pattern if pattern.is_fixed else _longest(pattern)
        if not snapshot.facts.edges or not may_misfit(pattern, snapshot.facts):
            return
        # Rows without a time may first arrive in any step, which is worth a second look.
        key = pattern, pattern.within is not None and snapshot.may_lack_times
        if key not in self._looked_at:
            self._looked_at.add(key)
            found = misfits(pattern, snapshot, thorough=False)
            _log(message for message in found if message not in self._given)
            self._given.update(found)


def _find_on_executor(
    pattern: Pattern, snapshot: Snapshot, _numbers: range, _settings: Settings
) -> Iterator[list[str]]:
    yield misfits(pattern, snapshot, thorough=True)


def _log(messages: Iterable[str]) -> None:
    for message in messages:
        logging.getLogger("benu").warning("warning: %s", message)
