"""The interface of a sink's client, and the messages that it is given."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple, Protocol

import pyarrow as pa

from benu_core._graph.snapshot import MATCH_ID
from benu_core._output.changes import free_name


class Message(NamedTuple):
    match_id: str
    value: bytes
    """The row as a JSON object."""


class OutageError(Exception):
    """The sink has not taken the messages, but may if they are sent again."""

    def __init__(self, cause: str, pause: float = 0.0) -> None:
        super().__init__(cause)
        self.pause = pause
        """The seconds that the sink has asked for."""


class RefusalError(Exception):
    """The sink will never take these messages."""


class Sender(Protocol):
    batch_messages: int
    """The most that `send` is given at once."""

    def send(self, messages: Sequence[Message]) -> None:
        """It returns once the sink has taken them all, in order."""

    def close(self) -> None: ...


def messages_of(table: pa.Table, title: str, step: int) -> Iterator[Message]:
    about = {free_name("pattern", table.schema): title, free_name("step", table.schema): step}
    for row in table.to_pylist():
        try:
            text = _ENCODER.encode(about | row)
        except ValueError:
            text = _ENCODER.encode(about | {name: _finite(value) for name, value in row.items()})
        yield Message(row[MATCH_ID], text.encode())


def _plain(value: datetime | Decimal) -> str | int:
    return int(value) if isinstance(value, Decimal) else value.isoformat().replace("+00:00", "Z")


def _finite(value: Any) -> Any:
    """JSON has no number for these."""
    if isinstance(value, list):
        return list(map(_finite, value))
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


_ENCODER = json.JSONEncoder(
    separators=(",", ":"), ensure_ascii=False, allow_nan=False, default=_plain
)
