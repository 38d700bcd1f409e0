"""Three hosts with a Cassandra node and a Spark worker each, and a head with the master and S3."""

from __future__ import annotations

import subprocess
from pathlib import Path

from dev.servers import cassandra, hosts, s3, spark
from dev.servers.framework import Service, home
from dev.servers.hosts import ADDRESSES, HEAD, WORKERS

MASTER = f"spark://{ADDRESSES[HEAD]}:{spark.PORT}"
NODES = f"cassandra://{','.join(ADDRESSES[host] for host in WORKERS)}"
_SMALL_JAVA = "-XX:+UseSerialGC -XX:TieredStopAtLevel=1"
_SPARK_DEFAULTS = f"""spark.driver.memory 512m
spark.driver.extraJavaOptions {_SMALL_JAVA}
spark.executor.memory 512m
spark.executor.extraJavaOptions {_SMALL_JAVA}
spark.master.rest.enabled false
spark.ui.enabled false
"""


def up(service: Service) -> None:
    java_home, spark_home = Path(spark.environment()["JAVA_HOME"]), spark.spark_home()
    python = spark_home.parents[3] / "bin" / "python"
    (downloads := home() / "downloads").mkdir(exist_ok=True)
    code = [hosts.CHECKOUT, python.parents[1], python.resolve().parents[1], java_home, downloads]
    environment = {
        **s3.ENVIRONMENT,
        **spark.environment(),
        "AWS_ENDPOINT_URL": f"http://{ADDRESSES[HEAD]}:{s3.PORT}",
        "PATH": f"{python.parent}:{java_home}/bin:/usr/bin:/bin:/usr/sbin:/sbin",
        "LANG": "C.UTF-8",
        "SPARK_CONF_DIR": "/tmp/spark-conf",
        "SPARK_DAEMON_MEMORY": "192m",
        "SPARK_DAEMON_JAVA_OPTS": _SMALL_JAVA,
    }
    hosts.make(service, code, environment)
    for host in ADDRESSES:
        (settings := hosts.folder(host) / "tmp/spark-conf").mkdir()
        (settings / "spark-defaults.conf").write_text(_SPARK_DEFAULTS)

    ports = {name: 9000 + number for number, name in enumerate(s3.INNER_PORTS)}
    _start(service, HEAD, "s3", s3.server_command(hosts.folder(HEAD), ADDRESSES[HEAD], ports))
    _start_spark(service, spark_home / "bin" / "spark-class")
    _start_cassandra(service)
    _wait_for_log(service, "worker", "Successfully registered with master")
    make = f"exit(not s3.make_bucket({ADDRESSES[HEAD]!r}, {ports['filer.port']}))"
    bucket = hosts.on(HEAD, python, "-c", f"from dev.servers import s3; {make}")
    service.wait_until(lambda: subprocess.call(bucket) == 0, "bucket")


def _start_spark(service: Service, launcher: Path) -> None:
    master = [launcher, f"{spark.DEPLOY}.master.Master", "--host", ADDRESSES[HEAD]]
    _start(service, HEAD, "master", [*master, "--port", spark.PORT])
    for host in WORKERS:
        worker = [launcher, f"{spark.DEPLOY}.worker.Worker", "--host", ADDRESSES[host]]
        size = ["--cores", 1, "--memory", "2g", "--work-dir", hosts.folder(host) / "work"]
        _start(service, host, "worker", [*worker, *size, MASTER])


def _start_cassandra(service: Service) -> None:
    seeds = [ADDRESSES[host] for host in WORKERS]  # Seeds need not start one after another.
    for number, host in enumerate(WORKERS):
        settings = {"initial_token": str((number - 1) * (2**64 // len(WORKERS)))}
        java, *arguments = cassandra.node_command(
            hosts.folder(host) / "cassandra",
            ADDRESSES[host],
            settings=settings,
            heap="512m",
            seed_hosts=seeds,
        )
        _start(service, host, "cassandra", [java, "-XX:TieredStopAtLevel=1", *arguments])
    _wait_for_log(service, "cassandra", "Starting listening for CQL clients")
    _wait_for_log(service, "cassandra", "is now UP", len(WORKERS) - 1)


def _start(service: Service, host: str, name: str, command: list[object]) -> None:
    service.start(f"{host}-{name}", hosts.on(host, *command, cwd=hosts.folder(host)))


def _wait_for_log(service: Service, name: str, text: str, times: int = 1) -> None:
    logs = [service.log(f"{host}-{name}") for host in WORKERS]
    service.wait_until(
        lambda: all(log.read_text().count(text) >= times for log in logs), f"{text!r} from {name}"
    )
