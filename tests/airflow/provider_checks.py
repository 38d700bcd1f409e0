"""Parsing DAGs, connections and the page's judgement. test_provider.py runs these."""

import json
import re
import sys
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import networkx
import pytest
from airflow.dag_processing.dagbag import DagBag
from airflow.sdk.exceptions import AirflowSkipException

import benu_airflow
import benu_dags
from benu_airflow import BenuEnumerateOperator, BenuHook, BenuPlanOperator, BenuUpdatesSensor
from benu_airflow._page.figures import drawing
from benu_airflow._page.health import health
from benu_airflow._page.records import Pipeline, Run
from benu_airflow._xcom import pack, portable, unpack
from benu_core import InputError, SearchCancelledError, load
from benu_dags._pipelines import FIELDS, read_pipelines

DAGS = Path(benu_dags.__file__).parent
MANUAL = (Path(__file__).parents[2] / "docs/airflow.md").read_text()
SOUND = "sound: {schedule: 1h, store: g, patterns: [triangle]}\n"


@pytest.fixture
def connect(monkeypatch):
    def add(name, **fields):
        value = json.dumps({"conn_type": "benu", **fields})
        monkeypatch.setenv(f"AIRFLOW_CONN_{name.upper()}", value)

    return add


@pytest.fixture
def pipelines(tmp_path, monkeypatch):
    def read(text):
        (tmp_path / "pipelines.yaml").write_text(text)
        monkeypatch.setenv("BENU_PIPELINES", str(tmp_path / "pipelines.yaml"))
        return read_pipelines()

    return read


def test_parsing_the_folder_is_light(monkeypatch):
    monkeypatch.setenv("BENU_PIPELINES", str(DAGS / "pipelines.example.yaml"))
    connections = []
    sys.addaudithook(lambda event, args: event == "socket.connect" and connections.append(args))
    bag = DagBag(DAGS)
    assert not bag.import_errors and not connections
    assert not {"pyspark", "cassandra", "llvmlite", "confluent_kafka"} & sys.modules.keys()
    tasks = {
        name: [task.task_id for task in dag.topological_sort()] for name, dag in bag.dags.items()
    }
    batch, stream = (
        ["plan", "enumerate", "publish"],
        ["wait", "stage", "plan", "enumerate", "merge"],
    )
    assert tasks == {
        "benu_load": ["load", "publish"],
        "benu_batch": batch,
        "benu_batch_motifs": batch,
        "benu_stream": stream,
        "benu_stream_payments": stream,
    }
    assert bag.dags["benu_stream_payments"].schedule == timedelta(minutes=5)
    assert bag.dags["benu_batch_motifs"].schedule == "0 2 * * *"


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("just words", "maps fields to values"),
        ("{store: g, patterns: [triangle]}", "no schedule"),
        ("{schedule: 61 * * * *, store: g, patterns: [triangle]}", "a cron line"),
        ("{schedule: 0s, store: g, patterns: [triangle]}", "a cron line"),
        ("{schedule: 1h, store: g, patterns: triangle}", "patterns must be a list"),
        ("{schedule: 1h, store: g, patterns: ['a<->b']}", "<->"),
        ("{schedule: 1h, store: g, patterns: [triangle], mode: match}", "needs out"),
        ("{schedule: 1h, store: g, patterns: [triangle], out: '{{ ds'}", "not a sound template"),
        ("{schedule: 1h, store: g, patterns: [triangle], window: 1h}", "unknown field 'window'"),
        ("{schedule: 1h, store: a/b/c, source: d}", "a store is NAME"),
        ("{schedule: 1h, store: g, source: d, window: soon}", "not a duration"),
        ("{schedule: on_update, store: '{{ ds }}', source: d}", "cannot be a template"),
        ("!!python/object/apply:os.getcwd []", "constructor"),
        ("{}\nbad: {}", "2 entries have this name"),
    ],
)
def test_a_bad_entry_costs_only_itself(pipelines, entry, cause):
    found = pipelines(f"bad: {entry}\n{SOUND}")
    assert [dag.dag_id for dag in found.dags] == ["benu_batch_sound"]
    (fault,) = found.faults
    assert "pipeline 'bad'" in fault and cause in fault


def test_whole_files(pipelines):
    assert vars(pipelines("")) == vars(pipelines("pipelines: {}")) == {"dags": [], "faults": []}
    assert len(pipelines(f"pipelines:\n  {SOUND}").dags) == 1
    assert "cannot read the pipelines" in pipelines("a: [").faults[0]
    shared = pipelines("a: &a {schedule: 1h, store: g, source: d}\nb: {<<: *a, store: h}")
    assert [dag.get_task("stage").store for dag in shared.dags] == ["g", "h"]


def test_the_manual(pipelines):
    found = pipelines(re.search(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)[1])
    assert len(found.dags) == 2 and not found.faults
    for name in {*FIELDS["batch"], *FIELDS["stream"], *benu_airflow.__all__}:
        assert f"`{name}`" in MANUAL
    scope = {}
    exec(re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1], scope)
    assert scope["dag"].get_task("report").upstream_task_ids == {"enumerate"}


def test_without_connections_stores_are_embedded(tmp_path, monkeypatch):
    monkeypatch.setenv("BENU_STORES", str(tmp_path))
    assert BenuHook()._store("g") == (str(tmp_path / "g.benu"), None)
    assert BenuHook()._spark() == (None, {})
    (tmp_path / "edges.txt").write_text("1 2\n2 3\n3 1\n")
    load(tmp_path / "edges.txt", tmp_path / "g.benu").close()
    with BenuHook().open("g") as store:
        assert store.count("triangle") == 1
    with pytest.raises(InputError, match="no connection called 'other'"):
        BenuHook("other")._store("g")


def test_cassandra_connections(connect, monkeypatch):
    extra = {"datacenter": "east", "tls": "true"}
    connect("benu_default", host="a,B", port=9000, schema="k", login="me", extra=extra)
    monkeypatch.setenv("BENU_CASSANDRA_PASSWORD", "from a secret")
    location, login = BenuHook()._store("g")
    assert location == "cassandra://a:9000,b:9000/k/g"
    assert (login.username, login.password) == ("me", "from a secret")
    assert (login.datacenter, login.tls) == ("east", True)
    assert BenuHook()._store("other/g")[0].endswith("/other/g")
    assert BenuHook()._store("cassandra://b:9000/k/g")[1] == login
    for stranger in ("c:9000", "a:9001", "a:9000,c:9000"):
        assert BenuHook()._store(f"cassandra://{stranger}/k/g")[1].password is None
    assert BenuHook(None)._store("g")[0].endswith("g.benu")
    connect("benu_default", host="a", extra={"tsl": True})
    with pytest.raises(InputError, match="unknown extra, 'tsl'"):
        BenuHook()._store("g")


def test_kafka_connections(connect):
    with pytest.raises(InputError, match="names no broker"):
        BenuHook()._source("kafka:///t")
    connect("benu_kafka", host="a,b:1", login="me", password="hush hush", extra={"tls": True})
    source, login = BenuHook()._source("kafka:///t")
    assert (source, login.password, login.tls) == ("kafka://a:9092,b:1/t", "hush hush", True)
    assert BenuHook()._source("kafka://c/t")[1].password is None


@pytest.mark.parametrize(
    ("fields", "master"),
    [
        ({"host": "m", "port": 7077}, "spark://m:7077"),
        ({"host": "localhost", "port": 7077}, "spark://localhost:7077"),
        ({"host": "sc://m", "port": 15002}, "sc://m:15002"),
        ({"host": "local[2]"}, "local[2]"),
        ({"extra": {"master": "sc://m:443/;token=abcdefg"}}, "sc://m:443/;token=abcdefg"),
    ],
)
def test_spark_connections(connect, fields, master):
    connect("benu_spark", **fields)
    assert BenuHook()._spark() == (master, {})


def test_the_sensor_can_wait_in_its_worker(tmp_path):
    context = {"ti": SimpleNamespace(dag_id="d", run_id="r")}
    sensor = BenuUpdatesSensor(
        task_id="wait",
        store=str(tmp_path / "g.benu"),
        source=str(tmp_path / "updates.txt"),
        deferrable=False,
        timeout=0.01,
        poke_interval=0.01,
    )
    with pytest.raises(AirflowSkipException):
        sensor.execute(context)
    (tmp_path / "updates.txt").write_text("1 2\n")
    assert sensor.execute(context) is None


def test_killing_a_task_stops_its_search(tmp_path):
    load(networkx.gnp_random_graph(1_000, 0.03, seed=1), tmp_path / "g.benu").close()
    task = SimpleNamespace(xcom_push=lambda key, value: None)
    planner = BenuPlanOperator(
        task_id="plan", store=str(tmp_path / "g.benu"), patterns=["cycle9"], induced=True
    )
    (plan,) = planner.execute({"ti": task})
    search = BenuEnumerateOperator(task_id="enumerate", plan=plan, options={"timeout": 60})
    search._progress = lambda: lambda fraction: search.on_kill()
    with pytest.raises(SearchCancelledError):
        search.execute({})


def test_counts_of_any_size_cross_xcom():
    packed = pack({"count": 2**200}, "count")
    assert packed["count"] == str(2**200)
    assert unpack(packed, "a task") == {"count": 2**200}
    assert portable([{"count": 2**63 - 1}]) == [{"count": 2**63 - 1}]


@pytest.mark.parametrize(
    ("fields", "behind", "word"),
    [
        ({}, 0, "Keeping up"),
        ({}, 5, "Behind"),
        ({"due": 0}, 0, "Late"),
        ({"due": 0, "is_paused": True}, 0, "Paused"),
        ({"last_run": Run("r", "failed", 990)}, 0, "Failing"),
        ({"is_removed": True}, 0, "Not defined"),
    ],
)
def test_health(fields, behind, word):
    reports = [{"lag": {"behind": behind, "unit": "files"}}]
    pipeline = Pipeline("d", "stream", is_scheduled=True, reports=reports, **{"due": 990} | fields)
    assert health(pipeline, now=1000).word == word


def test_a_ring_is_drawn_without_crossings():
    ring = [(0, 2), (2, 1), (1, 3), (3, 0)]
    plain = {"directed": False, "negated": False, "name": None, "type": None}
    edges = [plain | {"source": a, "target": b} for a, b in ring]
    drawn = drawing({"names": list("abcd"), "labels": [None] * 4, "edges": edges})
    points = [complex(*vertex.at) for vertex in drawn.vertices]
    assert len({round(abs(points[a] - points[b])) for a, b in ring}) == 1
