"""Which kernels a program runs on a snapshot or a step, and from which vertices."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from benu_core._arrays import NOTHING, take
from benu_core._checkpoints import checking
from benu_core._engine.deadline import preparation_check
from benu_core._engine.reading import (
    EXPIRED,
    GAINED,
    LOST,
    UNALTERED,
    Edges,
    Reader,
    Side,
    Source,
    source_of,
)
from benu_core._engine.settings import Settings
from benu_core._graph.facts import Histogram, histogram_of
from benu_core._graph.snapshot import Change, Vertices
from benu_core._kernel.abi import Spec
from benu_core._kernel.compiled import Kernel, kernel_for
from benu_core._ordered import distinct, sort_order
from benu_core._plan.cost.estimation import PLAN_OVERHEAD
from benu_core._plan.instructions.instruction_set import FollowPath, ForeachRow, GetAdj, InSetTest
from benu_core._plan.logical.views import Value, View
from benu_core._plan.pins import pinned_ids, start_values
from benu_core._plan.program import Plan, Program

if TYPE_CHECKING:
    from benu_core._engine.sweeps.schedule import Schedule

_MAX_HASH_SLOTS = 1 << 24
_HASH_SLOT_BYTES = 64
"""Under a cache budget, a plan may take one memo slot for this many spare bytes."""


@dataclass(eq=False)
class Pass:
    """One plan, to be run once from each of some start vertices.

    A search has a pass for each plan. A step has two: one for the matches that appeared, and one
    for those that disappeared.
    """

    plan: Plan
    side: Side
    gained: int
    """Multiplies what the plan counts, to give its part of the matches that exist or appeared."""
    lost: int
    """Likewise, for the matches that disappeared."""
    histogram: Histogram
    """The degrees of the start vertices, in their order."""
    seconds: float
    """The estimated time on one thread."""
    starts: Vertices | None = None
    """None stands for all vertices."""
    ends: Vertices | None = None
    """In a step: the ends of the changed edges, whose lists are sure to be read."""
    pinned_ends: Vertices | None = None
    """For a path that looks back from its ends: those."""
    kernel: Kernel = field(init=False)
    hash_slots: int = field(init=False)
    """The size of each memo table. Like the kernel, it is set once the pass is chosen to run."""
    shared_areas: dict[str, NDArray[np.int64]] = field(default_factory=dict)
    """The memo tables, which all threads share."""
    given_areas: dict[str, NDArray[Any]] = field(default_factory=dict)
    """Areas that come filled: the data of a general kernel. All threads share them too."""
    schedule: Schedule | None = None
    """How the pass is swept, if the graph exceeds the cache and the plan allows that."""

    @property
    def streams_starts(self) -> bool:
        """Whether its sweep runs every task once for each of some ranges of vertices."""
        return self.schedule is not None and self.schedule.kind != "neighbourhoods"

    @property
    def is_selective(self) -> bool:
        """Whether a label or condition turns most start vertices away."""
        return any(isinstance(step, InSetTest) and step.target is None for step in self.plan.body)

    @property
    def is_incremental(self) -> bool:
        return self.ends is not None

    @cached_property
    def sources(self) -> list[Source]:
        """What fills each of the kernel's address tables."""
        return [source_of(view, self.side) for view in self.kernel.spec.tables]


class Anchors(NamedTuple):
    """Where an anchored program starts, and on which of a step's snapshots."""

    vertices: Vertices | None
    """Sorted. None stands for all."""
    before: bool = True
    after: bool = True


class Passes:
    """Chooses and compiles the passes of one search."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._program = reader.program
        self._starts_left: Vertices | None = None
        self._facts = reader.snapshot.facts
        self.compile_seconds = 0.0
        self.anchors = Anchors(None)

    def hand_over(self, program: Program, starts: Vertices | None) -> None:
        """Run this program in place of the reader's, and from these start vertices only."""
        self._program, self._starts_left = program, starts

    def compiled(
        self, settings: Settings, user_ids: bool = False, *, may_sweep: bool = False
    ) -> list[Pass]:
        """The passes, ready to run. With `user_ids`, kernels report the users' integer ids.

        A sweep reads the whole graph before its first match, and may run each task in pieces.
        """
        spare = self._reader.snapshot.spare_bytes
        most = _MAX_HASH_SLOTS if spare is None else min(_MAX_HASH_SLOTS, spare // _HASH_SLOT_BYTES)
        slots = 1 << min(2 * self._facts.edges, most).bit_length()
        passes = self._choose()
        with checking(preparation_check(settings)):
            for run in passes:
                is_whole = run.starts is None and not self._program.is_step
                sweeps = may_sweep and is_whole and spare is not None and not run.is_selective
                run.kernel, run.hash_slots = self._compile(run, user_ids, sweeps), slots
        return passes

    def _compile(self, run: Pass, user_ids: bool, sweeps: bool) -> Kernel:
        started = time.perf_counter()
        vertices, degrees = self._facts.vertices, self._facts.degrees
        # The histogram is exact only until the first step.
        degree = degrees[0][0] if degrees and not self._facts.step else None
        plan, seconds = run.plan, run.seconds
        if run.is_incremental:
            # Tuning pays over all of a stream's steps.
            seconds = plan.remembered["seconds"] = plan.remembered.get("seconds", 0) + seconds
        spec = Spec.of(self._program, plan, vertices, seconds, user_ids=user_ids, degree=degree)
        if sweeps:
            from benu_core._engine.sweeps.schedule import schedule_of

            run.schedule = schedule_of(spec)
        kernel: Kernel | None = plan.remembered.get("kernel") if run.is_incremental else None
        # Comparing is quick where the plan is the same object, but finding a kernel hashes it.
        if kernel is None or kernel.spec != spec:
            kernel = kernel_for(run.schedule.spec if run.schedule else spec)
            plan.remembered["kernel"] = kernel
        self.compile_seconds += time.perf_counter() - started
        return kernel

    def _choose(self) -> list[Pass]:
        """A step runs its incremental plans, unless counting whole snapshots looks cheaper."""
        program = self._program
        if not program.is_step:
            return list(self._whole(program.plans, GAINED, 1, 0))
        if program.is_anchored:
            return list(self._anchored())
        assert self._reader.change is not None
        in_order = not self._reader.change.deletes and any(p.has_earlier for p in program.plans)
        sides = EXPIRED if in_order else LOST, GAINED
        incremental = [run for side in sides for run in self._incremental(side)]
        gains = any(run.gained for run in incremental)
        losses = any(run.lost for run in incremental)
        counts = 1 + gains + losses
        anew = counts * sum(map(self._seconds, program.recount))
        if not program.recount or anew >= sum(run.seconds for run in incremental):
            return incremental
        if program.vertex_values and len(self._reader.change.updated):
            return incremental  # The matches on unaltered edges are not the same on both sides.
        # What appeared is what is there now, less what never changed. Likewise what disappeared.
        passes: list[Pass] = []
        if gains:
            passes += self._whole(program.recount, GAINED, 1, 0)
        if losses:
            passes += self._whole(program.recount, LOST, 0, 1)
        return [*passes, *self._whole(program.recount, UNALTERED, -int(gains), -int(losses))]

    def _whole(self, plans: tuple[Plan, ...], side: Side, gained: int, lost: int) -> Iterator[Pass]:
        """Passes that start from every vertex, or from those that a plan pins."""
        histogram, values = histogram_of(self._facts), self._program.vertex_values
        for plan in plans:
            weights = gained * plan.coefficient, lost * plan.coefficient
            run = Pass(plan, side, *weights, histogram, self._seconds(plan))
            if plan.is_pinned:
                run.starts = self._pinned(start_values(plan.body, values))
            elif self._starts_left is not None:
                run.starts = self._starts_left
            if run.starts is not None:
                run.histogram = among(histogram, run.starts)
            last = plan.body[-1]
            if isinstance(last, FollowPath) and last.looks_back and not last.is_closed:
                run.pinned_ends = self._pinned([values[index] for index in sorted(last.end)])
            yield run

    def _anchored(self) -> Iterator[Pass]:
        vertices, before, after = self.anchors
        for side in [LOST] * before + [GAINED] * after:
            for run in self._whole(self._program.plans, side, side is GAINED, side is LOST):
                if vertices is not None:
                    whole, run.histogram = run.histogram, among(run.histogram, vertices)
                    run.starts = run.ends = vertices
                    run.seconds *= _arcs(run.histogram) / _arcs(whole)
                yield run

    def _pinned(self, values: list[Value]) -> Vertices:
        ids = pinned_ids(values, self._facts.id_kind)
        assert ids is not None
        numbers = self._reader.snapshot.numbers(take(ids, sort_order(ids))) if len(ids) else NOTHING
        return distinct(numbers[numbers >= 0].astype(np.uint32))

    def _seconds(self, plan: Plan) -> float:
        """The plan's estimate, scaled for a stream whose graph has grown since it was planned."""
        growth = self._facts.edges / self._program.edges if self._program.is_step else 1
        overhead = PLAN_OVERHEAD if growth < 1 else 0
        return (plan.nanoseconds * growth + overhead) / 1e9

    def _incremental(self, side: Side) -> Iterator[Pass]:
        """Passes that start only from the changed edges. Section 5.2, "Framework Overview"."""
        change = self._reader.change
        assert change is not None
        for plan in self._program.plans:
            view, edges = source_of(_changed_view(plan), side)
            assert view is not None
            if not (change.gains if edges == "added" else change.losses):
                continue
            if _is_out_of_order(plan, side, change):
                continue
            if (key := ("starts", view, edges)) not in change.shared:
                change.shared[key] = self._starts(view, edges)
            starts, histogram, ends = change.shared[key]
            if len(starts):
                weights = (plan.coefficient, 0) if side is GAINED else (0, plan.coefficient)
                arcs = self._program.edges * (2 if view.direction == "any" else 1)
                changed = _arcs(histogram) / arcs
                yield Pass(
                    plan, side, *weights, histogram, plan.nanoseconds / 1e9 * changed, starts, ends
                )

    def _starts(self, view: View, edges: Edges) -> tuple[Vertices, Histogram, Vertices]:
        """The changed edges' sources by falling degree, those degrees, and all ends in order."""
        sources, degrees = self._reader.changed_vertices(view, edges)
        ends = sources
        if view.direction != "any" and not view.needs_rows:
            ends = distinct(
                np.append(ends, self._reader.changed_vertices(view.reversed(), edges)[0])
            )
        counts = np.bincount(degrees)
        present = np.flatnonzero(counts)[::-1]
        histogram = list(zip(present.tolist(), counts[present].tolist(), strict=True))
        return sources[np.argsort(-degrees, kind="stable")], histogram, ends


def among(histogram: Histogram, vertices: Vertices) -> Histogram:
    """The part of the graph's histogram that covers these sorted vertices."""
    ends = np.searchsorted(vertices, np.cumsum([count for _, count in histogram]))
    counts = np.diff(ends, prepend=0).tolist()
    return [(degree, count) for (degree, _), count in zip(histogram, counts, strict=True) if count]


def _is_out_of_order(plan: Plan, side: Side, change: Change) -> bool:
    """Whether the plan needs an unaltered row after a new one, or before an expired one."""
    if side is GAINED:
        gap, lead = plan.later_gap, change.lead
        return gap is not None and lead is not None and lead + gap > 0
    return side is EXPIRED and plan.has_earlier


def _arcs(histogram: Histogram) -> int:
    return sum(degree * count for degree, count in histogram)


def _changed_view(plan: Plan) -> View:
    return next(
        step.view
        for step in plan.body
        if isinstance(step, GetAdj | ForeachRow) and step.view.is_delta
    )
