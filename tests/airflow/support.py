"""Driving a running Airflow, and the command line that its answers are compared with."""

import json
import random
import subprocess
import sys
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import quote, urlencode

import pyarrow.parquet as pq
import pytest

from dev.servers.airflow import Client

PATIENCE = 600
FIRST_SECOND = 1_700_000_000
JWT_SECRET = "only for these tests, on loopback " * 2
CYCLE = "cycle=a->b->c->a"
RULES = [
    "fan_in=(s)-[t]->(c) WHERE c.risky WITH c, count(DISTINCT s) AS n "
    "WHERE n >= $least RETURN c, n",
    "ring=(a)-[t*2..3]->(a) WHERE t[0].amount > 90",
]
ROUND_TRIP = "trip=(a:rich)-[x]->(b)-[y]->(c)-[z]->(a) WHERE x.amount > 20 WITHIN 30m"


def until(ready, what):
    deadline = time.monotonic() + PATIENCE
    while not (value := ready()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(1)
    return value


class Airflow(Client):
    def __init__(self, service, port, files, start, metrics, webhook):
        self.database = start().replace("+psycopg", "")
        super().__init__(service, port)
        self.service, self.port, self.files = service, port, files
        self._start, self.metrics, self.webhook = start, metrics, webhook

    def restart(self):
        """All of it, the database too, on the data that it has."""
        self.service.stop()
        self._start()

    def assert_keeps_secret(self, secret):
        import psycopg

        logs = self.service.folder.glob("**/*.log")
        assert not [log for log in logs if secret in log.read_text(errors="replace")]
        with psycopg.connect(self.database) as database:
            for table in ("xcom", "rendered_task_instance_fields", "asset_event", "dag_run"):
                assert secret not in str(database.execute(f"select * from {table}").fetchall())

    def folder(self, name):
        (self.files / name).mkdir(parents=True, exist_ok=True)
        return self.files / name

    def store(self, name):
        """Where a store with a bare name lies while there are no connections."""
        (self.service.folder / "benu").mkdir(exist_ok=True)
        return self.service.folder / "benu" / f"{name}.benu"

    def pause(self, dag_id, paused=True):
        self.call(f"dags/{dag_id}", {"is_paused": paused}, "PATCH")

    def trigger(self, dag_id, **conf):
        self.pause(dag_id, False)
        body = {
            "dag_run_id": uuid.uuid4().hex,
            "logical_date": None,
            "conf": json.loads(json.dumps(conf, default=str)),
        }
        return Run(self, dag_id, self.call(f"dags/{dag_id}/dagRuns", body)["dag_run_id"])

    def runs(self, dag_id):
        found = self.call(f"dags/{dag_id}/dagRuns?order_by=id&limit=100")["dag_runs"]
        return [Run(self, dag_id, run["dag_run_id"]) for run in found]

    def events(self, uri):
        """The extras of an asset's events, oldest first."""
        assets = self.call(f"assets?{urlencode({'uri_pattern': uri, 'only_active': False})}")
        ids = [asset["id"] for asset in assets["assets"] if asset["uri"] == uri]
        found = [self.call(f"assets/events?asset_id={id}&order_by=timestamp") for id in ids]
        return [event["extra"] for each in found for event in each["asset_events"]]

    def order_fault(self, dag_id, task_id, fault):
        (self.service.folder / "faults").mkdir(exist_ok=True)
        (self.service.folder / "faults" / f"{dag_id}.{task_id}").write_text(fault)


class Run:
    def __init__(self, airflow, dag_id, run_id):
        self.airflow, self.dag_id, self.run_id = airflow, dag_id, run_id
        self.path = f"dags/{dag_id}/dagRuns/{quote(run_id)}"

    def state(self):
        return self.airflow.call(self.path)["state"]

    def ends(self, state="success"):
        until(lambda: self.state() in ("success", "failed"), f"the end of {self.path}")
        assert self.state() == state, f"{self.tasks()}\n{self.log('*')[-6000:]}"
        return self

    def tasks(self, field="state"):
        found = self.airflow.call(f"{self.path}/taskInstances")["task_instances"]
        return {task["task_id"]: task[field] for task in found}

    def output(self, task_id):
        path = f"{self.path}/taskInstances/{task_id}/xcomEntries/return_value?stringify=false"
        return self.airflow.call(path)["value"]

    def log(self, task_id):
        folder = self.airflow.service.folder / "logs" / f"dag_id={self.dag_id}"
        files = (folder / f"run_id={self.run_id}").glob(f"task_id={task_id}/**/*.log")
        return "".join(file.read_text() for file in sorted(files, key=lambda f: f.stat().st_mtime))

    def clear(self, *task_ids):
        body = {"dry_run": False, "only_failed": False, "dag_run_id": self.run_id}
        chosen = {"task_ids": task_ids, "include_downstream": True} if task_ids else {}
        self.airflow.call(f"dags/{self.dag_id}/clearTaskInstances", body | chosen)
        return self


def side_by_side(*scenarios):
    """A fixture that starts the selected scenarios at once, and a test that awaits each."""

    @pytest.fixture(scope="module")
    def started(request, airflow, surroundings):
        items = [item for item in request.session.items if item.module is request.module]
        chosen = [item.callspec.params["scenario"] for item in items if hasattr(item, "callspec")]
        with ThreadPoolExecutor(len(chosen)) as pool:
            yield {scenario: pool.submit(scenario, airflow) for scenario in chosen}

    @pytest.mark.parametrize("scenario", scenarios, ids=lambda scenario: scenario.__name__)
    def test(scenario, started):
        started[scenario].result()

    return started, test


def cli(*arguments):
    command = [Path(sys.executable).with_name("benu"), *map(str, arguments), "--json"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def payments(seed, hour, rows=150):
    """Lines of `payer,payee,sent,amount` among 20 people, within one hour."""
    draw = random.Random(f"{seed} {hour}")
    seconds = sorted(FIRST_SECOND + 3600 * hour + draw.randrange(3600) for _ in range(rows))
    pairs = (draw.sample(range(20), 2) for _ in seconds)
    lines = (
        f"p{a},p{b},{at},{draw.randrange(100)}" for (a, b), at in zip(pairs, seconds, strict=True)
    )
    return list(lines)


def drop(path, lines, header="payer,payee,sent,amount"):
    """Write a file, so that a reader of its folder sees all of it or nothing."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.with_name("_partial").write_text("\n".join([header, *lines]) + "\n")
    return path.with_name("_partial").rename(path)


def people(path):
    return drop(path, [f"p{n},{'rich' if n % 2 else 'poor'}" for n in range(20)], "id,label")


READING = {"source": "payer", "target": "payee", "time": "sent"}
READING_FLAGS = [word for name, value in READING.items() for word in (f"--{name}", value)]


def rows(folder, without=()):
    """Every row of the Parquet files below a folder, with its place there."""
    found = [
        (str(file.parent.relative_to(folder)), *(v for k, v in row.items() if k not in without))
        for file in folder.glob("**/*.parquet")
        for row in pq.ParquetFile(file).read().to_pylist()
    ]
    return sorted(found)


def changes(answers):
    return [(a["step"], a["pattern"], a["appeared"], a["disappeared"]) for a in answers]


def counts(answers):
    return [(answer["pattern"], answer["count"]) for answer in answers]
