"""A store reads exactly as the file does."""

import pickle
import random
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from benu_core import StoreError
from benu_core._execute.graphs import StoredGraph
from benu_core._execute.spark.references import reference_to
from benu_core._formats import GraphTables, InputOptions
from benu_core._graph.memory import MemoryGraph
from benu_core._store import loading, page_writer
from benu_core._store.blobs import Writer
from benu_core._store.export import export_batches
from benu_core._store.range_writer import write_edges, write_id_range
from benu_core._store.store import GraphStore
from tests.store.support import (
    EDGE_COLUMNS,
    everyone,
    lists_of,
    random_tables,
    rows_of,
    stored,
    table_of,
    tuples,
)

KINDS = pytest.mark.parametrize(
    ("directed", "id_kind", "columns"),
    [
        (False, "int", {}),
        (True, "text", {}),
        (True, "int", EDGE_COLUMNS),
        (False, "text", EDGE_COLUMNS),
    ],
)


def rows_in_order(graph):
    """Each pair's rows by rising id."""
    pairs = defaultdict(list)
    rows = tuples(graph.rows("any", everyone(graph), list(graph.facts.edge_columns)))
    assert set(Counter(row[2] for row in rows).values()) <= {2}
    for vertex, neighbour, _, *values in sorted(rows, key=lambda row: row[2]):
        pairs[vertex, neighbour].append(values)
    return pairs


def assert_same(graph, wanted, seed=0):
    assert graph.facts == replace(wanted.facts, fits_in_cache=graph.spare_bytes is None)
    chance, columns = random.Random(seed), ["id", *wanted.facts.vertex_columns][::-1]
    for share in (0, 0.1, 0.5, 1):
        some = np.array([v for v in everyone(wanted) if chance.random() < share], np.uint32)
        for direction in ("any", "out", "in") if wanted.facts.directed else ("any",):
            assert lists_of(graph, direction, some) == lists_of(wanted, direction, some)
            assert rows_of(graph, direction, some) == rows_of(wanted, direction, some)
        assert graph.vertex_attributes(some, columns) == wanted.vertex_attributes(some, columns)
        shuffled = np.array(chance.choices(some, k=len(some)), np.uint32)
        assert graph.user_ids(shuffled) == wanted.user_ids(shuffled)
    assert rows_in_order(graph) == rows_in_order(wanted)


@KINDS
def test_a_store_equals_the_file_at_any_cache_size(
    location, tiny_pages, directed, id_kind, columns
):
    tables = random_tables(1, directed, id_kind, columns)
    stored(location, tables)
    for cache_size in (0, 1200, None):
        graph = GraphStore(location, cache_size=cache_size).snapshot()
        assert_same(graph, MemoryGraph(tables))
        assert (graph.spare_bytes is None) == (cache_size is None)


@pytest.mark.parametrize("id_kind", ["int", "text"])
@pytest.mark.parametrize("edges", [0, 1])
def test_graphs_with_hardly_anything(tmp_path, id_kind, edges):
    for number, columns in enumerate(({}, EDGE_COLUMNS)):
        tables = random_tables(0, True, id_kind, columns, edges, vertices=edges)
        assert_same(stored(tmp_path / f"{number}.benu", tables).snapshot(), MemoryGraph(tables))


def test_a_hub_spans_pages_of_the_real_size(location):
    leaves = np.arange(1, 100_000)
    tables = GraphTables(pa.table({"src": np.zeros_like(leaves), "dst": leaves}), None, False)
    graph = stored(location, tables, cache_size=1000).snapshot()
    assert graph.manifest.sections["any"].sizes[0] > 4 * page_writer.PAGE_BYTES
    assert lists_of(graph, "any", np.array([0, 5], np.uint32)) == {0: leaves.tolist(), 5: [0]}


def test_a_page_beyond_the_real_size_is_stored_in_parts(location):
    note = random.Random(0).randbytes(400_000).hex()
    edges = table_of([(1, 2, note)], {"src": "int", "dst": "int", "note": "text"})
    graph = stored(location, GraphTables(edges, None, False)).snapshot()
    assert len(graph.manifest.sections["rows"].blobs()[0].page_keys()) > 1
    assert rows_of(graph, "any", everyone(graph)) == {(0, 1, note): 1, (1, 0, note): 1}


def test_more_columns_than_one_word_has_null_bits(tmp_path):
    columns = {f"c{number}": ("int", "text")[number % 2] for number in range(70)}
    tables = random_tables(2, True, "int", columns, edges=12)
    assert_same(stored(tmp_path / "g.benu", tables).snapshot(), MemoryGraph(tables))


def write_parts(store, tables, bounds):
    """Each range alone, with its rows in any order."""
    memory = MemoryGraph(tables)
    numbered, count = memory.numbered, memory.facts.vertices
    ticket = pickle.loads(pickle.dumps(loading.begin_load(store)))
    store.backend.create(None)
    ends = {"src": numbered.sources.astype(np.int32), "dst": numbered.targets.astype(np.int64)}
    attributes = {name: tables.edges[name] for name in memory.facts.edge_columns}
    edges = pa.table(ends | {"_row": np.arange(len(tables.edges)) << 33} | attributes)
    by_id = pa.compute.sort_indices(numbered.ids)
    names = ("directed", "id_kind", "edge_columns", "vertex_columns")
    schema = loading.GraphSchema(*(getattr(memory.facts, name) for name in names))
    parts, writer = [], Writer(store.backend, ticket.version)
    for low, high in zip(bounds, [*bounds[1:], count], strict=True):
        own = np.arange(low, high, dtype=np.uint32)
        chosen = np.flatnonzero(np.isin(ends["src"], own) | np.isin(ends["dst"], own))
        np.random.default_rng(low).shuffle(chosen)
        vertices = memory.vertex_attributes(own, ["id", *memory.facts.vertex_columns])
        numbers = by_id[low:high][::-1]
        parts += [
            write_edges(writer, schema, low, vertices, edges.take(chosen)),
            write_id_range(writer, numbered.ids.take(numbers), numbers),
        ]
    return ticket, parts[::-1], schema


@KINDS
def test_a_load_in_parts(location, tiny_pages, directed, id_kind, columns):
    tables, store = random_tables(3, directed, id_kind, columns), GraphStore(location)
    ticket, parts, shape = write_parts(store, tables, [0, 1, 9, 9, 20])
    with pytest.raises(StoreError, match="incomplete"):
        loading.finish_load(store, ticket, loading.WrittenPages(shape, parts[:-1]), InputOptions())
    assert not store.exists()
    loading.finish_load(store, ticket, loading.WrittenPages(shape, parts), InputOptions())
    reference = reference_to(StoredGraph(store, store.record().state))
    graph = pickle.loads(pickle.dumps(reference)).open()
    assert_same(graph, MemoryGraph(tables))
    ids = graph.user_ids(everyone(graph))
    order = pa.compute.sort_indices(ids)
    assert graph.numbers(ids.take(order)).tolist() == order.to_pylist()


@KINDS
def test_export(tmp_path, tiny_pages, directed, id_kind, columns):
    tables = random_tables(4, directed, id_kind, columns)
    found = tuples(export_batches(stored(tmp_path / "g.benu", tables).snapshot()).read_all())
    wanted = tuples(tables.edges)
    if not columns:
        wanted = {(a, b) if directed else (min(a, b), max(a, b)) for a, b in wanted if a != b}
    assert Counter(found) == Counter(wanted)


def test_a_plain_search_reads_no_attribute(tmp_path):
    edges = table_of([(1, 2, "x" * 100_000)], {"src": "int", "dst": "int", "note": "text"})
    graph = stored(tmp_path / "g.benu", GraphTables(edges, None, False)).snapshot()
    assert lists_of(graph, "any", everyone(graph)) == {0: [1], 1: [0]}
    assert 0 < graph.traffic.bytes < 100
