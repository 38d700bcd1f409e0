"""Which lists a wave can fetch ahead: those that a plan reads up to two hops from its start."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from benu_core._engine.reading import Side, Source, source_of
from benu_core._plan.instructions.instruction_set import (
    Block,
    Cliques,
    Filter,
    Foreach,
    ForeachRow,
    GetAdj,
    Init,
    Intersect,
    Localise,
    Neighbourhood,
    Tally,
    TCache,
)
from benu_core._plan.instructions.traversal import walk
from benu_core._plan.logical.views import View


class Half(NamedTuple):
    """The part of one of the start vertex's lists that lies above that vertex, or below it."""

    source: Source
    is_above: bool


class SecondHop(NamedTuple):
    """The members of the neighbours' lists from one source."""

    source: Source
    is_above: bool | None = None
    """Whether only those above the start vertex count, or only those below it."""


@dataclass(frozen=True)
class Prefetch:
    """The lists that a task may read, as far as its start vertex alone tells."""

    at_start: tuple[Source, ...]
    """The sources that are read at the start vertex."""
    at_neighbours: Mapping[Source, frozenset[Half]]
    """The sources that are read at its neighbours, each with which neighbours those are."""
    beyond: Mapping[Source, frozenset[SecondHop]]
    """Likewise, two hops out. It leaves out sets that an intersection or a condition thins."""


def prefetch_of(plan: Block, side: Side, *, has_records: bool) -> Prefetch:
    """With `has_records`, vertices' attributes are fetched wherever the plan binds a neighbour."""
    (start,) = (step.vertex for step in plan if isinstance(step, Init))
    at_start: dict[Source, None] = {}
    at_neighbours: dict[Source, frozenset[Half]] = {}
    # For each set or vertex that is among the start's neighbours: the halves that it lies in.
    near: dict[str | int, frozenset[Half]] = {}
    beyond: dict[Source, frozenset[SecondHop]] = {}
    second: dict[str | int, SecondHop] = {}

    def read(source: Source, at: str | int) -> None:
        if near.get(at):
            at_neighbours[source] = near[at].union(at_neighbours.get(source, ()))
        elif at in second:
            beyond[source] = beyond.get(source, frozenset()) | {second[at]}

    def narrowed(hop: SecondHop, passing: Filter) -> SecondHop:
        for is_above, bounds in ((True, passing.above), (False, passing.below)):
            if any(is_beyond(bound, is_above) for bound in bounds):
                return hop._replace(is_above=is_above)
        return hop

    def is_beyond(bound: int, is_above: bool) -> bool:
        """Whether all that is above (or below) this bound is above (or below) the start too."""
        return bound == start or {half.is_above for half in near.get(bound, ())} == {is_above}

    for step in walk(plan):
        match step:
            case GetAdj(target, vertex, view) if vertex == start:
                at_start[source := source_of(view, side)] = None
                near[target] = frozenset([Half(source, False), Half(source, True)])
            case GetAdj(target, at, view) | Tally(target, at, view) | Cliques(target, at, view):
                read(source := source_of(view, side), at)
                if near.get(at) and isinstance(step, GetAdj):
                    second[target] = SecondHop(source)
                elif near.get(at) and isinstance(step, Tally) and not step.filter.having:
                    second[target] = narrowed(SecondHop(source), step.filter)
            case Intersect(target, (only,), (), passing) if only in second and not passing.having:
                second[target] = narrowed(second[only], passing)
            case Foreach(_, vertex, members) if members in second:
                second[vertex] = second[members]
            case ForeachRow(owner=owner, vertex=vertex, view=view) if owner == start:
                at_start[source_of(view, side)] = None
                if view.order == "time":
                    # Rows do not tell a wave their far ends, but the plain lists have them all.
                    plain = source_of(View(view.direction, version=view.version), side)
                    at_start[plain] = None
                    near[vertex] = frozenset([Half(plain, False), Half(plain, True)])
            case ForeachRow(owner=owner, view=view):
                read(source_of(view, side), owner)
            case Neighbourhood(target, universe, views) if universe in near:
                near[target] = near[universe]
                for view in views:
                    read(source_of(view, side), universe)
            case TCache(target, _, _, within) | Localise(target, _, within) if within in near:
                near[target] = near[within]
            case Foreach(_, vertex, members) if members in near:
                near[vertex] = near[members]
            case Intersect(target, operands, _, passing) if not near.keys().isdisjoint(operands):
                halves = min((near[name] for name in operands if name in near), key=len)
                for is_above, bounds in ((True, passing.above), (False, passing.below)):
                    if any(is_beyond(bound, is_above) for bound in bounds):
                        halves = frozenset(half for half in halves if half.is_above == is_above)
                near[target] = halves
    if has_records and at_start:
        at_start[records := source_of(None, side)] = None
        for name in near:
            if isinstance(name, int):
                read(records, name)
    return Prefetch(tuple(at_start), at_neighbours, beyond)
