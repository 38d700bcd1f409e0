"""Airflow 3 with BENU's DAGs: its components one by one, on the local executor."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import shutil
import subprocess
import sys
import threading
import urllib.request
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dev.servers.framework import LOOPBACK, Service, free_port, installed, require_free, run

PORT = 8080
ROOT = Path(__file__).parents[2]
PASSWORDS = "simple_auth_manager_passwords.json.generated"
SETTINGS = {
    "core": {
        "load_examples": False,
        "dags_are_paused_at_creation": False,
        "parallelism": 4,
        "hostname_callable": "socket.gethostname",
        "min_serialized_dag_update_interval": 0,
    },
    "api": {"host": LOOPBACK},
    "scheduler": {"scheduler_idle_sleep_time": 0.5},
    "dag_processor": {"parsing_processes": 1},
    # A busy machine must not be mistaken for a dead server.
    "workers": {"execution_api_timeout": 60},
}
_DATABASE = "AIRFLOW__DATABASE__SQL_ALCHEMY_CONN"
_LOCATE = "import importlib.util as u; print(u.find_spec('benu_dags').origin)"
_CHECK = f"{_LOCATE}; assert u.find_spec('airflow')"


def up(service: Service) -> None:
    pipelines = os.environ.get("BENU_PIPELINES")
    start(service, PORT, {"BENU_PIPELINES": os.path.abspath(pipelines)} if pipelines else {})
    tell_login(service, PORT)


def tell_login(service: Service, port: int) -> None:
    print(f"http://{LOOPBACK}:{port}/  user admin, password in {service.folder / PASSWORDS}")


def start(
    service: Service,
    port: int,
    env: Mapping[str, str],
    *,
    database: str | None = None,
    worker: Sequence[str] = (),
) -> None:
    """Start Airflow with its home in the service's folder, and wait until it has the DAGs.

    `database` is a URL to use in place of SQLite, and `worker` a command that wraps the scheduler.
    """
    require_free(port)
    service.folder.mkdir(parents=True, exist_ok=True)
    python, address = find_python(), f"http://{LOOPBACK}:{port}"
    # On SQLite, two writes at once can deadlock an API server until its wait for the lock runs out.
    # So tasks get a server of their own, and the users' server is the first to give up.
    tasks_port = port if database else free_port()
    defaults = {
        f"AIRFLOW__{section}__{key}".upper(): str(value)
        for section, values in SETTINGS.items()
        for key, value in values.items()
    }
    environment = {name: os.environ.get(name, value) for name, value in defaults.items()} | {
        "AIRFLOW_HOME": str(service.folder),
        "AIRFLOW_CONFIG": str(service.folder / "airflow.cfg"),
        "AIRFLOW__API__HOST": LOOPBACK,
        "AIRFLOW__API__PORT": str(port),
        "AIRFLOW__API__BASE_URL": address,
        "AIRFLOW__CORE__EXECUTION_API_SERVER_URL": f"http://{LOOPBACK}:{tasks_port}/execution/",
        _DATABASE: database or f"sqlite:///{service.folder}/airflow.db?timeout=120",
        "PATH": f"{python.parent}{os.pathsep}{os.environ['PATH']}",
        "DO_NOT_TRACK": "1",
        **env,
    }
    dags = Path(run(python, "-c", _LOCATE, cwd=service.folder, env=environment).strip()).parent
    environment["AIRFLOW__CORE__DAGS_FOLDER"] = str(dags)
    airflow = [python, "-m", "airflow"]
    run(python, "-m", "benu_airflow._first_login", cwd=service.folder, env=environment)
    run(*airflow, "db", "migrate", cwd=service.folder, env=environment)
    if database:
        service.start("api-server", [*airflow, "api-server"], environment)
    else:
        impatient = {_DATABASE: environment[_DATABASE].replace("timeout=120", "timeout=30")}
        for_users = [*airflow, "api-server", "--apps", "core"]
        service.start("api-server", for_users, environment | impatient)
        for_tasks = [*airflow, "api-server", "--apps", "execution", "--port", tasks_port]
        service.start("execution-api", for_tasks, environment)
    service.start("dag-processor", [*airflow, "dag-processor"], environment)
    # Their log servers would listen on every interface, and the logs are on this disk anyway.
    service.start("triggerer", [*airflow, "triggerer", "--skip-serve-logs"], environment)
    service.wait_for_port(tasks_port)
    service.start("scheduler", [*worker, *airflow, "scheduler", "--skip-serve-logs"], environment)
    service.wait_for_port(port)
    client = Client(service, port)

    def is_ready() -> bool:
        parts = client.call("monitor/health").values()
        is_healthy = all(part["status"] == "healthy" for part in parts)
        return is_healthy and client.call("dags?dag_id_pattern=benu_load")["total_entries"] > 0

    service.wait_until(is_ready, "healthy Airflow with BENU's DAGs")


class Client:
    """Airflow's REST API, as one of its users. Threads take turns to write, for SQLite's sake."""

    _writing = threading.Lock()

    def __init__(self, service: Service, port: int, user: str = "admin", prefix: str = "") -> None:
        self.address = f"http://{LOOPBACK}:{port}{prefix}"
        self.password = json.loads((service.folder / PASSWORDS).read_text())[user]
        self.token = ""
        login = {"username": user, "password": self.password}
        self.token = json.loads(self.fetch("/auth/token", login))["access_token"]

    def call(self, path: str, body: object = None, method: str | None = None) -> Any:
        return json.loads(self.fetch(f"/api/v2/{path}", body, method) or "null")

    def fetch(self, path: str, body: object = None, method: str | None = None) -> str:
        return self.download(path, body, method).decode()

    def download(self, path: str, body: object = None, method: str | None = None) -> bytes:
        headers = {"Content-Type": "application/json", "Accept": "application/json"}
        if self.token:
            headers["Authorization"] = f"Bearer {self.token}"
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(self.address + path, data, headers, method=method)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        turn = contextlib.nullcontext() if request.get_method() == "GET" else self._writing
        with turn, direct.open(request, timeout=300) as response:
            return bytes(response.read())


def find_python() -> Path:
    """A Python that has Airflow and BENU: the one in use here, or else a fresh one."""
    candidates = [Path(sys.executable), ROOT / ".venv/bin/python"]
    candidates += [Path(c).resolve().with_name("python") for c in [shutil.which("benu")] if c]
    for python in filter(Path.exists, candidates):
        if subprocess.run([python, "-c", _CHECK], capture_output=True).returncode == 0:
            return python

    def install(folder: Path) -> None:
        run(sys.executable, "-m", "venv", folder / "env")
        run(folder / "env/bin/python", "-m", "pip", "install", "-q", "-e", f"{ROOT}[all]")

    # The install is an editable one, so each checkout has its own.
    name = hashlib.sha256(bytes(ROOT.resolve())).hexdigest()[:8]
    return installed(f"airflow-{name}", install) / "env/bin/python"
