"""One real Airflow for all these tests: BENU's wheel, PostgreSQL, and all the components."""

import importlib.util
import json
import os
import shutil
import sys
from pathlib import Path

import pytest

from dev.servers import airflow as server
from dev.servers import postgresql, s3
from dev.servers.framework import LOOPBACK, Service, free_port, run, without_root
from tests.airflow.listeners import Statsd, Webhook, serving
from tests.airflow.support import CYCLE, JWT_SECRET, READING, ROUND_TRIP, RULES, Airflow, until

HERE = Path(__file__).parent
SERVICE = pytest.StashKey[Service]()
SETTINGS = {
    "CORE__AUTH_MANAGER": "restricted.HidingAuthManager",
    "CORE__SIMPLE_AUTH_MANAGER_USERS": "admin:admin,guest:viewer",
    "CORE__DAGS_ARE_PAUSED_AT_CREATION": "True",
    "SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT": "60",
    "DAG_PROCESSOR__MIN_FILE_PROCESS_INTERVAL": "3600",
    "DAG_PROCESSOR__DAG_FILE_PROCESSOR_TIMEOUT": "600",
    "DAG_PROCESSOR__STALE_DAG_THRESHOLD": "3600",
    "CORE__DAGBAG_IMPORT_TIMEOUT": "600",
    "API_AUTH__JWT_SECRET": JWT_SECRET,
    "METRICS__STATSD_ON": "True",
    "METRICS__STATSD_HOST": LOOPBACK,
    "METRICS__METRICS_ALLOW_LIST": "^benu",
}


def pipelines(files, webhook):
    def stream(name, **fields):
        places = {"source": str(files / name / "drops"), "out": str(files / name / "out")}
        usual = {"schedule": None, "store": name, "patterns": [CYCLE]}
        return usual | places | {"input_options": READING, "retry_delay": "1s"} | fields

    return {
        "faults": stream("faults"),
        "killed": stream("killed"),
        "overtaken": stream("overtaken", retries=0),
        "paused": stream("paused", schedule="5s", single_task=True),
        "waiting": stream("waiting", wait="20m", patterns=[]),
        "follower": {"schedule": "on_update", "store": "waiting", "patterns": ["triangle"]},
        "hidden": stream("hidden", single_task=True),
        "mended": stream("mended", retries=0, window="90m"),
        "troubled": stream(
            "troubled", single_task=True, retries=0, out=None, options={"batch": 150}
        ),
        "rules": stream(
            "rules",
            patterns=RULES,
            options={"params": {"least": 3}},
            input_options=READING | {"key": "tx"},
            vertex_updates=str(files / "rules/accounts"),
            new_columns="add",
            backfill=True,
            sink=f"http://{LOOPBACK}:{webhook.server_port}",
            emit="appeared",
            sink_conn_id="webhook",
        ),
        "edited": stream("edited", single_task=True, patterns=["p={{ dag_run.conf.rule }}"]),
        "restarted": stream("restarted", single_task=True),
        "cluster": stream(
            "cluster",
            schedule="10s",
            source="kafka:///{{ var.value.topic }}",
            store="{{ var.value.store }}",
            sink="kafka:///{{ var.value.topic }}-alerts",
            out="s3://benu/{{ var.value.store }}",
            patterns=[ROUND_TRIP],
            input_options={"columns": "payer,payee,sent,amount"},
            window="90m",
            options={"batch": 150},
        ),
        "endless": {
            "schedule": None,
            "store": str(files / "endless.benu"),
            "patterns": ["cycle12"],
            "induced": True,
            "spark_conn_id": "traced",
        },
        "misspelt": {"schedule": "1h", "store": "a", "pattern": ["triangle"]},
        "hidden_and_faulty": {},
    }


def install_wheel(folder):
    """From a copy, so that no earlier build's files get in."""
    source = folder / "source"
    for name in ("benu_core", "dags", "operators", "sql"):
        shutil.copytree(server.ROOT / name, source / name, ignore=shutil.ignore_patterns("*.pyc"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(server.ROOT / name, source)
    options = ("--no-deps", "--compile-bytecode", "--python", sys.executable)
    run("uv", "pip", "install", *options, "--target", folder / "installed", source)
    shutil.copy(HERE / "site/own_dags.py", folder / "installed/benu_dags")
    return folder / "installed"


@pytest.fixture(scope="session")
def has_airflow(need):
    need(importlib.util.find_spec("airflow"), "needs the airflow extra")


@pytest.fixture(scope="session")
def statsd():
    yield from serving(Statsd())


@pytest.fixture(scope="session")
def webhook():
    yield from serving(Webhook())


@pytest.fixture(scope="session")
def airflow(request, tmp_path_factory, need, has_airflow, statsd, webhook):
    need(shutil.which("uv") and shutil.which("micromamba"), "needs uv and micromamba")
    folder = tmp_path_factory.mktemp("airflow")
    files, entries = folder / "files", pipelines(folder / "files", webhook)
    (folder / "pipelines.yaml").write_text(json.dumps(entries, indent=1))
    environment = {f"AIRFLOW__{name}": value for name, value in SETTINGS.items()} | {
        "BENU_PIPELINES": str(folder / "pipelines.yaml"),
        "PYTHONPATH": os.pathsep.join(map(str, [install_wheel(folder), HERE / "site"])),
        "AIRFLOW__METRICS__STATSD_PORT": str(statsd.server_address[1]),
        "AIRFLOW_CONN_WEBHOOK": json.dumps(webhook.connection),
        **s3.ENVIRONMENT,
    }
    service, port, database_port = Service("airflow", folder / "home"), free_port(), free_port()
    service.folder.mkdir()
    request.config.stash[SERVICE] = service

    def start():
        database = postgresql.start(service, database_port)
        # Root could write to any folder.
        server.start(service, port, environment, database=database, worker=without_root())
        return database

    try:
        running = Airflow(service, port, files, start, statsd.metrics, webhook)
        wanted = 3 + 2 + len(entries) - 2  # By hand, a user's own, and the sound entries.
        until(lambda: running.call("dags")["total_entries"] == wanted, "the pipelines' DAGs")
        until(lambda: running.call("importErrors")["import_errors"], "the faulty entries")
        yield running
    finally:
        service.stop()


@pytest.hookimpl(trylast=True)
def pytest_runtest_teardown(item):
    """Stop Airflow after this folder's last test, so that it does not slow the others."""
    last = [each for each in item.session.items if HERE in each.path.parents][-1]
    if item is last and SERVICE in item.config.stash:
        item.config.stash[SERVICE].stop()
