"""Whatever goes wrong gives a clear error, and never a wrong answer."""

import contextlib
import itertools
import os
import resource
import socket
import sqlite3

import numpy as np
import pyarrow as pa
import pytest

import benu_core as benu
from benu_core._store import loading
from benu_core._store.backend import RecordRow
from benu_core._store.blobs import Writer
from benu_core._store.location import parse_location
from benu_core._store.store import GraphStore
from tests.store.crashing import was_killed
from tests.store.support import benu_command, load_tables, random_tables, stored, tuples

TRIANGLE = pa.table({"src": [1, 2, 1], "dst": [2, 3, 3]})
PATH = pa.table({"src": [7, 8], "dst": [8, 9]})


def edges_at(location):
    with benu.open(location) as store:
        return sorted(tuples(store.export().read_all()), key=repr)


def page_count(path):
    with contextlib.closing(sqlite3.connect(path)) as database:
        return database.execute("SELECT count(*) FROM pages").fetchone()[0]


def big_file(folder):
    sources = np.arange(60_000)
    np.savetxt(folder / "big.txt", np.c_[sources, sources * 7 % 50_021], "%d")
    return folder / "big.txt"


def load_path(location):
    benu.load(PATH, location, replace=True)


@pytest.mark.parametrize("is_replacing", [False, True])
def test_a_killed_load_leaves_the_old_graph_whole(location, is_replacing):
    if is_replacing:
        benu.load(TRIANGLE, location).close()
    for writes in itertools.count(1, 3 if "://" in location else 1):
        was_cut_short = was_killed(writes, load_path, location)
        if not GraphStore(location).exists():
            assert was_cut_short and not is_replacing
            with pytest.raises(benu.InputError, match="no graph"):
                benu.open(location)
        elif edges_at(location) == [(7, 8), (8, 9)]:
            break
        else:
            assert was_cut_short and edges_at(location) == [(1, 2), (1, 3), (2, 3)]
    assert writes > 4


def test_the_pages_of_abandoned_and_replaced_loads_are_removed(tmp_path):
    path = tmp_path / "g.benu"
    ticket = loading.begin_load(GraphStore(path))
    GraphStore(path).backend.create(None)
    Writer(GraphStore(path).backend, ticket.version).write([b"never committed"])
    benu.load(TRIANGLE, path, retention=0).close()
    one_graph = len(GraphStore(path).blobs(GraphStore(path).record().state))
    assert page_count(path) == one_graph
    for _ in range(4):
        benu.load(TRIANGLE, path, replace=True).close()
    assert page_count(path) == 2 * one_graph


def test_of_two_racing_loads_one_wins(location):
    def read_while_another_loads():
        benu.load(PATH, location).close()
        return random_tables(0, False, "int", {})

    with pytest.raises(benu.ConflictError):
        load_tables(GraphStore(location), read_while_another_loads)
    assert edges_at(location) == [(7, 8), (8, 9)]


@pytest.mark.parametrize("cache_size", [0, None])
@pytest.mark.parametrize("damage", ["flip", "truncate", "swap", "delete"])
def test_a_damaged_page(location, tiny_pages, damage, cache_size):
    store = stored(location, random_tables(0, False, "int", {}))
    blobs = store.snapshot().manifest.sections["any"].blobs()
    key, other = [blob.page_keys()[0] for blob in blobs if blob.size > 9][:2]
    page, other_page = store.backend.read_pages([key, other], store.snapshot().traffic)
    if damage == "delete":
        store.backend.delete_pages([key])
    else:
        bad = {"flip": page[:-9] + bytes([page[-9] ^ 1]) + page[-8:], "truncate": page[:-8]}
        store.backend.write([], [(key, bad.get(damage, other_page))])
    for _ in range(2):  # The first failure must not have cached the page.
        with pytest.raises(benu.StoreError, match="damaged"):
            benu.open(location, cache_size=cache_size).count("triangle")
    assert benu.load(TRIANGLE, location, replace=True).count("triangle") == 1


def test_a_damaged_record_can_be_replaced(location):
    backend = stored(location, random_tables(0, False, "int", {})).backend
    row = backend.read_record()
    assert backend.swap_record(
        row.token, row._replace(body=row.body.replace(b'"step":0', b'"step":1'))
    )
    with pytest.raises(benu.StoreError, match="damaged"):
        benu.open(location)
    assert benu.load(PATH, location, replace=True).info()["edges"] == 2


def test_damage_anywhere_in_the_file_is_an_error_or_harmless(tmp_path):
    path = tmp_path / "g.benu"
    stored(path, random_tables(0, True, "text", {"type": "text"}, edges=400)).close()
    whole, wanted, errors = path.read_bytes(), edges_at(path), 0
    spoiled = [
        whole[:at] + b"\xa5" * 40 + whole[at + 40 :] for at in range(0, len(whole) - 40, 1021)
    ]
    for number, content in enumerate([*spoiled, whole[: len(whole) // 2], whole[:50]]):
        copy = tmp_path / f"{number}.benu"
        copy.write_bytes(content)
        try:
            assert edges_at(copy) == wanted
        except benu.BenuError:
            errors += 1
    assert errors > 10


def test_a_newer_format_is_neither_read_nor_overwritten(location):
    backend = stored(location, random_tables(0, False, "int", {})).backend
    future = RecordRow(3, 9, "token", b"anything")
    assert backend.swap_record(backend.read_record().token, future)
    for attempt in (lambda: benu.open(location), lambda: benu.load(PATH, location, replace=True)):
        with pytest.raises(benu.StoreError, match=r"format 3.*upgrade"):
            attempt()
    assert backend.read_record() == future


def test_other_files_are_left_alone(tmp_path):
    (tmp_path / "text.benu").write_text("1 2\n" * 500)
    (tmp_path / "folder.benu").mkdir()
    with contextlib.closing(sqlite3.connect(tmp_path / "other.benu")) as database:
        database.execute("CREATE TABLE mine (x)")
    before = {path: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()}
    for name in ("text.benu", "folder.benu", "other.benu"):
        with pytest.raises(benu.InputError, match=name):
            benu.load(PATH, tmp_path / name, replace=True)
    with pytest.raises(benu.InputError, match="no graph"):
        benu.open(tmp_path / "missing.benu")
    with pytest.raises(benu.InputError):
        benu.load(tmp_path / "missing.csv", tmp_path / "new.benu")
    assert {path: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()} == before


def test_a_full_disk_leaves_the_old_graph(tmp_path):
    path = tmp_path / "g.benu"
    store = stored(path, random_tables(0, False, "int", {}))
    before = edges_at(path)
    with store.backend._database() as database:
        database.execute("PRAGMA max_page_count = 1")
    with pytest.raises(benu.StoreError, match="disk is full"):
        load_tables(
            store,
            lambda: random_tables(1, False, "int", {}, 5000, 900),
            replace=True,
        )
    store.close()

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    done = benu_command("load", big_file(tmp_path), path, "--replace", preexec_fn=limit)
    assert done.returncode == 1 and "full" in done.stderr and "Traceback" not in done.stderr
    assert edges_at(path) == before


def test_a_search_goes_on_when_the_cache_cannot_be_written(tmp_path, monkeypatch):
    store = benu.load(TRIANGLE, tmp_path / "g.benu")
    monkeypatch.setattr(os, "pwritev", lambda *_: 0)
    assert store.count("triangle") == 1
    assert benu.open(tmp_path / "g.benu", cache_size="1MB").count("path3") == 3


def test_an_unreachable_server():
    pytest.importorskip("cassandra")
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(benu.StoreError, match="cannot reach Cassandra"):
            benu.open(f"cassandra://127.0.0.1:{reserved.getsockname()[1]}/ks/g")


def test_a_server_that_never_answers(monkeypatch):
    pytest.importorskip("cassandra")
    monkeypatch.setenv("BENU_CASSANDRA_TIMEOUT", "0.2")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"cassandra://127.0.0.1:{silent.getsockname()[1]}/ks/g"
        with pytest.raises(benu.StoreError, match="cannot reach Cassandra"):
            benu.open(url)


@pytest.mark.parametrize(
    "rest",
    [
        'ks";DROP KEYSPACE x;--/g',
        "ks/g'; DROP TABLE x;--",
        "ks/..",
        "ks/../../g",
        "../g",
        "ks/g\n",
        "ks\n/g",
        "$keyspace/g",
        "kš/g",
        "k" * 49 + "/g",
        "ks",
        "ks/",
        "ks/g?password=secret",
    ],
)
def test_names_cannot_inject_or_escape(rest):
    with pytest.raises(benu.InputError) as refusal:
        parse_location(f"cassandra://127.0.0.1/{rest}")
    assert "secret" not in str(refusal.value)


def test_locations():
    location = parse_location("cassandra://a,b:9142,[::1]/Ks/my-graph.v2")
    assert (location.hosts, location.port) == (("a", "b", "::1"), 9142)
    assert parse_location(str(location)) == location
    for text in (
        "cassandra://me:secret@a/ks/g",
        "cassandra://a:1,b:2/ks/g",
        "s3://b/g.benu",
        "g.db",
    ):
        with pytest.raises(benu.InputError) as refusal:
            parse_location(text)
        assert "secret" not in str(refusal.value)


def test_a_path_is_not_read_as_a_url(tmp_path):
    name = "a b%41?mode=memory#'.benu"
    benu.load(PATH, tmp_path / name).close()
    assert os.listdir(tmp_path) == [name]
    assert edges_at(tmp_path / name) == [(7, 8), (8, 9)]
