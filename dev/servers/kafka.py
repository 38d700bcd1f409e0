"""Apache Kafka 4, one broker that is its own controller, from its jars in Maven Central."""

from __future__ import annotations

from collections.abc import Mapping

from dev.servers.framework import LOOPBACK, Service, java, maven_jars, require_free, run

VERSION = "4.4.0"
PORT = 9092
CONTROLLER_PORT = 9093
CLUSTER_ID = "YmVudS1kZXYtc2VydmljZQ"
JARS = (f"org.apache.kafka:kafka_2.13:{VERSION}", "org.slf4j:slf4j-simple:1.7.36")


def up(service: Service) -> None:
    start_broker(service)


def start_broker(
    service: Service,
    port: int = PORT,
    controller_port: int = CONTROLLER_PORT,
    settings: Mapping[str, object] | None = None,
) -> None:
    """Start the broker and wait for it. It takes up the data that an earlier one left."""
    jars = maven_jars(f"kafka-{VERSION}", *JARS)
    require_free(port, controller_port)
    data, file = service.folder / "data", service.folder / "broker.properties"
    configuration = {
        "process.roles": "broker,controller",
        "node.id": 1,
        "controller.quorum.voters": f"1@{LOOPBACK}:{controller_port}",
        "controller.listener.names": "CONTROLLER",
        "listeners": f"PLAINTEXT://{LOOPBACK}:{port},CONTROLLER://{LOOPBACK}:{controller_port}",
        "log.dirs": data,
        "log.cleaner.dedupe.buffer.size": 2 << 20,
        "offsets.topic.num.partitions": 1,
        "offsets.topic.replication.factor": 1,
        "transaction.state.log.num.partitions": 1,
        "transaction.state.log.replication.factor": 1,
        "transaction.state.log.min.isr": 1,
        "group.initial.rebalance.delay.ms": 0,
        **(settings or {}),
    }
    service.folder.mkdir(parents=True, exist_ok=True)
    file.write_text("".join(f"{key}={value}\n" for key, value in configuration.items()))
    jvm = [java(17), "-Xmx384m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-cp", jars / "*"]
    if not (data / "meta.properties").exists():
        run(*jvm, "kafka.tools.StorageTool", "format", "-t", CLUSTER_ID, "-c", file)
    log = service.log("broker")
    log.unlink(missing_ok=True)
    service.start("broker", [*jvm, "kafka.Kafka", file])
    service.wait_until(lambda: b"Kafka Server started" in log.read_bytes(), "broker")
