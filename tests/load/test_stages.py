"""A load by stages gives the graph that memory holds, however it is cut."""

import contextlib

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import benu_core as benu
from benu_core._formats import GraphTables, InputOptions
from benu_core._graph.memory import MemoryGraph
from benu_core._load import parcels
from benu_core._load.budget import LoadBudget
from benu_core._load.staged import StagedLoad
from benu_core._store.loading import begin_load, finish_load
from benu_core._store.store import GraphStore
from tests.store.support import EDGE_COLUMNS, everyone, random_tables
from tests.store.test_reading import KINDS, assert_same


def assert_loads(location, tables, budget):
    with GraphStore(location) as store:
        ticket = begin_load(store, replace=True)
        with contextlib.closing(StagedLoad(store, ticket, budget, lambda _: None)) as load:
            load.take_tables(tables)
            record = finish_load(store, ticket, load.write(), InputOptions())
        graph, wanted = store.snapshot(), MemoryGraph(tables)
        assert_same(graph, wanted)
        by_id = pc.sort_indices(wanted.numbered.ids)
        assert graph.numbers(wanted.numbered.ids.take(by_id)).tolist() == by_id.to_pylist()
        assert record.next_serial == len(tables.edges)
        return graph.manifest.sections


@KINDS
def test_many_parts_give_the_graph(tmp_path, tiny_tasks, directed, id_kind, columns):
    tables = random_tables(3, directed, id_kind, columns, edges=300, vertices=80)
    sections = assert_loads(tmp_path / "g.benu", tables, LoadBudget(3, task=12_000, waiting=2000))
    assert len(sections["any"]) > 2 and len(sections["dictionary"]) > 2


@pytest.mark.parametrize("edges", [0, 1])
@pytest.mark.parametrize("columns", [{}, EDGE_COLUMNS])
def test_graphs_with_hardly_anything(tmp_path, edges, columns):
    tables = random_tables(0, True, "text", columns, edges, vertices=3)
    assert_loads(tmp_path / "g.benu", tables, LoadBudget(workers=2, task=1000))


@pytest.mark.parametrize(
    "ids",
    [
        [-(2**63), 2**63 - 1, 0, -1, 2**40, *range(7, 60)],
        [
            "",
            "\0",
            "a",
            "a\0",
            "é",
            *("x" * n for n in range(6, 19)),
            *(f"{'y' * 1100}{n}" for n in range(9)),
        ],
    ],
    ids=["int", "text"],
)
def test_extreme_ids_and_a_hub(tmp_path, tiny_tasks, ids):
    picks = np.random.default_rng(1).integers(0, len(ids), (2, 300))
    picks[0, :150] = 3
    edges = pa.table([pa.array(ids).take(each) for each in picks], ["src", "dst"])
    assert_loads(
        tmp_path / "g.benu", GraphTables(edges, None, True), LoadBudget(2, 1 + edges.nbytes)
    )


def test_chunks_keep_every_value():
    columns = [
        pa.array([-(2**63), 2**63 - 1, 0]),
        pa.array([2**40, 2**40 + 255, 2**40 + 256]),
        pa.array([2**32 - 1, 2**32 - 2, 2**32 - 1], pa.uint32()),
        pa.array([2**63 - 3, 2**63 - 2, 2**63 - 1]),
        pa.array([4, 6, 5]),
        pa.array([-5, None, 7]),
        pa.array([-1, 0, 1], pa.timestamp("us", "UTC")),
        pa.array(["skipped", "a", None, ""])[1:],
    ]
    (chunk,) = parcels.packed(columns)
    assert parcels.unpacked(chunk) == columns and b"skipped" not in chunk


def test_one_large_row_group_agrees_with_duckdb(tmp_path, tiny_tasks):
    src, dst = (np.random.default_rng(2).random((2, 3000)) ** 3 * 400).astype(np.int64) * 10**9
    pq.write_table(edges := pa.table({"src": src, "dst": dst}), tmp_path / "g.parquet")
    done = []
    benu.load(
        tmp_path / "g.parquet", tmp_path / "g.benu", memory="1MB", progress=done.append
    ).close()
    by_degree = duckdb.from_arrow(edges).query(
        "edges",
        """SELECT a FROM (SELECT src a, dst b FROM edges UNION SELECT dst, src FROM edges)
        GROUP BY a ORDER BY count_if(a <> b) DESC, a""",
    )
    with GraphStore(tmp_path / "g.benu") as store:
        graph = store.snapshot()
        assert graph.user_ids(everyone(graph)).to_pylist() == [a for (a,) in by_degree.fetchall()]
    assert done == sorted(done) and done[-1] == 1
