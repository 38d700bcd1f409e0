"""A standalone Spark master and two one-core workers, from the jars that pyspark ships."""

from __future__ import annotations

import importlib.util
import shutil
import sys
from pathlib import Path

from dev.servers.framework import LOOPBACK, Service, installed, java, require_free, run

PORT = 7077
MASTER = f"spark://{LOOPBACK}:{PORT}"
WORKERS = 2
DEPLOY = "org.apache.spark.deploy"


def up(service: Service) -> None:
    require_free(PORT)
    launcher = [spark_home() / "bin" / "spark-class"]
    address = ["--host", LOOPBACK, "--webui-port", 0]
    settings = environment() | {
        "SPARK_DAEMON_MEMORY": "256m",
        "SPARK_DAEMON_JAVA_OPTS": "-XX:+UseSerialGC -XX:TieredStopAtLevel=1",
        "SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false",
    }
    master = [*launcher, f"{DEPLOY}.master.Master", *address, "--port", PORT]
    service.start("master", master, settings)
    service.wait_for_port(PORT)
    for number in range(WORKERS):
        size = ["--cores", 1, "--memory", "2g", "--work-dir", service.folder / f"work{number}"]
        worker = [*launcher, f"{DEPLOY}.worker.Worker", *address, *size, MASTER]
        service.start(f"worker{number}", worker, settings)

    def registered() -> bool:
        logs = (service.log(f"worker{number}").read_text() for number in range(WORKERS))
        return all("Successfully registered with master" in log for log in logs)

    service.wait_until(registered, "registered workers")


def start_connect_server(service: Service, port: int, python: str) -> None:
    """A Spark Connect server over two local cores, which runs tasks with this Python."""
    require_free(port)
    conf = {
        "spark.connect.grpc.binding.address": LOOPBACK,
        "spark.connect.grpc.binding.port": port,
        "spark.driver.host": LOOPBACK,
        "spark.driver.bindAddress": LOOPBACK,
        "spark.ui.enabled": "false",
    }
    command = [
        spark_home() / "bin" / "spark-submit",
        *("--class", "org.apache.spark.sql.connect.service.SparkConnectServer"),
        *("--master", "local[2]"),
        *(word for key, value in conf.items() for word in ("--conf", f"{key}={value}")),
        "spark-internal",
    ]
    service.start("connect", command, environment() | {"PYSPARK_PYTHON": python})
    service.wait_for_port(port)


def environment() -> dict[str, str]:
    return {
        "SPARK_HOME": str(spark_home()),
        "SPARK_LOCAL_IP": LOOPBACK,
        "JAVA_HOME": str(java(17).resolve().parent.parent),
    }


def spark_home() -> Path:
    """The pyspark that clients here use, since versions must agree, or else a fresh one."""
    if (found := importlib.util.find_spec("pyspark")) and found.origin:
        return Path(found.origin).parent
    environments = [Path(__file__).parents[2] / ".venv"]
    environments += [
        Path(command).resolve().parents[1] for command in [shutil.which("benu")] if command
    ]
    for folder in environments:
        for home in folder.glob("lib/python3*/site-packages/pyspark"):
            return home

    def install(folder: Path) -> None:
        run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", folder, "pyspark>=4")

    return installed("pyspark", install) / "pyspark"
