"""Crashes, races, timeouts and the passing of time."""

import contextlib
import itertools
import json
import random
import sqlite3
import threading
from collections import Counter

import networkx as nx
import pyarrow as pa
import pytest

import benu_core as benu
from benu_core._formats import Reject
from benu_core._operations.context import Context
from benu_core._operations.step import StepPlan, enumerate_step, plan_step
from benu_core._plan.serial import from_json, to_json
from benu_core._query.parse import parse_pattern
from benu_core._store import garbage, log, page_writer
from benu_core._store import store as store_module
from benu_core._store.export import export_batches
from benu_core._store.store import GraphStore
from benu_core._stream.merge import merge
from benu_core._stream.messages import PatternChanges, step_from_dict
from benu_core._stream.publish import publish_pending
from benu_core._stream.stage import replay
from tests.store.crashing import was_killed
from tests.store.support import cassandra_url, everyone, lists_of, random_tables, stored, tuples
from tests.stream.model import Model, as_table, random_updates
from tests.stream.support import Stepper, enumerated, files_in, published, s3_folder, stage

TRIANGLE = parse_pattern("triangle")
PATH = pa.table({"src": [1, 2], "dst": [2, 3]})
# With attributes, a step that ran twice would show as repeated rows.
WEIGHTED = pa.table({"src": [1, 2, 1, 3], "dst": [2, 3, 3, 4], "weight": [1, 1, 1, 1]})
UPDATES = pa.table({"op": ["+", "-"], "src": [2, 1], "dst": [4, 2], "weight": [5, 1]})


def rows_at(location):
    with GraphStore(location) as store:
        return Counter(tuples(export_batches(store.snapshot()).read_all()))


def the_step(location, out):
    """One that does everything: it compacts, collects garbage, publishes and rejects."""
    with pytest.MonkeyPatch.context() as patch, GraphStore(location) as store:
        patch.setattr(log, "COMPACTION_BOUNDS", (1, 1))
        stepper = Stepper(store, [TRIANGLE], out=out)
        return stepper.step(UPDATES, id="the step", position=7, rejects=[Reject(1, "x", "bad")])


def kill_at_every_write(new_location, new_out):
    outcomes = Counter()
    for writes in itertools.count(1):
        location, out = new_location(writes), new_out(writes)
        with benu.load(WEIGHTED, location, retention=0) as loaded:
            loaded.step([(8, 9, 1)], columns="src,dst,weight")
        before = rows_at(location)
        was_cut_short = was_killed(writes, the_step, location, out)

        store = GraphStore(location)
        is_committed = store.record().state.step == 2
        outcomes[is_committed] += 1
        assert (store.record().position == 7) == is_committed
        if not is_committed:
            assert rows_at(location) == before
            assert not [name for name in files_in(out) if name.startswith(("step=", "_rejects"))]
        elif writes % 2:  # Any later writer finishes the publishing.
            Stepper(store, []).step(None)
            assert len(published(out, 2, "triangle")) == 2

        entry = the_step(location, out)
        assert (entry["step"], entry.get("replayed", False)) == (2, is_committed)
        assert rows_at(location) == before - Counter([(1, 2, 1)]) + Counter([(2, 4, 5)])
        rows = sorted(
            (sorted(m), change) for m, change, _ in published(out, 2, "triangle").elements()
        )
        assert rows == [([1, 2, 3], -1), ([2, 3, 4], 1)]
        others = [name for name in files_in(out) if not name.startswith("step=2/")]
        assert others == ["_benu.json", "_rejects/step-2.jsonl"]
        if not was_cut_short:
            break
    assert outcomes[False] >= 6 and outcomes[True] >= 8


def test_a_step_killed_before_any_write_happens_exactly_once(tmp_path):
    kill_at_every_write(lambda n: str(tmp_path / f"{n}.benu"), lambda n: str(tmp_path / f"out{n}"))


@pytest.mark.service
def test_likewise_on_cassandra_and_s3(need_server, monkeypatch):
    kill_at_every_write(
        lambda _: cassandra_url(need_server), lambda _: s3_folder(need_server, monkeypatch)
    )


def through_json(message, read=step_from_dict):
    return read(json.loads(json.dumps(message.to_dict())))


def test_each_call_can_be_repeated_by_a_process_that_knows_only_references(location, tmp_path):
    benu.load(PATH, location).close()
    out = tmp_path / "out"
    tries = [stage(GraphStore(location), [(1, 3)], [TRIANGLE], out=out, id="run") for _ in "ab"]
    staged = through_json(tries[1])
    program = plan_step(Context(GraphStore(location)), staged, TRIANGLE).program
    plan = StepPlan(from_json(to_json(program)), 0.0)
    found = [enumerate_step(Context(GraphStore(location)), staged, plan) for _ in "ab"]
    found = [through_json(changes, PatternChanges.from_dict) for changes in found]
    with pytest.raises(benu.InputError, match="before 'triangle' is enumerated"):
        merge(GraphStore(location), staged, [])
    assert (
        GraphStore(location).record().state.step == 0
        and replay(GraphStore(location), "run") is None
    )

    for _ in range(3):
        entry = merge(GraphStore(location), staged, found[1:])
        assert (entry["step"], entry["patterns"][0]["appeared"]) == (1, 1)
        for cleared in (staged, tries[0], replay(GraphStore(location), "run")):
            again = enumerated(GraphStore(location), through_json(cleared), TRIANGLE)
            assert (
                again.summary["appeared"]
                == merge(GraphStore(location), cleared, [again])["step"]
                == 1
            )
        benu.open(location).step([("-", 1, 3)])
    assert published(out, 1, "triangle").total() == 1
    assert not list((out / "_attempts").iterdir())


def test_two_merges_of_one_attempt_publish_one_try(tmp_path, monkeypatch):
    benu.load(PATH, tmp_path / "g.benu").close()
    (slow, quick), out = (GraphStore(tmp_path / "g.benu") for _ in "ab"), tmp_path / "out"
    staged = stage(slow, [(1, 3)], [TRIANGLE], out=out)
    tries, commit = [enumerated(slow, staged, TRIANGLE) for _ in "ab"], slow.commit

    def overtaken(*arguments):
        merge(quick, staged, tries[1:])
        commit(*arguments)

    monkeypatch.setattr(slow, "commit", overtaken)
    entry = merge(slow, staged, tries[:1])
    assert entry["replayed"] and entry["unpublished"]["folders"][0][0] == tries[1].folder
    assert published(out, 1, "triangle").total() == 1


def test_a_step_whose_rows_are_lost_is_not_committed(tmp_path):
    benu.load(PATH, tmp_path / "g.benu").close()
    store = GraphStore(tmp_path / "g.benu")
    staged = stage(store, [(1, 3)], [TRIANGLE], out=tmp_path / "out")
    found = enumerated(store, staged, TRIANGLE)
    next((tmp_path / "out").rglob("*.parquet")).unlink()
    with pytest.raises(benu.StoreError, match="same `out`"):
        merge(store, staged, [found])
    assert store.record().state.step == 0


@pytest.mark.parametrize(
    "write",
    [
        lambda path: publish_pending(GraphStore(path), GraphStore(path).record()),
        lambda path: benu.load(PATH, path, replace=True),
    ],
)
def test_output_that_cannot_be_published_waits_for_the_next_writer(tmp_path, write):
    benu.load(PATH, tmp_path / "g.benu").close()
    store, out = GraphStore(tmp_path / "g.benu"), tmp_path / "out"
    staged = stage(store, [(1, 3)], [TRIANGLE], out=out)
    found = enumerated(store, staged, TRIANGLE)
    (out / "step=1").write_text("in the way")
    with pytest.raises(benu.StoreError, match="committed, but not yet published"):
        merge(store, staged, [found])
    (out / "step=1").unlink()
    write(tmp_path / "g.benu")
    assert published(out, 1, "triangle").total() == 1


def test_of_two_racing_writers_one_wins(location, tmp_path):
    benu.load(PATH, location).close()
    stores, out = [GraphStore(location) for _ in "ab"], tmp_path / "out"
    winner, loser = (
        stage(store, updates, [TRIANGLE], out=out)
        for store, updates in zip(stores, ([(1, 3)], [(1, 4), (2, 4)]), strict=True)
    )
    lost = enumerated(stores[1], loser, TRIANGLE)
    merge(stores[0], winner, [enumerated(stores[0], winner, TRIANGLE)])
    for late in (
        lambda: merge(stores[1], loser, [lost]),
        lambda: enumerated(stores[1], loser, TRIANGLE),
    ):
        with pytest.raises(benu.ConflictError, match="another writer"):
            late()
    assert [sorted(match) for match, _, _ in published(out, 1, "triangle")] == [[1, 2, 3]]
    assert set(rows_at(location)) == {(1, 2), (1, 3), (2, 3)}


def test_many_writers_at_once_lose_and_repeat_nothing(location, tiny_pages):
    benu.load(WEIGHTED, location).close()
    before, steps = rows_at(location), []

    def write(writer):
        stepper = Stepper(GraphStore(location), [])
        for number in range(8):
            row = pa.table({"src": [writer], "dst": [100 + number], "weight": [0]})
            while True:
                with contextlib.suppress(benu.ConflictError):
                    steps.append(stepper.step(row)["step"])
                    break

    threads = [threading.Thread(target=write, args=(writer,)) for writer in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sorted(steps) == list(range(1, 25))
    assert rows_at(location) - before == Counter(itertools.product(range(3), range(100, 108), [0]))


@pytest.mark.service
@pytest.mark.parametrize("fate", ["applied", "lost", "applied and overtaken", "lost and overtaken"])
def test_a_commit_that_times_out(need_server, monkeypatch, fate):
    from cassandra import OperationTimedOut

    url = cassandra_url(need_server)
    benu.load(WEIGHTED, url).close()
    store, timeouts = GraphStore(url), []
    session, execute = store.backend._session, store.backend._session.execute

    def impatient(statement, *arguments, **keywords):
        if timeouts or not statement.query_string.startswith("UPDATE"):
            return execute(statement, *arguments, **keywords)
        timeouts.append(statement)
        if fate.startswith("applied"):
            execute(statement, *arguments)
        if fate.endswith("overtaken"):
            benu.open(url).step([("-", 3, 4)])
        raise OperationTimedOut("no answer")

    monkeypatch.setattr(session, "execute", impatient)
    is_beaten = fate == "lost and overtaken"
    with pytest.raises(benu.ConflictError) if is_beaten else contextlib.nullcontext():
        assert Stepper(store, []).step(UPDATES)["step"] == 1
    assert timeouts and rows_at(url)[2, 4, 5] == (not is_beaten)


@pytest.mark.service
def test_a_commit_whose_fate_stays_unknown_says_so(need_server, monkeypatch):
    url = cassandra_url(need_server)
    benu.load(WEIGHTED, url).close()
    store = GraphStore(url)
    session, execute = store.backend._session, store.backend._session.execute

    def impatient(statement, *arguments):
        from cassandra import OperationTimedOut

        if statement.query_string.startswith("UPDATE"):
            raise OperationTimedOut("no answer")
        return execute(statement, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(session, "execute", impatient)
        patch.setattr(store_module, "COMMIT_PAUSES", (0,))
        with pytest.raises(benu.StoreError, match="may or may not"):
            Stepper(store, []).step(UPDATES, id="once")
    Stepper(store, []).step(UPDATES, id="once")
    assert rows_at(url)[2, 4, 5] == 1


def churn(store, model, chance, steps):
    """Steps that keep the graph's size."""
    stepper = Stepper(store, [])
    for _ in range(steps):
        updates = random_updates(chance, model, "int", {}, 25, 30)
        model.apply(updates)
        stepper.step(as_table(updates, "int", {}))


def test_a_search_sees_one_snapshot_during_steps_and_folds(location, tiny_pages, monkeypatch):
    tables = random_tables(1, False, "int", {}, edges=300)
    writer, model = stored(location, tables), Model(tables)
    triangles = sum(nx.triangles(nx.Graph(model.links())).values()) // 3
    reader, fetch = benu.open(location, cache_size=0, threads=1), GraphStore.fetch
    first, chance = writer.record().state.manifest, random.Random(1)

    def fetch_between_steps(self, blobs, traffic):
        if self is not writer and blobs and writer.record().state.step < 8:
            churn(writer, model, chance, 4)
        return fetch(self, blobs, traffic)

    monkeypatch.setattr(GraphStore, "fetch", fetch_between_steps)
    assert reader.count("triangle") == triangles
    assert writer.record().state.step == 8 and writer.record().state.manifest != first


def test_after_the_retention_a_snapshot_expires(location, tiny_pages):
    tables = random_tables(1, False, "int", {})
    store, model, chance = stored(location, tables), Model(tables), random.Random(1)
    old = GraphStore(location, cache_size=0).snapshot()
    wanted = lists_of(old, "any", everyone(old))
    churn(store, model, chance, 8)
    assert lists_of(old, "any", everyone(old)) == wanted
    Stepper(store, []).step(None, retention=0)
    churn(store, model, chance, 1)
    with pytest.raises(benu.StoreError, match="snapshot expired"):
        lists_of(old, "any", everyone(old))
    assert set(rows_at(location)) == model.links()


def test_a_fold_rewrites_only_the_pages_that_it_touches(tmp_path, monkeypatch):
    monkeypatch.setattr(log, "COMPACTION_BOUNDS", (0, 0))
    monkeypatch.setattr(log, "COMPACTION_SHARE", 10**6)
    monkeypatch.setattr(page_writer, "PAGE_BYTES", 1 << 14)
    edges = pa.table({"src": range(20_000), "dst": range(1, 20_001), "weight": [1] * 20_000})
    benu.load(edges, tmp_path / "g.benu").close()
    store = GraphStore(tmp_path / "g.benu")
    before = set(store.blobs(store.record().state))
    Stepper(store, []).step(pa.table({"src": [5_000], "dst": [15_000], "weight": [2]}))
    assert not store.record().state.log and len(before) > 100
    # The manifest, and for each end a page of rows and the two halves of a page of lists.
    assert len(before - set(store.blobs(store.record().state))) == 7


def test_under_churn_the_store_stops_growing(tmp_path, tiny_pages, monkeypatch):
    monkeypatch.setattr(garbage, "HISTORY_STEPS", 5)
    path, tables = tmp_path / "g.benu", random_tables(1, False, "int", {})
    store, model = stored(path, tables, retention=0), Model(tables)
    Stepper(store, []).step([(1, 2)], id="kept")
    stage(store, [(3, 4)], [])  # An attempt that is never merged.
    churn(store, model, random.Random(1), 60)
    for _ in range(2):
        Stepper(store, []).step(None)
    with contextlib.closing(sqlite3.connect(path)) as database:
        pages = set(database.execute("SELECT batch, number FROM pages"))
        (entries,) = database.execute("SELECT count(*) FROM entries").fetchone()
    used = {key for blob in store.blobs(store.record().state) for key in blob.page_keys()}
    assert used <= pages and len(pages - used) <= 1 and entries < 10
    assert Stepper(store, []).step([(1, 2)], id="kept")["step"] == 1
