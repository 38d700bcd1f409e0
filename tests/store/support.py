"""Fixtures and helpers that the tests of stores and of steps share."""

import random
import secrets
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from benu_core._formats import KIND_TYPES, GraphTables, InputOptions
from benu_core._store import (
    blobs,
    cache_budget,
    compaction,
    log,
    page_cache,
    page_fetching,
    page_writer,
    patch,
    snapshot,
)
from benu_core._store.loading import StoreSettings, begin_load, finish_load, write_tables
from benu_core._store.store import GraphStore

KEYSPACE = "benu_tests"
EDGE_COLUMNS = {"time": "time", "amount": "float", "type": "text", "ok": "bool", "n": "int"}
CHOICES = {
    "time": range(12),
    "float": [0.5, -2.25, None],
    "text": ["", "wire", "chèque", None],
    "bool": [True, False, None],
    "int": [-(2**63), 7, None],
}


def cassandra_url(need_server):
    need_server("cassandra", 9042)
    return f"cassandra://127.0.0.1/{KEYSPACE}/g{secrets.token_hex(6)}"


@pytest.fixture(params=["embedded", pytest.param("cassandra", marks=pytest.mark.service)])
def location(request, tmp_path, need_server):
    """A place for a store, of each kind."""
    return str(tmp_path / "g.benu") if request.param == "embedded" else cassandra_url(need_server)


@pytest.fixture
def tiny_pages(monkeypatch):
    """Sizes at which a graph of thirty vertices has hubs that span pages, and compacts often."""
    monkeypatch.setattr(page_writer, "PAGE_BYTES", 160)
    monkeypatch.setattr(page_writer, "BATCH_BYTES", 2000)
    monkeypatch.setattr(compaction, "BATCH_BYTES", 900)
    monkeypatch.setattr(page_fetching, "BATCH_BYTES", 300)
    monkeypatch.setattr(snapshot, "_RUN_PAGES_AT_ONCE", 2)
    monkeypatch.setattr(blobs, "PART_BYTES", 200)
    monkeypatch.setattr(page_fetching, "BLOCK_BYTES", 400)
    monkeypatch.setattr(patch, "PATCH_WORDS", 50)
    monkeypatch.setattr(cache_budget, "TABLE_ALLOWANCE", 600)
    monkeypatch.setattr(page_cache, "_HUGE_PAGE", 1024)
    monkeypatch.setattr(page_cache, "_MAX_BUFFERS", 6)
    monkeypatch.setattr(log, "COMPACTION_BOUNDS", (30, 60))
    monkeypatch.setattr(log, "MAX_ENTRIES", 2)


def benu_command(*arguments, **settings):
    command = [Path(sys.executable).with_name("benu"), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, **settings)


def table_of(rows, kinds):
    columns = list(zip(*rows, strict=True)) or [[] for _ in kinds]
    types = [KIND_TYPES.get(kind, kind) for kind in kinds.values()]
    return pa.table(list(map(pa.array, columns, types)), names=list(kinds))


def tuples(table):
    """A table's rows, with times as integers."""
    columns = [c.cast(pa.int64()) if pa.types.is_timestamp(c.type) else c for c in table.columns]
    return list(zip(*(column.to_pylist() for column in columns), strict=True))


def random_id(chance, id_kind, count):
    number = int(count * chance.random() ** 2)
    return (number - 5) * 1_000_003 if id_kind == "int" else "aéZ0"[number % 4] * 2 + str(number)


def random_values(chance, columns):
    return tuple(chance.choice(CHOICES[kind]) for kind in columns.values())


def random_tables(seed, directed, id_kind, columns, edges=150, vertices=30):
    """Loops, repeats and reciprocal arcs abound. With attributes, the vertices have some too."""
    chance = random.Random(seed)
    rows = [
        (*(random_id(chance, id_kind, vertices) for _ in "ab"), *random_values(chance, columns))
        for _ in range(edges)
    ]
    listed = None
    if columns:
        ids = sorted({random_id(chance, id_kind, vertices + 5) for _ in range(vertices)})
        kinds = {"label": "text", "age": "int"}
        listed = table_of(
            [(i, *random_values(chance, kinds)) for i in ids], {"id": id_kind} | kinds
        )
    return GraphTables(table_of(rows, {"src": id_kind, "dst": id_kind} | columns), listed, directed)


def load_tables(store, read, replace=False, retention=None):
    """Load tables as they are, which no reader has touched."""
    ticket = begin_load(store, replace=replace, settings=StoreSettings(retention=retention))
    finish_load(store, ticket, write_tables(store, ticket, read), InputOptions())


def stored(location, tables, **options):
    store = GraphStore(location, cache_size=options.pop("cache_size", None))
    load_tables(store, lambda: tables, **options)
    return store


def everyone(graph):
    return np.arange(graph.facts.vertices, dtype=np.uint32)


def lists_of(graph, direction, vertices, part="whole"):
    """Each vertex's neighbours, having checked what kernels rely on."""
    found, asked = {}, set(vertices.tolist())
    for block in graph.lists(direction, vertices, part):
        assert list(block.vertices) == sorted(block.vertices)
        for vertex, start in zip(block.vertices.tolist(), block.starts.tolist(), strict=True):
            length, below = block.words[start : start + 2].tolist()
            neighbours = block.words[start + 2 : start + 2 + length].tolist()
            assert start + 2 + length + 16 <= len(block.words)
            assert neighbours == sorted(set(neighbours))
            assert below == sum(neighbour < vertex for neighbour in neighbours)
            assert vertex not in found
            if vertex in asked:
                found[vertex] = neighbours
    assert set(found) == asked
    return found


def rows_of(graph, direction, vertices):
    """The bag of rows at these vertices, without their ids."""
    rows = tuples(graph.rows(direction, vertices, list(graph.facts.edge_columns)))
    return Counter((vertex, neighbour, *values) for vertex, neighbour, _, *values in rows)
