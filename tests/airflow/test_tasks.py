"""The core's calls behind the operators, with JSON between them as in XCom."""

import json
import math
import threading
import uuid

import networkx
import pytest

import benu_core as benu
from benu_core._api import batch_tasks, stream_tasks
from benu_core._api.site import Site
from benu_core._api.stream_tasks import Request
from benu_core._formats import open_location
from dev.servers import s3


@pytest.fixture
def site(tmp_path):
    benu.load(networkx.complete_graph(5), tmp_path / "g.benu").close()
    return Site(str(tmp_path / "g.benu"))


def plan(site, patterns, **fields):
    usual = {"mode": "count", "out": None, "induced": False, "embeddings": False}
    plans = batch_tasks.plan_batch(site, patterns, **usual | fields)
    return json.loads(json.dumps([plan for plan, _ in plans]))


def count(site, plan):
    return batch_tasks.enumerate_batch(site, plan)["answer"]["count"]


def step(site, request):
    staged = json.loads(json.dumps(stream_tasks.stage_step(site, request)))
    plans = stream_tasks.plan_step(site, staged)
    found = [stream_tasks.enumerate_step(site, plan) for plan, _ in plans]
    entry = stream_tasks.merge_step(site, staged, found)
    return entry["step"], [(p["pattern"], p["disappeared"]) for p in entry["patterns"]]


def test_a_batch_reads_its_step_while_the_stream_goes_on(site):
    (planned,) = plan(site, ["triangle"])
    benu.open(site.store).step([("-", 0, 1)])
    assert count(site, planned) == 10
    assert count(site, *plan(site, ["triangle"])) == 7


def test_enumerate_runs_the_plan_that_it_is_given(site):
    (triangle,), (square,) = plan(site, ["triangle"]), plan(site, ["square"])
    assert count(site, triangle | {"program": square["program"]}) == 15


def test_switches_may_come_as_text(site):
    assert count(site, *plan(site, ["triangle"], embeddings="True", induced="False")) == 60
    assert count(site, *plan(site, ["path3"], induced="true")) == 0


def test_the_summary_is_exact_and_vouches_only_for_a_whole_batch(tmp_path):
    benu.load(networkx.star_graph(200), tmp_path / "g.benu").close()
    site, out = Site(str(tmp_path / "g.benu")), tmp_path / "out"
    (planned,) = plan(site, ["star20"], out=str(out))
    batch_tasks.publish_batch([batch_tasks.enumerate_batch(site, planned)])
    assert json.loads((out / "summary.json").read_text())[0]["count"] == math.comb(200, 19)
    assert count(site, *plan(site, ["a-b"], mode="match", out=str(out))) == 200
    assert not (out / "summary.json").exists()


@pytest.mark.service
def test_a_batch_writes_to_an_object_store(site, need_server, monkeypatch):
    need_server("s3", 8333)
    for name, value in s3.ENVIRONMENT.items():
        monkeypatch.setenv(name, value)
    out = f"s3://benu/{uuid.uuid4().hex}"
    for _ in range(2):
        (planned,) = plan(site, ["triangle"], mode="match", out=out)
        batch_tasks.publish_batch([batch_tasks.enumerate_batch(site, planned)])
    system, path = open_location(f"{out}/summary.json")
    assert json.loads(system.open_input_stream(path).read())[0]["count"] == 10
    assert benu.expand(f"{out}/pattern=triangle").read_all().num_rows == 10


def test_a_repeated_run_keeps_its_answer_when_the_patterns_have_changed(site, tmp_path):
    source = tmp_path / "updates.txt"
    source.write_text("- 0 1\n")
    assert step(site, Request(str(source), "first", ["triangle"])) == (1, [("triangle", 3)])
    assert not stream_tasks.is_due(site, Request(str(source), "second"))
    source.unlink()
    again = Request(str(source), "first", ["square"])
    assert stream_tasks.is_due(site, again)
    assert step(site, again) == (1, [("triangle", 3)])


def test_a_cancelled_task_commits_nothing(site, tmp_path):
    (tmp_path / "edges.txt").write_text("7 8\n")
    source, stopped = str(tmp_path / "edges.txt"), Site(site.store, cancel=threading.Event())
    stopped.cancel.set()
    with pytest.raises(benu.SearchCancelledError):
        batch_tasks.load(stopped, source, id="x", directed=False, replace=True, input_options=None)
    with pytest.raises(benu.SearchCancelledError):
        step(stopped, Request(source, "x"))
    assert benu.open(site.store).info()["edges"] == 10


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
def test_a_bad_batch_is_refused_by_its_plan(site, patterns, fields, cause):
    with pytest.raises(benu.InputError, match=cause):
        plan(site, patterns, **fields)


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
def test_a_bad_stream_is_refused_by_its_sensor(site, tmp_path, fields, cause):
    with pytest.raises(benu.InputError, match=cause):
        stream_tasks.is_due(site, Request(**{"source": str(tmp_path / "no"), "id": "x"} | fields))


@pytest.mark.parametrize(
    "options", [{"thread": 1}, {"batch": 0}, {"cache_size": "big"}, {"without": "x"}, ["threads"]]
)
def test_bad_options_are_refused_by_every_task(options):
    with pytest.raises(benu.InputError):
        Site("g.benu", options)
