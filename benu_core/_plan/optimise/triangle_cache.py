"""The triangle cache: the edges among the start vertex's neighbours are found once per task.

Every set within that neighbourhood then works on those short, renumbered lists, which the kernel
holds as a bit matrix where it can.
"""

from __future__ import annotations

from dataclasses import replace
from functools import reduce

from benu_core._plan.instructions import (
    Block,
    Filter,
    Foreach,
    GetAdj,
    Init,
    InSetTest,
    Instruction,
    Intersect,
    Neighbourhood,
    TCache,
    prune,
    rewrite,
    walk,
)


def cache_triangles(plan: Block) -> Block:
    """Reads a raw plan, in which every operand is an adjacency list."""
    start = plan[0]
    assert isinstance(start, Init)
    instructions = list(walk(plan))
    lists = {found.target: found for found in instructions if isinstance(found, GetAdj)}
    sets = {found.target: found for found in instructions if isinstance(found, Intersect)}
    second = next((found for found in plan if isinstance(found, Foreach)), None)
    if second is None:
        return plan
    around = sets[second.source].operands[0]
    members: set[int] = set()
    local: dict[str, list[str]] = {}
    for found in instructions:
        if isinstance(found, Foreach) and found.source in local:
            members.add(found.vertex)
        elif isinstance(found, Intersect) and around in found.operands and not found.filter.having:
            others = [name for name in (*found.operands, *found.minus) if name != around]
            if around not in found.minus and all(lists[name].vertex in members for name in others):
                local[found.target] = others
    views = tuple(dict.fromkeys([lists[name].view for names in local.values() for name in names]))
    if not views:
        return plan
    common = reduce(Filter.__and__, [sets[name].filter for name in local])
    common = common.knowing(frozenset([start.vertex]))
    cached = {
        name: f"L{name[1:]}"
        for name, found in lists.items()
        if found.vertex in members and found.view in views
    }

    def change(old: Instruction) -> list[Instruction]:
        match old:
            case GetAdj(target) if target == around:
                return [old, Intersect("U", (around,), (), common), Neighbourhood("L", "U", views)]
            case GetAdj(target, vertex, view) if target in cached:
                return [old, TCache(cached[target], vertex, view, "L")]
            case Intersect(target, operands, minus) if target in local:
                operands = tuple([cached[name] for name in operands if name != around]) or ("L",)
                minus = tuple([cached[name] for name in minus])
                return [replace(old, operands=operands, minus=minus, filter=old.filter - common)]
            case InSetTest(_, vertex, operand) if vertex in members and operand in cached:
                return [replace(old, operand=cached[operand])]
        return [old]

    return prune(rewrite(plan, change))
