"""The schedules for a graph that exceeds the cache, against networkx."""

import threading
from collections import Counter
from dataclasses import replace
from itertools import islice

import pytest

from benu_core._cache_folder import cache_folder
from benu_core._engine.passes import Passes
from benu_core._engine.reading import Reader
from benu_core._engine.search import Search
from benu_core._engine.settings import Settings
from benu_core._engine.sweeps import streaming
from benu_core._engine.turns import taking_turn
from benu_core._plan.planner import considered, plan_search
from benu_core._query.parse import parse_pattern
from tests.engine.support import (
    OnDemand,
    as_if_large,
    count,
    edges_of,
    generator,
    memory_graph,
    random_pairs,
    rows_of,
    subgraphs,
)


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(streaming, "CHUNK_BYTES", (300, 300))


def searched(text, size=22, density=0.4):
    pattern, pairs = parse_pattern(text), random_pairs(generator("sweeps"), size, density)
    graph = memory_graph(pairs, pattern.has_arrow)
    return pattern, pairs, graph, replace(as_if_large(graph, pattern), fits_in_cache=False)


def kinds(program, graph):
    passes = Passes(Reader(program, OnDemand(graph, 0))).compiled(Settings(), may_sweep=True)
    return {run.schedule and run.schedule.kind for run in passes}


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("triangle", "blocks"),
        ("square", "ranges"),
        ("a->b->c->a", "blocks"),
        ("a->b->c->d->a", "ranges"),
        ("clique4", "neighbourhoods"),
        ("q4", "neighbourhoods"),
        ("a->b->c->a, a->d, b->d, d->c", "neighbourhoods"),
    ],
)
def test_any_budget_and_share_gives_the_count_of_networkx(text, kind):
    pattern, pairs, graph, facts = searched(text)
    wanted = len(subgraphs(pairs, pattern, pattern.has_arrow)[0])
    program = plan_search(pattern, facts, "count")
    assert kind in kinds(program, graph)
    for spare, threads, shares in ((0, 1, 1), (500, 3, 1), (1500, 2, 3), (50_000, 2, 1)):
        settings = [Settings(threads, share=(share, shares)) for share in range(shares)]
        totals = [Search(program, OnDemand(graph, spare), each).count().total for each in settings]
        assert program.finish(sum(totals)) == wanted > 0


@pytest.mark.parametrize("text", ["diamond", "a-b, b-c, c-a, c-d", "a-b-c-d-a WHERE NOT (a)--(c)"])
def test_the_plans_that_are_passed_over_are_swept_rightly_too(text):
    pattern, _, graph, facts = searched(text)
    programs = list(islice(considered(pattern, facts, "count"), 4))
    assert any(kinds(program, graph) - {None} for program in programs)
    wanted = count(programs[0], graph)
    assert [count(each, OnDemand(graph, 700), threads=2) for each in programs] == [wanted] * 4


@pytest.mark.parametrize("text", ["triangle", "clique4"])
def test_a_listing_has_each_match_once(text, monkeypatch):
    monkeypatch.setenv("BENU_CHECK_BOUNDS", "1")
    pattern, pairs, graph, facts = searched(text)
    program = plan_search(pattern, facts, "list")
    rows = rows_of(Search(program, OnDemand(graph, 800)).batches())
    found = Counter(edges_of(row, pattern, False) for row in rows.elements())
    assert kinds(program, graph) != {None} and found == Counter(subgraphs(pairs, pattern)[0])


@pytest.mark.parametrize("text", ["triangle", "square", "clique4"])
def test_a_tenth_of_the_cache_reads_each_list_a_bounded_number_of_times(text):
    pattern, _, graph, facts = searched(text, 900, 0.02)
    budget = (8 * graph.facts.edges + 12 * graph.facts.vertices) // 10
    search = Search(plan_search(pattern, facts, "count"), OnDemand(graph, budget, 100))
    search.count()
    assert search.traffic.misses < 40 * graph.facts.vertices


def test_tasks_take_turns_and_know_how_many_wait(tmp_path, monkeypatch):
    monkeypatch.setenv("BENU_CACHE_DIR", str(tmp_path))
    inside, seen, may_leave = [], [], threading.Event()

    def wait_in_line():
        with taking_turn("a store", may_leave.set) as in_line:
            seen.append((len(inside), in_line()))

    with taking_turn("a store", pytest.fail) as in_line, taking_turn("another", pytest.fail):
        inside.append(True)
        assert in_line() == 1
        (other := threading.Thread(target=wait_in_line)).start()
        assert may_leave.wait(30) and in_line() == 2
        inside.clear()
    other.join()
    assert seen in ([(0, 1)], [(0, 2)])  # The first gives up its seat just after its turn.
    assert not list(cache_folder("turns").iterdir())
