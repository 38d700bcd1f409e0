"""Sending rows to an HTTP endpoint or a topic, and a second source."""

import contextlib
import json
import shutil

import pytest

import benu_core as benu
from benu_core._stream import delivery
from tests.store.crashing import was_killed
from tests.store.support import benu_command
from tests.watch.endpoint import Endpoint
from tests.watch.support import BROKER, File, Folder, Topic, edges, history, wait_for

EDGE = "e=a->b"
RISKY = "r=(a)-[t]->(b) WHERE b.risky RETURN b, count(*) AS n"


@pytest.fixture
def endpoint():
    with contextlib.closing(Endpoint()) as server:
        yield server


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(delivery, "FIRST_PAUSE", 0.005)
    monkeypatch.setattr(delivery, "LONGEST_PAUSE", 0.05)


@pytest.fixture
def run(tmp_path):
    """Sends some lines, and watches to their end in steps of one row."""
    source = File(tmp_path)

    def watch(lines, sink, **options):
        source.send(lines)
        options = {"batch": 1, "out": tmp_path / "out", "once": True} | options
        return benu.watch(tmp_path / "g.benu", source.location, EDGE, sink=sink, **options)

    return watch


def taken(rows):
    return [(row["step"], row["a"], row["_change"]) for row in rows]


def test_rows_are_json_with_their_pattern_and_step(tmp_path, endpoint, monkeypatch):
    monkeypatch.setenv("BENU_SINK_TOKEN", "t0ken")
    rule = "r=(a)-[t*1..2]->(b) RETURN a AS step, t.via, t[0].time AS at, t[0].w * 1e308 AS w"
    table = {"src": ["é"], "dst": ["b"], "time": ["2024-05-01 12:00:00.5"], "w": [9.5]}
    benu.load(table, tmp_path / "g.benu", directed=True).close()
    options = ["--backfill", "--out", tmp_path / "out", "--sink", endpoint.url]
    assert benu_command("step", tmp_path / "g.benu", "/dev/null", rule, *options).returncode == 0
    (row,) = endpoint.rows
    assert len(row.pop("_match_id")) == 32
    values = {"step": "é", "t.via": [], "at": "2024-05-01T12:00:00.500000Z", "w": "inf"}
    assert row == {"pattern": "r", "_step": 1, **values, "_change": 1, "_reason": "rule"}
    assert endpoint.headers[0]["Authorization"] == "Bearer t0ken"
    assert not any("s3cret" in path.read_text() for path in (tmp_path / "out/_sinks").iterdir())


def test_emit_appeared(run, endpoint):
    run(["1 2", "- 1 2", "3 4"], endpoint.url, emit="appeared")
    assert taken(endpoint.rows) == [(1, 1, 1), (3, 3, 1)]


@pytest.mark.parametrize("status", [500, 503, 429])
def test_a_sink_that_fails_for_a_while_loses_nothing(run, endpoint, status, caplog):
    answers = iter([200, status, status, status])
    endpoint.answer = lambda _: next(answers, 200)
    run(["1 2", "2 3", "- 1 2"], endpoint.url)
    assert taken(endpoint.rows) == [(1, 1, 1), (2, 2, 1), (3, 1, -1)]
    assert f"behind, by 0 s: it answers {status}" in caplog.text and "s3cret" not in caplog.text


@pytest.mark.parametrize("fault", ["down", "slow"])
def test_delivery_resumes_in_the_next_run(run, endpoint, fault, monkeypatch, caplog):
    monkeypatch.setattr(delivery, "_STEPS_LOOKED_AT_IN_TURN", {"down": 1, "slow": 100}[fault])
    run(["1 2"], endpoint.url)
    endpoint.delay = 5
    if fault == "down":
        endpoint.close()
    with monkeypatch.context() as patch, pytest.raises(benu.StoreError) as error:
        patch.setenv("BENU_SINK_TIMEOUT", "0.3")
        run(["2 3", "2 3", "3 4", "- 2 3"], endpoint.url)
    assert "is 4 steps behind" in str(error.value)
    assert "s3cret" not in str(error.value) + caplog.text
    endpoint.close()
    with contextlib.closing(Endpoint(endpoint.port)) as again:
        assert run([], again.url) == []
        assert taken(again.rows) == [(2, 2, 1), (4, 3, 1), (5, 2, -1)]


@pytest.mark.parametrize("status", [400, 401, 302])
def test_a_refusal_stops_the_watch_and_skips_nothing(run, endpoint, status):
    endpoint.answer = lambda rows: status if rows[0]["a"] == 2 else 200
    with pytest.raises(benu.StoreError, match=f"refuses the rows of step 2: it answers {status}"):
        list(run(["1 2", "2 3", "3 4"], endpoint.url, once=False))
    endpoint.answer = lambda _: 200
    run([], endpoint.url)
    assert taken(endpoint.rows) == [(1, 1, 1), (2, 2, 1), (3, 3, 1)]


def test_a_refusal_gives_the_sinks_words_but_no_secret(run, endpoint, monkeypatch):
    monkeypatch.setenv("BENU_SINK_TOKEN", "t0ken")
    endpoint.answer = lambda _: 422
    with pytest.raises(benu.StoreError, match="no such account at") as refusal:
        run(["1 2"], endpoint.url)
    assert "s3cret" not in str(refusal.value) and "t0ken" not in str(refusal.value)


def test_a_moved_folder_is_sent_whole(run, endpoint, tmp_path):
    run(["1 2", "2 3"], None)
    run(["3 4"], endpoint.url, out=(tmp_path / "out").rename(tmp_path / "moved"))
    assert taken(endpoint.rows) == [(1, 1, 1), (2, 2, 1), (3, 3, 1)]


def test_a_new_load_is_sent_from_its_first_step(run, endpoint, tmp_path):
    run(["1 2", "2 3"], endpoint.url)
    for step in (tmp_path / "out").glob("step=*"):
        shutil.rmtree(step)
    with benu.load([(8, 9)], tmp_path / "g.benu", directed=True, replace=True) as store:
        store.step([(5, 6)], EDGE, out=tmp_path / "out", sink=endpoint.url)
    assert taken(endpoint.rows) == [(1, 1, 1), (2, 2, 1), (1, 5, 1)]


def test_a_batch_that_is_too_large_is_halved(run, endpoint):
    endpoint.answer = lambda rows: 413 if len(rows) > 200 else 200
    run([f"{n} {n + 1}" for n in range(1200)], endpoint.url, batch=None)
    assert sorted(row["a"] for row in endpoint.rows) == list(range(1200))


def test_deleted_steps_are_not_skipped_silently(run, endpoint, tmp_path, caplog):
    run(["1 2", "2 3"], None)
    shutil.rmtree(tmp_path / "out/step=1")
    run([], endpoint.url)
    assert taken(endpoint.rows) == [(2, 2, 1)] and "cannot get the rows of step 1" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sink": "ftp://127.0.0.1/x"}, "is kafka://HOST:PORT/TOPIC, or an http"),
        ({"sink": "http://ann:pw@127.0.0.1/"}, "must not hold a login"),
        ({"sink": "http://127.0.0.1:9/", "out": None}, "`sink` needs `out`"),
        ({"sink": "http://127.0.0.1:9/", "emit": "some"}, "is all or appeared"),
        ({"sink": None, "emit": "appeared"}, "which is not given"),
    ],
)
def test_bad_options(run, options, message):
    with pytest.raises(benu.InputError, match=message):
        run(["1 2"], **options)


def test_either_source_starts_a_step(source, tmp_path):
    (tmp_path / "accounts").mkdir()
    accounts = Topic() if isinstance(source, Topic) else type(source)(tmp_path / "accounts")
    accounts.send(['{"id": 2, "risky": false}'])
    source.send(['{"src": 1, "dst": 2}'])
    options = {"vertex_updates": accounts.location}
    benu.watch(tmp_path / "g.benu", source.location, RISKY, once=True, **options)
    with contextlib.closing(
        benu.watch(tmp_path / "g.benu", source.location, RISKY, **options)
    ) as live:
        accounts.send(['{"id": 2, "risky": true}'])
        assert ((first := next(live)).appeared, first.updates["rows"]) == (1, 0)
        source.send(['{"src": 3, "dst": 2}'])
        assert ((second := next(live)).appeared, second.disappeared) == (1, 1)
    assert benu.watch(tmp_path / "g.benu", source.location, RISKY, once=True, **options) == []


def test_a_second_source_is_not_used_up_by_a_fault(tmp_path):
    source, path, accounts = Folder(tmp_path), tmp_path / "g.benu", tmp_path / "accounts.csv"
    benu.load([(1, 2)], path, vertices={"id": [1], "risky": [True]}).close()
    for text, message in [("id,risky\n2,perhaps\n", "every row"), ("id,vip\n2,1\n", "'vip'")]:
        accounts.write_text(text)
        with pytest.raises(benu.InputError, match=message):
            benu.watch(path, source.location, vertex_updates=accounts, once=True)
    accounts.write_text("id,risky\n2,true\n")
    (result,) = benu.watch(path, source.location, vertex_updates=accounts, once=True)
    assert result.updates["vertices_updated"] == 1
    with pytest.raises(benu.InputError, match="lies in the source"):
        benu.watch(path, source.location, vertex_updates=source.location, once=True)


def two_sources(folder, name, sink):
    options = {
        "vertex_updates": f"{folder}/accounts/drops",
        "key": "tx",
        "threads": 1,
        "once": True,
    }
    patterns = [EDGE, "r=a->b WHERE b.risky"]
    benu.watch(
        f"{folder}/{name}.benu",
        f"{folder}/drops",
        patterns,
        out=f"{folder}/{name}",
        sink=sink,
        **options,
    )


@pytest.mark.parametrize("stride", [7, pytest.param(1, marks=pytest.mark.slow)])
def test_a_kill_at_any_write_with_a_sink_and_two_sources(tmp_path, endpoint, stride):
    (tmp_path / "accounts").mkdir()
    payments, accounts = Folder(tmp_path), Folder(tmp_path / "accounts")
    for lines in ["1,2,a", "2,3,b"], ["1,3,a"]:
        payments.send(["src,dst,tx", *lines])
    for line in "2,true", "3,true", "3,false":
        accounts.send(["id,risky", line])

    def outcome(name):
        """The store, the folder, and the sink's rows without their repeats."""
        rows = [benu.changes(tmp_path / name, title).read_all().to_pylist() for title in "er"]
        counts = [entry["updates"] for entry in history(tmp_path / f"{name}.benu")]
        sent, endpoint.rows = list(map(json.dumps, endpoint.rows)), []
        return rows, counts, edges(tmp_path / f"{name}.benu"), list(dict.fromkeys(sent))

    two_sources(tmp_path, "calm", endpoint.url)
    wanted, fatal = outcome("calm"), 1
    assert len(wanted[3]) == sum(map(len, wanted[0])) == 10
    while was_killed(fatal, two_sources, tmp_path, fatal, endpoint.url):
        two_sources(tmp_path, fatal, endpoint.url)
        assert outcome(str(fatal)) == wanted
        fatal += stride
    assert fatal > 50


@pytest.mark.service
def test_a_topic_as_the_sink(run, need_server, tmp_path):
    from confluent_kafka import Consumer, TopicPartition, admin

    need_server("kafka", 9092)
    topic = Topic()

    def limit(size):
        kind = admin.AlterConfigOpType.SET
        entry = admin.ConfigEntry("max.message.bytes", str(size), incremental_operation=kind)
        resource = admin.ConfigResource("topic", topic.name, incremental_configs=[entry])
        topic.admin.incremental_alter_configs([resource])[resource].result()
        read = lambda: topic.admin.describe_configs([resource])[resource].result()  # noqa: E731
        wait_for(lambda: read()["max.message.bytes"].value == str(size))

    run(["1 2", "- 1 2"], topic.location)
    limit(100)
    with pytest.raises(benu.StoreError, match=r"refuses the rows of step 3: .*too large"):
        run(["3 4"], topic.location)
    limit(10**6)
    run([], topic.location.replace("127.0.0.1", "localhost"))
    with contextlib.closing(
        Consumer({"bootstrap.servers": BROKER, "group.id": "test"})
    ) as consumer:
        consumer.assign([TopicPartition(topic.name, 0, 0)])
        messages = consumer.consume(3, 30)
        assert consumer.get_watermark_offsets(TopicPartition(topic.name, 0)) == (0, 3)
    rows = [json.loads(message.value()) for message in messages]
    assert taken(rows) == [(1, 1, 1), (2, 1, -1), (3, 3, 1)]
    assert [message.key().decode() for message in messages] == [row["_match_id"] for row in rows]
    with pytest.raises(benu.InputError, match="`sink` is the source"):
        benu.watch(
            tmp_path / "h.benu", topic.location, out=tmp_path, sink=topic.location, once=True
        )


def test_a_broker_that_is_down(run, endpoint, monkeypatch):
    pytest.importorskip("confluent_kafka")
    endpoint.close()
    monkeypatch.setenv("BENU_SINK_TIMEOUT", "0.3")
    with pytest.raises(benu.StoreError, match="is 1 step behind"):
        run(["1 2"], f"kafka://127.0.0.1:{endpoint.port}/alerts")
