"""Stores with a `--key`."""

import random

import pyarrow as pa
import pytest

import benu_core as benu
from tests.store.support import tuples

ROWS = {"src": [1, 2, 3], "dst": [2, 3, 1], "tx": [10, 11, 12], "amount": [5, 6, 7]}
PAID = "(a)-[t]->(b)"


def exported(store):
    return sorted(tuples(store.export().read_all()), key=repr)


@pytest.fixture
def store(tmp_path):
    with benu.load(ROWS, tmp_path / "g.benu", key="tx", directed=True) as opened:
        yield opened


@pytest.mark.parametrize("name", [int, "tx-{}".format, lambda n: str(2**70 + n)])
def test_a_load_keeps_the_last_row_of_each_key(location, tiny_pages, name, caplog):
    chance = random.Random(1)
    rows = [(*chance.choices(range(20), k=2), name(chance.randrange(150)), n) for n in range(400)]
    last = {row[2]: row for row in rows}
    with benu.load(rows, location, columns="src,dst,tx,n", key="TX", directed=True) as store:
        assert exported(store) == sorted(last.values(), key=repr)
        assert f"{400 - len(last)} of the rows repeat a TX" in caplog.text
        links = {row[:2] for row in last.values() if row[0] != row[1]}
        assert store.info()["edges"] == store.count("a->b") == len(links)
        (result,) = store.step([{"op": "-", "tx": key} for key in last])
        assert (result.updates["deleted"], exported(store)) == (len(last), [])


def test_a_redelivery_changes_nothing_and_a_correction_replaces(store, tmp_path):
    (same,) = store.step([(1, 2, 10, 5), (4, 5, 13, 1), (4, 5, 13, 1)], PAID)
    assert (same.appeared, same.disappeared, same.updates["ignored"]) == (1, 0, 2)
    (moved,) = store.step([(1, 3, 10, 9)], PAID, out=tmp_path / "out")
    rows = moved.rows().read_all().drop_columns("_match_id")
    assert sorted(tuples(rows)) == [(1, 2, 10, 5, -1, "update"), (1, 3, 10, 9, 1, "update")]
    (back,) = store.step([(2, 3, 11, 0), ("-", 0, 0, 11), (2, 3, 11, 6)], PAID)
    assert (back.appeared, back.disappeared) == (0, 0)


@pytest.mark.parametrize(
    "text",
    [
        "op,tx\n-,11\n",
        "tx;op;deleted_at\n11;delete;2024-01-01 10:00\n",
        "op,tx,deleted_at,by\n-,11,yesterday,ann\n",
        "op,src,dst,tx,amount\n-,,,11,\n",
        "op,src,dst,tx,amount,why\n-,8,9,11,lots,fraud\n",
        '{"op": "-", "tx": 11, "time": "2099-01-01"}\n',
        "- 3 2 11 99\n",
    ],
)
def test_a_delete_needs_only_the_key(store, tmp_path, text):
    (tmp_path / "updates.txt").write_text(text)
    (result,) = store.step(tmp_path / "updates.txt", PAID)
    assert (result.disappeared, result.updates["new_vertices"]) == (1, 0)
    assert exported(store) == [(1, 2, 10, 5), (3, 1, 12, 7)]


def test_the_time_of_a_deletion_is_not_late_and_moves_no_clock(tmp_path):
    source = tmp_path / "updates.csv"
    source.write_text("op,src,dst,tx,time\n+,1,2,a,100\n+,2,3,b,101\n-,,,a,9000\n-,,,c,1\n")
    options = {"key": "tx", "window": "10s", "batch": 1, "once": True}
    results = benu.watch(tmp_path / "g.benu", source, PAID, **options)
    assert [(r.appeared, r.disappeared, r.rejects) for r in results] == [
        *[(1, 0, 0)] * 2,
        (0, 1, 0),
        (0, 0, 0),
    ]


def test_a_row_that_no_longer_passes_the_filter_goes(tmp_path):
    with benu.load(ROWS, tmp_path / "g.benu", key="tx", edges="amount > 0") as store:
        store.step([(1, 2, 10, 0), (7, 8, 20, 0)])
        assert [row[2] for row in exported(store)] == [11, 12]


@pytest.mark.parametrize(
    ("updates", "message"),
    [
        ([(1, 2, None, 5)], "the row has no 'tx', which --key needs"),
        ([("-", 1, 2)], "the row has no 'tx'"),
        ([(1, 2, 1.5, 5)], "tx must be a whole number"),
        (pa.table({"src": [1], "dst": [2]}), "has no column 'tx'"),
        ([{"op": "+", "tx": 1}], "an edge needs two columns"),
    ],
)
def test_a_row_without_a_usable_key_is_refused(store, updates, message):
    with pytest.raises(benu.InputError, match=message.replace("--key", "`key`")):
        store.step(updates)
    assert store.info()["step"] == 0


@pytest.mark.parametrize(
    ("rows", "key", "message"),
    [
        (ROWS, "ref", "no attribute 'ref' for `key` .they have: 'tx', 'amount'"),
        (ROWS | {"tx": [1, None, None]}, "tx", "2 rows have no tx"),
        (ROWS | {"tx": [0.5, 1.0, 2.0]}, "tx", "whole numbers or text"),
    ],
)
def test_a_load_refuses_what_is_no_key(tmp_path, rows, key, message):
    with pytest.raises(benu.InputError, match=message):
        benu.load(rows, tmp_path / "g.benu", key=key)
    with pytest.raises(benu.InputError, match="there is no graph"):
        benu.open(tmp_path / "g.benu")


def test_a_key_is_set_only_when_a_store_is_made(store, tmp_path):
    store.step([(5, 6, 1, 1)], key="tx")
    with pytest.raises(benu.InputError, match="this one has the key 'tx'"):
        store.step([(5, 6, 1, 1)], key="amount")
    with pytest.raises(benu.InputError, match="this one has no key"):
        benu.load(ROWS, tmp_path / "plain.benu").step([(5, 6, 1, 1)], key="tx")
    with pytest.raises(benu.InputError, match="is set when a store is made"):
        benu.open(ROWS, key="tx").count("triangle")
