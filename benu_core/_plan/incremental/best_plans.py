"""The plans of a step. Section 5.4, "Best Execution Plan Generation"."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from benu_core._plan.incremental.pattern_graphs import incremental_shapes, unaltered_shape
from benu_core._plan.logical.partial_order import Order
from benu_core._plan.logical.query import LogicalQuery
from benu_core._plan.logical.shape import Shape
from benu_core._plan.order_search.best_plan import BestPlanSearch, PricedPlan


def incremental_plans(query: LogicalQuery, goal: str, search: BestPlanSearch) -> list[PricedPlan]:
    """One plan for each link. Together they find every changed match once."""
    lean, effort = _lean(search), max(1, min(6, 48 // len(query.shape.links)))
    return [
        lean.with_fixed_order(replace(query, shape=shape), goal, effort, start)[0]
        for shape, start in incremental_shapes(query.shape, _time_order(query, search))
    ]


def time_bounds(
    query: LogicalQuery, shape: Shape, search: BestPlanSearch
) -> tuple[int | None, bool]:
    """The rule `time-order`: a `Plan`'s `later_gap` and `has_earlier`, for an incremental shape.

    A feed's new rows are mostly its latest, and those that expire are its earliest. Most plans of
    a pattern in time order can then find nothing.
    """
    earlier = _time_order(query, search)
    (changed,) = (link.row for link in shape.links if link.view.is_delta)
    rows = [(link.row, link.view.version) for link in shape.links]
    later = [(changed, row) for row, version in rows if version == "unaltered"]
    gaps = [int(pair in query.strictly_earlier) for pair in later if pair in earlier]
    has_earlier = any((row, changed) in earlier for row, version in rows if version == "either")
    return max(gaps, default=None), has_earlier


def _time_order(query: LogicalQuery, search: BestPlanSearch) -> Order:
    is_usable = "time-order" in search.rules and not any(link.negated for link in query.shape.links)
    return query.earlier if is_usable else frozenset()


def anchored_plans(
    query: LogicalQuery, starts: Sequence[int], search: BestPlanSearch, *, unaltered: bool
) -> list[PricedPlan]:
    """One plan that lists from each of these vertices or, without any, one from the best."""
    if unaltered:
        query = replace(query, shape=unaltered_shape(query.shape))
    firsts: list[tuple[int, ...]] = [(start,) for start in starts] or [()]
    return [_lean(search).with_fixed_order(query, "list", 4, first)[0] for first in firsts]


def _lean(search: BestPlanSearch) -> BestPlanSearch:
    """A step meets few of a start vertex's triangles, so tables for all of them cannot pay."""
    return replace(search, rules=search.rules - {"triangle-cache", "tally"})
