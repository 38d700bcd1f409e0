"""Grouping tasks into kernel calls of about equal cost. Section 6.3, "Task Splitting".

A task is the search from one start vertex. A hub's task is split into subtasks, each of which takes
a part of the second vertex's candidates.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from benu_core._engine.passes import Pass
from benu_core._graph.snapshot import Vertices

_GROUP_SECONDS = 0.002
_GROUPS_PER_WORKER = 8
_MAX_GROUPS = 4_096
_ENOUGH_PIECES = 256
"""Hundreds of workers are shares that queue for a cluster's cores, which evens them out too."""
_MAX_STARTS = 1 << 20
_HUB_POWER = 3
"""A task costs between its start's degree and about this power of it."""


@dataclass(frozen=True)
class TaskGroup:
    """The tasks of one pass that a single call of its kernel runs."""

    run: Pass
    places: slice
    """Which of the pass's start vertices these are."""
    seconds: float
    """The estimated time, by which progress is reported."""
    part: int = 0
    parts: int = 1
    """With several parts, the group holds only subtask number `part` of each of its tasks."""

    def starts(self) -> Vertices:
        places = self.places
        if self.run.starts is None:
            return np.arange(places.start, places.stop, places.step, dtype=np.uint32)
        return np.ascontiguousarray(self.run.starts[places])


def group_count(seconds: float, workers: int) -> int:
    """How many groups keep these workers evenly busy, and report progress often enough."""
    wanted = int(seconds / _GROUP_SECONDS)
    return min(
        max(wanted, _GROUPS_PER_WORKER * workers if workers > 1 else 1), _MAX_GROUPS + workers
    )


def group_tasks(
    run: Pass, wanted: int, workers: int, split: int | None, *, splits: bool
) -> list[TaskGroup]:
    """About `wanted` groups, the dearest first. Every machine gets the same ones.

    If `splits`, a hub's task becomes subtasks: of `split` candidates each, or else by its cost.
    """
    histogram = run.histogram
    if not histogram:
        return []
    if wanted == 1 and split is None and (total := sum(n for _, n in histogram)) <= _MAX_STARTS:
        return [TaskGroup(run, slice(0, total), run.seconds)]
    # Each step of the histogram gets a share of the cost, and groups end at equal shares.
    degrees, counts = np.array(histogram, np.float64).T
    firsts = np.append(0, np.cumsum(counts))
    hub_share = _shares(degrees**_HUB_POWER, counts)
    cost = np.append(0, np.cumsum((hub_share + _shares(degrees, counts)) * counts)) / 2
    if not splits:
        parts = np.ones_like(degrees)
    elif split is not None:
        parts = np.ceil(degrees / split)
    else:
        # Each part repeats the work done before the second vertex, so split no more than needed.
        most = 2 * workers if workers > 1 else 1
        pieces = min(_GROUPS_PER_WORKER * workers, max(_ENOUGH_PIECES, 2 * workers))
        parts = np.minimum(np.ceil(hub_share * pieces), most)
    total = int(firsts[-1])
    cuts = {
        *np.interp(np.linspace(0, 1, wanted + 1)[1:-1], cost, firsts).astype(int).tolist(),
        *firsts[1:-1][parts[1:] != parts[:-1]].astype(int).tolist(),
        *range(0, total, _MAX_STARTS),
        total,
    }
    bounds = sorted(cuts)
    subtasks = np.maximum(parts[np.searchsorted(firsts, bounds[:-1], "right") - 1], 1).astype(int)
    seconds = run.seconds / int(subtasks.sum())
    return [
        TaskGroup(run, slice(first, stop), seconds, part, count)
        for (first, stop), count in zip(itertools.pairwise(bounds), subtasks.tolist(), strict=True)
        for part in range(count)
    ]


def _shares(weights: NDArray[np.float64], counts: NDArray[np.float64]) -> NDArray[np.float64]:
    shares: NDArray[np.float64] = weights / (weights @ counts)
    return shares
