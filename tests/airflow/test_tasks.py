"""The core's calls behind the operators, with JSON between them as in XCom."""

import base64
import io
import json
import math
import threading
import uuid

import networkx
import pyarrow.parquet as pq
import pytest

import benu_core as benu
from benu_airflow import _tasks as tasks
from benu_airflow._fields import StreamFields, TaskFields
from benu_airflow._page.drawings import drawing
from benu_airflow._portrait import portrait
from benu_core._formats import open_location
from benu_core._operations.batch import publish_batch
from benu_core._query.parse import parse_pattern
from dev.servers import s3
from tests.stream.support import published


@pytest.fixture
def task(tmp_path):
    benu.load(networkx.complete_graph(5), tmp_path / "g.benu").close()
    return TaskFields(str(tmp_path / "g.benu"))


def plan(task, patterns, **fields):
    usual = {"mode": "count", "out": None, "induced": False, "embeddings": False}
    plans = tasks.plan_batch(task, patterns, **usual | fields)
    return json.loads(json.dumps([plan for plan, _ in plans]))


def count(task, plan):
    return tasks.enumerate_batch(task, plan)["answer"]["count"]


def step(task, request):
    staged = json.loads(json.dumps(tasks.stage_step(task, request)))
    plans = tasks.plan_step(task, staged)
    found = [tasks.enumerate_step(task, plan) for plan, _ in plans]
    entry = tasks.merge_step(task, staged, found)
    return entry["step"], [(p["pattern"], p["disappeared"]) for p in entry["patterns"]]


def test_a_batch_reads_its_step_while_the_stream_goes_on(task):
    (planned,) = plan(task, ["triangle"])
    benu.open(task.store).step([("-", 0, 1)])
    assert count(task, planned) == 10
    assert count(task, *plan(task, ["triangle"])) == 7


def test_enumerate_runs_the_plan_that_it_is_given(task):
    (triangle,), (square,) = plan(task, ["triangle"]), plan(task, ["square"])
    assert count(task, triangle | {"program": square["program"]}) == 15


def test_the_forms_blank_lines_are_skipped(task):
    assert [each["pattern"] for each in plan(task, ["", "triangle", " \r"])] == ["triangle"]


def test_a_sample_is_bounded_and_can_be_declined(tmp_path):
    names = {n: f"{n}{uuid.uuid4().hex * 10}" for n in range(12)}
    benu.load(
        networkx.relabel_nodes(networkx.complete_graph(12), names), tmp_path / "g.benu"
    ).close()
    task = TaskFields(str(tmp_path / "g.benu"))
    (planned,) = plan(task, ["clique6"])
    result = tasks.enumerate_batch(task, planned)
    sample = tasks.sample_batch(task, planned, result)["clique6"]
    assert len(sample) <= 16_000
    assert 0 < pq.read_table(io.BytesIO(base64.b64decode(sample))).num_rows <= 50
    assert tasks.sample_batch(TaskFields(task.store, {"sample": False}), planned, result) == {}


def test_switches_may_come_as_text(task):
    assert count(task, *plan(task, ["triangle"], embeddings="True", induced="False")) == 60
    assert count(task, *plan(task, ["path3"], induced="true")) == 0


def test_the_summary_is_exact_and_vouches_only_for_a_whole_batch(tmp_path):
    benu.load(networkx.star_graph(200), tmp_path / "g.benu").close()
    task, out = TaskFields(str(tmp_path / "g.benu")), tmp_path / "out"
    (planned,) = plan(task, ["star20"], out=str(out))
    publish_batch([tasks.enumerate_batch(task, planned)])
    assert json.loads((out / "summary.json").read_text())[0]["count"] == math.comb(200, 19)
    assert count(task, *plan(task, ["a-b"], mode="match", out=str(out))) == 200
    assert not (out / "summary.json").exists()


@pytest.mark.service
def test_a_batch_writes_to_an_object_store(task, need_server, monkeypatch):
    need_server("s3", 8333)
    for name, value in s3.ENVIRONMENT.items():
        monkeypatch.setenv(name, value)
    out = f"s3://benu/{uuid.uuid4().hex}"
    for _ in range(2):
        (planned,) = plan(task, ["triangle"], mode="match", out=out)
        publish_batch([tasks.enumerate_batch(task, planned)])
    system, path = open_location(f"{out}/summary.json")
    assert json.loads(system.open_input_stream(path).read())[0]["count"] == 10
    assert benu.expand(f"{out}/pattern=triangle").read_all().num_rows == 10


def test_a_repeated_run_keeps_its_answer_when_the_patterns_have_changed(task, tmp_path):
    source = tmp_path / "updates.txt"
    source.write_text("- 0 1\n")
    assert step(task, StreamFields(str(source), "first", ["triangle"])) == (1, [("triangle", 3)])
    assert not tasks.is_due(task, StreamFields(str(source), "second"))
    source.unlink()
    again = StreamFields(str(source), "first", ["square"])
    assert tasks.is_due(task, again)
    assert step(task, again) == (1, [("triangle", 3)])


def test_a_loads_memory_comes_from_its_field_or_else_from_the_options(tmp_path, monkeypatch):
    given = []
    monkeypatch.setattr(tasks, "load_graph", lambda *_, memory, **__: given.append(memory))
    task = TaskFields(str(tmp_path / "g.benu"), {"memory": "2GB"})
    for memory in ("1GB", None):
        tasks.load(
            task, "g.csv", id="x", directed=False, replace=True, input_options=None, memory=memory
        )
    assert given == [1 << 30, 2 << 30]


def test_a_load_that_replaces_first_publishes_a_committed_step(task, tmp_path):
    source, out = tmp_path / "updates.txt", tmp_path / "out"
    source.write_text("- 0 1\n")
    staged = tasks.stage_step(task, StreamFields(str(source), "x", ["triangle"], out=str(out)))
    found = [tasks.enumerate_step(task, plan) for plan, _ in tasks.plan_step(task, staged)]
    (out / "step=1").write_text("in the way")
    with pytest.raises(benu.StoreError, match="not yet published"):
        tasks.merge_step(task, staged, found)
    (out / "step=1").unlink()
    (tmp_path / "edges.txt").write_text("7 8\n")
    edges = str(tmp_path / "edges.txt")
    tasks.load(task, edges, id="y", directed=False, replace=True, input_options=None)
    assert published(out, 1, "triangle").total() == 3


def test_a_cancelled_task_commits_nothing(task, tmp_path):
    (tmp_path / "edges.txt").write_text("7 8\n")
    source, stopped = str(tmp_path / "edges.txt"), TaskFields(task.store, cancel=threading.Event())
    stopped.run.cancel.set()
    with pytest.raises(benu.SearchCancelledError):
        tasks.load(stopped, source, id="x", directed=False, replace=True, input_options=None)
    with pytest.raises(benu.SearchCancelledError):
        step(stopped, StreamFields(source, "x"))
    assert benu.open(task.store).info()["edges"] == 10


@pytest.mark.parametrize(
    ("patterns", "fields", "cause"),
    [
        ([], {}, "at least one pattern"),
        (["x=a-b", "x=triangle"], {}, "two patterns"),
        (["a-b WHERE a.age > 3"], {}, "age"),
        (["a-b"], {"mode": "match"}, "needs out"),
        (["a-b"], {"mode": "guess"}, "count or match"),
        (["a-b"], {"out": "rows.csv"}, "a folder"),
        (["a-b"], {"induced": "maybe"}, "true or false"),
    ],
)
def test_a_bad_batch_is_refused_by_its_plan(task, patterns, fields, cause):
    with pytest.raises(benu.InputError, match=cause):
        plan(task, patterns, **fields)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({}, "no such file"),
        ({"source": "-"}, "pipe"),
        ({"window": "1h"}, "needs times"),
        ({"input_options": {"colour": "red"}}, "unknown input option"),
        ({"out": "rows.csv"}, "a folder"),
    ],
)
def test_a_bad_stream_is_refused_by_its_sensor(task, tmp_path, fields, cause):
    with pytest.raises(benu.InputError, match=cause):
        tasks.is_due(task, StreamFields(**{"source": str(tmp_path / "no"), "id": "x"} | fields))


@pytest.mark.parametrize(
    "options", [{"thread": 1}, {"batch": 0}, {"cache_size": "big"}, {"without": "x"}, ["threads"]]
)
def test_bad_options_are_refused_by_every_task(options):
    with pytest.raises(benu.InputError):
        TaskFields("g.benu", options)


def test_a_batch_takes_queries_parameters_and_attributes(tmp_path):
    network = networkx.star_graph(4)
    networkx.set_node_attributes(network, {n: f"n{n}" for n in network}, "name")
    benu.load(network, tmp_path / "g.benu").close()
    (tmp_path / "ids.txt").write_text("1\n2\n")
    params = {"least": 2, "ids": {"file": str(tmp_path / "ids.txt")}}
    planner = TaskFields(str(tmp_path / "g.benu"), {"params": params})
    queries = [
        "hubs=a-b WITH a, count(*) AS n WHERE n >= $least RETURN a.name, n",
        "near=(a)-[*1..2]-(b) WHERE a.id IN $ids RETURN DISTINCT b",
    ]
    # A plan carries its parameters' values, so the task that runs it needs none.
    runner, out = TaskFields(planner.store), str(tmp_path / "out")
    hubs, near = plan(planner, queries, mode="match", out=out)
    assert (count(runner, hubs), count(runner, near)) == (1, 5)
    assert pq.read_table(f"{out}/pattern=hubs").to_pylist() == [{"a.name": "n0", "n": 4}]
    (links,) = plan(runner, ["l=a-b"], mode="match", out=out, attributes=["name"], embeddings=True)
    assert count(runner, links) == 8
    assert pq.read_table(f"{out}/pattern=l").column_names == ["a", "b", "a.name", "b.name"]


def test_the_page_draws_a_path_with_a_few_hops():
    drawn = portrait(parse_pattern("(a:P|Q)-[t:x|y*2..9]->(a) RETURN a"), "")
    assert json.loads(json.dumps(drawn))["labels"] == ["P|Q", None, None]
    assert [line.label for line in drawing(drawn).lines] == [f"t[{n}]:x|y" for n in range(3)]
