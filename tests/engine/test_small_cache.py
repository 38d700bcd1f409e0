"""Searching a graph whose lists do not fit in the cache."""

from itertools import islice

import pytest

from benu_core._engine.list_cache import ListCache
from benu_core._engine.search import Search
from benu_core._engine.settings import Settings
from benu_core._engine.sweeps import schedule
from benu_core._plan.planner import considered, plan_search
from benu_core._query.parse import parse_pattern
from tests.engine.support import (
    OnDemand,
    as_if_large,
    count,
    generator,
    memory_graph,
    random_pairs,
    rows_of,
)


def searched(name, size, density):
    pattern = parse_pattern(name)
    graph = memory_graph(random_pairs(generator("cache"), size, density), pattern.has_arrow)
    return pattern, graph, as_if_large(graph, pattern)


@pytest.mark.parametrize("name", ["clique4", "house", "q7", "cycle5", "a->b->c->a, c->d"])
def test_any_cache_size_gives_the_same_answer(name):
    pattern, graph, facts = searched(name, 24, 0.35)
    counting, listing = (plan_search(pattern, facts, goal) for goal in ("count", "list"))
    rows = rows_of(Search(listing, graph).batches())
    for spare in (None, 0, 600, 20_000):
        assert count(counting, OnDemand(graph, spare), threads=5) == rows.total() > 0
        assert rows_of(Search(listing, OnDemand(graph, spare)).batches()) == rows


@pytest.mark.parametrize("name", ["triangle", "diamond", "clique4", "a->b->c->a", "a->b->c, a->c"])
def test_waves_foresee_every_list_one_hop_from_the_start(name, monkeypatch):
    pattern, graph, facts = searched(name, 150, 0.1)
    misses, load = [], ListCache.load
    monkeypatch.setattr(schedule, "schedule_of", lambda _: None)
    monkeypatch.setattr(ListCache, "load", lambda *given: misses.append(load(*given)))
    program = plan_search(pattern, facts, "count")
    searches = [Search(program, OnDemand(graph, 7000, 100), Settings(threads=n)) for n in (1, 6)]
    assert {program.finish(search.count().total) for search in searches} == {count(program, graph)}
    assert not misses
    # More threads share the budget, where each could have had a part of it and fetched more.
    assert searches[0].traffic.misses == searches[1].traffic.misses > graph.facts.vertices


def test_a_failed_fetch_ends_every_thread_with_its_cause():
    class Failing(OnDemand):
        calls = 0

        def lists(self, *asked):
            self.calls += 1
            if self.calls > 40:
                raise OSError("the server went away")
            return super().lists(*asked)

    pattern, graph, facts = searched("cycle5", 60, 0.2)
    for program in islice(considered(pattern, facts, "count"), 2):
        with pytest.raises(OSError, match="went away"):
            count(program, Failing(graph, 600), threads=4)
