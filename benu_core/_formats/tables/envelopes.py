"""Taking updates out of Kafka Connect's and Debezium's envelopes."""

from __future__ import annotations

import base64
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import UTC, datetime, timedelta
from decimal import Context, Decimal
from typing import Any, NamedTuple

from benu_core._errors import InputError
from benu_core._formats.request import ReadRequest, find_column
from benu_core._formats.rows import RowOrigin
from benu_core._formats.tables.column_names import endpoint_pairs
from benu_core._formats.tables.roles import id_column

Fields = dict[str, Any]

_WRAPPERS = frozenset(
    ("payload", "before", "after", "data", "value", "message", "record", "detail", "fullDocument")
)
_SIGNS = _WRAPPERS | {"__op", "__deleted"}
_MICROSECONDS: Mapping[str, Callable[[int], int]] = {
    "org.apache.kafka.connect.data.Timestamp": lambda value: value * 1000,
    "org.apache.kafka.connect.data.Date": lambda value: value * 86_400_000_000,
    "io.debezium.time.Timestamp": lambda value: value * 1000,
    "io.debezium.time.MicroTimestamp": lambda value: value,
    "io.debezium.time.NanoTimestamp": lambda value: value // 1000,
    "io.debezium.time.Date": lambda value: value * 86_400_000_000,
}
_DECIMALS = ("org.apache.kafka.connect.data.Decimal", "io.debezium.data.VariableScaleDecimal")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_STRUCT_TEXT = re.compile(r"Struct\{([^=,]+)=(.*)\}")
"""How Connect's StringConverter writes a key of one field."""


class Tombstone(NamedTuple):
    """A message without a value."""

    key: bytes | None


def is_plain(keys: Iterable[str]) -> bool:
    """Whether a record with these keys is sure to be a row, and no envelope."""
    return _SIGNS.isdisjoint(keys)


def unwrapped(
    records: Iterable[tuple[int, Any]],
    origin: RowOrigin,
    request: ReadRequest,
    malformed: list[tuple[int, str]],
) -> Iterator[tuple[int, Any]]:
    """The plain rows that these numbered records stand for. Bad ones go to `malformed`."""
    follows_delete = False
    for number, record in records:
        if (type(record) is dict and is_plain(record)) or not (
            record is None or isinstance(record, dict | Tombstone)
        ):
            follows_delete = False
            yield number, record
            continue
        try:
            rows = _Unwrapping(request, follows_delete).rows(record)
        except InputError as error:
            raise InputError(f"{origin.name}, {origin.unit} {number}: {error}") from None
        except ValueError as error:
            malformed.append((number, str(error)))
            rows = []
        follows_delete = bool(rows) and rows[-1].get("_op") == -1
        yield from ((number, row) for row in rows)


class _Unwrapping:
    """An InputError is a fault of the whole source, and a ValueError one of this record."""

    def __init__(self, request: ReadRequest, follows_delete: bool) -> None:
        self._request, self._follows_delete = request, follows_delete
        self._key = request.options.key

    def rows(self, record: Fields | Tombstone | None) -> list[Fields]:
        if isinstance(record, dict) and record.keys() == {"schema", "payload"}:
            record = _decoded(record["schema"], record["payload"])
            if not isinstance(record, dict | None):
                raise ValueError("the envelope's payload is not an object")
        if not isinstance(record, dict):
            return self._tombstone(record.key if record else None)
        if (
            "op" in record
            and {"before", "after"} & record.keys()
            and not _is_row(record, self._request)
        ):
            return self._change(record["op"], record.get("before"), record.get("after"))
        if "__op" in record or "__deleted" in record:
            return self._flattened(record)
        nested = [
            key for key in record if key in _WRAPPERS and isinstance(record[key], dict | list)
        ]
        if nested and not _is_row(record, self._request):
            raise _unknown_envelope(nested[0])
        return [record]

    def _change(self, op: object, before: object, after: object) -> list[Fields]:
        if op == "t":
            raise InputError(
                "Debezium reports that the table was truncated, which no step does. Load the "
                "graph anew, or add t to the connector's skipped.operations"
            )
        row = before if op == "d" else after
        if isinstance(row, str):
            raise InputError("Debezium's MongoDB envelope is unknown: flatten it in the connector")
        if op not in ("c", "r", "u", "d") or not isinstance(row, dict):
            raise ValueError(f"the Debezium event {op!r} holds no row to insert, update or delete")
        if op == "d":
            return [self._deleting(row)]
        if self._request.updates_vertices:
            return [row]
        inserting = {"_op": 1} | row
        if op != "u":
            return [inserting]
        # Both rows get the same keys, which keeps them in this order.
        old = {name: before.get(name) for name in row} if isinstance(before, dict) else {}
        if self._key is None and not any(value is not None for value in old.values()):
            raise InputError(
                "an update does not say which row it replaces. Make the store with --key, or have "
                "Debezium send whole events that include the old row"
            )
        keys = [_field(each, self._key or "") for each in (old, row)]
        is_replaced = self._key is not None and keys[0] in (None, keys[1])
        return [inserting] if is_replaced else [self._deleting(old), inserting]

    def _flattened(self, record: Fields) -> list[Fields]:
        """Debezium's other added fields start with two underscores too, and are no attributes."""
        options = self._request.options
        kept = [*(self._request.known or ()), options.time, options.type, options.key]
        row = {k: v for k, v in record.items() if not k.startswith("__") or k in kept}
        is_deleted = str(record.get("__deleted")).lower() == "true"
        op = "d" if is_deleted else record.get("__op") or "c"
        return self._change(op, row if op == "d" else None, row)

    def _tombstone(self, key: bytes | None) -> list[Fields]:
        named = _key_of(key)
        if self._request.updates_vertices or self._key is not None:
            column = "id" if self._request.updates_vertices else str(self._key)
            row = named if isinstance(named, dict) else {column: named}
            is_usable = self._request.updates_vertices or _field(row, column) is not None
            if named is not None and is_usable:
                return [self._deleting(row)]
        elif isinstance(named, dict) and _is_row(named, self._request):
            return [self._deleting(named)]
        if self._follows_delete:  # Debezium sends one after each delete, for Kafka's compaction.
            return []
        if named is None:
            raise ValueError("the message holds no update, and no key that is text or JSON")
        if self._key is None:
            raise ValueError("a tombstone deletes by its key, but the store was made without --key")
        raise ValueError(f"the tombstone's key has no field {self._key!r}")

    def _deleting(self, row: Fields) -> Fields:
        """A vertex stays, and loses its attributes."""
        if not self._request.updates_vertices:
            return {"_op": -1} | row
        if not row:
            raise ValueError("the delete names no vertex")
        id = list(row.values())[id_column(list(row), self._request, "the deleted row")]
        return {"id": id} | dict.fromkeys(self._request.known or ())


def _is_row(record: Fields, request: ReadRequest) -> bool:
    names = list(record)
    if request.updates_vertices:
        return any(find_column(names, name) is not None for name in request.known or ())
    named = request.options.source or request.conventions.get("src name", "")
    return bool(endpoint_pairs(names)) or find_column(names, named.split("+")[0]) is not None


def refuse_other_envelope(record: Fields, origin: RowOrigin, request: ReadRequest) -> None:
    """For a record that could not be read: a row may lie within it, under any name."""
    if _is_row(record, request):
        return
    for key, value in record.items():
        if isinstance(value, dict) and _is_row(value, request):
            where = f"{origin.name}, {origin.unit} {origin.numbers[0]}"
            raise InputError(f"{where}: {_unknown_envelope(key)}")


def _unknown_envelope(key: str) -> InputError:
    return InputError(
        f"the row seems to lie in an unknown envelope, under {key!r}. BENU reads plain objects, "
        "Kafka Connect's envelope and Debezium's"
    )


def _field(row: Fields, name: str) -> Any:
    index = find_column(list(row), name)
    return None if index is None else list(row.values())[index]


def _key_of(key: bytes | None) -> Any:
    """A message's key as fields or as one value. None if it is missing or binary."""
    try:
        text = (key or b"").decode()
        if not text.isprintable():
            return None
        if found := _STRUCT_TEXT.fullmatch(text):
            return {found[1]: found[2]}
        value: Any = json.loads(text) if text.startswith(("{", '"')) else text or None
    except (ValueError, RecursionError):
        return None
    is_wrapped = isinstance(value, dict) and value.keys() == {"schema", "payload"}
    return _decoded(value["schema"], value["payload"]) if is_wrapped else value


def _decoded(schema: Any, value: Any) -> Any:
    """The value with its decimals and times as what the schema says they are."""
    if not isinstance(schema, dict) or value is None:
        return value
    name, fields = str(schema.get("name")), schema.get("fields")
    try:
        if name in _DECIMALS and isinstance(value, str | dict):
            parts = value if isinstance(value, dict) else schema["parameters"] | {"value": value}
            digits, scale = base64.b64decode(parts["value"], validate=True), int(parts["scale"])
            exact = Context(prec=3 * len(digits) + 1)
            return Decimal(int.from_bytes(digits, signed=True)).scaleb(-scale, exact)
        if name in _MICROSECONDS and isinstance(value, int):
            return (_EPOCH + timedelta(microseconds=_MICROSECONDS[name](value))).isoformat()
    except (ArithmeticError, KeyError, TypeError, ValueError):
        field = schema.get("field", "payload")
        raise ValueError(f"the field {field!r} does not fit its schema, {name}") from None
    if not (isinstance(value, dict) and isinstance(fields, list)):
        return value
    schemas = {str(each.get("field")): each for each in fields if isinstance(each, dict)}
    return {key: _decoded(schemas.get(key), item) for key, item in value.items()}
