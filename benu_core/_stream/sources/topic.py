"""A Kafka topic: its address, its partitions and their ends, and its clients' errors."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

import confluent_kafka as kafka
from confluent_kafka import KafkaError, admin

from benu_core._errors import InputError, StoreError
from benu_core._stream.kafka_login import KafkaLogin

DEFAULT_PORT = 9092
_HOST = r"(?:[\w.-]+|\[[0-9a-f:.]+\])(?::[0-9]{1,5})?"
_URL = re.compile(rf"kafka://({_HOST}(?:,{_HOST})*)/([\w.-]{{1,249}})/?", re.IGNORECASE | re.ASCII)
_REFUSALS = (
    KafkaError.SASL_AUTHENTICATION_FAILED,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
)
_LOST_CONNECTION = tuple(
    KafkaError(code).str() for code in (KafkaError._TRANSPORT, KafkaError._TIMED_OUT)
)
_MISSING = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_TOPIC)


class MissingTopicError(StoreError):
    """The cluster has no topic of that name."""


class Topic:
    """Makes the clients for one topic, and tells their final errors from transient ones."""

    def __init__(self, url: str, login: KafkaLogin) -> None:
        if "@" in url:
            raise InputError("a kafka:// URL must not hold a login: set BENU_KAFKA_USERNAME")
        if not (found := _URL.fullmatch(url)):
            raise InputError("a Kafka topic is written kafka://HOST:PORT[,HOST:PORT...]/TOPIC")
        hosts = [
            host if re.search(":[0-9]+$", host) else f"{host}:{DEFAULT_PORT}"
            for host in found[1].split(",")
        ]
        self.name, self.url, self.login = found[2], f"kafka://{found[1]}/{found[2]}", login
        self.id = ""
        """It tells a topic from an earlier one of the same name."""
        self.partitions: list[int] = []
        # The clients hold this list's `append`: a method of the topic would make a cycle.
        self._errors: list[KafkaError] = []
        self._outage: str | None = None
        """The latest transient error, until a broker answers again."""
        self._settings = login.settings() | {
            "bootstrap.servers": ",".join(hosts),
            "client.id": "benu",
            "reconnect.backoff.max.ms": 2000,
            "allow.auto.create.topics": False,
            "error_cb": self._errors.append,
            "log_level": 0,
        }
        self._admin: Any = self._client(admin.AdminClient)

    def consumer(self) -> Any:
        settings = {
            "group.id": self.login.group,
            "enable.auto.commit": False,
            "enable.partition.eof": True,
            "auto.offset.reset": "error",
            "isolation.level": "read_committed",
            "fetch.wait.max.ms": 100,
            "fetch.queue.backoff.ms": 10,
        }
        return self._client(kafka.Consumer, settings)

    def producer(self, on_failure: Callable[[KafkaError, Any], object]) -> Any:
        """It keeps each partition's order. The broker decides whether it may make the topic."""
        settings = {
            "enable.idempotence": True,
            "allow.auto.create.topics": True,
            "linger.ms": 1,
            "partitioner": "murmur2_random",
            "message.timeout.ms": max(round(1000 * self.login.timeout), 100),
            "topic.metadata.propagation.max.ms": 5000,
            "delivery.report.only.error": True,
            "on_delivery": on_failure,
        }
        return self._client(kafka.Producer, settings)

    def describe(self) -> None:
        asked = kafka.TopicCollection([self.name])
        futures = self._admin.describe_topics(asked, request_timeout=self.login.timeout)
        found = self._result(futures[self.name])
        self.id, self.partitions = str(found.topic_id), sorted(p.id for p in found.partitions)

    def watermarks(self) -> dict[int, tuple[int, int]]:
        """Each partition's first offset, and the one after the last that can be read."""
        low = self._offsets(admin.OffsetSpec.earliest())
        high = self._offsets(admin.OffsetSpec.latest())
        return {partition: (low[partition], high[partition]) for partition in self.partitions}

    def check(self, error: KafkaError | None = None) -> None:
        """Raise if this error, or one that the clients have reported, is final. Log the rest."""
        errors = [*self._errors, error] if error else list(self._errors)
        self._errors.clear()
        for each in errors:
            text = each.str()
            if _is_refusal(each):
                raise InputError(f"cannot log in to {self.url}: {text}. Check {self.login.prefix}*")
            if each.fatal():
                raise StoreError(f"cannot read {self.url}: {text}")
            if self._outage is None:
                logging.getLogger("benu").warning("%s: %s. Trying again", self.url, text)
            if self._outage is None or each.code() != KafkaError._ALL_BROKERS_DOWN:
                self._outage = text

    def note_recovery(self) -> None:
        if self._outage is not None:
            logging.getLogger("benu").info("%s answers again", self.url)
            self._outage = None

    def timeout_error(self, cause: str = "it sends nothing") -> StoreError:
        return StoreError(
            f"no answer from {self.url} in {self.login.timeout:g} s: {self._outage or cause}"
        )

    def close(self) -> None:
        self._admin = None  # The client has no close method, and disconnects when it is freed.

    def _offsets(self, which: Any) -> dict[int, int]:
        futures = self._admin.list_offsets(
            {kafka.TopicPartition(self.name, partition): which for partition in self.partitions},
            isolation_level=kafka.IsolationLevel.READ_COMMITTED,
            request_timeout=self.login.timeout,
        )
        return {key.partition: self._result(future).offset for key, future in futures.items()}

    def _result(self, future: Future[Any]) -> Any:
        while not wait([future], 0.05).done:
            self._admin.poll(0)
            self.check()
        try:
            return future.result()
        except kafka.KafkaException as failure:
            error = failure.args[0]
        if error.code() in _MISSING:
            raise MissingTopicError(f"{self.url}: there is no such topic")
        if _is_refusal(error):
            self.check(error)
        if error.code() == KafkaError._TIMED_OUT:
            raise self.timeout_error(error.str())
        raise StoreError(f"cannot read {self.url}: {error.str()}")

    def _client(self, kind: Any, settings: dict[str, Any] | None = None) -> Any:
        try:
            return kind(self._settings | (settings or {}))
        except kafka.KafkaException as error:
            raise InputError(f"cannot connect to {self.url}: {error.args[0].str()}") from None


def _is_refusal(error: KafkaError) -> bool:
    """Whether the login or a certificate was turned down, which no retry can mend."""
    # librdkafka gives a connection that is lost during the SASL handshake the code of a failed
    # login. Only the text names the cause.
    if error.code() == KafkaError._AUTHENTICATION:
        return not any(cause in error.str() for cause in _LOST_CONNECTION)
    return error.code() in _REFUSALS or "certificate verify failed" in error.str()


def find_topic(url: str, login: KafkaLogin | None) -> Topic | None:
    topic = Topic(url, login or KafkaLogin.from_environment())
    try:
        topic.describe()
    except MissingTopicError:
        return None
    return topic
