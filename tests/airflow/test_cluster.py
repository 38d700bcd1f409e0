"""The DAGs under a real scheduler, with Cassandra, a Spark cluster, Kafka and S3."""

import contextlib
import json
import uuid

import networkx
import pyarrow.fs
import pyarrow.parquet as pq
import pytest

import benu_core as benu
from dev.servers import s3
from tests.airflow import page
from tests.airflow.support import (
    READING,
    READING_FLAGS,
    ROUND_TRIP,
    changes,
    cli,
    counts,
    drop,
    payments,
    people,
    rows,
    side_by_side,
    until,
)

pytestmark = pytest.mark.service

PASSWORD = "never-to-be-seen"
KEYSPACE = "benu_airflow_tests"
ONE_CORE = {"spark.cores.max": 1, "spark.executor.memory": "512m"}
ONE_CORE |= {
    f"spark.{side}.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
    for side in ("driver", "executor")
}
S3_KEYS = {f"spark.executorEnv.{name}": value for name, value in s3.ENVIRONMENT.items()}


@pytest.fixture(scope="session", autouse=True)
def servers(need_server):
    for name, port in (("cassandra", 9042), ("spark", 7077), ("kafka", 9092), ("s3", s3.PORT)):
        need_server(name, port)


@pytest.fixture(scope="module")
def surroundings(airflow):
    tracing = {"enabled": True, "compress": False, "dir": airflow.folder("events").as_uri()}
    traced = ONE_CORE | {f"spark.eventLog.{key}": value for key, value in tracing.items()}
    connections = {
        "benu_default": {"schema": KEYSPACE, "login": "someone", "password": PASSWORD},
        "benu_spark": {"port": 7077, "extra": json.dumps({"conf": ONE_CORE | S3_KEYS})},
        "traced": {"port": 7077, "extra": json.dumps(traced)},
        "benu_kafka": {},
    }
    for name, fields in connections.items():
        usual = {"connection_id": name, "conn_type": "benu", "host": "127.0.0.1"}
        airflow.call("connections", usual | fields)
    yield
    for name in connections:
        airflow.call(f"connections/{name}", method="DELETE")


def load_batch_and_two_scheduled_steps_give_the_commands_answers(airflow):
    import psycopg
    from confluent_kafka import Consumer, Producer, TopicPartition

    folder, name = airflow.folder("cluster"), f"g{uuid.uuid4().hex}"
    store, twin = f"cassandra://127.0.0.1/{KEYSPACE}/{name}", folder / "twin.benu"
    edges, vertices = drop(folder / "edges.csv", payments(7, 0)), people(folder / "people.csv")
    reading = READING | {"vertices": vertices}
    load = airflow.trigger(
        "benu_load", source=edges, store=name, directed=True, input_options=reading
    )
    info = cli("load", edges, twin, *READING_FLAGS, "--vertices", vertices, "--directed")
    load.ends()
    assert cli("info", store) == info

    # The batch is planned at step 0, and is still to be searched when the stream sets off.
    batch = airflow.trigger("benu_batch", store=name, patterns=[ROUND_TRIP], out=folder / "batch")
    counted = cli("count", twin, ROUND_TRIP)
    lines = [line for hour in (1, 2) for line in payments(7, hour)]
    producer = Producer({"bootstrap.servers": "127.0.0.1:9092"})
    for line in lines:
        producer.produce(name, line, partition=0)
    assert producer.flush(120) == 0
    for key in ("topic", "store"):
        airflow.call("variables", {"key": key, "value": name})
    until(
        lambda: batch.tasks().get("plan") not in (None, "scheduled", "queued", "running"), "a plan"
    )
    airflow.pause("benu_stream_cluster", False)
    updates = drop(folder / "updates.csv", lines)
    flags = ("--batch", 150, "--window", "90m", "--out", folder / "twin", "--once")
    wanted = cli("watch", twin, updates, ROUND_TRIP, *flags)

    batch.ends()
    assert counts(json.loads((folder / "batch/summary.json").read_text())) == counts(counted)
    steps = []
    for number in range(2):
        runs = until(lambda n=number: airflow.runs("benu_stream_cluster")[n:], "the next run")
        steps.append(runs[0].ends())
    airflow.pause("benu_stream_cluster")
    assert all(step.run_id.startswith("scheduled__") for step in steps)
    assert changes([step.output("merge")[0] for step in steps]) == changes(wanted)
    assert all(answer["appeared"] and answer["disappeared"] for answer in wanted)
    bucket = pyarrow.fs.S3FileSystem(
        access_key=s3.ENVIRONMENT["AWS_ACCESS_KEY_ID"],
        secret_key=s3.ENVIRONMENT["AWS_SECRET_ACCESS_KEY"],
        region=s3.ENVIRONMENT["AWS_REGION"],
        endpoint_override=s3.ENVIRONMENT["AWS_ENDPOINT_URL"],
    )
    for number, step in enumerate(steps, 1):
        part = f"step={number}/pattern=trip"
        table = pq.read_table(f"benu/{name}/{part}", filesystem=bucket, partitioning=None)
        page.assert_shows(airflow, step, table)
        (folder / "out" / part).mkdir(parents=True)
        pq.write_table(table, folder / "out" / part / "copy.parquet")
    assert page.downloaded(airflow, steps[0], show="open").equals(
        page.downloaded(airflow, steps[1], show="open")
    )
    assert "0 messages unread" in page.overview_row(airflow, "dag", "benu_stream_cluster")
    # A match's id comes from the numbers of its rows, which depend on how the graph was loaded.
    assert rows(folder / "out", ["_match_id"]) == rows(folder / "twin", ["_match_id"])
    assert cli("info", store) == cli("info", twin)
    for run, task in ((load, "load"), (batch, "enumerate"), (steps[0], "enumerate")):
        assert "on spark://127.0.0.1:7077" in run.log(task)

    consumer = Consumer({"bootstrap.servers": "127.0.0.1:9092", "group.id": name})
    with contextlib.closing(consumer):
        (topic,) = consumer.list_topics(f"{name}-alerts").topics.values()
        consumer.assign([TopicPartition(topic.topic, number, 0) for number in topic.partitions])
        written = sum(answer["appeared"] + answer["disappeared"] for answer in wanted)
        assert len(consumer.consume(written, 60)) == written

    airflow.assert_keeps_secret(PASSWORD)
    with psycopg.connect(airflow.database) as database:
        assert database.execute("select max(length(value::text)) from xcom").fetchone()[0] < 20_000


def killing_a_task_cancels_its_spark_job(airflow):
    import psutil

    graph = networkx.gnp_random_graph(1_000, 0.03, seed=1)
    benu.load(graph, airflow.folder("") / "endless.benu").close()

    def searching():
        """The job's executor and its Python processes, once there are some."""
        assert run.state() != "failed", run.log("*")[-3000:]
        applications = {log.name[log.name.index("app-") :] for log in events.glob("*app-*")}
        for process in psutil.process_iter(["cmdline"]):
            with contextlib.suppress(psutil.NoSuchProcess):
                if applications & set(process.info["cmdline"] or ()):
                    family = process.children(recursive=True)
                    if any(sum(child.cpu_times()[:2]) > 2 for child in family):
                        return [process, *family]
        return None

    def has_ended(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        return True

    events, run = airflow.folder("events"), airflow.trigger("benu_batch_endless")
    processes = until(searching, "the Spark job")
    assert run.tasks()["enumerate"] == "running"
    airflow.call(f"{run.path}/taskInstances/enumerate/0", {"new_state": "failed"}, "PATCH")
    until(lambda: all(map(has_ended, processes)), "the end of the executor's search")


started, test = side_by_side(
    load_batch_and_two_scheduled_steps_give_the_commands_answers,
    killing_a_task_cancels_its_spark_job,
)
