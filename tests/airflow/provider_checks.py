"""Parsing DAGs, connections and the page's judgement. test_provider.py runs these."""

import base64
import io
import json
import re
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import networkx
import pyarrow.parquet as pq
import pytest
from airflow.dag_processing.dagbag import DagBag
from airflow.models.serialized_dag import SerializedDagModel
from airflow.sdk.exceptions import AirflowFailException, AirflowSkipException
from airflow.serialization.serialized_objects import DagSerialization

import benu_airflow
import benu_dags
from benu_airflow import (
    BenuEnumerateOperator,
    BenuHook,
    BenuPlanOperator,
    BenuStepOperator,
    BenuUpdatesSensor,
)
from benu_airflow._faults import WARNING, Fault, read_faults, write_faults
from benu_airflow._page.drawings import drawing
from benu_airflow._page.health import health
from benu_airflow._page.pipelines import Outage, Pipeline, Surroundings, _due
from benu_airflow._page.reports import Delivery, Failure, Report, decoded
from benu_airflow._page.runs import Run, Task
from benu_airflow._page.selection import Selection
from benu_airflow._xcom import pack, portable, unpack
from benu_core import InputError, SearchCancelledError, load
from benu_dags._pipelines import FIELDS, read_pipelines
from tests.release.executing import execute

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
        ("{schedule: 1h, store: g, source: d, new_columns: keep}", "error or add or ignore"),
        ("{schedule: 1h, store: g, source: d, sink: 'kafka:///t'}", "sink needs out"),
        ("{schedule: on_update, store: '{{ ds }}', source: d}", "cannot be a template"),
        ("!!python/object/apply:os.getcwd []", "constructor"),
        ("{schedule: 1h, store: [", "it is not YAML on line"),
        ("\n  store: g\n patterns: 'a", "it is not YAML on line 3"),
        ("*nowhere", "undefined alias"),
        ("{}\nbad: {}", "2 entries have this name"),
    ],
)
def test_a_bad_entry_costs_only_itself(pipelines, entry, cause):
    found = pipelines(f"bad: {entry}\n{SOUND}")
    assert [dag.dag_id for dag in found.dags] == ["benu_batch_sound"]
    (fault,) = found.faults
    assert "pipeline 'bad'" in fault and cause in fault
    trace = f"Traceback:\nbenu_core._errors.InputError: {write_faults([fault, 'whole'])}\n"
    assert read_faults(trace) == [Fault(fault, "bad"), Fault("whole", None)]


@pytest.mark.parametrize(
    "tail",
    [
        "window: 7d\n  patterns: [triangle]",
        "patterns: [triangle]",
        "patterns:\n  - triangle",
        "options:\n  threads: 1\n  out: alerts",
        "windw: 7d",
        "  patterns:\n  - (a)-[x]->(b)\nWHERE x.amount > 5",
    ],
)
def test_an_entry_whose_end_has_lost_its_indent_does_not_run(pipelines, tail):
    found = pipelines(f"p:\n  schedule: 1h\n  store: g\n  source: d\n{tail}\n{SOUND}")
    assert [dag.dag_id for dag in found.dags] == ["benu_batch_sound"]
    assert "pipeline 'p': line" in found.faults[0] and "indent it" in found.faults[0]


def test_an_entry_may_have_a_fields_name_or_precede_a_faulty_one(pipelines):
    fields = "\n  schedule: 1h\n  store: g\n  "
    found = pipelines(f"sound:{fields}patterns: [a-b]\nout:{fields}source: d\nbad:\n  store: [")
    assert [dag.dag_id for dag in found.dags] == ["benu_batch_sound", "benu_stream_out"]


@pytest.mark.parametrize(
    ("fields", "warning"),
    [
        ("patterns: [ring=a->b, b->c, c->a]", "'ring=a->b' and 'b->c' are read as separate"),
        ("input_options: {columns: src,time}", "'time' is read as a field without a value"),
        ("patterns: ['a->b', 'b->c']", None),
        ("patterns: [x=a->b, y=b->c, triangle]", None),
        ("out:\n  input_options: {time: null}", None),
    ],
)
def test_a_comma_that_cuts_a_value_is_warned_of(pipelines, fields, warning):
    (dag,) = pipelines(f"p:\n  schedule: 1h\n  store: g\n  source: d\n  {fields}").dags
    warnings = dag.description.split(WARNING)[1:]
    assert [warning in each for each in warnings] == [True] * bool(warning)


def test_a_dag_is_serialised_the_same_at_each_parse(monkeypatch):
    monkeypatch.setenv("BENU_PIPELINES", str(DAGS / "pipelines.example.yaml"))
    bags = DagBag(DAGS), DagBag(DAGS)
    first, second = (
        {SerializedDagModel.hash(DagSerialization.to_dict(dag)) for dag in bag.dags.values()}
        for bag in bags
    )
    assert len(first) == 5 and first == second


def test_whole_files(pipelines):
    assert vars(pipelines("")) == vars(pipelines("pipelines: {}")) == {"dags": [], "faults": []}
    assert len(pipelines(f"pipelines:\n  {SOUND}").dags) == 1
    assert "cannot read the pipelines" in pipelines("pipelines:\n  a: [").faults[0]
    shared = pipelines("a: &a {schedule: 1h, store: g, source: d}\nc: [\nb: {<<: *a, store: h}")
    assert [dag.get_task("stage").store for dag in shared.dags] == ["g", "h"]


def test_the_manual(pipelines):
    found = pipelines(re.search(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)[1])
    assert len(found.dags) == 2 and not found.faults
    for name in {*FIELDS["batch"], *FIELDS["stream"], *benu_airflow.__all__}:
        assert f"`{name}`" in MANUAL
    scope = {}
    exec(re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1], scope)
    assert scope["dag"].get_task("report").upstream_task_ids == {"enumerate"}


def test_the_chart_takes_every_field():
    schema = json.loads((Path(__file__).parents[2] / "helm/values.schema.json").read_text())
    known = schema["properties"]["pipelines"]["additionalProperties"]["properties"]
    assert known.keys() == {*FIELDS["batch"], *FIELDS["stream"]}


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


def test_a_sinks_login_goes_only_to_its_connections_host(connect):
    def sink(url, conn_id="benu_sink"):
        found = BenuHook()._sink(url, None, conn_id)
        return found.url, found.login and found.login.password

    assert sink("https://a/x") == ("https://a/x", None)
    connect("benu_sink", host="a", login="me", password="for the hook", extra={"path": "secret"})
    connect("benu_kafka", host="k", login="me", password="for the sources")
    connect("other", host="o", login="me", password="for the topic")
    assert sink("https://A/x/") == ("https://A/x/secret", "for the hook")
    for stranger in ("https://b/x", "https://a:8443/x", "http://a/x", "https://a,a/x"):
        assert sink(stranger) == (stranger, None)
    assert sink("kafka:///t") == ("kafka://k:9092/t", "for the sources")
    assert sink("kafka:///t", "other") == ("kafka://o:9092/t", "for the topic")
    assert sink("kafka://b/t") == ("kafka://b/t", None)
    with pytest.raises(InputError, match="`sink_conn_id`"):
        sink("https://me:pw@a/x")
    with pytest.raises(InputError, match="same brokers"):
        BenuHook()._sources("kafka:///edges", "kafka://b/vertices")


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
    pushed = {}
    context = {"ti": SimpleNamespace(dag_id="d", run_id="r", xcom_push=pushed.__setitem__)}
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
    missing = Task("r", "wait"), decoded(Failure, pushed["benu_missing"])
    (state,) = health(Pipeline("d", missing=missing), Surroundings(), NOW)
    assert state.word == "No source" and "updates.txt: no such file" in state.cause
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


NOW = 100_000


def report(step=1, at=NOW - 10, **fields):
    usual = {"kind": "stream", "store": "g", "graph": "g", "vertices": 0, "edges": 0, "seconds": 0}
    return Report(**usual, patterns=[], step=step, at=at, run_id=f"r{step}", **fields)


def run(state, *tasks, due=NOW - 20):
    return Run(1, "d", "r", state, due, tasks=[Task("r", "t", **task) for task in tasks])


BEHIND = [report(1, 500), report(2, 600, lag={"behind": 3}), report(3, 700, lag={"behind": 5})]
RETRYING = {"state": "up_for_retry", "ended": 7, "message": "why"}
REFUSED = {"sink": "s", "behind": 2, "since": 6, "cause": "why", "is_refused": True}
WAITING = {"state": "deferred", "is_sensor": True}


@pytest.mark.parametrize(
    ("fields", "around", "wanted"),
    [
        ({}, {}, [("Keeping up", None)]),
        ({"due": 5}, {}, [("Late", 5)]),
        ({"due": 5, "is_paused": True, "paused_since": 9}, {}, [("Paused", 9)]),
        ({}, {"scheduler": Outage(8)}, [("Late", 8)]),
        ({"is_scheduled": False}, {"scheduler": Outage(8)}, [("Done", None)]),
        ({"runs": [run("queued", due=6)]}, {}, [("Late", 6)]),
        ({"due": None, "runs": [run("running", {"state": "scheduled"}, due=6)]}, {}, [("Late", 6)]),
        ({"runs": [run("running", {"state": "running"}, due=6)]}, {}, [("Keeping up", None)]),
        ({"due": 5, "runs": [run("running", WAITING)]}, {}, [("Keeping up", None)]),
        ({"runs": [run("running", WAITING)]}, {"triggerer": Outage(4)}, [("Late", 4)]),
        (
            {"due": 5, "runs": [run("running", {"is_sensor": True, "ended": NOW - 1})]},
            {},
            [("Keeping up", None)],
        ),
        ({"runs": [run("running", RETRYING)]}, {}, [("Failing", 7)]),
        ({"reports": BEHIND}, {}, [("Behind", 600)]),
        ({"reports": BEHIND, "runs": [run("success")]}, {}, [("Keeping up", None)]),
        ({"reports": [report(1, 3, rejects=1)]}, {}, [("Losing input", 3)]),
        ({"reports": [report(1, 3, rejects=1), report(2)]}, {}, [("Keeping up", None)]),
        (
            {"reports": [report(1, NOW - 50, rejects=1), report(2)]},
            {},
            [("Losing input", NOW - 50)],
        ),
        ({"delivery": (Task("r", "t"), Delivery(**REFUSED))}, {}, [("Sink refuses", 6)]),
        ({"is_removed": True, "last_parsed": 2}, {}, [("Not defined", 2)]),
        ({}, {"faults": [Fault("why", "p"), Fault("why", "q")]}, [("Not defined", None)]),
        (
            {"due": 5, "runs": [run("failed")], "failing_since": 1, "reports": BEHIND},
            {},
            [("Failing", 1), ("Late", 5), ("Behind", 600)],
        ),
    ],
)
def test_health(fields, around, wanted):
    usual = {"is_scheduled": True, "due": NOW - 10, "reports": [report()]}
    states = health(Pipeline("benu_stream_p", **usual | fields), Surroundings(**around), NOW)
    assert [(state.word, state.since) for state in states] == wanted


@pytest.mark.parametrize(("schedule", "wait"), [("45s", 45), ("0 2 * * *", 86_400)])
def test_a_run_is_due_one_interval_after_the_last(pipelines, schedule, wait):
    (dag,) = pipelines(f"p: {{schedule: {schedule}, store: g, source: d}}").dags
    last = datetime(2024, 5, 17, 2, tzinfo=UTC)
    row = SimpleNamespace(next_dagrun_create_after=datetime.now(UTC))
    definition = SimpleNamespace(data=DagSerialization.to_dict(dag))
    recent = [Run(1, "d", "r", "success", 0, interval=(last, last))]
    assert _due(row, definition, recent) == last.timestamp() + wait


def test_input_that_skip_lost_passes_over_is_not_green(tmp_path):
    source, pushed = tmp_path / "updates.txt", {}
    fields = {"store": str(tmp_path / "g.benu"), "source": str(source)}
    source.write_text("1 2\n2 3\n")
    execute(BenuStepOperator(task_id="a", **fields))
    source.write_text("7 8\n")
    with pytest.raises(AirflowFailException):
        execute(BenuStepOperator(task_id="b", **fields), pushed)
    assert "`options.skip_lost: true`" in json.loads(pushed["b/benu_failure"])["message"]
    for _ in ("the run", "the same, cleared"):
        execute(BenuStepOperator(task_id="c", options={"skip_lost": True}, **fields), pushed)
        pipeline = Pipeline("d", reports=[decoded(Report, pushed["c/benu_report"])])
        (state,) = health(pipeline, Surroundings(), NOW)
        assert state.word == "Losing input" and "read from its start" in state.cause


def test_a_rejects_reason_names_fields(tmp_path):
    # These import pyarrow, which test_parsing_the_folder_is_light must not find.
    from benu_airflow._page.listing import listing
    from benu_airflow._page.results import Portraits, Results

    source, pushed = tmp_path / "updates.txt", {}
    source.write_text("1 2\n" * 50)
    execute(BenuStepOperator(task_id="a", store=str(tmp_path / "g.benu"), source=str(source)))
    source.write_text("1 2\n" * 51 + "x 2\n")
    step = BenuStepOperator(task_id="b", store=str(tmp_path / "g.benu"), source=str(source))
    execute(step, pushed)
    found = decoded(Report, pushed["b/benu_report"])
    asked = Selection(dag_id="d", run_id="r", show="rejects")
    (row,) = listing(Results(asked, found, Portraits({}), []), "").rows
    assert all("`input_options.ids: text`" in text for text in (row["reason"], *found.reasons))


def test_a_stream_takes_keys_new_columns_vertex_updates_and_a_backfill(tmp_path):
    def step(name, **more):
        operator = BenuStepOperator(task_id=name, **fields | more)
        (answer,) = execute(operator, pushed)
        sample = json.loads(pushed[f"{name}/benu_samples"])["patterns"]["big"]
        rows = pq.read_table(io.BytesIO(base64.b64decode(sample))).to_pylist()
        assert len(rows) == answer["appeared"] + answer["disappeared"]
        return sorted((row["b"], row["_change"], row["_reason"]) for row in rows)

    for folder in ("edges", "vertices"):
        (tmp_path / folder).mkdir()
    pushed, fields = {}, {"store": str(tmp_path / "g.benu"), "input_options": {"key": "tx"}}
    fields |= {"source": str(tmp_path / "edges"), "vertex_updates": str(tmp_path / "vertices")}
    fields["patterns"] = ["big=(a)-[t]->(b) WHERE t.amount > $least AND b.risky RETURN b"]
    fields["options"] = {"params": {"least": 10}}
    (tmp_path / "edges/1.csv").write_text("src,dst,tx,amount\n1,2,1,50\n1,2,1,50\n1,3,2,5\n")
    (tmp_path / "vertices/1.csv").write_text("id,risky\n2,true\n3,true\n")
    assert step("first") == [(2, 1, "update")]
    (tmp_path / "vertices/2.csv").write_text("id,risky,note\n2,false,cleared\n")
    with pytest.raises(AirflowFailException, match="`new_columns: add`"):
        step("refused")
    assert step("second", new_columns="add") == [(2, -1, "attribute")]
    assert step("third", backfill="True", options={"params": {"least": 1}}) == [(3, 1, "rule")]


def test_a_failures_message_holds_no_secret(tmp_path, connect):
    connect("benu_default", host="a", login="me", password="hush-hush")
    planner, pushed = BenuPlanOperator(task_id="plan", store="g", mode="hush-hush"), {}
    with pytest.raises(AirflowFailException):
        execute(planner, pushed)
    assert json.loads(pushed["plan/benu_failure"])["message"] == "mode is count or match, not '***'"


def test_a_ring_is_drawn_without_crossings():
    ring = [(0, 2), (2, 1), (1, 3), (3, 0)]
    plain = {"directed": False, "negated": False, "name": None, "type": None}
    edges = [plain | {"source": a, "target": b} for a, b in ring]
    drawn = drawing({"names": list("abcd"), "labels": [None] * 4, "edges": edges})
    points = [complex(*vertex.at) for vertex in drawn.vertices]
    assert len({round(abs(points[a] - points[b])) for a, b in ring}) == 1
