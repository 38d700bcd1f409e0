"""The planner's rules. Section 4.2, "Execution Plan Optimization".

Switching any of them off changes the speed and never the answer. Each module here is a function
from plan to plan, and they run in the order of `_REWRITES`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from benu_core._errors import InputError
from benu_core._plan.instructions.instruction_set import Block
from benu_core._plan.rules.bound_pushdown import push_bounds
from benu_core._plan.rules.common_subexpressions import share_subexpressions
from benu_core._plan.rules.instruction_reordering import reorder_instructions
from benu_core._plan.rules.row_memoising import memoise_rows
from benu_core._plan.rules.tally_memoising import memoise_tallies
from benu_core._plan.rules.tallying import tally_sizes
from benu_core._plan.rules.triangle_caching import cache_triangles
from benu_core._plan.rules.uni_operand import eliminate_uni_operands

Rules = frozenset[str]

_REWRITES: tuple[tuple[str, Callable[[Block], Block]], ...] = (
    ("outer-rows", partial(cache_triangles, outer_rows=True)),
    ("triangle-cache", cache_triangles),
    ("row-memo", memoise_rows),
    ("subexpressions", share_subexpressions),
    ("reorder", reorder_instructions),
    ("bounds", push_bounds),
    ("tally-memo", memoise_tallies),
    ("tally", tally_sizes),
    ("uni-operand", eliminate_uni_operands),
)

RULE_NAMES = (
    *(name for name, _ in _REWRITES),
    # These are no rewrites: they decide which plans the planner considers.
    "vcbc",
    "pivot",
    "decompose",
    "apex",
    "memo",
    "two-hop",
    "credit",
    "recount",
    "time-order",
    "clustering",
    "dual-pruning",
    "cost-pruning",
    "pin",
    "path-loop",
    "look-back",
    "bundle",
    "breadth-first",
    "first-path",
    # These concern the general kernel.
    "general-kernel",
    "candidate-filter",
    "smallest-first",
    "failing-sets",
    # These decide how much of the matches a query's stages are given.
    "group-counts",
)
ALL_RULES: Rules = frozenset(RULE_NAMES)


def without(*names: str) -> Rules:
    """All the rules but these."""
    for name in names:
        if name not in ALL_RULES:
            raise InputError(f"{name!r} is no rule. The rules are: {', '.join(RULE_NAMES)}.")
    return ALL_RULES - set(names)


def optimise(plan: Block, rules: Rules) -> Block:
    if "triangle-cache" not in rules:
        rules -= {"outer-rows"}
    if "tally" not in rules:
        rules -= {"tally-memo"}
    for name, optimisation in _REWRITES:
        if name in rules:
            plan = optimisation(plan)
    return plan
