"""Vertex updates, and the columns that a store gains."""

import random
import shutil
from collections import Counter
from pathlib import Path

import pyarrow as pa
import pytest

import benu_core as benu
from benu_core._store.store import GraphStore
from tests.store.support import benu_command, tuples

EDGES = {"src": [1, 2], "dst": [2, 3], "amount": [5, 6]}
VERTICES = {"account": [1, 2], "risk": [0, 1], "name": ["ann", "bob"]}


def vertices_of(store, columns="a.risk, a.name"):
    return sorted(tuples(store.match(f"a-b RETURN DISTINCT a, {columns}").read_all()))


@pytest.fixture
def store(tmp_path):
    with benu.load(EDGES, tmp_path / "g.benu", vertices=VERTICES) as opened:
        yield opened


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("account,risk\n1,7\n3,2\n", [(1, 7, "ann"), (2, 1, "bob"), (3, 2, None)]),
        ("name;id\n;1\nbo;2\nbob;2\n", [(1, 0, None), (2, 1, "bob"), (3, None, None)]),
        ("1 4 anna\n3 5 cy\n", [(1, 4, "anna"), (2, 1, "bob"), (3, 5, "cy")]),
        (
            '{"risk": 9, "account": 1}\n{"id": 2, "name": null}\n{"id": 1, "name": "a"}\n',
            [(1, 9, "a"), (2, 1, None), (3, None, None)],
        ),
        ("id,risk\n3,0.5\n", [(1, 0.0, "ann"), (2, 1.0, "bob"), (3, 0.5, None)]),
    ],
)
def test_a_column_left_out_keeps_its_value_and_an_empty_cell_is_null(store, tmp_path, text, wanted):
    (tmp_path / "accounts.txt").write_text(text)
    store.step(None, vertex_updates=tmp_path / "accounts.txt")
    assert vertices_of(store) == wanted


def test_the_command_updates_labels(tmp_path):
    path = tmp_path / "g.benu"
    benu.load(EDGES, path, vertices={"id": [1], "kind": ["Shop"]}, label="kind").close()
    updates = ["--vertex-updates", "-"]
    text = "id,kind\n3,Mule\n9,Mule\n"
    done = benu_command("step", path, "/dev/null", "(a:Mule)-b", *updates, input=text)
    assert (done.stdout, "warning" in done.stderr) == ("step 1\t(a:Mule)-b\t+1\t-0\n", False)
    assert benu.open(path).info()["vertices"] == 4


def test_updates_survive_runs_and_compactions(location, tiny_pages):
    chance, wanted = random.Random(2), {}
    ring = {"src": list(range(60)), "dst": [*range(1, 60), 0]}
    with benu.load(ring, location, vertices={"id": [0], "risk": [0], "name": ["x"]}) as store:
        wanted = dict.fromkeys(range(60), (None, None)) | {0: (0, "x")}
        for step in range(25):
            rows = [(chance.randrange(60), step, "n" * chance.randrange(1, 9)) for _ in range(5)]
            store.step([(100 + step, 200 + step)], vertex_updates=rows)
            wanted |= {row[0]: row[1:] for row in rows}
    assert vertices_of(benu.open(location))[:60] == [(v, *wanted[v]) for v in range(60)]


def test_an_unknown_column_is_refused_ignored_or_added(store):
    updates, flags = [{"src": 3, "dst": 1, "memo": "rent"}], [{"id": 3, "vip": True}]
    with pytest.raises(benu.InputError, match=r'edges have no attribute .memo.*new_columns="add"'):
        store.step(updates)
    with pytest.raises(benu.InputError, match="vertices have no attribute 'vip'"):
        store.step(None, vertex_updates=flags)
    with pytest.raises(benu.InputError, match="is error, add or ignore"):
        store.step(updates, new_columns="keep")
    store.step(updates, vertex_updates=flags, new_columns="ignore")
    assert store.export().schema.names == ["src", "dst", "amount"]
    rule = "(a)-[t]-(b) WHERE t.memo = 'rent' AND a.vip"
    (result,) = store.step(updates, rule, vertex_updates=flags, new_columns="add")
    assert result.appeared == store.count(rule) == 1
    assert Counter(row[3] for row in tuples(store.export().read_all())) == {None: 3, "rent": 1}


def test_a_new_column_rewrites_no_row(location, tiny_pages):
    rows = [(n, n * 7 % 50, "m" * (n % 5 + 1)) for n in range(300)]
    with benu.load(rows[:298], location, columns="src,dst,memo", directed=True) as store:
        store.step(rows[298:])
        with GraphStore(location) as raw:
            before = raw.snapshot().manifest.blobs()
            new = {f"c{n}": n for n in range(70)}
            store.step([{"src": 1, "dst": 2} | new], new_columns="add")
            assert raw.snapshot().manifest.blobs() == before
    wanted = [(*row, *[None] * 70) for row in rows] + [(1, 2, None, *range(70))]
    assert Counter(tuples(benu.open(location).export().read_all())) == Counter(wanted)


@pytest.mark.parametrize("directed", [False, True])
def test_a_graphs_first_edge_column_keeps_its_rows_and_their_ids(tmp_path, tiny_pages, directed):
    edges = [(n % 9, n * 5 % 11) for n in range(40)] + [(1, 5)]
    pattern, out = "(a)-[x]-(b)", tmp_path / "out"
    with benu.load(edges, tmp_path / "g.benu", directed=directed) as store:
        store.step([(20, 21), (0, 20)], pattern, out=out)
        before = store.count([pattern, "a-b-c"])
        store.step([{"src": 30, "dst": 31, "w": 1.5}], pattern, out=out, new_columns="add")
        assert store.count([pattern, "a-b-c"]) == [before[0] + 1, before[1]]
        store.step([("-", 20, 21), ("-", 0, 20)], pattern, out=out)
    assert benu.changes(out, open=True).read_all()["x.w"].to_pylist() == [1.5]


def test_a_store_of_format_1_gains_a_column(tmp_path):
    path = Path(
        shutil.copy(Path(__file__).parents[1] / "store/format-1.sqlite", tmp_path / "g.benu")
    )
    with benu.open(path) as store:
        before = store.export().read_all()
        a, b = before["src"][0].as_py(), before["dst"][0].as_py()
        kept = vertices_of(store, "a.label")
        flags = [{"id": a, "extra": "x"}]
        store.step([{"src": a, "dst": b, "extra": 1}], vertex_updates=flags, new_columns="add")
    with benu.open(path) as store:
        after = store.export().read_all()
        old = after.filter(after["extra"].is_null()).drop_columns("extra")
        assert Counter(tuples(old)) == Counter(tuples(before)) and len(after) == len(before) + 1
        assert vertices_of(store, "a.label") == kept


def test_an_id_is_repeated_after_the_store_has_gained_columns(store):
    first = {"updates": [(3, 1, 2)], "vertex_updates": [{"id": 1, "risk": 2}], "id": "monday"}
    store.step(**first)
    flags = [{"id": 1, "vip": True}]
    store.step([{"src": 1, "dst": 4, "memo": "x"}], vertex_updates=flags, new_columns="add")
    assert store.step(**first)[0].replayed
    with pytest.raises(benu.InputError, match="had other updates"):
        store.step(**first | {"vertex_updates": [{"id": 1, "risk": 2, "name": None}]})


def test_a_column_that_comes_in_a_later_drop(tmp_path):
    drops, path = tmp_path / "drops", tmp_path / "g.benu"
    drops.mkdir()
    texts = [
        "src,dst,w\n1,2,1\n",
        "src,dst,w,fee\n2,3,1,2\n",
        "src,dst,fee\n3,4,0.5\n",
        "4 5 1 3\n",
    ]
    for number, text in enumerate(texts):
        (drops / f"{number}.csv").write_text(text)
    with pytest.raises(benu.InputError, match="no attribute 'fee'"):
        benu.watch(path, drops, once=True)
    assert len(benu.watch(path, drops, once=True, batch=10, new_columns="add")) == 1
    wanted = pa.table({"w": [1, 1, None, 1], "fee": [None, 2.0, 0.5, 3.0]})
    assert benu.open(path).export().read_all().sort_by("src").select(["w", "fee"]) == wanted
