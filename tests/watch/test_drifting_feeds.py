"""Feeds whose columns change: nothing is lost, and nothing is taken for what it is not."""

import json

import pytest

import benu_core as benu
from tests.watch.support import Folder

RISKY = "r=(a)-[t]->(b) WHERE b.risky RETURN b"
PAYMENT = {"src": 1, "dst": 2, "tx": 1}


def drop(path, *rows):
    path.parent.mkdir(exist_ok=True)
    path.write_text("".join(f"{json.dumps(row)}\n" for row in rows))
    return path


def risky(path):
    with benu.open(path) as store:
        return store.match("(a)-[t]->(b) WHERE b.risky RETURN b").read_all()["b"].to_pylist()


@pytest.fixture(params=["load", "watch"])
def accounts(request, tmp_path):
    """A store whose vertices 1 and 2 were listed as `account`s, and are paid by each other."""
    path, listed = tmp_path / "g.benu", tmp_path / "accounts.csv"
    listed.write_text("account,risky\n1,true\n2,false\n")
    edges = drop(tmp_path / "edges.jsonl", PAYMENT, {"src": 2, "dst": 1, "tx": 2})
    if request.param == "load":
        benu.load(edges, path, vertices=listed, directed=True).close()
    else:
        benu.watch(path, edges, vertex_updates=listed, directed=True, once=True)
    return path


@pytest.mark.parametrize(
    ("name", "text", "wanted"),
    [
        ("v.csv", "risky,branch,account\ntrue,1,2\n", [1, 2]),
        ("v.csv", "id,account,risky\n901,2,true\n", [1, 2]),
        ("v.csv", "id,risky\n2,true\n", [1, 2]),
        ("v.jsonl", '{"branch": 1, "account": 2, "risky": false}\n', [1]),
        ("v.jsonl", '{"op": "d", "before": {"branch": 2, "account": 1, "risky": true}}\n', []),
    ],
)
def test_a_vertex_update_goes_by_the_stores_column_of_ids(accounts, tmp_path, name, text, wanted):
    (tmp_path / name).write_text(text)
    with benu.open(accounts) as store:
        store.step(None, vertex_updates=tmp_path / name, new_columns="ignore")
    assert sorted(risky(accounts)) == wanted


def test_a_column_of_ids_that_is_in_doubt_is_not_guessed(accounts, tmp_path):
    (tmp_path / "v.csv").write_text("risky,branch,number\ntrue,1,2\n")
    with benu.open(accounts) as store:
        with pytest.raises(benu.InputError, match="may hold the ids: 'branch', 'number'"):
            store.step(None, vertex_updates=tmp_path / "v.csv", new_columns="ignore")
        store.step(None, vertex_updates=tmp_path / "v.csv", ignore=["branch"])
    assert sorted(risky(accounts)) == [1, 2]


def test_one_object_with_a_new_column_stops_the_watch(tmp_path):
    path, drops = tmp_path / "g.benu", tmp_path / "drops"
    drop(drops / "1.jsonl", PAYMENT)
    benu.watch(path, drops, once=True)
    drop(drops / "2.jsonl", PAYMENT, PAYMENT | {"memo": "rent"}, PAYMENT)
    with pytest.raises(benu.InputError, match="no attribute 'memo'"):
        benu.watch(path, drops, once=True)
    (result,) = benu.watch(path, drops, once=True, new_columns="add")
    assert (result.updates["inserted"], result.rejects) == (3, 0)


def test_one_object_in_an_envelope_of_any_name_stops_the_watch(tmp_path):
    path, drops = tmp_path / "g.benu", tmp_path / "drops"
    drop(drops / "1.jsonl", PAYMENT)
    benu.watch(path, drops, once=True)
    drop(drops / "2.jsonl", {"event": PAYMENT, "v": 1})
    with pytest.raises(benu.InputError, match=r"line 1: .* unknown envelope, under 'event'"):
        benu.watch(path, drops, once=True)


def test_a_key_that_is_a_json_string_is_text(tmp_path):
    for number, key in enumerate(["7", "007", "A9"]):
        drop(tmp_path / f"drops/{number}.jsonl", PAYMENT | {"tx": key})
    results = benu.watch(tmp_path / "g.benu", tmp_path / "drops", key="tx", once=True)
    assert [result.updates["inserted"] for result in results] == [1, 1, 1]


def test_an_empty_source_of_vertices_is_named_as_the_cause(tmp_path):
    edges, vertices = drop(tmp_path / "edges.jsonl", PAYMENT), Folder(tmp_path).location
    with pytest.raises(benu.InputError, match="which has no row yet: 'risky' is no"):
        benu.watch(tmp_path / "g.benu", edges, RISKY, vertex_updates=vertices, once=True)
