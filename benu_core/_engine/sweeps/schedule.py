"""Which sweep a plan allows, judged by how it uses the lists of vertices other than its start.

Those are its far lists. A sweep shows the kernel only a part of each, so the plan must be one
whose answer can be put together from such parts.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

from benu_core._graph.snapshot import Direction, Part
from benu_core._kernel.abi import Spec
from benu_core._plan.instructions import instruction_set as ins
from benu_core._plan.instructions.traversal import inputs, rewrite, walk

Kind = Literal["blocks", "ranges", "neighbourhoods"]


@dataclass(frozen=True)
class Schedule:
    """How a plan is swept.

    By `blocks`, far lists are read only at the second vertex. By `ranges`, they give the candidates
    of a single pattern vertex. Either way the plan can run once for each range of that vertex. By
    `neighbourhoods`, far lists matter only within the start's own.
    """

    kind: Kind
    spec: Spec
    """The kernel, with its start's lists in views of their own."""
    at_start: Mapping[Direction, Part]
    far: Mapping[Direction, Part]
    """Which part of which lists the plan reads."""


def schedule_of(spec: Spec) -> Schedule | None:
    """None for a plan that reads rows or attributes, or needs lists two hops out."""
    first, *rest = spec.body
    views = [view for view in spec.tables if view and not view.order and not view.needs_rows]
    if not isinstance(first, ins.Init) or len(views) < len(spec.tables):
        return None

    def apart(step: ins.Instruction) -> list[ins.Instruction]:
        if isinstance(step, ins.GetAdj) and step.vertex == first.vertex:
            return [replace(step, view=replace(step.view, version="start"))]
        return [step]

    kind: Kind
    if _reads_only_at_second(spec.body, first.vertex):
        kind = "blocks"
    elif _Ranges(first.vertex).adds_up(tuple(rest)):
        kind = "ranges"
    elif _stays_near(spec.body, first.vertex):
        kind = "neighbourhoods"
    else:
        return None
    spec = replace(spec, body=rewrite(spec.body, apart), ranged=kind == "blocks")
    at_start: dict[Direction, Part] = {}
    far: dict[Direction, Part] = {}
    for view in filter(None, spec.tables):
        if view.version == "start":
            at_start[view.direction] = _part_at_start(spec, first.vertex, view.direction)
        else:
            far[view.direction] = "lower" if spec.reads_only_below(view) else "whole"
    return Schedule(kind, spec, at_start, far) if at_start and far else None


def _reads_only_at_second(plan: ins.Block, start: int) -> bool:
    """A loop that subtasks may divide can be divided by ranges just as well."""
    second = {step.vertex for step in plan if isinstance(step, ins.Foreach) and step.sliced}
    plain = ins.Init | ins.Intersect | ins.Foreach | ins.InSetTest | ins.Formula | ins.Yield
    return len(second) == 1 and all(
        isinstance(step, plain | ins.Report)
        or (isinstance(step, ins.GetAdj) and step.vertex in (start, *second))
        for step in walk(plan)
    )


class _Ranges:
    """Follows the sets that come from far lists, and the numbers that count their members.

    If far lists are cut to a range, so are those sets. Those numbers then add up over the ranges.
    """

    def __init__(self, start: int) -> None:
        self._start = start
        self._cut: set[str | int] = set()

    def adds_up(self, block: ins.Block) -> bool:
        """Whether the block's yields, or its reports, add up over the ranges."""
        for step in block:
            cut = [name for name in inputs(step) if name in self._cut]
            match step:
                case ins.GetAdj(target, vertex):
                    is_cut = vertex != self._start
                case ins.Tally(target, remembered=False) if not cut:
                    is_cut = True
                case ins.Intersect(target, _, minus) if self._cut.isdisjoint(minus):
                    is_cut = bool(cut)
                case ins.Foreach(target, least=1) if cut and self._is_whole(step.body, step.vertex):
                    is_cut = True
                case ins.Foreach(target) if not cut and self._is_whole(step.body, None):
                    is_cut = False
                case ins.Foreach(target) if not cut and self.adds_up(step.body):
                    is_cut = True
                case ins.Formula() | ins.InSetTest() if not cut:
                    continue
                case ins.Yield():
                    return len(cut) == 1
                case _:
                    return False
            if is_cut:
                self._cut.add(target)
        return False

    def _is_whole(self, block: ins.Block, member: int | None) -> bool:
        """Whether the block does the same in any range, given that `member` lies in it."""
        for step in walk(block):
            match step:
                case ins.Lookup(vertex=vertex) | ins.InSetTest(vertex=vertex) if vertex == member:
                    pass
                case ins.Intersect() | ins.Foreach() | ins.InSetTest() | ins.Formula():
                    if not self._cut.isdisjoint(inputs(step)):
                        return False
                case ins.Yield() | ins.Report(tail=()) if self._cut.isdisjoint(inputs(step)):
                    pass
                case _:
                    return False
        return True


def _stays_near(plan: ins.Block, start: int) -> bool:
    """Whether only edges between the start's neighbours are read from far lists."""
    near: set[str | int] = set()
    far: set[str | int] = set()
    for step in walk(plan):
        match step:
            case ins.GetAdj(target, vertex) if vertex == start:
                near.add(target)
            case ins.GetAdj(target, vertex) if vertex in near:
                far.add(target)
            case ins.Intersect(target, operands) if not near.isdisjoint(operands):
                near.add(target)
            case ins.Intersect(target, size_only=False):
                far.add(target)
            case ins.Foreach(_, vertex, source) if source in near:
                near.add(vertex)
            case ins.Neighbourhood(target, source) if source in near:
                near.add(target)
            case ins.TCache(target) | ins.Localise(target):
                near.add(target)
            case ins.Cliques(source=source) if source in near:
                pass
            case ins.InSetTest(_, vertex, operand) if operand not in far or vertex in near:
                pass
            case ins.Report() if far.isdisjoint(inputs(step)):
                pass
            case ins.Init() | ins.Formula() | ins.Yield():
                pass
            case _:
                return False
    return True


def _part_at_start(spec: Spec, start: int, direction: Direction) -> Part:
    """The half to which every reader cuts the start's list, if there is one."""
    steps = list(walk(spec.body))
    lists = {
        step.target
        for step in steps
        if isinstance(step, ins.GetAdj) and (step.vertex, step.view.direction) == (start, direction)
    }
    lower = {start} | {low for low, high in spec.order if high == start}
    upper = {start} | {high for low, high in spec.order if low == start}
    parts: set[Part] = set()
    for step in steps:
        if not lists.isdisjoint(inputs(step)):
            passing = step.filter if isinstance(step, ins.Intersect) else ins.NO_FILTER
            is_lower, is_upper = passing.below & lower, passing.above & upper
            parts.add("lower" if is_lower else "upper" if is_upper else "whole")
    return parts.pop() if len(parts) == 1 else "whole"
