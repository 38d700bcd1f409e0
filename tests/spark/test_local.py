import itertools
import os
import threading
from collections import Counter
from datetime import date, datetime
from decimal import Decimal

import networkx as nx
import numpy as np
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import benu_core as benu
from benu_core._engine.settings import Settings
from benu_core._execute.graphs import StoredGraph
from benu_core._execute.spark import executor, load
from benu_core._formats import InputOptions, read_graph
from benu_core._graph.memory import MemoryGraph
from benu_core._load import budget
from benu_core._store.store import GraphStore
from benu_core.spark import find
from tests.store.test_reading import assert_same
from tests.stream.test_rules import follow_rules

pytestmark = pytest.mark.service

MASTER = "local[2]"
TIMED = "(a:P)-[x]->(b)-[y]->(c) WHERE x.time < y.time WITHIN 1h"


@pytest.fixture(scope="module", autouse=True)
def spark(session_on):
    return session_on(MASTER)


def numbered_ids(location):
    with GraphStore(location) as store:
        snapshot = store.snapshot()
        everyone = np.arange(snapshot.facts.vertices, dtype=np.uint32)
        return snapshot.facts, snapshot.user_ids(everyone).to_pylist()


def test_a_parallel_load_equals_a_local_one(payments, rows, tmp_path, monkeypatch):
    monkeypatch.setattr(load, "PIECE_BYTES", 5000)
    monkeypatch.setattr(budget, "TASK_BYTES", (30_000, 30_000))
    path, options = payments
    local = benu.load(path, tmp_path / "local.benu", **options)
    benu.load(path, tmp_path / "spark.benu", spark=MASTER, **options).close()
    assert numbered_ids(tmp_path / "spark.benu") == numbered_ids(tmp_path / "local.benu")
    with GraphStore(tmp_path / "spark.benu") as store:
        assert_same(store.snapshot(), MemoryGraph(read_graph(path, InputOptions(**options))))
    parallel = benu.open(tmp_path / "spark.benu")
    for pattern in ("diamond", TIMED):
        assert rows(parallel.match(pattern)) == rows(local.match(pattern)) != []
    source, target = (line.split(",")[0] for line in path.read_text().splitlines()[1:3])
    for store in (local, parallel):
        store.step([("+", source, target), ("+", source, "newcomer")], [])
    assert rows(parallel.match("a->b")) == rows(local.match("a->b"))


def test_a_parallel_load_of_vertices_alone(tmp_path):
    (tmp_path / "e.csv").write_text("src,dst\n")
    (tmp_path / "v.csv").write_text("id,age\n1,30\n2,40\n")
    options = {"vertices": tmp_path / "v.csv", "spark": MASTER}
    with benu.load(tmp_path / "e.csv", tmp_path / "g.benu", **options) as store:
        assert (store.info()["vertices"], store.info()["edges"]) == (2, 0)


def test_tasks_that_take_turns_at_a_small_cache_agree_with_networkx(tmp_path):
    graph = nx.powerlaw_cluster_graph(2000, 5, 0.5, 1)
    cliques = Counter(len(clique) for clique in nx.enumerate_all_cliques(graph))
    with benu.load(graph, tmp_path / "g.benu", cache_size="10KB") as store:
        found = [store.count(name, spark=MASTER) for name in ("triangle", "clique4")]
    assert found == [cliques[3], cliques[4]]


def test_every_kind_of_result_equals_the_local_one(payments, rows, tmp_path, monkeypatch):
    monkeypatch.setattr(executor, "SECONDS_PER_SHARE", 1e-9)
    monkeypatch.setattr(executor, "MAX_SHARES_PER_SLOT", 2)
    path, options = payments
    local, done = benu.open(path, **options), []
    graph = benu.open(path, spark=MASTER, split=4, **options)
    assert graph.count("house", progress=done.append) == local.count("house")
    assert done == sorted(done) and done[-1] == 1
    assert rows(graph.count("diamond", by="vertex")) == rows(local.count("diamond", by="vertex"))
    assert rows(graph.count("house", by="edge")) == rows(local.count("house", by="edge"))
    assert rows(graph.orbits(4)) == rows(local.orbits(4))
    assert rows(graph.match(TIMED)) == rows(local.match(TIMED))

    stars = rows(local.match("star3"))
    few = rows(graph.match("star3", limit=5))
    assert len(few) == 5 and set(few) < set(stars)
    assert graph.match("star3", out=tmp_path / "x.csv") == len(stars)
    assert rows(pyarrow.csv.read_csv(tmp_path / "x.csv")) == stars
    graph.match("star3", out=tmp_path / "packed", compressed=True)
    assert rows(benu.expand(tmp_path / "packed")) == stars
    assert sorted(os.listdir(tmp_path)) == ["packed", "x.csv"]


def test_steps_equal_local_steps(rows, tmp_path):
    edges = list(nx.gnm_random_graph(40, 250, seed=2).edges)
    batches = [[("+", *e) for e in edges[150:]], [("-", *e) for e in edges[::5]] + [("+", 1, 99)]]
    answers = {}
    for name, options in {"local": {}, "spark": {"spark": MASTER}}.items():
        with benu.load(nx.Graph(edges[:150]), tmp_path / f"{name}.benu") as store:
            results = store.step(batches[0], ["square"], **options)
            results += store.step(batches[1], ["square"], out=tmp_path / name, **options)
        written = rows(pq.read_table(tmp_path / name / "step=2" / "pattern=square"))
        answers[name] = [(r.appeared, r.disappeared) for r in results], written
    assert answers["spark"] == answers["local"]
    assert answers["local"][1]


def test_rules_in_steps_give_the_rows_that_sql_gives(tmp_path):
    _, reasons = follow_rules(tmp_path / "g.benu", str(tmp_path / "out"), 5, int, 3, spark=MASTER)
    assert {"update", "attribute"} <= set(reasons)


def test_a_timeout_or_a_cancel_ends_the_job_and_leaves_nothing(spark, tmp_path):
    store = benu.load(nx.gnp_random_graph(300, 0.5, seed=1), tmp_path / "dense.benu")
    with pytest.raises(benu.SearchTimeoutError):
        store.match("cycle9", out=tmp_path / "out", spark=MASTER, timeout=1)
    cancel = threading.Event()
    with pytest.raises(benu.SearchCancelledError):
        store.count(
            "cycle12", induced=True, spark=MASTER, cancel=cancel, progress=lambda _: cancel.set()
        )
    assert not [name for name in os.listdir(tmp_path) if not name.startswith("dense.benu")]
    assert store.count("a-b", spark=MASTER, timeout=120) == store.info()["edges"]


def test_what_executors_cannot_see_is_refused(spark, payments, tmp_path):
    with payments[0].open() as file, pytest.raises(benu.InputError, match="cannot see"):
        # This path is a file in this process alone.
        os.dup2(file.fileno(), 777)
        benu.open("/dev/fd/777").count("triangle", spark=MASTER)
    os.close(777)
    elsewhere = StoredGraph(GraphStore(tmp_path / "elsewhere.benu"), state=None)
    with pytest.raises(benu.InputError, match="cassandra://"):
        executor.SparkExecutor(spark, {}).map(elsewhere, print, 1, Settings())
    with pytest.raises(benu.InputError, match="Load it into a store"):
        benu.open(nx.path_graph(3)).count("a-b", spark=MASTER)


def test_an_executors_error_keeps_its_kind_and_line(tmp_path):
    (tmp_path / "bad.csv").write_text("src,dst\n1,2\n2,\n3,1\n")
    with pytest.raises(benu.InputError, match="line 3"):
        benu.open(tmp_path / "bad.csv").count("triangle", spark=MASTER)


def test_find_equals_self_joins_with_distinct_vertices(spark):
    graph = nx.gnm_random_graph(25, 120, seed=3, directed=True)
    edges = spark.createDataFrame([*graph.edges, (1, 1), (2, None)], "src int, dst int")
    found = find(edges, "(a)-[]->(b); (b)-[]->(c); !(c)-[]->(a); (c)-[]->()")
    assert found.dtypes == [(name, "struct<id:int>") for name in "abc"]
    wanted = [
        (a, b, c)
        for a, b, c in itertools.permutations(graph, 3)
        if graph.has_edge(a, b) and graph.has_edge(b, c) and not graph.has_edge(c, a)
        for _ in set(graph[c]) - {a, b}
    ]
    listed = found.filter("a.id != c.id").select("a.id", "b.id", "c.id").collect()
    assert sorted(map(tuple, listed)) == sorted(wanted)


def test_find_returns_whole_rows_of_any_type(spark):
    moment = datetime(2024, 5, 17, 9, 30, 0, 123456)
    schema = (
        "dst string, src string, `a.b` decimal(30, 2), day date, at timestamp, wall timestamp_ntz, "
        "tags array<string>, raw binary, share float, Time long"
    )
    extras = date(1960, 1, 2), moment, moment, ["x", None], b"\0\xff", 0.5
    given = [
        ("b", "a", Decimal("1234567890123456789012.34"), *extras, 10),
        ("b", "a", Decimal(7), *[None] * 6, 20),
        ("a", "b", Decimal(9), *extras, 30),
        ("b", "a", Decimal(1), *extras, 40),
        ("stranger", "a", Decimal(9), *extras, 50),
    ]
    edges = spark.createDataFrame(given, schema)
    people = spark.createDataFrame(
        [("a", 40, [1]), ("b", 30, [])], "id string, age int, n array<int>"
    )
    found = find(edges, "(p)-[e]-(q) WHERE p.age > q.age AND e.`a.b` > 5 AND e.time < 99", people)
    assert found.columns == ["p", "e", "q"]
    assert found.select("e.*").dtypes == edges.dtypes
    listed = found.orderBy("e.Time").collect()
    assert [row.e for row in listed] == edges.collect()[:3]
    assert [[row.p, row.q] for row in listed] == [people.collect()] * 3


def test_find_refuses_bad_input(spark):
    edges = spark.createDataFrame([(1, 2, 3.0)], "src int, dst int, weight double")
    with pytest.raises(benu.InputError, match="'dst', but have: src, weight"):
        find(edges.drop("dst"), "a->b")
    with pytest.raises(benu.PatternError, match="known attributes are: weight"):
        find(edges, "a-[e]->b WHERE e.wieght > 1")
    with pytest.raises(benu.InputError, match="more than once"):
        find(edges, "a->b", spark.createDataFrame([(1,), (1,)], "id int"))
    assert find(edges.limit(0), "a-[e]->b").count() == 0


def test_numbers_beyond_64_bits_stay_exact(spark, tmp_path, monkeypatch):
    values = [25 * 10**18 + 1, 25 * 10**18, 9 * 10**18, 1000, 900, 10**30]
    edges = [(i, i + 1, Decimal(value)) for i, value in enumerate(values)]
    falling = "(a)-[x]->(b)-[y]->(c) WHERE y.v < x.v"
    frame = spark.createDataFrame(edges, "src long, dst long, v decimal(38, 0)")
    assert sorted(row.y.v for row in find(frame, falling).collect()) == sorted(values[1:5])
    monkeypatch.setattr(load, "PIECE_BYTES", 20)
    (tmp_path / "g.csv").write_text("src,dst,v\n" + "".join(f"{a},{b},{v}\n" for a, b, v in edges))
    store = benu.load(tmp_path / "g.csv", tmp_path / "g.benu", spark=MASTER, directed=True)
    assert store.count(falling) == 4


def test_find_takes_two_way_arrows_and_ranges(spark):
    day = date(2024, 1, 31)
    rows = [(1, 2, Decimal("0.10"), day), (2, 1, None, day), (2, 3, Decimal("7.00"), None)]
    edges = spark.createDataFrame(rows, "src int, dst int, fee decimal(4, 2), day date")
    (mutual,) = find(edges, "(a)<-[e]->(b) WHERE a.id = $first", params={"first": 2}).collect()
    assert (mutual.a.id, tuple(mutual.e1), tuple(mutual.e2)) == (2, rows[1], rows[0])
    for motif in "(a)-[e*1..3]->(c)", "(a)-[e*1..3]->(c) WHERE size(e) = 2 OR e[0].fee > 1":
        found = find(edges, motif).where("size(e.via) = 1").collect()
        hops = tuple(map(list, zip(rows[0], rows[2], strict=True)))
        assert [(row.a.id, row.c.id, tuple(row.e)) for row in found] == [(1, 3, ([2], *hops))]


def test_find_gives_the_columns_of_a_query(spark):
    edges = spark.createDataFrame([(1, 3, 5), (2, 3, 6), (2, 3, None)], "src int, dst int, v int")
    people = spark.createDataFrame([(1, "a"), (2, "b"), (3, "c")], "id int, name string")
    found = find(edges, "(s)-[t]->(c) RETURN c.name, collect(DISTINCT s), sum(t.v) AS v", people)
    assert found.columns == ["c.name", "collect(DISTINCT s)", "v"]
    assert list(map(tuple, found.collect())) == [("c", [1, 2], 11)]
