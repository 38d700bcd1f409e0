"""After any stream of updates, a store holds what the model holds."""

import json
import random
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from benu_core._execute.graphs import StoredGraph
from benu_core._execute.spark.references import reference_to
from benu_core._store import log
from benu_core._store.export import export_batches
from benu_core._store.store import GraphStore
from benu_core._stream.merge import merge
from benu_core._stream.messages import step_from_dict
from tests.store.support import (
    EDGE_COLUMNS,
    cassandra_url,
    everyone,
    lists_of,
    random_tables,
    rows_of,
    stored,
    tuples,
)
from tests.stream.model import Model, as_table, random_updates
from tests.stream.support import stage


def assert_holds(graph, model, ends):
    ids = graph.user_ids(everyone(graph)).to_pylist()
    assert sorted(ids) == sorted(model.vertices)
    for direction, wanted in ends.items():
        rows = rows_of(graph, direction, everyone(graph))
        assert Counter({(ids[a], ids[b], *rest): n for (a, b, *rest), n in rows.items()}) == wanted
        lists = lists_of(graph, direction, everyone(graph))
        assert {(ids[a], ids[b]) for a in lists for b in lists[a]} == {row[:2] for row in wanted}
        for part, is_in in (("lower", int.__lt__), ("upper", int.__gt__)):
            found = lists_of(graph, direction, everyone(graph), part)
            for vertex, neighbours in lists.items():
                wanted_half = [other for other in neighbours if is_in(other, vertex)]
                assert [other for other in found[vertex] if is_in(other, vertex)] == wanted_half
        some = everyone(graph)[1::3]
        assert lists_of(graph, direction, some) == {a: lists[a] for a in some.tolist()}
        assert rows_of(graph, direction, some) == {r: n for r, n in rows.items() if r[0] % 3 == 1}


def with_ids(graph):
    return set(tuples(graph.rows("any", everyone(graph), list(graph.facts.edge_columns))))


def run_stream(location, seed, directed, id_kind, columns, steps, edges=(0, 60, 150)):
    """Gives how many manifests there were, and how many runs after each change to those."""
    runs = []
    chance = random.Random(seed)
    tables = random_tables(seed, directed, id_kind, columns, edges=chance.choice(edges))
    store = stored(location, tables, retention=0, cache_size=chance.choice([0, 1500, None]))
    model, directions = Model(tables), ("any", "out", "in") if directed else ("any",)
    ends, folds = {direction: model.ends(direction) for direction in directions}, set()
    for step in range(1, steps + 1):
        size = chance.choice([0, 1, 5, 12, 40])
        updates = random_updates(chance, model, id_kind, columns, size, 30 + 3 * step)
        expire = chance.choice([None, None, 0, 1, 3]) if columns else None
        staged = stage(store, as_table(updates, id_kind, columns), [], expire=expire)
        staged = step_from_dict(json.loads(json.dumps(staged.to_dict())))
        ignored = model.apply(updates, expire)

        graph = StoredGraph(store, staged.state, staged.parent)
        change = (reference_to(graph) if step % 2 else graph).open()
        assert_holds(change.before, model, ends)
        earlier, ends = ends, {direction: model.ends(direction) for direction in directions}
        assert_holds(change.after, model, ends)
        for direction in directions:
            old, new = (
                set(graph.keys(direction, everyone(graph)).tolist())
                for graph in (change.before, change.after)
            )
            links = [keys.tolist() for keys in change.links(direction)]
            assert links == [sorted(new - old), sorted(old - new)]
        changed = with_ids(change.before) ^ with_ids(change.after)
        assert {row[0] for row in changed} <= set(change.touched.tolist())
        if not directed:
            difference = (ends["any"] - earlier["any"]) + (earlier["any"] - ends["any"])
            assert len(changed) == difference.total()
        staged_rows = with_ids(change.after)

        entry = merge(store if step % 3 else GraphStore(location), staged, [])
        graph = store.snapshot()
        assert with_ids(graph) == staged_rows
        assert (entry["step"], graph.facts.edges) == (step, len(model.links()))
        assert graph.facts.repeated == ends["any"].total() // 2 - len(model.links())
        if columns:
            assert entry["updates"]["ignored"] == ignored
            assert graph.facts.self_loops == sum(a == b for _, a, b, _ in model.rows)
            assert len(tuples(export_batches(graph).read_all())) == len(model.rows)
        if not graph.log:
            assert_holds(graph, model, ends)
        if graph.state.manifest not in folds and not graph.layers:
            degrees = Counter(map(len, lists_of(graph, "any", everyone(graph)).values()))
            assert dict(graph.facts.degrees) == degrees
            timed = [row for row in model.rows if columns and row[3][0] is not None]
            assert graph.manifest.sections["times"].counts.sum() == len(timed)
        folds.add(graph.state.manifest)
        runs += [len(graph.runs)] * (graph.state.runs != staged.state.runs)
    newest = np.array([graph.facts.vertices - 1], np.uint32)
    if columns:
        assert tuples(graph.vertex_attributes(newest, ["age", "label"])) == [(None, None)]
    return len(folds), runs


@pytest.mark.parametrize("columns", [{}, EDGE_COLUMNS], ids=["bare", "attributes"])
@pytest.mark.parametrize("id_kind", ["int", "text"])
@pytest.mark.parametrize("directed", [False, True])
def test_random_streams(tmp_path, tiny_pages, directed, id_kind, columns):
    seed = 4 * directed + len(id_kind) + len(columns)
    steps = 10 if columns else 14  # Enough for a fold.
    assert run_stream(tmp_path / "g.benu", seed, directed, id_kind, columns, steps)[0] > 1


@pytest.mark.parametrize(
    ("seed", "directed", "id_kind", "columns"),
    [(1, False, "int", {}), (4, True, "text", {}), (3, True, "int", EDGE_COLUMNS)],
)
def test_random_streams_through_runs(
    tmp_path, tiny_pages, monkeypatch, seed, directed, id_kind, columns
):
    monkeypatch.setattr(log, "COMPACTION_BOUNDS", (1, 3))
    monkeypatch.setattr(log, "COMPACTION_SHARE", 1)
    folds, runs = run_stream(tmp_path / "g.benu", seed, directed, id_kind, columns, 14, [70])
    # Runs have piled up, been merged with each other, and been compacted into the pages.
    assert max(runs) > 1 and folds > 1
    assert any(before >= after > 0 for before, after in pairwise(runs))


@pytest.mark.service
@pytest.mark.parametrize("columns", [{}, EDGE_COLUMNS], ids=["bare", "attributes"])
def test_random_streams_on_cassandra(need_server, tiny_pages, columns):
    assert run_stream(cassandra_url(need_server), 1, bool(columns), "int", columns, 12)[0] > 1


def test_a_step_of_one_loop_is_kept(tmp_path):
    columns = {"time": "time"}
    store = stored(tmp_path / "g.benu", random_tables(0, True, "int", columns, edges=0))
    for time in (1, 2):
        merge(store, stage(store, as_table([(1, 7, 7, time)], "int", columns), []), [])
    assert tuples(export_batches(store.snapshot()).read_all()) == [(7, 7, 1), (7, 7, 2)]
