"""Apache Cassandra 5, from its own jars in Maven Central."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from dev.servers.framework import LOOPBACK, Service, java, maven_jars, require_free

VERSION = "5.0.9"
PORT = 9042
GOSSIP_PORT = 7000
LOGIN = {"username": "cassandra", "password": "cassandra"}
"""The superuser that every new cluster has."""

EXPORTS = {
    "java.base": "jdk.internal.misc java.lang.ref",
    "java.management.rmi": "com.sun.jmx.remote.internal.rmi",
    "java.management": "com.sun.jmx.remote.security",
    "java.rmi": "sun.rmi.registry sun.rmi.server",
    "java.sql": "java.sql",
    "jdk.unsupported": "sun.misc",
}
OPENS = {
    "java.base": "java.lang.module jdk.internal.loader jdk.internal.ref jdk.internal.reflect "
    "jdk.internal.math jdk.internal.module jdk.internal.util.jar sun.nio.ch java.io "
    "java.lang.reflect java.lang java.util java.nio",
    "jdk.management": "com.sun.management.internal",
}
LOGGING = """<configuration>
  <appender name="out" class="ch.qos.logback.core.ConsoleAppender">
    <encoder><pattern>%date %level %logger{0} %msg%n</pattern></encoder>
  </appender>
  <root level="INFO"><appender-ref ref="out"/></root>
</configuration>
"""


def up(service: Service) -> None:
    start_node(service, "node")


def start_node_with_login(
    service: Service, port: int, gossip_port: int, settings: Mapping[str, object] | None = None
) -> None:
    """Start a node that admits only LOGIN, and wait until it does."""
    settings = {"authenticator": "PasswordAuthenticator", **(settings or {})}
    start_node(service, "node", LOOPBACK, port, gossip_port, settings, heap="512m")
    service.wait_until(lambda: "default superuser" in service.log("node").read_text(), "superuser")


def start_node(
    service: Service,
    name: str,
    host: str = LOOPBACK,
    port: int = PORT,
    gossip_port: int = GOSSIP_PORT,
    settings: Mapping[str, object] | None = None,
    *,
    datacenter: str | None = None,
    heap: str = "1g",
) -> None:
    """Start one node and wait for it. The seed of its cluster is the node on 127.0.0.1."""
    require_free(port, gossip_port, host=host)
    folder = service.folder / name
    command = node_command(folder, host, port, gossip_port, settings, datacenter, heap)
    service.start(name, command)
    service.wait_for_port(port, host)


def node_command(
    folder: Path,
    host: str,
    port: int = PORT,
    gossip_port: int = GOSSIP_PORT,
    settings: Mapping[str, object] | None = None,
    datacenter: str | None = None,
    heap: str = "1g",
    seed_hosts: Sequence[str] = (LOOPBACK,),
) -> list[object]:
    """Write a node's configuration into its folder, and give the command that runs it."""
    jars = maven_jars(f"cassandra-{VERSION}", f"org.apache.cassandra:cassandra-all:{VERSION}")
    (folder / "triggers").mkdir(parents=True, exist_ok=True)
    seeds = {
        "class_name": "org.apache.cassandra.locator.SimpleSeedProvider",
        "parameters": [{"seeds": ",".join(f"{seed}:{gossip_port}" for seed in seed_hosts)}],
    }
    configuration = {
        "cluster_name": "benu",
        "partitioner": "org.apache.cassandra.dht.Murmur3Partitioner",
        "endpoint_snitch": "GossipingPropertyFileSnitch" if datacenter else "SimpleSnitch",
        "seed_provider": [seeds],
        "listen_address": host,
        "rpc_address": host,
        "storage_port": gossip_port,
        "native_transport_port": port,
        "start_native_transport": True,
        "commitlog_sync": "periodic",
        "commitlog_sync_period": "10s",
        "num_tokens": 1,
        "initial_token": "0",
        "auto_bootstrap": False,
        "auto_snapshot": False,
        # Roomy, because a development machine is often busy.
        "read_request_timeout": "15s",
        "write_request_timeout": "15s",
        **(settings or {}),
    }
    (folder / "cassandra.yaml").write_text(json.dumps(configuration))  # JSON is YAML
    (folder / "logback.xml").write_text(LOGGING)
    properties = {
        "cassandra.config": (folder / "cassandra.yaml").as_uri(),
        "cassandra.storagedir": folder,
        "cassandra.triggers_dir": folder / "triggers",
        "cassandra-foreground": "true",
        "cassandra.skip_wait_for_gossip_to_settle": 0,
        "cassandra.ring_delay_ms": 1000,
        "cassandra.superuser_setup_delay_ms": 0,
        "cassandra.unsafesystem": "true",
        "jdk.attach.allowAttachSelf": "true",
        "io.netty.tryReflectionSetAccessible": "true",
        "logback.configurationFile": folder / "logback.xml",
    }
    if datacenter:
        (folder / "rackdc.properties").write_text(f"dc={datacenter}\nrack=rack1\n")
        properties["cassandra-rackdc.properties"] = (folder / "rackdc.properties").as_uri()
    module_flags = [
        f"--add-{flag}={module}/{package}=ALL-UNNAMED"
        for flag, modules in (("exports", EXPORTS), ("opens", OPENS))
        for module, packages in modules.items()
        for package in packages.split()
    ]
    return [
        java(17),
        f"-Xmx{heap}",
        "-XX:+UseSerialGC",
        f"-javaagent:{next(jars.glob('jamm-*.jar'))}",
        *module_flags,
        *(f"-D{key}={value}" for key, value in properties.items()),
        *("-cp", jars / "*", "org.apache.cassandra.service.CassandraDaemon"),
    ]
