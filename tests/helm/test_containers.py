"""The commands and probes of every container of BENU's image, run outside any container."""

import contextlib
import http.client
import importlib.util
import os
import re
import shutil
import sys
import urllib.request
from pathlib import Path

import pytest

from dev.servers import cassandra, spark
from dev.servers.airflow import Client
from dev.servers.framework import LOOPBACK, Service, free_port, is_listening, run
from tests.helm.support import CHART, manifests, pods

pytestmark = pytest.mark.service

SECRETS = {"password": 'an "odd" $(password)'}
DOCKERFILE = (CHART / "Dockerfile").read_text()


class Machine:
    """A folder that stands for the pods' file systems, with loopback for their network."""

    def __init__(self, root):
        self.root = root
        self.service = Service("pods", root / "data/airflow")
        self.image = spark.environment() | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "PYTHONPATH": str(root / "packages"),
        }

    def local(self, text):
        text = re.sub(r"/(data|cache|tmp|etc/benu|opt/benu)\b", rf"{self.root}/\1", text)
        return text.replace("trial-spark-master", LOOPBACK)

    def build_image(self):
        """The Dockerfile's own part: what it copies must install, and its DAG folder be found."""
        for line in re.findall(r"^COPY --\S+ (.*)", DOCKERFILE, re.MULTILINE):
            *sources, target = line.split()
            Path(self.local(target)).mkdir(parents=True, exist_ok=True)
            for source in (CHART.parent / name for name in sources):
                if source.is_dir():
                    shutil.copytree(source, self.local(target), dirs_exist_ok=True)
                else:
                    shutil.copy(source, self.local(target))
        flags = ("--no-deps", "--compile-bytecode", "--python", sys.executable)
        run(
            "uv",
            "pip",
            "install",
            *flags,
            "--target",
            self.root / "packages",
            self.local("/tmp/benu"),
        )
        for folder in ("opt/benu", "data", "etc/benu/pipelines"):
            (self.root / folder).mkdir(parents=True)
        link = self.local(re.search(r"ln -s .*", DOCKERFILE)[0])
        run("sh", "-c", link, cwd=self.root, env=self.image)
        for name, value in re.findall(r"^ENV (\w+)=(.*)", DOCKERFILE, re.MULTILINE):
            self.image[name] = self.local(value)

    def environment(self, container):
        def value(entry):
            match entry:
                case {"value": text}:
                    return self.local(text)
                case {"valueFrom": {"fieldRef": {"fieldPath": "status.podIP"}}}:
                    return LOOPBACK
            return SECRETS[entry["valueFrom"]["secretKeyRef"]["key"]]

        return self.image | {entry["name"]: value(entry) for entry in container["env"]}

    def command(self, container):
        words, env = container["command"] + container.get("args", []), self.environment(container)
        return [re.sub(r"\$\((\w+)\)", lambda m: env[m[1]], self.local(word)) for word in words]

    def passes(self, container, probe):
        port = container.get("ports", [{}])[0].get("containerPort")
        if "exec" in probe:
            return run(*probe["exec"]["command"], env=self.environment(container))
        self.service.wait_for_port(port, seconds=600)
        if "httpGet" in probe:
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(f"http://{LOOPBACK}:{port}{probe['httpGet']['path']}") as response:
                return response.status == 200 and "json" in response.headers["Content-Type"]
        return True


@pytest.fixture
def machine(tmp_path, need):
    need(all(map(importlib.util.find_spec, ("airflow", "pyspark"))), "needs Airflow and Spark")
    need(shutil.which("uv"), "needs uv")
    machine = Machine(tmp_path)
    yield machine
    machine.service.stop()


def test_the_containers_run_a_pipeline_on_the_bundled_spark(tools, machine):
    port, spark_port = free_port(), free_port()
    while is_listening(spark_port + 1):
        spark_port = free_port()
    stream = {
        "store": "g",
        "source": "/data/updates.txt",
        "patterns": ["triangle"],
        "single_task": True,
    }
    values = {
        "pipelines": {"trial": stream | {"schedule": None, "retries": 0}},
        "airflow": {
            "port": port,
            "baseUrl": f"http://{LOOPBACK}:{port}/behind/a/proxy",
            "adminSecret": "admin",
            "config": {
                "api": {"host": LOOPBACK},
                "core": {"hostname_callable": "socket.gethostname", "parallelism": 1},
                "workers": {"execution_api_timeout": 60},
            },
        },
        "spark": {"bundled": {"enabled": True, "port": spark_port, "cores": 1}},
    }
    text = tools.render(values)
    machine.build_image()
    (file,) = (each["data"]["pipelines.yaml"] for each in manifests(text) if "data" in each)
    (machine.root / "etc/benu/pipelines/pipelines.yaml").write_text(machine.local(file))
    (machine.root / "data/updates.txt").write_text("1 2\n2 3\n3 1\n")

    for container in (each for pod in pods(text) for each in pod.get("initContainers", [])):
        run(*machine.command(container), env=machine.environment(container))
    containers = [container for pod in pods(text) for container in pod["containers"]]
    assert len(containers) == 6
    for each in containers:
        machine.service.start(each["name"], machine.command(each), machine.environment(each))
    machine.service.wait_for_port(port, seconds=600)

    airflow = Client(machine.service, port, prefix="/behind/a/proxy")
    assert airflow.password == SECRETS["password"]
    runs = "dags/benu_stream_trial/dagRuns"
    machine.service.wait_until(lambda: airflow.call("dags")["total_entries"] == 4, "DAGs", 600)
    airflow.call(runs, {"dag_run_id": "r", "logical_date": None})
    machine.service.wait_until(lambda: airflow.call(f"{runs}/r")["end_date"], "ended run", 600)
    (log,) = machine.service.folder.glob("logs/dag_id=*/**/*.log")
    assert f"on spark://{LOOPBACK}:{spark_port}" in log.read_text()
    assert "triangle: 1 appeared" in log.read_text()
    assert (machine.root / "data/stores/g.benu").exists() and any(
        (machine.root / "cache").iterdir()
    )
    assert 'href="/behind/a/proxy/benu/run?' in airflow.fetch("/benu")
    # A proxy that ends TLS is on another address. Airflow clears an invalid login's cookie.
    proxy = http.client.HTTPConnection(LOOPBACK, port, source_address=("127.0.0.2", 0))
    with contextlib.closing(proxy):
        headers = {"X-Forwarded-Proto": "https", "Cookie": "_token=invalid"}
        proxy.request("GET", "/behind/a/proxy/benu/", headers=headers | {"Accept": "text/html"})
        answer = proxy.getresponse()
    assert "Secure" in answer.headers["Set-Cookie"]
    assert answer.headers["Location"].startswith("/behind/a/proxy/api/v2/auth/login?next=%2Fbehind")
    for container in containers:
        for name in ("startupProbe", "readinessProbe", "livenessProbe"):
            assert name not in container or machine.passes(container, container[name])


@pytest.mark.slow
def test_the_bundled_cassandra_syncs_each_write(tools, tmp_path):
    """The image adds JVM_EXTRA_OPTS to Java's command. Its file says periodic, as this one does."""
    from cassandra.cluster import Cluster

    text = tools.render({"cassandra": {"bundled": {"enabled": True}}})
    (node,) = (c for pod in pods(text) for c in pod["containers"] if c["name"] == "cassandra")
    (extra,) = (entry["value"] for entry in node["env"] if entry["name"] == "JVM_EXTRA_OPTS")
    service, port = Service("cassandra", tmp_path), free_port()
    java, *rest = cassandra.node_command(tmp_path / "node", LOOPBACK, port, free_port())
    try:
        service.start("node", [java, *extra.split(), *rest])
        service.wait_for_port(port)
        with Cluster([LOOPBACK], port) as cluster:
            query = "select value from system_views.settings where name = 'commitlog_sync'"
            assert cluster.connect().execute(query).one().value == "batch"
    finally:
        service.stop(grace=0)
