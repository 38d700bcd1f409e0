"""Dropping a graph leaves nothing of it, and harms nothing else."""

import contextlib
import itertools
import os
import pty
import sqlite3
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import benu_core as benu
from benu_core._cache_folder import cache_folder
from benu_core._formats import GraphTables, InputOptions
from benu_core._operations.context import Context
from benu_core._operations.drop import drop
from benu_core._operations.load import load
from benu_core._store import dropping, sqlite
from benu_core._store.backend import FORMAT
from benu_core._store.blobs import Writer
from benu_core._store.loading import begin_load, finish_load, write_tables
from benu_core._store.page_cache import _digest
from benu_core._store.store import GraphStore
from benu_core._stream import merge
from tests.store.crashing import was_killed
from tests.store.support import KEYSPACE, benu_command, cassandra_url

TRIANGLE = pa.table({"src": [1, 2, 1], "dst": [2, 3, 3]})
CLOSING = [("+", 1, 4), ("+", 2, 4)]


def leftovers(location):
    """The graph's files or rows. Cassandra keeps only the mark of a drop."""
    store = GraphStore(location)
    found = list(cache_folder("pages").glob(f"{_digest(str(store.location))}*"))
    if "://" not in str(location):
        return found + list(Path(location).parent.glob(f"{Path(location).name}*"))
    for table in ("benu_pages", "benu_entries"):
        query = f"SELECT graph FROM {store.location.keyspace}.{table} WHERE graph = %s"
        rows = store.backend._session.execute(f"{query} ALLOW FILTERING", [store.location.name])
        found += [table for _ in rows]
    return found + ["record"] * store.exists()


def triangles(location):
    with benu.open(location, cache_size=0) as store:
        return store.count("triangle")


def abandon_a_load(location):
    with GraphStore(location) as store:
        store.backend.create(None)
        row = store.backend.read_record()
        Writer(store.backend, row.version if row else 0).write([b"never committed"])


def lived_in(location):
    """A store with a replaced load, an abandoned one, a step with an id, and cached pages."""
    benu.load(TRIANGLE, location).close()
    store = benu.load(TRIANGLE, location, replace=True)
    store.step(CLOSING, id="first")
    abandon_a_load(location)
    assert store.count("triangle") == 2
    return store


def test_nothing_is_left_and_the_name_can_be_loaded_again(location, tmp_path):
    neighbour = location.replace("g.benu", "h.benu") if "://" not in location else f"{location}x"
    lived_in(neighbour).close()
    kept = leftovers(neighbour)
    (tmp_path / "drops").mkdir()
    (tmp_path / "drops/1.csv").write_text("src,dst\n7,8\n")
    with lived_in(location) as store:
        store.watch(tmp_path / "drops", once=True)
        assert len(leftovers(location)) > 3
        benu.drop(location)
        assert leftovers(location) == []
        with pytest.raises(benu.InputError, match="no graph"):
            store.count("triangle")
        with pytest.raises(benu.InputError, match="no graph"):
            benu.drop(location)
        again = benu.load(TRIANGLE, location)
        assert not again.step(CLOSING, ["triangle"], id="first")[0].replayed
        assert store.count("triangle") == 2
    assert triangles(location) == 2
    benu.drop(again)
    assert leftovers(location) == []
    assert leftovers(neighbour) == kept and triangles(neighbour) == 2


def test_a_killed_drop_leaves_the_whole_graph_or_none(location):
    outcomes = []
    for writes in itertools.count(1):
        with lived_in(location):  # While it is open, its commits are only in the WAL.
            if not was_killed(writes, benu.drop, location):
                break
            outcomes.append(GraphStore(location).exists())
            if outcomes[-1]:
                assert triangles(location) == 2
            benu.drop(location)
        assert leftovers(location) == []
    assert leftovers(location) == []
    assert outcomes[0] and outcomes.count(False) >= 3


def test_a_load_after_a_killed_drop_collects_the_old_pages(location):
    lived_in(location).close()
    store = GraphStore(location)
    keys = [key for blob in store.blobs(store.record().state) for key in blob.page_keys()]
    traffic = store.snapshot().traffic
    dropping._commit_mark(store, lambda record: None)
    assert benu.load(TRIANGLE, location).count("triangle") == 1
    if "://" in location:
        assert set(store.backend.read_pages(keys, traffic)) == {None}


def load_pausing_before_the_commit(location, meanwhile, replace=False):
    store = GraphStore(location)
    commit = store.commit
    store.commit = lambda *arguments: (meanwhile(), commit(*arguments))
    with store:
        load(Context(store), TRIANGLE, replace=replace)


@pytest.mark.parametrize("before", ["nothing", "a graph", "a drop"])
def test_a_load_that_a_drop_overtakes_commits_nothing(location, before):
    if before != "nothing":
        benu.load(TRIANGLE, location).close()
    if before == "a drop":
        benu.drop(location)

    def drop_and_begin_anew():
        benu.drop(location)
        abandon_a_load(location)

    with pytest.raises(benu.ConflictError):
        load_pausing_before_the_commit(location, drop_and_begin_anew, replace=True)
    assert not GraphStore(location).exists()
    benu.drop(location)
    assert leftovers(location) == []


@pytest.mark.service
@pytest.mark.parametrize("commits_first", [False, True])
def test_a_load_that_begins_during_the_cleaning_keeps_its_pages(
    need_server, monkeypatch, commits_first
):
    url = cassandra_url(need_server)
    lived_in(url).close()
    mark = dropping._commit_mark(GraphStore(url), lambda record: None)
    monkeypatch.setattr(dropping, "_commit_mark", lambda *_: mark)
    if commits_first:
        benu.load(TRIANGLE, url).step([], id="first")
        benu.drop(url)
    else:
        load_pausing_before_the_commit(url, lambda: benu.drop(url))
    assert triangles(url) == 1


def test_a_step_that_a_drop_overtakes_commits_nothing(location, monkeypatch):
    store, commit = benu.load(TRIANGLE, location), GraphStore.commit
    monkeypatch.setattr(GraphStore, "commit", lambda *args: (benu.drop(location), commit(*args)))
    with pytest.raises(benu.BenuError, match=r"no graph|another writer"):
        store.step(CLOSING)
    assert leftovers(location) == []


def test_a_step_that_commits_first_is_published(location, tmp_path, monkeypatch):
    store = benu.load(TRIANGLE, location)
    target = GraphStore(location)
    swap, pending = target.backend.swap_record, [CLOSING]

    def swap_after_a_step(*arguments):
        if pending:
            with monkeypatch.context() as patch:
                patch.setattr(merge, "_finish", lambda *_: None)
                store.step(pending.pop(), ["triangle"], out=tmp_path / "out")
            assert not (tmp_path / "out/step=1").exists()
        return swap(*arguments)

    target.backend.swap_record = swap_after_a_step
    drop(Context(target))
    assert pq.read_table(tmp_path / "out/step=1").num_rows == 1
    assert (tmp_path / "out/step=1/_SUCCESS").exists() and leftovers(location) == []


def test_a_step_that_cannot_be_published_keeps_its_store(tmp_path, monkeypatch):
    path, out = tmp_path / "g.benu", tmp_path / "out"
    with monkeypatch.context() as patch, benu.load(TRIANGLE, path) as store:
        patch.setattr(merge, "_finish", lambda *_: None)
        store.step(CLOSING, ["triangle"], out=out)
    (out / "step=1").write_text("a file in the way")
    with pytest.raises(benu.BenuError, match="step 1 is not yet published"):
        benu.drop(path)
    (out / "step=1").unlink()
    benu.drop(path)
    assert pq.read_table(out / "step=1").num_rows == 1


def test_a_locked_store_is_not_taken_for_a_damaged_one(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite, "BUSY_SECONDS", 0.05)
    benu.load(TRIANGLE, path := tmp_path / "g.benu").close()
    with contextlib.closing(sqlite3.connect(path)) as writer:
        writer.execute("BEGIN IMMEDIATE")
        with pytest.raises(benu.StoreError, match="locked"):
            benu.drop(path)
    assert triangles(path) == 1


def test_a_load_between_the_mark_and_the_unlink_commits_nothing(tmp_path):
    benu.load(TRIANGLE, path := tmp_path / "g.benu").close()
    dropping._commit_mark(GraphStore(path), lambda _: None)
    with GraphStore(path) as store:
        ticket = begin_load(store)
        pages = write_tables(store, ticket, lambda: GraphTables(TRIANGLE, None, False))
        path.unlink()
        with pytest.raises(benu.ConflictError, match="dropped"):
            finish_load(store, ticket, pages, InputOptions())


@pytest.mark.parametrize("damage", ["record", "manifest"])
def test_a_damaged_graph(location, damage):
    lived_in(location).close()
    with GraphStore(location) as store:
        row = store.backend.read_record()
        store.backend.delete_pages(store.record().state.manifest.page_keys())
        if damage == "record":
            assert store.backend.swap_record(row.token, row._replace(body=b""))
    benu.drop(location)
    assert leftovers(location) == []


def test_a_newer_format_is_refused(location):
    with GraphStore(location) as store:
        benu.load(TRIANGLE, location).close()
        row = store.backend.read_record()
        assert store.backend.swap_record(row.token, row._replace(format=FORMAT + 1))
        with pytest.raises(benu.StoreError, match=f"format {FORMAT + 1}"):
            benu.drop(location)
        assert store.backend.swap_record(row.token, row)
    assert triangles(location) == 1


def test_only_a_store_is_removed(tmp_path):
    path = tmp_path / "g.benu"
    whole = (Path(__file__).parent / "format-1.sqlite").read_bytes()
    for content in (whole, whole[:5000], whole[:100] + bytes(len(whole) - 100), b""):
        path.write_bytes(content)
        benu.drop(path)
        assert leftovers(path) == []

    with contextlib.closing(sqlite3.connect(tmp_path / "other.db")) as database:
        database.execute("CREATE TABLE notes (text)")
    foreign = (tmp_path / "other.db").read_bytes()
    newer = whole[:60] + (FORMAT + 1).to_bytes(4) + whole[64:]
    for content in (b"1 2\n2 3\n" * 99, b"x", foreign, foreign[:200], newer):
        path.write_bytes(content)
        with pytest.raises(benu.BenuError, match=r"not a BENU store|newer"):
            benu.drop(path)
        assert path.read_bytes() == content
    (tmp_path / "folder.benu").mkdir()
    with pytest.raises(benu.InputError, match="not a file"):
        benu.drop(tmp_path / "folder.benu")
    with pytest.raises(benu.InputError, match="not a store"):
        benu.drop(tmp_path / "other.db")


def test_a_link_goes_with_its_store(tmp_path):
    benu.load(TRIANGLE, tmp_path / "g.benu").close()
    (tmp_path / "link.benu").symlink_to("g.benu")
    benu.drop(tmp_path / "link.benu")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.service
def test_a_wrong_name_changes_nothing(need_server):
    url = cassandra_url(need_server)
    benu.load(TRIANGLE, url).close()
    for wrong in (f"{url}x", url.replace(KEYSPACE, "no_such_keyspace")):
        with pytest.raises(benu.InputError, match="no graph"):
            benu.drop(wrong)
        assert GraphStore(wrong).backend.read_record() is None


@pytest.mark.slow
@pytest.mark.service
def test_a_keyspace_with_more_deleted_rows_than_one_read_may_pass(need_server):
    keyspace = f"deleted_{os.getpid()}"
    url = cassandra_url(need_server).replace(KEYSPACE, keyspace)
    benu.load(TRIANGLE, url).close()
    backend = GraphStore(url).backend
    try:
        backend.delete_pages([(1, number) for number in range(130_000)])
        with pytest.raises(benu.StoreError):
            backend._scan("scan_pages", -(2**63), 2**63 - 1, splits=0)
        benu.drop(url)
        assert backend.page_partitions() == []
    finally:
        backend._session.execute(f"DROP KEYSPACE {keyspace}", timeout=120)


def test_the_command_asks_first(tmp_path):
    path = tmp_path / "g.benu"
    benu.load(TRIANGLE, path).close()
    done = benu_command("drop", path, input="y\n")
    assert done.returncode == 2 and "--yes" in done.stderr
    for answer, status in ((b"\n", 1), (b"y\n", 0)):
        assert path.exists()
        keyboard, terminal = pty.openpty()
        os.write(keyboard, answer)
        done = benu_command("drop", path, stdin=terminal)
        os.close(keyboard)
        os.close(terminal)
        assert done.returncode == status and f"Drop {path}" in done.stderr
    assert not path.exists()
