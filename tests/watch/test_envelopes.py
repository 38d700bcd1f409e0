"""Kafka Connect's and Debezium's messages."""

import base64
import json
from datetime import UTC, datetime

import pytest

import benu_core as benu
from benu_core._formats import InputOptions, parse_update_lines
from tests.watch.support import Topic, edges, rejects

NOON = datetime(2024, 5, 1, 12, tzinfo=UTC)
MICROSECONDS = int(NOON.timestamp()) * 10**6
ROW = {"id": 7, "src": 1, "dst": 2, "amount": 5.0}
COLUMNS = {"id": "int", "amount": "float"}


def parsed(*messages, key="id", keys=(), columns=COLUMNS, **guidance):
    values = [m if m is None or isinstance(m, bytes) else json.dumps(m).encode() for m in messages]
    return parse_update_lines(
        values,
        InputOptions(key=key),
        id_kind="int",
        columns=columns,
        key_of=lambda number: keys[number - 1],
        **guidance,
    )


def rows(*messages, **options):
    updates = parsed(*messages, **options)
    assert not updates.rejects
    return [tuple(row.values()) for row in updates.rows.to_pylist()]


def event(op, before=None, after=None):
    source = {"connector": "postgresql", "table": "payments", "ts_ms": 1}
    return {"before": before, "after": after, "source": source, "op": op, "ts_ms": 2}


def with_schema(payload, **fields):
    struct = {"type": "struct", "fields": [{"field": n, **f} for n, f in fields.items()]}
    if "op" in payload:
        struct = {"type": "struct", "fields": [struct | {"field": f} for f in ("before", "after")]}
    return {"schema": struct, "payload": payload}


def packed(number):
    return base64.b64encode(number.to_bytes(9, signed=True)).decode()


DECIMAL = {"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}


@pytest.mark.parametrize(
    ("schema", "written", "value"),
    [
        (DECIMAL, "MDk=", 123.45),
        (DECIMAL, packed(-150), -1.5),
        (DECIMAL, 12.5, 12.5),
        (DECIMAL, None, None),
        (
            {"name": "io.debezium.data.VariableScaleDecimal"},
            {"scale": 3, "value": packed(1)},
            0.001,
        ),
        ({"name": "org.apache.kafka.connect.data.Timestamp"}, MICROSECONDS // 1000, NOON),
        ({"name": "io.debezium.time.Timestamp"}, MICROSECONDS // 1000, NOON),
        ({"name": "io.debezium.time.MicroTimestamp"}, MICROSECONDS, NOON),
        ({"name": "io.debezium.time.NanoTimestamp"}, MICROSECONDS * 1000, NOON),
        ({"name": "io.debezium.time.ZonedTimestamp"}, "2024-05-01T14:00:00+02:00", NOON),
        ({"name": "io.debezium.time.Date"}, 19844, NOON.replace(hour=0)),
    ],
)
def test_the_schema_decodes_decimals_and_times(schema, written, value):
    row = {"src": 1, "dst": 2, "x": written}
    columns = {"x": "time" if isinstance(value, datetime) else "float"}
    for payload in row, event("c", None, row):
        for known in columns, None:
            assert rows(with_schema(payload, x=schema), key=None, columns=known)[0][3] == value


def test_debezium_with_a_key():
    assert rows(
        event("r", None, ROW),
        event("u", None, ROW | {"amount": 6.0}),
        event("u", ROW, ROW | {"id": 8}),
        event("d", {"id": 8, "src": None, "dst": 0, "amount": None}),
        ROW | {"__deleted": "false", "__table": "payments"},
        ROW | {"__deleted": "true"},
        ROW | {"__op": "d", "__source_ts_ms": 5},
        ROW | {"__op": "u"},
    ) == [
        (1, 1, 2, 7, 5.0),
        (1, 1, 2, 7, 6.0),
        *[(-1, 0, 0, 7, None), (1, 1, 2, 8, 5.0)],
        (-1, 0, 0, 8, None),
        (1, 1, 2, 7, 5.0),
        *[(-1, 0, 0, 7, None)] * 2,
        (1, 1, 2, 7, 5.0),
    ]


def test_debezium_without_a_key():
    changed = ROW | {"amount": 6.0}
    messages = event("u", ROW, changed), event("d", changed), None, None
    keys = [None, None, b'{"id": 7}', b'{"src": 3, "dst": 4}']
    wanted = [(-1, 1, 2, 7, 5.0), (1, 1, 2, 7, 6.0), (-1, 1, 2, 7, 6.0), (-1, 3, 4, None, None)]
    assert rows(*messages, key=None, keys=keys) == wanted
    updates = parsed(
        event("u", ROW, ROW | {"amount": "lots"}), ROW, None, key=None, keys=[b"7"] * 3
    )
    assert (len(updates.rows), [reject.line for reject in updates.rejects]) == (1, [1, 3])


@pytest.mark.parametrize(
    "key", [b"7", b'"7"', b'{"id": 7}', b'{"schema": {}, "payload": {"ID": 7}}', b"Struct{id=7}"]
)
def test_a_tombstone_deletes_by_its_key(key):
    assert rows(None, b"null", keys=[key] * 2) == [(-1, 0, 0, 7, None)] * 2


@pytest.mark.parametrize("key", [None, b"\0\0\0\7", b'{"other": 7}', b"seven"])
def test_a_tombstone_that_names_no_row_is_a_reject(key):
    updates = parsed(ROW, None, keys=[None, key])
    assert (len(updates.rows), len(updates.rejects)) == (1, 1)


def test_a_deleted_vertex_loses_its_attributes():
    messages = event("u", None, {"no": 1, "risk": 2}), event("d", {"no": 2, "risk": 3}), None
    options = {"key": None, "columns": {"risk": "int"}, "updates_vertices": True}
    found = rows(*messages, keys=[None, None, b"3"], **options)
    assert found == [(1, 2, True), (2, None, True), (3, None, True)]


@pytest.mark.parametrize(
    ("message", "key", "cause"),
    [
        (b"\0\0\0\0\x01\x02\x04", "id", "Schema Registry"),
        (b'\0\0\0\0\x01{"src": 1, "dst": 2}', "id", "Schema Registry"),
        (
            {"type": "insert", "table": "payments", "data": ROW},
            "id",
            "unknown envelope, under 'data'",
        ),
        ({"payload": ROW}, "id", "unknown envelope"),
        (event("c", None, json.dumps(ROW)), "id", "MongoDB"),
        (event("t"), "id", "truncated"),
        (event("u", None, ROW), None, "which row it replaces"),
        (ROW | {"__op": "u"}, None, "which row it replaces"),
    ],
)
def test_faults_of_the_whole_source(message, key, cause):
    with pytest.raises(benu.InputError, match=f"message 2: .*{cause}"):
        parsed(ROW, message, ROW, key=key)


def test_a_value_that_does_not_fit_its_schema_is_a_reject():
    (reject,) = parsed(ROW, with_schema(ROW | {"amount": "?"}, amount=DECIMAL)).rejects
    assert "the field 'amount' does not fit its schema" in reject.reason


def test_json_lines(tmp_path):
    messages = [event("c", None, ROW), event("c", None, ROW | {"id": 8}), event("d", ROW), None]
    (tmp_path / "dump.jsonl").write_text("".join(json.dumps(m) + "\n" for m in messages))
    (result,) = benu.watch(tmp_path / "g.benu", tmp_path / "dump.jsonl", key="id", once=True)
    assert (result.rejects, list(edges(tmp_path / "g.benu"))) == (0, [(1, 2, 8, 5.0)])


@pytest.mark.service
def test_a_topic(tmp_path, need_server):
    from confluent_kafka import Producer

    need_server("kafka", 9092)
    topic, store, out = Topic(), tmp_path / "g.benu", tmp_path / "out"
    producer = Producer(topic.settings)
    for id in (7, 8, 9):
        value = with_schema(event("c", None, ROW | {"id": id, "amount": "MDk="}), amount=DECIMAL)
        producer.produce(topic.name, json.dumps(value), json.dumps({"id": id}))
    producer.produce(topic.name, None, json.dumps({"id": 8}))
    producer.flush()
    benu.watch(store, topic.location, key="id", out=out, once=True)
    assert (sorted(edges(store)), rejects(out)) == ([(1, 2, 7, 123.45), (1, 2, 9, 123.45)], [])
    topic.send([b"\0\0\0\0\x01\x02\x04"])
    for _ in range(2):
        with pytest.raises(benu.InputError, match=r"partition 0, offset 4: .*Schema Registry"):
            benu.watch(store, topic.location, once=True)
