"""The exchange on one machine: tasks run on threads, and their parcels wait in a spill."""

from __future__ import annotations

import contextvars
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial

from benu_core._checkpoints import checkpoint
from benu_core._errors import SearchCancelledError
from benu_core._load.budget import LoadBudget
from benu_core._load.costs import InputSize
from benu_core._load.parcels import Inbox, InputBatch, Report, Sending, Span, packed
from benu_core._load.spill import Spill

_INPUT = {True: "input edges", False: "input vertices"}
_BATCHES_PER_TASK = 4
"""A task of the first stage takes several batches, so that the chunks it sends are not tiny."""


class ThreadExchange:
    def __init__(self, budget: LoadBudget, reached: Callable[[float], None]) -> None:
        self._budget, self._reached = budget, reached
        self._spill = Spill(budget.waiting)
        self.size = InputSize()
        """Of all the input that has been added."""

    def add(self, batch: InputBatch) -> None:
        """Keep a batch of the input for `feed`."""
        self.size += InputSize.of(batch)
        part = self.size.bytes // (_BATCHES_PER_TASK * self._budget.batch)
        for chunk in packed(batch.columns):
            self._spill.put(_INPUT[batch.are_edges], part, 0, chunk)

    def clear(self) -> None:
        """Free everything that waits, in memory and on disk."""
        self._spill.empty()
        self.size = InputSize()

    def feed(self, stage: Callable[[InputBatch], Sending[Report]], span: Span) -> list[Report]:
        def read(inbox: Inbox) -> Sending[list[Report]]:
            reports = []
            for are_edges, box in _INPUT.items():
                if columns := inbox.whole(box):
                    reports.append((yield from stage(InputBatch(are_edges, columns))))
            return reports

        by_part = self.run(read, list(_INPUT.values()), span)
        return [report for reports in by_part.values() for report in reports]

    def run(
        self, stage: Callable[[Inbox], Sending[Report]], boxes: Sequence[str], span: Span
    ) -> dict[int, Report]:
        sizes, stopped = self._spill.sizes(boxes), threading.Event()
        done, total = 0, sum(sizes.values())
        pool = ThreadPoolExecutor(self._budget.workers, "benu-load")
        try:
            # The context holds the checkpoints, and the way in which messages name options.
            tasks = {
                pool.submit(contextvars.copy_context().run, self._task, stage, part, stopped): part
                for part in sizes
            }
            for task in as_completed(tasks):
                task.result()
                done += sizes[tasks[task]]
                self._reached(span[0] + (span[1] - span[0]) * done / total)
        finally:
            stopped.set()
            pool.shutdown(cancel_futures=True)
        self._spill.empty(boxes)
        return {part: task.result() for task, part in tasks.items()}

    def relay(
        self, stage: Callable[[Inbox], Sending[None]], boxes: Sequence[str], span: Span
    ) -> None:
        self.run(stage, boxes, span)

    def _task(
        self, stage: Callable[[Inbox], Sending[Report]], part: int, stopped: threading.Event
    ) -> Report:
        sending = stage(Inbox(part, partial(self._spill.take, part)))
        while not stopped.is_set():
            checkpoint()
            try:
                box, receiver, columns = next(sending)
            except StopIteration as end:
                report: Report = end.value
                return report
            for chunk in packed(columns):
                self._spill.put(box, receiver, part, chunk)
            del columns
        raise SearchCancelledError("the load was stopped")
