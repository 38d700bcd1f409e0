"""Each rule's fixture in `rules/`: a program before and after the rule, and its matches.

A fixture's header names the `pattern`, the `goal`, and the `rules` that are on in both programs.
`step: yes` plans a step, and `show: orders` lists every matching order that the planner weighs.
`show: first plan` leaves out a long program's other plans, and `graph: hubs` plans for a large
graph with hubs. `graph: cliques` plans for one whose sample shows it to be full of cliques.
A fixture with a `query` in place of the pattern has all other rules on, and with
`general: yes` shows how the search starts on the general kernel, if it does.
BENU_REWRITE_FIXTURES=1 writes the programs anew.
"""

import os
from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import benu_core as benu
from benu_core._engine.interpreter import interpret, interpret_credits
from benu_core._graph.facts import Clustering
from benu_core._graph.snapshot import Change
from benu_core._plan.cost.typical import typical_facts
from benu_core._plan.explain import describe
from benu_core._plan.instructions.traversal import bound_by, walk
from benu_core._plan.planner import considered, plan_search, plan_step
from benu_core._plan.rules import RULE_NAMES
from benu_core._query.parse import parse_pattern
from tests.engine.path_oracle import Multigraph
from tests.engine.support import (
    edges_of,
    generator,
    memory_graph,
    random_pairs,
    subgraphs,
)

FOLDER = Path(__file__).with_name("rules")
FULL_OF_CLIQUES = Clustering((0.5, 0.5, 0.6, 0.6), near=0.25, far=0.2)


def read_header(rule):
    text = (FOLDER / f"{rule}.txt").read_text().partition("\n--- before")[0]
    lines = [line for line in text.splitlines() if line and not line.startswith("#")]
    return text, dict(line.split(": ", 1) for line in lines)


QUERY_RULES = [rule for rule in RULE_NAMES if "query" in read_header(rule)[1]]


def explained(header, without):
    found = benu.explain(header["query"], goal=header["goal"], without=without, json=True)
    plans = [plan for search in found.get("searches", [found]) for plan in search["plans"]]
    lines = [line for plan in plans for line in plan["instructions"]]
    if header.get("general"):
        lines = found["general"] or lines
    return "".join(f"{line}\n" for line in lines)


def programs(header, rules):
    pattern, goal = parse_pattern(header["pattern"]), header["goal"]
    facts = typical_facts(pattern)
    if header.get("graph") == "hubs":
        degrees = tuple((4**power, 8 ** (9 - power)) for power in range(9, 0, -1))
        facts = replace(facts, degrees=degrees)
    if header.get("step"):
        return [plan_step(pattern, facts, goal, rules=rules)]
    if header.get("show") == "orders":
        return list(considered(pattern, facts, goal, rules=rules))
    sampled = FULL_OF_CLIQUES if header.get("graph") == "cliques" else None
    return [plan_search(pattern, facts, goal, rules=rules, sampler=lambda: sampled)]


@cache
def both_sides(rule):
    _, header = read_header(rule)
    others = frozenset(header.get("rules", "").split())
    assert rule not in others
    return programs(header, others), programs(header, others | {rule})


def text_of(side, header):
    if header.get("show") == "orders":
        lines = sorted({order_of(program.plans[0]) for program in side})
    elif header.get("show") == "first plan":
        lines = lines_of(replace(side[0], plans=side[0].plans[:1]))
    else:
        lines = lines_of(side[0])
    return "".join(f"{line}\n" for line in lines)


def order_of(plan):
    bound = map(bound_by, walk(plan.body))
    return " ".join(f"u{vertex + 1}" for vertex in bound if vertex is not None)


def lines_of(program):
    for title, plans in (("Plan", program.plans), ("Recount", program.recount)):
        for plan in describe(replace(program, plans=plans))["plans"]:
            yield f"{title}: {plan['weight']} × {plan['shape']}"
            yield from (f"  Skipped for {rows}" for rows in plan["skipped"])
            yield from (f"  {line}" for line in plan["instructions"])


def test_every_rule_has_a_fixture():
    assert {path.stem for path in FOLDER.iterdir()} == set(RULE_NAMES)


@pytest.mark.parametrize("rule", RULE_NAMES)
def test_a_rule_changes_the_plan_as_its_fixture_shows(rule):
    opening, header = read_header(rule)
    if rule in QUERY_RULES:
        before, after = explained(header, [rule]), explained(header, [])
    else:
        before, after = (text_of(side, header) for side in both_sides(rule))
    text = f"{opening}\n--- before\n{before}\n--- after\n{after}"
    if os.environ.get("BENU_REWRITE_FIXTURES"):
        (FOLDER / f"{rule}.txt").write_text(text)
    assert (FOLDER / f"{rule}.txt").read_text() == text
    assert before != after


def arrival_of(graph):
    """The step in which every edge of the graph is inserted."""
    empty = memory_graph((vertex, vertex) for vertex in range(graph.facts.vertices))
    everyone = np.arange(graph.facts.vertices, dtype=np.uint32)
    added = graph.numbered.lists("any").keys()
    return Change(empty, graph, everyone, lambda _: (added, added[:0]))


@pytest.mark.parametrize("rule", QUERY_RULES)
def test_both_sides_of_a_query_give_the_same_answer(rule):
    query = read_header(rule)[1]["query"]
    edges, _ = Multigraph.random(generator("fixtures"), directed=True, size=5, rows=40).tables()
    graph = benu.open(edges)
    query = query.replace("= 7", f"= {edges['src'][0]}")
    before, after = (
        (
            graph.count(query, without=off),
            sorted(map(str, graph.match(query, without=off).read_all().to_pylist())),
        )
        for off in ([rule], [])
    )
    assert before == after
    assert before[0]


@pytest.mark.parametrize("rule", sorted({*RULE_NAMES} - {*QUERY_RULES, "time-order"}))
def test_both_sides_of_a_fixture_give_the_same_matches(rule):
    """`time-order` needs steps with times, which `tests/stream/test_time_order.py` takes."""
    before, after = both_sides(rule)
    pattern, directed = before[0].pattern, before[0].pattern.has_arrow
    pairs = random_pairs(generator("fixtures"), 8, 2.0)
    graph, (wanted, _) = memory_graph(pairs, directed), subgraphs(pairs, pattern, directed)
    assert wanted
    ids = graph.numbered.ids.to_pylist()
    for program in (*before, *after):
        total, rows = interpret(program, arrival_of(graph) if program.is_step else graph)
        if program.goal == "count":
            assert program.finish(total) == len(wanted)
        elif program.goal == "by_vertex":
            total = interpret_credits(program, graph).total() if program.gives_credits else total
            assert program.finish(total) == len(wanted) * pattern.size
        else:
            found = (edges_of([ids[vertex] for vertex in row], pattern, directed) for row in rows)
            assert Counter(found) == Counter(wanted)
        if program.recount:
            whole = replace(program, plans=program.recount, is_step=False)
            assert whole.finish(interpret(whole, graph)[0]) == len(wanted)
