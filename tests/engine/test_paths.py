"""The rules for paths and pinned vertices, against plain Python."""

import os
import random
from collections import Counter

import pyarrow as pa
import pytest

import benu_core as benu
from benu_core._engine.search import Search
from benu_core._engine.settings import Settings
from benu_core._plan.paths import plan_path
from benu_core._plan.rules import ALL_RULES
from benu_core._plan.serial import from_json, to_json
from benu_core._query.parse import parse_pattern
from benu_core._store import page_writer
from tests.engine.path_oracle import OF_END, OF_ROWS, OF_START, ORDERS, Multigraph, PathQuery
from tests.engine.support import memory_graph

SCALE = int(os.environ.get("BENU_SEEDS", "1"))
IN_ORDER = "WHERE all(x, y IN pairs(t) WHERE x.time < y.time)"


def opened(graph):
    edges, vertices = graph.tables()
    return benu.open(edges, vertices=vertices, directed=graph.directed)


def listed(source, query, **options):
    rows = source.match(query.text, **options).read_all().to_pylist()
    end = "a" if query.closed else "b"
    return [
        ((row["a"], *row[f"{query.path}.via"], row[end]), tuple(row.get("t.n", ()))) for row in rows
    ]


def check(source, graph, query, **options):
    wanted, found = query.assignments(graph), listed(source, query, **options)
    assert set(found) <= set(wanted), query.text
    if options.get("embeddings"):
        assert Counter(found) == Counter(wanted), query.text
    else:
        assert sorted(map(query.match_of, found)) == sorted(set(map(query.match_of, wanted)))
    assert source.count(query.text, **options) == len(found), query.text


def random_case(seed):
    """A graph, and a query that has matches in it."""
    rng = random.Random(seed)
    graph = Multigraph.random(rng, directed=rng.random() < 0.75, text_ids=seed % 5 == 0)
    while len((query := PathQuery.random(rng, graph)).assignments(graph)) < 2:
        graph = Multigraph.random(rng, graph.directed, text_ids=seed % 5 == 0)
    return rng, graph, query


@pytest.mark.parametrize("seed", range(24 * SCALE))
def test_a_path_has_the_matches_of_its_spellings(seed, monkeypatch):
    rng, graph, query = random_case(seed)
    if seed % 8 == 1:
        monkeypatch.setenv("BENU_CHECK_BOUNDS", "1")
    # Without `decompose`, even a short path without a name is counted by the loop.
    off = ["decompose", *rng.sample(["look-back", "bundle", "pin"], rng.choice([0, 0, 1]))]
    options = {"without": off, "embeddings": seed % 3 == 0, "split": rng.choice([None, 1])}
    source = opened(graph)
    assert "FollowPath" in source.explain(query.text, goal="count", **options)
    check(source, graph, query, **options)


@pytest.mark.parametrize("seed", range(3 * SCALE))
def test_the_spellings_themselves_agree_with_the_oracle(seed):
    _, graph, query = random_case(seed)
    query.most = 3
    source = opened(graph)
    assert "FollowPath" not in source.explain(query.text, without=["path-loop"])
    check(source, graph, query, without=["path-loop"])


@pytest.mark.parametrize("arrow", ["->", "-"])
def test_a_moving_window_loses_no_cycle(arrow):
    """Larger graphs and more times, so that labels of the backward search expire and improve."""
    for seed in range(4 * SCALE):
        rng = random.Random(seed)
        graph = Multigraph.random(rng, directed=True, size=12, rows=400 if arrow == "->" else 200)
        for row in graph.rows:
            row.time = rng.randrange(1, 100)
        source = opened(graph)
        for most, order in (3, IN_ORDER), (5, IN_ORDER), (12, IN_ORDER), (4, ""):
            text = f"(a)-[t*2..{most}]{arrow}(a) {order} WITHIN 20s"
            plain = source.count(text, without=["look-back", "bundle"])
            assert source.count(text) == plain > 0


@pytest.mark.parametrize("seed", range(8 * SCALE))
def test_least_hops_are_those_of_the_shortest_match(seed):
    rng = random.Random(seed)
    graph = Multigraph.random(rng, directed=True, size=12, rows=30)
    query = PathQuery(False, rng.choice(["->", "<-", "-"]), True, 1, rng.randint(2, 5))
    choices = [*(OF_START | OF_END).items(), list(OF_ROWS.items())[1]]
    query.conditions = dict(rng.sample(choices, rng.randint(0, 1)))
    if rng.random() < 0.7:
        query.pin(rng.choice("aab"), rng.sample(list(graph.vertices), 4))
    keys = ["b", "a", "a, b", "b"][seed % 4]
    wanted = {}
    for vertices, rows in query.assignments(graph):
        key = tuple(vertices[0 if name == "a" else -1] for name in keys.split(", "))
        wanted[key] = min(wanted.get(key, 99), len(rows))
    source, text = opened(graph), f"{query.text} RETURN {keys}, min(size(t))"
    assert "Reach(" in source.explain(text)
    for off in [[], ["breadth-first"]][: 1 + (seed % 4 == 0)]:
        rows = source.match(text, without=off).read_all().to_pylist()
        assert {tuple(row.values())[:-1]: tuple(row.values())[-1] for row in rows} == wanted


@pytest.mark.parametrize("seed", range(4 * SCALE))
def test_distinct_ends_need_one_match_each(seed):
    rng, graph, query = random_case(200 + seed)
    end = "a" if query.closed else rng.choice("ab")
    wanted = {vertices[0 if end == "a" else -1] for vertices, _ in query.assignments(graph)}
    found = opened(graph).match(f"{query.text} RETURN DISTINCT {end}").read_all()
    assert sorted(found[end].to_pylist()) == sorted(wanted)


@pytest.mark.parametrize("seed", range(4 * SCALE))
def test_a_path_between_pinned_ends_looks_back_from_the_far_one(seed):
    rng = random.Random(seed)
    graph = Multigraph.random(rng, directed=True, size=9, rows=45)
    query = PathQuery(False, rng.choice(["->", "<-"]), True, 1, rng.randint(3, 6))
    query.conditions = dict(rng.sample(list(ORDERS.items()), seed % 2))
    query.within = [None, None, 5, 5][seed % 4]
    for end in "ab":
        query.pin(end, rng.sample(list(graph.vertices), 3))
    source = opened(graph)
    assert "looking back from f2" in source.explain(query.text)
    check(source, graph, query)


def test_a_lower_bound_on_the_length_is_not_searched_breadth_first():
    source = benu.open(pa.table({"src": [1, 1, 2], "dst": [2, 3, 3]}))
    rows = source.match("(a)-[t*2..3]->(b) RETURN b, min(size(t)) AS hops").read_all()
    assert rows.to_pylist() == [{"b": 3, "hops": 2}]


@pytest.mark.parametrize("end", "ab")
def test_paths_are_counted_for_either_end(end):
    graph = Multigraph.random(random.Random(1), directed=True)
    query = PathQuery(False, "->", True, 1, 4)
    wanted = Counter(found[0 if end == "a" else -1] for found, _ in query.assignments(graph))
    rows = opened(graph).match(f"{query.text} RETURN {end}, count(*) AS n").read_all().to_pylist()
    assert {row[end]: row["n"] for row in rows} == wanted


def test_counts_of_parallel_rows_pass_128_bits():
    hops, parallel = 22, 64
    rows = [(at, (at + 1) % hops, at + 1) for at in range(hops) for _ in range(parallel)]
    table = pa.table(dict(zip(("src", "dst", "time"), zip(*rows, strict=True), strict=True)))
    assert benu.open(table).count(f"(a)-[t*2..32]->(a) {IN_ORDER}") == parallel**hops > 2**128


def test_shares_of_a_saved_program_add_up():
    pairs = [(a, b) for a in range(6) for b in range(6) if a != b]
    graph, pattern = memory_graph(pairs, True), parse_pattern("(a)-[*2..6]->(a)")
    program = plan_path(pattern, graph.facts, "count", embeddings=False, rules=ALL_RULES)
    saved = from_json(to_json(program))
    shares = [Search(saved, graph, Settings(share=(n, 3))).count().total for n in range(3)]
    assert sum(shares) == 15 + 40 + 90 + 144 + 120


def test_a_timeout_stops_a_path():
    pairs = [(a, b) for a in range(30) for b in range(30) if a != b]
    source = benu.open(pa.table({"src": [a for a, _ in pairs], "dst": [b for _, b in pairs]}))
    with pytest.raises(benu.SearchTimeoutError):
        source.count("(a)-[*2..20]->(a)", timeout=0.5)


def test_parameters_are_no_part_of_the_code():
    text = (
        "(a)-[t*1..6]->(b) WHERE a.id IN $ids AND size(t) <= $most AND "
        "all(x, y IN pairs(t) WHERE y.amount - x.amount > $step)"
    )
    first, second = (
        benu.explain(text, code=True, params={"ids": [n], "most": n, "step": n}) for n in (3, 5)
    )
    assert first == second


@pytest.fixture(scope="module")
def ladder(tmp_path_factory):
    """A store of many pages, in which each vertex leads to the next two."""
    size, path = 60_000, tmp_path_factory.mktemp("paths") / "ladder.benu"
    sources = [*range(size), *range(size)]
    targets = [(at + step) % size for step in (1, 2) for at in range(size)]
    edges = pa.table({"src": sources, "dst": targets, "time": [at + 1 for at in sources]})
    vertices = pa.table({"id": range(size), "age": [at % 7 for at in range(size)]})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page_writer, "PAGE_BYTES", 1 << 14)
        benu.load(edges, path, vertices=vertices, directed=True)
    return path


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("a->b->c WHERE a.id = 700 AND c.age > 2", 3),
        ("(a)-[x]->(b {id: $one})-[y]->(c) WHERE x.time < y.time", 4),
        (f"(a)-[t*1..3]->(b) {IN_ORDER} AND b.id IN $some", 28),
        ("(a)-[t*1..3]->(b) WHERE a.id IN $some AND b.age < 7 RETURN b, min(size(t))", 12),
    ],
)
def test_a_pinned_query_fetches_only_what_it_reaches(ladder, text, wanted):
    params = {"one": 700, "some": [700, 9_000, -1]}
    params = {name: value for name, value in params.items() if f"${name}" in text}
    fetched = {}
    for off in (), ("pin",):
        with benu.open(ladder) as store:
            answer = store.count(text, params=params, without=off, json=True)
        assert answer["count"] == wanted
        fetched[off] = answer["cache"]["hits"] + answer["cache"]["misses"]
    assert fetched[()] * 3 < fetched[("pin",)], fetched


@pytest.mark.parametrize("seed", range(3 * SCALE))
def test_paths_on_a_store_that_exceeds_its_cache(seed, tmp_path):
    _, graph, query = random_case(100 + seed)
    edges, vertices = graph.tables()
    with benu.load(
        edges[:15], tmp_path / "g.benu", vertices=vertices, directed=graph.directed
    ) as store:
        store.step(edges[15:], [])
    with benu.open(tmp_path / "g.benu", cache_size=1) as store:
        check(store, graph, query, threads=2)


def test_a_limit_ends_a_search_that_would_not():
    pairs = [(a, b) for a in range(30) for b in range(30) if a != b]
    source = benu.open(pa.table({"src": [a for a, _ in pairs], "dst": [b for _, b in pairs]}))
    rows = source.match("(a)-[*10..31]->(b)", limit=50, timeout=60).read_all().to_pylist()
    assert len({(row["a"], *row["_p1.via"], row["b"]) for row in rows}) == 50
