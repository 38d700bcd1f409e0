"""Where changed rows are sent: a Kafka topic, or an HTTP endpoint."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from benu_core._errors import BenuError, InputError
from benu_core._stream.kafka_login import KafkaLogin

if TYPE_CHECKING:
    from benu_core._stream.sinks.base import Sender


@dataclass(frozen=True)
class SinkLogin(KafkaLogin):
    """For HTTP, a name and a password are a basic login. `timeout` is for each request."""

    prefix = "BENU_SINK_"

    token: str | None = field(default=None, repr=False)
    """For HTTP: a bearer token."""


@dataclass(frozen=True)
class Sink:
    url: str = field(repr=False)
    """A webhook's path or query is often its secret, so messages give only `name`."""
    emit: str = "all"
    login: KafkaLogin | None = None
    """None stands for the environment's."""

    def __post_init__(self) -> None:
        try:
            parts = urlsplit(self.url)
            is_sound = parts.scheme == "kafka" or (
                parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
            )
        except (ValueError, AttributeError, TypeError):
            is_sound = False
        if not is_sound or not self.url.isprintable():
            raise InputError("--sink is kafka://HOST:PORT/TOPIC, or an http:// or https:// URL")
        if "@" in parts.netloc:
            raise InputError("--sink must not hold a login: set BENU_SINK_USERNAME")
        if self.emit not in ("all", "appeared"):
            raise InputError(f"--emit is all or appeared, not {self.emit!r}")

    @property
    def is_kafka(self) -> bool:
        return urlsplit(self.url).scheme == "kafka"

    @property
    def name(self) -> str:
        parts = urlsplit(self.url)
        return f"{parts.scheme}://{parts.netloc}{parts.path if self.is_kafka else ''}"

    @property
    def key(self) -> str:
        """Names the sink's position. Any broker of a cluster resumes it, as for a source."""
        return f"kafka:{urlsplit(self.url).path.strip('/')}" if self.is_kafka else self.url

    def is_topic(self, source: str) -> bool:
        return self.is_kafka and self.name.rstrip("/") == source

    def credentials(self) -> KafkaLogin:
        """A topic has the login of Kafka's sources, unless the sink is given one of its own."""
        if self.login is not None:
            return self.login
        names = (name for name in os.environ if name.startswith(SinkLogin.prefix))
        is_own = not self.is_kafka or any(name != "BENU_SINK_TIMEOUT" for name in names)
        login = SinkLogin.from_environment()
        if is_own:
            return login
        shared = KafkaLogin.from_environment()
        return (
            replace(shared, timeout=login.timeout) if "BENU_SINK_TIMEOUT" in os.environ else shared
        )

    def open(self, is_stopped: Callable[[], bool]) -> Sender:
        if not self.is_kafka:
            from benu_core._stream.sinks.http import HttpSender

            return HttpSender(self.url, self.credentials())
        try:
            from benu_core._stream.sinks.kafka import KafkaSender
        except ModuleNotFoundError as error:
            raise BenuError(
                f"a kafka:// sink needs benu-graph's `kafka` extra ({error})"
            ) from error
        return KafkaSender(self.url, self.credentials(), is_stopped)


def sink_of(url: object, emit: object, login: KafkaLogin | None = None) -> Sink | None:
    """From the options as they were given."""
    if url is None and emit is not None:
        raise InputError("--emit says what --sink gets, which is not given")
    return None if url is None else Sink(str(url), "all" if emit is None else str(emit), login)
