"""Stores: warm and cold searches, and caches of several sizes (the paper's Exp-3).

Each search runs in a fresh process, with a page cache in a folder of its own.
"""

from __future__ import annotations

import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from benchmarks.support import (
    Run,
    RunError,
    benu,
    check,
    parser,
    power_law_graph,
    print_table,
    real_graph,
    scratch,
)
from benu_core._store.store import GraphStore
from dev.servers.framework import is_listening

KEYSPACE = "benu_benchmarks"
MB = 1 << 20
CAPACITIES = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1.0)


@dataclass(frozen=True)
class Loaded:
    name: str
    kind: str
    file: Path
    store: str
    load: Run
    list_bytes: int
    """What the lists take in a cache."""
    stored_bytes: int
    pages: int


class Bench:
    def __init__(self, folder: Path, threads: int, patience: float) -> None:
        self._folder, self._threads, self.patience = folder, threads, patience
        self._environment = {"BENU_CACHE_DIR": str(folder / "cache")}
        self._from_files: dict[tuple[Path, str], Run] = {}

    def load(self, name: str, file: Path, kind: str) -> Loaded:
        token = secrets.token_hex(4)
        store = str(self._folder / f"{token}.benu")
        if kind == "cassandra":
            store = f"cassandra://127.0.0.1/{KEYSPACE}/g{token}"
        run = benu("load", file, store, env=self._environment)
        with GraphStore(store, cache_size=0) as opened:
            lists = opened.snapshot().manifest.sections["any"]
        stored = sum(blob.size for blob in lists.blobs())
        return Loaded(name, kind, file, store, run, int(lists.sizes.sum()), stored, len(lists))

    def from_file(self, graph: Loaded, pattern: str) -> Run:
        if (graph.file, pattern) not in self._from_files:
            runs = [self.count(graph.file, pattern) for _ in range(2)]
            self._from_files[graph.file, pattern] = min(runs, key=search_seconds)
        return self._from_files[graph.file, pattern]

    def from_store(self, graph: Loaded, pattern: str, cache_size: int, cold: bool) -> Run:
        wanted = self.from_file(graph, pattern).json["count"]
        limit = ("--timeout", self.patience) if cache_size < graph.list_bytes else ()
        if cold:
            for folder in self._folder.glob("cache/pages-*"):
                shutil.rmtree(folder)
        run = self.count(graph.store, pattern, "--cache-size", cache_size, *limit)
        check(f"{pattern} on {graph.store}", run.json["count"], wanted)
        return run

    def count(self, graph: object, pattern: str, *options: object) -> Run:
        return benu(
            "count", graph, pattern, "--threads", self._threads, *options, env=self._environment
        )


def search_seconds(run: Run) -> float:
    return float(run.json["seconds"]["search"])


def warm_and_cold(bench: Bench, graphs: list[Loaded], pattern: str) -> Iterator[list[object]]:
    for graph in graphs:
        room = 2 * graph.list_bytes
        cold = bench.from_store(graph, pattern, room, cold=True)
        # In turns, so that a busy minute on the machine slows both alike.
        turns = [
            (bench.from_store(graph, pattern, room, False), bench.count(graph.file, pattern))
            for _ in range(5)
        ]
        warm, file = (min(map(search_seconds, runs)) for runs in zip(*turns, strict=True))
        cache = cold.json["cache"]
        yield [
            *(graph.name, graph.kind, file, warm / file, search_seconds(cold) / file),
            *(cache["misses"] / graph.pages, graph.load.json["vertices"] / cache["requests"]),
        ]


def by_capacity(
    bench: Bench, graphs: list[Loaded], pattern: str, shares: tuple[float, ...]
) -> Iterator[list[object]]:
    for graph in graphs:
        for share in shares:
            # A page takes a little more room in the cache than in the store.
            budget = int(share * graph.list_bytes * (1.01 if share == 1 else 1))
            label, file = (
                [graph.name, graph.kind, share, budget / MB],
                bench.from_file(graph, pattern),
            )
            try:
                run = bench.from_store(graph, pattern, budget, cold=True)
            except RunError as error:
                if "did not finish within" not in str(error):
                    raise
                ratio = bench.patience / search_seconds(file)
                yield [*label, "", "", "", f"over {bench.patience:g}", f"over {ratio:,.0f}", ""]
                continue
            cache, seconds = run.json["cache"], search_seconds(run)
            yield [
                *label,
                *(cache["hits"] / (cache["hits"] + cache["misses"]), cache["requests"]),
                *(cache["bytes"] / graph.stored_bytes, seconds),
                *(seconds / search_seconds(file), run.peak_bytes / MB),
            ]


@contextmanager
def dropping_the_keyspace(kinds: list[str]) -> Iterator[None]:
    try:
        yield
    finally:
        if "cassandra" in kinds:
            from benu_core._store.cassandra_session import session_for
            from benu_core._store.location import Cassandra
            from benu_core._store.login import CassandraLogin

            session = session_for(Cassandra(("127.0.0.1",), 9042, KEYSPACE, ""), CassandraLogin())
            session.execute(f"DROP KEYSPACE IF EXISTS {KEYSPACE}", timeout=120)


def store_kinds(asked: list[str]) -> list[str]:
    if "cassandra" in asked and not is_listening(9042):
        sys.exit("run `dev/services up cassandra`, or give `--stores embedded`")
    return asked


def main() -> None:
    options = parser(__doc__, ["warm", "curve"])
    both = ["embedded", "cassandra"]
    options.add_argument("--stores", nargs="+", choices=both, default=both)
    options.add_argument("--graphs", nargs="+", choices=["real", "generated"])
    options.add_argument("--pattern", default="clique4")
    options.add_argument("--threads", type=int, default=1)
    options.add_argument("--patience", type=float, help="seconds for a search with a small cache")
    arguments = options.parse_args()
    patience = arguments.patience or (2 if arguments.small else 20)
    kinds, pattern, parts = store_kinds(arguments.stores), arguments.pattern, arguments.parts
    edges = 300_000 if arguments.small else 30_000_000
    real = "email-Enron" if arguments.small else "cnr-2000"
    files = {}
    if "real" in (arguments.graphs or ["real"]):
        files[real] = real_graph(f"{real}.txt.gz")
    if "generated" in (arguments.graphs or ["generated"]):
        files["power law"] = power_law_graph(edges)

    with tempfile.TemporaryDirectory(dir=scratch()) as folder, dropping_the_keyspace(kinds):
        bench = Bench(Path(folder), arguments.threads, patience)
        graphs = [bench.load(name, file, kind) for name, file in files.items() for kind in kinds]
        if "warm" in parts:
            header = ["graph", "store", "file seconds", "warm / file", "cold / file"]
            header += ["cold fetches per page", "vertices per request"]
            print_table(
                f"{pattern}, cache that fits", header, warm_and_cold(bench, graphs, pattern)
            )
        header = ["graph", "store", "cache / lists", "cache MB", "hit rate", "requests"]
        header += ["bytes / lists", "seconds", "over file", "peak MB"]
        if "curve" in parts:
            rows = by_capacity(bench, [graphs[len(kinds) - 1]], pattern, CAPACITIES)
            print_table(f"{pattern} against capacity, from cold", header, rows)


if __name__ == "__main__":
    main()
