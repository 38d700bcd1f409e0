"""Steps of bare patterns, and searches that end early."""

import gc
import threading
from itertools import combinations

import pytest

import benu_core as benu
from benu_core._engine.search import Search
from benu_core._engine.settings import Settings
from benu_core._errors import SearchCancelledError, SearchTimeoutError, StoreError
from benu_core._plan.planner import plan_search
from benu_core._query.parse import parse_pattern
from tests.engine.support import (
    OnDemand,
    generator,
    memory_graph,
    random_pairs,
    random_shape,
    seeds,
    shape_text,
    subgraphs,
)


@pytest.mark.parametrize("seed", seeds(5))
def test_a_step_counts_the_same_incrementally_or_anew(seed, tmp_path):
    rng = generator("bare steps", seed)
    text = shape_text(random_shape(rng, rng.randint(3, 5)))
    links = {tuple(sorted(pair)) for pair in random_pairs(rng, 9, 0.9)}
    everyone = sorted({end for pair in links for end in pair} | {5000})
    stores = [benu.load(memory_graph(links).tables.edges, tmp_path / f"{n}.benu") for n in "ab"]
    for gone, come in ((0, 12), (8, 8), (6, 0), (1, 1)):
        before, _ = subgraphs(links, parse_pattern(text))
        updates = [("-", *pair) for pair in rng.sample(sorted(links), gone)]
        updates += [("+", *sorted(rng.sample(everyone, 2))) for _ in range(come)]
        for operation, *pair in updates:
            (links.add if operation == "+" else links.discard)(tuple(pair))
        after, _ = subgraphs(links, parse_pattern(text))
        for store, rules in zip(stores, ([], ["recount"]), strict=True):
            (result,) = store.step(updates, [text], without=rules, split=2)
            assert (result.appeared, result.disappeared) == (
                len(after - before),
                len(before - after),
            )


@pytest.fixture
def endless():
    graph = memory_graph(combinations(range(60), 2))
    return lambda goal, **settings: Search(
        plan_search(parse_pattern("cycle12"), graph.facts, goal), graph, Settings(2, **settings)
    )


def searching_threads():
    return [thread for thread in threading.enumerate() if thread.name == "benu"]


def test_a_limit_or_a_dropped_reader_stops_the_threads(endless):
    assert endless("list").batches(10).read_all().num_rows == 10
    reader = endless("list").batches()
    assert reader.read_next_batch().num_rows
    threads = searching_threads()
    assert threads
    del reader
    gc.collect()
    for thread in threads:
        thread.join(30)
    assert not searching_threads()


def test_a_timeout_and_a_cancel_each_say_so(endless):
    with pytest.raises(SearchTimeoutError, match=r"0\.1 s"):
        endless("count", timeout=0.1).count()
    cancel = threading.Event()
    with pytest.raises(SearchCancelledError):
        endless("count", cancel=cancel, progress=lambda _: cancel.set()).count()


@pytest.mark.parametrize("name", ["clique4", "house"])
def test_a_failed_fetch_is_an_error_and_never_a_count(name):
    class Failing(OnDemand):
        left = 5

        def lists(self, *asked):
            self.left -= 1
            if self.left < 0:
                raise StoreError("the page is gone")
            return super().lists(*asked)

    graph = memory_graph(random_pairs(generator("failing"), 40, 0.4))
    with pytest.raises(StoreError, match="the page is gone"):
        Search(plan_search(parse_pattern(name), None, "count"), Failing(graph, 0)).count()
