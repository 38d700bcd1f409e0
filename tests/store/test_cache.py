"""The cache that a machine's processes share."""

import os
import random
import re
from concurrent.futures import ThreadPoolExecutor

import pytest

import benu_core as benu
from benu_core._cache_folder import cache_folder
from benu_core._engine.list_cache import ListCache
from benu_core._store import cache_budget, page_fetching, page_writer
from benu_core._store.store import GraphStore
from tests.store.support import EDGE_COLUMNS, everyone, lists_of, random_tables, rows_of, stored

TABLES = random_tables(0, False, "int", {}, edges=3000, vertices=400)


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch, tiny_pages):
    monkeypatch.setenv("BENU_CACHE_DIR", str(tmp_path / "cache"))


def read_all(location, cache_size=None):
    """With a connection and a mapping of its own, as another process would."""
    graph = GraphStore(location, cache_size=cache_size).snapshot()
    return lists_of(graph, "any", everyone(graph)), graph


def cache_files():
    return sorted(cache_folder("pages").iterdir())


def test_each_page_is_fetched_once_per_machine(location, monkeypatch):
    monkeypatch.setattr(page_fetching, "BLOCK_BYTES", 8000)
    section = stored(location, TABLES).snapshot().manifest.sections["any"]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(read_all, [location] * 4))
    assert all(lists == results[0][0] for lists, _ in results)
    assert sum(graph.traffic.misses for _, graph in results) == len(section)
    assert sum(graph.traffic.bytes for _, graph in results) == sum(b.size for b in section.blobs())
    assert 0 < sum(graph.traffic.requests for _, graph in results) < len(section) / 4

    graph = read_all(location)[1]
    assert (graph.traffic.hits, graph.traffic.requests) == (len(section), 0)
    (block,) = graph.lists("any", everyone(graph))
    assert block.shared and not block.words.flags.writeable


def test_a_small_cache_keeps_the_hubs_within_its_budget(tmp_path):
    path, budget = tmp_path / "g.benu", 24_000
    stored(path, TABLES)
    lists, graph = read_all(path, budget)
    (file,) = cache_files()
    assert lists == read_all(path, 0)[0]
    assert graph.spare_bytes > 0 and file.stat().st_size + graph.spare_bytes <= budget
    blocks = list(graph.lists("any", everyone(graph)))
    assert [block.shared for block in blocks] == [True] + [False] * (len(blocks) - 1)
    assert blocks[0].vertices[0] == 0 and len(blocks) > 2


def test_stale_files_do_not_pile_up(tmp_path, monkeypatch):
    old = stored(tmp_path / "a.benu", TABLES).snapshot()
    wanted = lists_of(old, "any", everyone(old))
    for _ in range(3):
        stored(tmp_path / "a.benu", TABLES, replace=True)
        read_all(tmp_path / "a.benu")
    (file,) = cache_files()
    assert lists_of(old, "any", everyone(old)) == wanted

    os.utime(file, (0, 0))
    stored(tmp_path / "b.benu", TABLES).snapshot()
    assert len(cache_files()) == 1 and not file.exists()

    size = cache_files()[0].stat().st_size
    monkeypatch.setattr(cache_budget, "DEFAULT_CACHE_BYTES", 0)
    for name in "cdefg":
        stored(tmp_path / f"{name}.benu", TABLES)
        read_all(tmp_path / f"{name}.benu", 3 * size)
    assert sum(file.stat().st_blocks * 512 for file in cache_files()) <= 3 * size


def test_a_file_that_was_cut_short_is_filled_anew(tmp_path):
    stored(tmp_path / "g.benu", TABLES)
    wanted = read_all(tmp_path / "g.benu")[0]
    os.truncate(cache_files()[0], 1000)
    assert read_all(tmp_path / "g.benu")[0] == wanted


@pytest.mark.parametrize("damage", ["one bit", "zeros", "noise", "flags only", "no flags"])
def test_damage_to_a_file_is_noticed_and_mended(tmp_path, damage):
    path, chance = tmp_path / "g.benu", random.Random(0)
    stored(path, random_tables(0, True, "text", EDGE_COLUMNS, edges=300, vertices=60))

    def read_every_section():
        graph = GraphStore(path).snapshot()
        vertices = everyone(graph)
        lists = [lists_of(graph, direction, vertices) for direction in ("any", "out", "in")]
        attributes = graph.vertex_attributes(vertices, ["id", "label", "age"])
        numbers = graph.numbers(attributes["id"].combine_chunks().sort()).tolist()
        due = graph.pairs_due(12, None).tolist()
        return (lists, rows_of(graph, "any", vertices), attributes, numbers, due), graph.traffic

    wanted, cold = read_every_section()
    (file,) = cache_files()
    content = bytearray(file.read_bytes())
    flag_bytes = -(-cold.misses // 8) * 64
    if damage == "one bit":
        content[flag_bytes + 4] ^= 1
    elif damage == "zeros":
        content[len(content) // 2 :] = bytes(len(content) - len(content) // 2)
    elif damage == "noise":
        content[:] = chance.randbytes(len(content))
    elif damage == "flags only":  # What a power cut may leave.
        content[flag_bytes:] = bytes(len(content) - flag_bytes)
    else:
        content[:flag_bytes] = bytes(flag_bytes)
    file.write_bytes(content)

    found, traffic = read_every_section()
    assert found == wanted
    assert traffic.misses == 1 if damage == "one bit" else traffic.misses > cold.misses / 3
    found, traffic = read_every_section()
    assert (found, traffic.misses) == (wanted, 0)


def test_a_store_made_anew_at_the_same_place_is_not_mistaken(tmp_path):
    store = stored(tmp_path / "g.benu", TABLES)
    read_all(tmp_path / "g.benu")
    for file in tmp_path.glob("g.benu*"):
        file.unlink()
    stored(tmp_path / "g.benu", random_tables(1, False, "int", {}, edges=9))
    assert (
        lists_of(store.snapshot(), "any", everyone(store.snapshot()))
        == read_all(store.location, 0)[0]
    )
    assert store.snapshot().facts.edges < 10


def test_outgrowing_the_default_cache_names_a_size_that_fits(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(cache_budget, "DEFAULT_CACHE_BYTES", 8000)
    stored(tmp_path / "g.benu", TABLES)
    with benu.open(tmp_path / "g.benu") as graph:
        count = graph.count("triangle")
        (size,) = re.findall(r'cache_size="(\w+)" would hold', caplog.text)
        first, again = (graph.count("triangle", cache_size=size, json=True) for _ in range(2))
    assert (first["count"], again["cache"]["bytes"]) == (count, 0)


def test_rows_and_attributes_stay_within_the_cache_although_the_lists_fit(tmp_path, monkeypatch):
    monkeypatch.setattr(page_writer, "PAGE_BYTES", 4000)
    monkeypatch.setattr(page_writer, "BATCH_BYTES", 1 << 20)
    monkeypatch.setattr(page_fetching, "BLOCK_BYTES", 1 << 20)
    path, held = tmp_path / "g.benu", []
    tables = random_tables(0, True, "int", EDGE_COLUMNS, edges=3000, vertices=400)
    budget = stored(path, tables, cache_size=0).snapshot().budget.needed_bytes + 100_000
    hold = ListCache._hold

    def measured(self, entries):
        hold(self, entries)
        held.append(self._used)

    monkeypatch.setattr(ListCache, "_hold", measured)
    pattern = "(a)-[x]->(b)-[y]->(c) WHERE x.time < y.time AND a.age = c.age"
    with benu.open(tables.edges, vertices=tables.vertices) as memory, benu.open(path) as graph:
        wanted = memory.count(pattern)
        assert graph.count(pattern, cache_size=budget) == wanted > 0
        (file,) = cache_files()
        assert GraphStore(path, cache_size=budget).snapshot().facts.fits_in_cache
        # All rows would take 24 bytes each or more. A wave may overrun its room by a quarter.
        assert held and file.stat().st_size + max(held) < 1.1 * budget
        held.clear()
        assert graph.count(pattern, cache_size="10MB") == wanted and not held
