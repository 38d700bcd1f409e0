"""Showing the program that a search or a step would run."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, cast

from benu_core._engine.deadline import preparation_check
from benu_core._errors import InputError
from benu_core._execute.inputs import GraphInput
from benu_core._graph.facts import Facts
from benu_core._kernel.listing import llvm_text
from benu_core._operations.context import Context
from benu_core._operations.options import RunOptions, parse_patterns
from benu_core._operations.search import attributes_read
from benu_core._plan.cost.typical import typical_facts
from benu_core._plan.explain import describe, general_lines
from benu_core._plan.explain import explain as explain_program
from benu_core._plan.general import plan_general
from benu_core._plan.planner import plan_search, plan_step
from benu_core._plan.program import Goal
from benu_core._query.model import Pattern
from benu_core._query.spelling import longest


def explain(
    context: Context | None,
    options: RunOptions,
    source: Any,
    *,
    stream: bool,
    goal: str,
    code: bool,
    json: bool,
) -> Any:
    """Text, or with `json` a dictionary. Without a context, the plan is for a typical graph."""
    goals = ("list", "count") if stream else ("list", "count", "compressed", "by_vertex", "by_edge")
    if goal not in goals:
        raise InputError(f"the goal is one of {', '.join(goals)}, not {goal!r}")
    (pattern,) = parse_patterns([source], options.induced, options.params)
    facts, sampler = None, None
    if context is not None:
        columns = attributes_read([pattern], listing=not pattern.is_fixed)
        facts = context.read_here(pattern.has_arrow, columns)
        sampler = context.here().sampler(context.graph(pattern.has_arrow, columns))
    if not (pattern.is_fixed or stream) and goal in ("list", "count"):
        from benu_core._operations.explain_query import explain_query
        from benu_core._operations.staged_query import StagedQuery

        facts = facts or typical_facts(replace(longest(pattern), stages=pattern.stages))
        unread = Context(GraphInput(None), options)
        query = StagedQuery(unread, unread.graph(), pattern, facts)
        query.sampler = sampler
        return explain_query(query, counting=goal == "count", code=code, json=json)
    if stream and not pattern.is_fixed:
        facts = facts or typical_facts(replace(longest(pattern), stages=pattern.stages))
        return _explain_step_query(pattern, facts, cast(Goal, goal), options, code=code, json=json)
    plan = plan_step if stream else partial(plan_search, sampler=sampler)
    program = plan(
        pattern,
        facts,
        cast(Goal, goal),
        embeddings=options.embeddings,
        rules=options.rules,
        check=preparation_check(options.settings()),
    )
    general = None
    if not stream and options.spark is None:
        general = plan_general(
            pattern,
            facts or typical_facts(pattern),
            program.goal,
            embeddings=options.embeddings,
            rules=options.rules,
        )
    if not json:
        return llvm_text(program, facts) if code else explain_program(program, general)
    described = {"pattern": pattern.title} | describe(program) | {"general": general_lines(general)}
    return described | {"code": llvm_text(program, facts)} if code else described


def _explain_step_query(
    pattern: Pattern, facts: Facts, goal: Goal, options: RunOptions, *, code: bool, json: bool
) -> Any:
    from benu_core._operations.step_plan import StepQuery

    query = StepQuery(pattern, facts, options.embeddings, options.rules)
    text, programs = (
        query.explained(goal, options.settings()),
        query.programs(goal, options.settings()),
    )
    listing = "\n".join(llvm_text(program, facts) for program in programs) if code else ""
    if not json:
        return listing or text
    described = {"pattern": pattern.title, "searches": list(map(describe, programs))}
    return described | {"code": listing} if code else described
