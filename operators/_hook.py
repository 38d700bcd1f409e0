"""Airflow's connections as the core's stores, sources, sinks, logins and Spark settings."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import urlsplit

from airflow.sdk import BaseHook, Connection
from airflow.sdk.exceptions import AirflowNotFoundException
from airflow.sdk.log import mask_secret

from benu_airflow._names import short_name
from benu_core._errors import InputError
from benu_core._store.location import DEFAULT_PORT, Cassandra, parse_location
from benu_core._store.login import CassandraLogin, ServerLogin, parse_setting
from benu_core._stream.kafka_login import KafkaLogin
from benu_core._stream.sinks import Sink, SinkLogin, sink_of

if TYPE_CHECKING:
    from benu_core import Store

Login = TypeVar("Login", bound=ServerLogin)

CASSANDRA, SPARK, KAFKA, SINK = "benu_default", "benu_spark", "benu_kafka", "benu_sink"
_KAFKA_PORT = 9092
_HTTP_PORTS = {"http": 80, "https": 443}


@dataclasses.dataclass(frozen=True)
class _WebhookLogin(SinkLogin):
    path: str | None = dataclasses.field(default=None, repr=False)
    """It ends the sink's URL. Airflow shows a task's fields, so a secret one belongs here."""


class BenuHook(BaseHook):
    """Finds stores, Spark and Kafka through Airflow's connections.

    A default connection may be absent, but one of another name must exist. An id of None means
    that there is no such service, whatever connections exist.
    """

    conn_name_attr = "conn_id"
    default_conn_name = CASSANDRA
    conn_type = "benu"
    hook_name = "BENU"

    def __init__(
        self,
        conn_id: str | None = CASSANDRA,
        spark_conn_id: str | None = SPARK,
        kafka_conn_id: str | None = KAFKA,
    ) -> None:
        super().__init__()
        self.conn_id, self.spark_conn_id, self.kafka_conn_id = conn_id, spark_conn_id, kafka_conn_id

    @classmethod
    def get_ui_field_behaviour(cls) -> dict[str, Any]:
        return {
            "hidden_fields": [],
            "relabeling": {"host": "Hosts, or Spark's master", "schema": "Keyspace"},
        }

    def open(self, store: str, **options: Any) -> Store:
        """The store as `benu.open` gives it, with this hook's login and Spark."""
        from benu_core import Store

        location, login = self._store(store)
        master, conf = self._spark()
        return Store(location, _login=login, **{"spark": master, "spark_conf": conf} | options)

    def _store(self, store: Any) -> tuple[str, CassandraLogin | None]:
        """Where a store is, and the login for it."""
        if short := short_name(store):
            keyspace, name = short
            if (connection := self._connection(self.conn_id, CASSANDRA)) is None:
                return _embedded(keyspace, name), None
            hosts = ",".join(_addresses(connection, DEFAULT_PORT))
            store = f"cassandra://{hosts}/{keyspace or connection.schema or 'benu'}/{name}"
        location = parse_location(store)
        if not isinstance(location, Cassandra):
            return str(location), None
        connection = self._connection(self.conn_id, CASSANDRA)
        hosts = str(location).split("/")[2]
        return str(location), self._login(CassandraLogin, connection, hosts, DEFAULT_PORT)

    def _source(self, source: Any) -> tuple[str, KafkaLogin | None]:
        """The source with its brokers filled in, and the login for them."""
        if not isinstance(source, str) or not source:
            raise InputError(f"a source is a file, a folder or a kafka:// URL, not {source!r}")
        if not source.lower().startswith("kafka://"):
            return source, None
        brokers, _, topic = source[len("kafka://") :].partition("/")
        if "@" in source:
            raise InputError(f"a source's URL must not hold a login: put it in {KAFKA}")
        connection = self._connection(self.kafka_conn_id, KAFKA)
        if not brokers:
            if connection is None:
                raise InputError(f"{source} names no broker, and there is no connection {KAFKA}")
            brokers = ",".join(_addresses(connection, _KAFKA_PORT))
        login = self._login(KafkaLogin, connection, brokers, _KAFKA_PORT)
        return f"kafka://{brokers}/{topic}", login

    def _sources(self, edges: Any, vertices: Any) -> tuple[str, str | None, KafkaLogin | None]:
        """A stream's two sources, and the one login that the core takes for both."""
        source, login = self._source(edges)
        if not vertices:
            return source, None, login
        second, other = self._source(vertices)
        if login and other and login != other:
            raise InputError("`source` and `vertex_updates` must be on the same brokers")
        return source, second, login or other

    def _sink(self, url: Any, emit: Any, conn_id: str | None) -> Sink | None:
        """A topic has the sources' connection, unless the sink is given one of its own."""
        if isinstance(url, str) and "@" in url.partition("://")[2].partition("/")[0]:
            raise InputError("`sink` must not hold a login: put it in `sink_conn_id`'s connection")
        if (sink := sink_of(url, emit)) is None:
            return None
        if sink.is_kafka:
            hook = self if conn_id in (SINK, None) else BenuHook(kafka_conn_id=conn_id)
            topic, login = hook._source(sink.url)
            return Sink(topic, sink.emit, login)
        parts, connection = urlsplit(sink.url), self._connection(conn_id, SINK)
        (host,) = _with_ports(parts.netloc.replace(",", "%2C"), _HTTP_PORTS[parts.scheme])
        # Only a connection that names its port can have its login sent without TLS.
        webhook = self._login(_WebhookLogin, connection, host, _HTTP_PORTS["https"])
        if webhook is None:
            return sink
        for secret in filter(None, (webhook.token, webhook.path)):
            mask_secret(secret)
        if webhook.path:
            url = f"{url.rstrip('/')}/{webhook.path.lstrip('/')}"
        return Sink(url, sink.emit, webhook)

    def _spark(self) -> tuple[str | None, dict[str, str]]:
        """The master and its settings."""
        if (connection := self._connection(self.spark_conn_id, SPARK)) is None:
            return None, {}
        extra = dict(connection.extra_dejson)
        master, conf = extra.pop("master", connection.host), extra.pop("conf", {})
        if not master or not isinstance(conf, Mapping) or any("." not in key for key in extra):
            raise InputError(
                f"the connection {connection.conn_id} needs a master as its host, and takes only "
                'Spark\'s settings as extras: {"conf": {"spark.executor.memory": "4g"}}'
            )
        if ";" in master:  # Spark Connect's parameters include its token.
            mask_secret(master.partition(";")[2])
        elif master != "yarn" and master.partition("[")[0] != "local":
            master = master if "://" in master else f"spark://{master}"
            master += f":{connection.port}" if connection.port else ""
        return master, {**extra, **conf}

    def _connection(self, conn_id: str | None, default: str) -> Connection | None:
        if not conn_id:
            return None
        try:
            return self.get_connection(conn_id)
        except AirflowNotFoundException:
            if conn_id == default:
                return None
            raise InputError(f"there is no connection called {conn_id!r}") from None

    def _login(
        self, kind: type[Login], connection: Connection | None, hosts: str, port: int
    ) -> Login | None:
        """The connection, laid over the environment's variables."""
        if connection is None:
            return None
        # Whoever may trigger a DAG chooses its URLs, and must not be handed the password for that.
        if not set(_with_ports(hosts, port)) <= set(_addresses(connection, port)):
            self.log.warning("%s is not among the hosts of %s: no login", hosts, connection.conn_id)
            return kind()
        known = [spec.name for spec in dataclasses.fields(kind)]
        values = {"username": connection.login, "password": connection.password}
        for key, value in connection.extra_dejson.items():
            if key not in known:
                raise InputError(
                    f"the connection {connection.conn_id} has an unknown extra, {key!r}. "
                    f"There are: {', '.join(known)}"
                )
            if value is not None:
                values[key] = parse_setting(
                    f"{connection.conn_id}'s {key}", str(value), getattr(kind, key)
                )
        given: dict[str, Any] = {k: v for k, v in values.items() if v not in (None, "")}
        login = dataclasses.replace(kind.from_environment(), **given)
        if login.password:
            mask_secret(login.password)
        return login


def _embedded(keyspace: str | None, name: str) -> str:
    airflow_home = Path(os.environ.get("AIRFLOW_HOME") or "~/airflow")
    folder = Path(os.environ.get("BENU_STORES") or airflow_home / "benu").expanduser()
    folder /= keyspace or ""
    folder.mkdir(parents=True, exist_ok=True)
    return str(parse_location(folder / f"{name}.benu"))


def _addresses(connection: Connection, default_port: int) -> list[str]:
    if not connection.host:
        raise InputError(f"the connection {connection.conn_id} has no host")
    return _with_ports(connection.host, connection.port or default_port)


def _with_ports(hosts: str, port: int) -> list[str]:
    names = [host.strip().lower() for host in hosts.split(",")]
    return [name if ":" in name.rpartition("]")[2] else f"{name}:{port}" for name in names]
