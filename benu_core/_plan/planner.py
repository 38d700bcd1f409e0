"""From a pattern to the program that is expected to run fastest.

Section 4, "Execution Plan Generation", and for steps section 5.4, "Best Execution Plan Generation".
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from math import lcm

from benu_core._checkpoints import Check, checking
from benu_core._errors import PatternError
from benu_core._graph.facts import Facts
from benu_core._plan.cost.estimation import CostModel
from benu_core._plan.cost.typical import typical_facts
from benu_core._plan.cost.worth_sampling import Sampler, is_worth_sampling
from benu_core._plan.crediting.columns import Demand, crediting_plans
from benu_core._plan.decomposition.decomposer import Decomposer, Decomposition, Term, negation_terms
from benu_core._plan.incremental.best_plans import anchored_plans, incremental_plans, time_bounds
from benu_core._plan.logical.query import LogicalQuery, edge_positions, logical_query
from benu_core._plan.logical.shape import Role, Shape
from benu_core._plan.order_search.best_plan import BestPlanSearch, PricedPlan, effort_for
from benu_core._plan.order_search.matching_orders import tail_runs
from benu_core._plan.pins import with_pins
from benu_core._plan.program import Goal, Plan, Program
from benu_core._plan.rules import ALL_RULES, Rules
from benu_core._query.check import kinds_in, resolve
from benu_core._query.model import Pattern

Weighted = tuple[Fraction, PricedPlan, int]
"""A plan with its coefficient and, when counting by vertex, the position that it counts."""

_BREAKDOWNS = ("by_vertex", "by_edge")
_MAX_RECOUNT_SIZE = 6
"""For a larger pattern, planning a whole count would take longer than most steps."""


def plan_search(
    pattern: Pattern,
    facts: Facts | None,
    goal: Goal,
    *,
    embeddings: bool = False,
    rules: Rules = ALL_RULES,
    check: Check | None = None,
    root: int | None = None,
    start: int | None = None,
    sampler: Sampler | None = None,
) -> Program:
    """The program that finds the pattern's matches in one snapshot.

    The facts only guide the choice: the program is right for any graph with their columns. `check`
    is called often, and stops the planning by raising an error. Counting embeddings by vertex,
    `root` asks for the counts of that one pattern vertex. A listing's tasks begin at `start`.
    Without a `sampler`, the graph is taken to have the usual clustering.
    """
    with checking(check):
        found = considered(
            pattern,
            facts,
            goal,
            embeddings=embeddings,
            rules=rules,
            root=root,
            start=start,
            sampler=sampler,
        )
        program = next(found)
    return with_pins(program, (facts or typical_facts(pattern)).id_kind, rules)


def considered(
    pattern: Pattern,
    facts: Facts | None,
    goal: Goal,
    *,
    embeddings: bool = False,
    rules: Rules = ALL_RULES,
    root: int | None = None,
    start: int | None = None,
    sampler: Sampler | None = None,
) -> Iterator[Program]:
    """The programs that the planner weighed, from the one that it picks to the dearest."""
    blank, query, search = _begin(pattern, facts, goal, embeddings, rules, sampler=sampler)
    if root is not None:
        query = replace(query, positions=(frozenset([root]),))
        blank = replace(blank, positions=((root,),))
    shape = query.shape
    if goal == "count" and query.is_plain:
        decomposer = Decomposer(search)
        for way in decomposer.ways(shape):
            yield _program(blank, _weighted(decomposer, way, query))
    elif search.model.credits:
        whole = Term(1, shape, range(shape.size))
        yield _crediting_program(blank, search, [(whole, _demand(blank, query))])
    elif goal == "by_vertex" and query.is_plain:
        yield _program(blank, _by_vertex(query, Decomposer(search)))
    else:
        asked = "list" if goal in _BREAKDOWNS else goal
        first = () if start is None else (start,)
        for choice in search.with_fixed_order(query, asked, effort_for(shape.size), first):
            loops = tuple(node.vertex for node in choice.outline.root.nodes())
            rising = tuple(map(tuple, tail_runs(shape, query.order, loops) or ()))
            yield _program(replace(blank, rising=rising), [(choice.factor, choice, 0)])


def plan_together(
    patterns: Sequence[Pattern], facts: Facts, *, rules: Rules, check: Check | None = None
) -> Program:
    """One program that counts several bare patterns by vertex, and each shape in them once.

    Its positions are those of all the patterns in turn, and the last pattern must be the largest.
    Negation always becomes a sum of shapes, which suits patterns that have those shapes in common.
    """
    with checking(check):
        blank, _, search = _begin(patterns[-1], facts, "by_vertex", False, rules)
        decomposer = Decomposer(search)
        positions: list[tuple[int, ...]] = []
        wanted: list[tuple[Term, Demand]] = []
        rooted: list[Weighted] = []
        for pattern in patterns:
            own, query, _ = _begin(pattern, facts, "by_vertex", False, rules)
            if "credit" in rules:
                demand = _demand(own, query, len(positions))
                wanted += [(term, demand) for term in negation_terms(query.shape)]
            else:
                plans = _by_vertex(query, decomposer)
                rooted += [(weight, plan, len(positions) + n) for weight, plan, n in plans]
            positions += own.positions
        blank = replace(blank, positions=tuple(positions))
        return _crediting_program(blank, search, wanted) if wanted else _program(blank, rooted)


def plan_step(
    pattern: Pattern,
    facts: Facts | None,
    goal: Goal,
    *,
    embeddings: bool = False,
    rules: Rules = ALL_RULES,
    check: Check | None = None,
) -> Program:
    """The program that finds the matches which one step makes or, run backward, destroys."""
    with checking(check):
        # Weighing this rule would add a quarter to the planning of a recount that may never run.
        rules -= {"tally-memo"}
        return _step_program(*_begin(pattern, facts, goal, embeddings, rules, is_step=True))


def plan_anchored(
    pattern: Pattern,
    facts: Facts,
    starts: Sequence[int],
    *,
    unaltered: bool,
    embeddings: bool,
    rules: Rules,
    check: Check | None = None,
) -> Program:
    """A step's program that lists the matches which have given vertices at one of `starts`.

    With `unaltered`, they are only the matches whose edges the step leaves as they are. Without
    `starts`, they are all matches.
    """
    with checking(check):
        blank, query, search = _begin(pattern, facts, "list", embeddings, rules, is_step=True)
        if unaltered and not embeddings:
            # Which of a match's assignments is its row may depend on the vertex at any like place.
            starts = sorted({v for orbit in query.positions if orbit & {*starts} for v in orbit})
        plans = anchored_plans(query, starts, search, unaltered=unaltered)
    blank = replace(blank, is_step=True, is_anchored=True)
    return _program(blank, [(Fraction(1), plan, 0) for plan in plans])


def _step_program(blank: Program, query: LogicalQuery, search: BestPlanSearch) -> Program:
    shape, goal, rules = query.shape, blank.goal, search.rules
    plans = [(choice.factor, choice, 0) for choice in incremental_plans(query, goal, search)]
    recount: list[Weighted] = []
    only_grows = query.is_plain and not any(link.negated for link in shape.links)
    if goal == "count" and "recount" in rules and only_grows and shape.size <= _MAX_RECOUNT_SIZE:
        decomposer = Decomposer(search)
        recount = _weighted(decomposer, decomposer.best(shape), query)
    program = _program(replace(blank, is_step=True, links=shape.links), plans, recount)
    bounds = (time_bounds(query, choice.shape, search) for _, choice, _ in plans)
    timed = (
        replace(plan, later_gap=gap, has_earlier=has_earlier)
        for plan, (gap, has_earlier) in zip(program.plans, bounds, strict=True)
    )
    return replace(program, plans=tuple(timed))


def _begin(
    pattern: Pattern,
    facts: Facts | None,
    goal: Goal,
    embeddings: bool,
    rules: Rules,
    *,
    is_step: bool = False,
    sampler: Sampler | None = None,
) -> tuple[Program, LogicalQuery, BestPlanSearch]:
    """A program that still lacks its plans, the logical query, and the search for those plans."""
    facts = facts or typical_facts(pattern)
    resolved = resolve(pattern, facts)
    query = logical_query(resolved, facts, kinds_in(resolved, facts), embeddings=embeddings)
    blank = Program(
        pattern,
        goal,
        (),
        vertex_values=query.vertex_values,
        row_values=query.row_values,
        positions=tuple(tuple(sorted(position)) for position in query.positions),
    )
    if goal == "by_edge":
        blank = replace(blank, edge_positions=edge_positions(resolved))
        if not blank.edge_positions:
            raise PatternError("counts by edge need a pattern with an edge")
    # A stream's plan outlives the graph that it was made for, which may still be empty.
    if is_step and facts.edges < 1_000:
        facts = replace(facts, degrees=typical_facts(pattern).degrees)
    credits = goal in _BREAKDOWNS and query.is_plain and "credit" in rules
    clustering = None
    if sampler and "clustering" in rules and is_worth_sampling(query, facts):
        clustering = sampler()
    model = CostModel(facts, query.vertex_values, credits=credits, clustering=clustering)
    return replace(blank, edges=model.start.graph.ends / 2), query, BestPlanSearch(model, rules)


def _weighted(
    decomposer: Decomposer, way: Decomposition, query: LogicalQuery, column: int = 0
) -> list[Weighted]:
    return [(weight / query.repeats, choice, column) for weight, choice in decomposer.plans(way)]


def _by_vertex(query: LogicalQuery, decomposer: Decomposer) -> list[Weighted]:
    """Each position's count is that of the assignments which start from one of its vertices."""
    shape = query.shape
    plans = []
    for column, position in enumerate(query.positions):
        for vertex in sorted(position):
            alike = shape.automorphisms.orbit(vertex) & position
            if vertex == min(alike):
                way = decomposer.best(replace(shape, root=vertex))
                for weight, choice, _ in _weighted(decomposer, way, query):
                    plans.append((weight * len(alike), choice, column))
    return plans


def _demand(blank: Program, query: LogicalQuery, first_column: int = 0) -> Demand:
    """Each position's column gains one for each of its vertices or edges in each match."""
    positions = [[Role((vertex,)) for vertex in position] for position in blank.positions]
    if blank.goal == "by_edge":
        positions = [
            [Role((edge.source, edge.target), edge.directed) for edge in position]
            for position in blank.edge_positions
        ]
    demand: dict[Role, dict[int, Fraction]] = {}
    for column, position in enumerate(positions, first_column):
        for role in position:
            demand.setdefault(role, {})[column] = Fraction(1, query.repeats)
    return demand


def _crediting_program(
    blank: Program, search: BestPlanSearch, wanted: list[tuple[Term, Demand]]
) -> Program:
    found = list(crediting_plans(Decomposer(search), wanted))
    every = (weight for plan in found for column in plan.weights for weight in column.values())
    denominator = lcm(*(weight.denominator for weight in every))
    plans = [
        replace(
            _written(plan.choice, denominator, 0),
            credits=tuple(
                tuple((position, int(weight * denominator)) for position, weight in column.items())
                for column in plan.weights
            ),
        )
        for plan in found
    ]
    return replace(blank, plans=tuple(plans), denominator=denominator)


def _written(choice: PricedPlan, coefficient: int, column: int) -> Plan:
    shape, cost = choice.shape, choice.cost
    return Plan(
        choice.body,
        shape.size,
        choice.outline.order,
        _in_words(shape),
        cost.nanoseconds,
        cost.fetches,
        coefficient,
        column,
    )


def _program(blank: Program, plans: list[Weighted], recount: Iterable[Weighted] = ()) -> Program:
    """Fills in the plans, with their coefficients over a common denominator."""
    denominator = lcm(*(weight.denominator for weight, _, _ in (*plans, *recount)))

    def written(weighted: Iterable[Weighted]) -> tuple[Plan, ...]:
        return tuple(
            _written(choice, int(weight * denominator), column)
            for weight, choice, column in weighted
        )

    return replace(blank, plans=written(plans), recount=written(recount), denominator=denominator)


def _in_words(shape: Shape) -> str:
    terms = []
    for link in shape.links:
        sign = "!" if link.negated else ""
        edge = "-" if link.view.direction == "any" else "->"
        version = "" if link.view.version == "either" else f" ({link.view.version})"
        terms.append(f"{sign}u{link.source + 1}{edge}u{link.target + 1}{version}")
    return ", ".join(terms)
