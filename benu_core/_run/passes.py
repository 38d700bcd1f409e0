"""Which kernels a program runs on a snapshot or a step, and from which vertices."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from benu_core._graph.snapshot import Vertices
from benu_core._kernel.abi import Spec
from benu_core._kernel.machine import Kernel, kernel_for
from benu_core._plan.instructions import ForeachRow, GetAdj, walk
from benu_core._plan.program import Plan
from benu_core._plan.views import View
from benu_core._run.reading import GAINED, LOST, UNALTERED, Reader, Side, source_of
from benu_core._run.tasks import Histogram, histogram_of
from benu_core._run.worker import Pass

_VERTEX_BITS = (16, 21, 32)
_WORTH_TUNING = 2e-5
"""Seconds of search per instruction. For less, a plan is compiled without optimisation."""
_MAX_HASH_SLOTS = 1 << 24
_HASH_SLOT_BYTES = 64
"""Under a cache budget, a plan may take one memo slot for this many spare bytes."""


@dataclass(frozen=True)
class Work:
    run: Pass
    histogram: Histogram
    seconds: float


class Passes:
    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._program = reader.program
        self._facts = reader.snapshot.facts
        self.compile_seconds = 0.0

    def compile(self, plan: Plan, user_ids: bool) -> Kernel:
        program, started = self._program, time.perf_counter()
        spec = Spec(
            plan.body,
            plan.order,
            plan.size,
            next(bits for bits in _VERTEX_BITS if self._facts.vertices <= 2**bits),
            tuple(value.kind for value in program.vertex_values),
            tuple(value.kind for value in program.row_values),
            user_ids,
            plan.nanoseconds / 1e9 > _WORTH_TUNING * (10 + len(list(walk(plan.body)))),
        )
        kernel = kernel_for(spec)
        self.compile_seconds += time.perf_counter() - started
        return kernel

    def work(self, user_ids: bool) -> list[Work]:
        program = self._program
        if not program.is_step:
            return list(self._whole(program.plans, GAINED, 1, 0, user_ids))
        incremental = [work for side in (GAINED, LOST) for work in self._incremental(side)]
        gains = any(work.run.gained for work in incremental)
        losses = any(work.run.lost for work in incremental)
        counts = 1 + gains + losses
        anew = counts * sum(plan.nanoseconds for plan in program.recount) / 1e9
        if not program.recount or anew >= sum(work.seconds for work in incremental):
            return incremental
        # What appeared is what is there now, less what never changed. Likewise what disappeared.
        sides = [(GAINED, 1, 0)] * gains + [(LOST, 0, 1)] * losses + [(UNALTERED, -gains, -losses)]
        return [work for side in sides for work in self._whole(program.recount, *side, False)]

    def _whole(
        self, plans: tuple[Plan, ...], side: Side, gained: int, lost: int, user_ids: bool
    ) -> Iterator[Work]:
        histogram = histogram_of(self._facts)
        spare = self._reader.snapshot.spare_bytes
        most = _MAX_HASH_SLOTS if spare is None else min(_MAX_HASH_SLOTS, spare // _HASH_SLOT_BYTES)
        slots = 1 << min(2 * self._facts.edges, most).bit_length()
        for plan in plans:
            weights = gained * plan.coefficient, lost * plan.coefficient
            run = Pass(plan, self.compile(plan, user_ids), side, *weights, hash_slots=slots)
            yield Work(run, histogram, plan.nanoseconds / 1e9)

    def _incremental(self, side: Side) -> Iterator[Work]:
        for plan in self._program.plans:
            source = source_of(_changed_view(plan), side)
            assert source
            starts, degrees = self._reader.changed_vertices(*source)
            if not len(starts):
                continue
            weights = (plan.coefficient, 0) if side is GAINED else (0, plan.coefficient)
            starts, histogram = _by_falling_degree(starts, degrees)
            run = Pass(plan, self.compile(plan, False), side, *weights, starts)
            arcs = max(self._facts.edges, 1) * (2 if source[0].direction == "any" else 1)
            yield Work(run, histogram, plan.nanoseconds / 1e9 * int(degrees.sum()) / arcs)


def _changed_view(plan: Plan) -> View:
    return next(
        step.view
        for step in plan.body
        if isinstance(step, GetAdj | ForeachRow) and step.view.version in ("delta", "undone")
    )


def _by_falling_degree(starts: Vertices, degrees: np.ndarray) -> tuple[Vertices, Histogram]:
    counts = np.bincount(degrees)
    present = np.flatnonzero(counts)[::-1]
    histogram = list(zip(present.tolist(), counts[present].tolist(), strict=True))
    return starts[np.argsort(-degrees, kind="stable")], histogram
