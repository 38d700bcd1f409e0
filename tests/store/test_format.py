"""Store format 2: its codecs, its size, and its log in levels."""

import itertools
import json
import random
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

import benu_core as benu
from benu_core._cache_folder import cache_folder
from benu_core._graph.snapshot import Traffic
from benu_core._store import blobs, log
from benu_core._store.blobs import Writer, encode_json
from benu_core._store.cells import RowLayout
from benu_core._store.page_fetching import fetch_pages, fetch_table
from benu_core._store.page_writer import write_lists, write_table
from benu_core._store.store import GraphStore
from tests.store.crashing import was_killed
from tests.store.support import EDGE_COLUMNS, random_values, table_of, tuples


@pytest.fixture
def store(tmp_path):
    with GraphStore(tmp_path / "g.benu") as empty:
        empty.backend.create(None)
        yield empty


@pytest.mark.parametrize("first", [0, 1000, 2**31 - 50])
def test_lists_of_any_length_and_gap_come_back(store, first):
    chance, vertices = random.Random(first), np.arange(first, first + 40, dtype=np.uint32)
    lists = {}
    for vertex in vertices.tolist():
        span = 2 ** chance.randrange(1, 32)
        low = chance.choice([0, max(vertex - span // 2, 0), 2**31 - span])
        length = chance.choice([0, 1, 7, 8, 9, 254, 255, 256, 600])
        chosen = chance.sample(range(low, min(low + span, 2**31)), min(length, span // 2))
        lists[vertex] = sorted(set(chosen) - {vertex})
    keys = np.array([v << 32 | other for v, others in lists.items() for other in others])
    section = write_lists(Writer(store.backend, 0), vertices, keys)
    tests = {"whole": int.__ne__, "lower": int.__lt__, "upper": int.__gt__}
    for part, is_in in tests.items():
        ((_, _, data),) = fetch_pages(store.fetch, section, np.arange(1), None, Traffic(), part)
        words = data.view(np.uint32).tolist()
        for (vertex, others), start in zip(lists.items(), words, strict=False):
            wanted = [other for other in others if is_in(other, vertex)]
            below = sum(other < vertex for other in wanted)
            assert words[start : start + 2 + len(wanted)] == [len(wanted), below, *wanted]


@pytest.mark.parametrize("count", [0, 5, 64])
def test_a_page_is_read_under_a_layout_with_more_columns(store, count):
    kinds = [*EDGE_COLUMNS.values()] * 14
    old, new = ({f"c{n}": kinds[n] for n in range(size)} for size in (count, count + 3))
    chance = random.Random(count)
    rows = [(key * key - 40, *random_values(chance, old)) for key in range(30)]
    layout, later = RowLayout(["int"], old), RowLayout(["int"], new)
    table = layout.table(table_of(rows, {"key": "int"} | old).columns)
    section = write_table(Writer(store.backend, 0), layout, table)
    section.sizes[:] += 8 * (later.width - layout.width) * section.counts
    found = fetch_table(store.fetch, section, np.arange(len(section)), later, Traffic())
    assert tuples(found) == [(*row, None, None, None) for row in rows]


def test_a_plain_graph_takes_under_six_bytes_an_edge(tmp_path):
    ends = (np.random.default_rng(0).random((2, 200_000)) ** 3 * 25_000).astype(np.int64)
    with benu.load(pa.table({"src": ends[0], "dst": ends[1]}), tmp_path / "g.benu") as graph:
        edges = graph.info()["edges"]
    assert (tmp_path / "g.benu").stat().st_size < 6 * edges


def test_a_store_that_needs_a_later_release_is_refused(tmp_path):
    benu.load([(1, 2)], tmp_path / "g.benu").close()
    backend = GraphStore(tmp_path / "g.benu").backend
    row = backend.read_record()
    body = encode_json(json.loads(row.body[8:]) | {"needs": ["hyperedges"]})
    assert backend.swap_record(row.token, row._replace(body=body))
    for attempt in (benu.open, benu.drop, lambda path: benu.load([(3, 4)], path, replace=True)):
        with pytest.raises(benu.StoreError, match=r"uses hyperedges.*upgrade"):
            attempt(tmp_path / "g.benu")


def test_the_bytes_that_steps_write_follow_the_changes_and_not_the_graph(tmp_path, monkeypatch):
    monkeypatch.setenv("BENU_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(log, "COMPACTION_BOUNDS", (100, 100))
    written, write = Counter(), Writer.write

    def counted(self, contents, retired=()):
        written[edges] += sum(map(len, contents))
        return write(self, contents, retired)

    for edges in (30_000, 300_000):
        random_ends = np.random.default_rng(0).integers(0, edges // 8, (2, edges + 2400))
        table = pa.table({"src": random_ends[0], "dst": random_ends[1]})
        with benu.load(table[:edges], tmp_path / f"{edges}.benu") as graph:
            graph.count("a-b")
            cached = set(cache_folder("pages").iterdir())
            with monkeypatch.context() as patch:
                patch.setattr(blobs.Writer, "write", counted)
                for start in range(edges, len(table), 200):
                    graph.step(table[start : start + 200])
            assert graph.count("a-b") == benu.open(table).count("a-b")
        # The graph's own pages stay cached, and runs that were merged away leave no file.
        files, runs = (
            set(cache_folder("pages").iterdir()),
            GraphStore(tmp_path / f"{edges}.benu").snapshot().runs,
        )
        assert cached <= files and 0 < len(runs) == len(files - cached)
    assert written[300_000] < 1.5 * written[30_000]


def step_into_a_run(location):
    with pytest.MonkeyPatch.context() as patch, benu.open(location) as graph:
        patch.setattr(log, "COMPACTION_BOUNDS", (1, 1))
        step = graph.info()["step"]
        graph.step([("+", 1000 + step, 0), ("-", step, step + 1)], retention=0)


def test_a_killed_merge_of_runs_leaves_the_old_graph_or_the_new(location):
    benu.load([(vertex, vertex + 1) for vertex in range(200)], location).close()
    step_into_a_run(location)
    for writes in itertools.count(1, 3 if "://" in location else 1):
        was_killed(writes, step_into_a_run, location)
        with benu.open(location) as graph:
            steps, edges = graph.info()["step"], set(tuples(graph.export().read_all()))
        kept = {(vertex, vertex + 1) for vertex in range(steps, 200)}
        assert edges == kept | {(0, 1000 + step) for step in range(steps)}
        if steps == 2:
            break
    (run,) = GraphStore(location).snapshot().runs
    assert writes > 5 and run.new_vertices == 2
