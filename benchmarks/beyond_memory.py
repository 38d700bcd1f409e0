"""Graphs that exceed the cache: searches at a tenth of it, large steps, and a billion edges.

The part `billion` runs only if it is named. It needs 45 GB of disk.
"""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import mean

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import support
from benchmarks.kronecker import Kronecker
from benchmarks.rmat import rmat_graph
from benchmarks.support import Run, check, print_table
from benu_core._store.store import GraphStore

MB, GB = 1 << 20, 1 << 30
PARTS = ("tenth", "dense", "quarter", "steps", "billion")
ENDS = ("src", "dst")
STEPS = 20
MEMORY_CAP = 8 * 10**9


class Bench:
    """Each command is a fresh process on all cores, and is killed if it passes the cap."""

    def __init__(self, folder: Path, shrink: int) -> None:
        self._folder, self._shrink = folder, shrink
        self._store = folder / "graph.benu"

    def benu(self, *arguments: object, cache: str = "cache") -> Run:
        environment = {"BENU_CACHE_DIR": str(self._folder / cache)}
        return support.benu(*arguments, env=environment, cap=MEMORY_CAP)

    def load(self, source: Path, memory: str = "4GB") -> Run:
        for file in self._folder.glob("graph.benu*"):
            file.unlink()
        return self.benu("load", source, self._store, "--memory", memory)

    def tenth(self) -> None:
        graph = support.power_law_graph(60_000_000 // self._shrink)
        self._small_cache("Power law", graph, 10, ["triangle", "clique4", "square", "q4"])

    def dense(self) -> None:
        self._small_cache("R-MAT", rmat_graph(64_000_000 // self._shrink), 10, ["triangle"])

    def quarter(self) -> None:
        name = "cnr-2000" if self._shrink == 1 else "email-Enron"
        patterns = ["clique4", "square", "q1", "cycle5"]
        self._small_cache(name, support.real_graph(f"{name}.txt.gz"), 4, patterns)

    def _small_cache(self, name: str, graph: Path, part: int, patterns: Sequence[str]) -> None:
        edges = self.load(graph).json["edges"]
        with GraphStore(self._store, cache_size=0) as store:
            lists, stored = store.snapshot().budget.needed_bytes, store.size_bytes()

        def rows() -> Iterator[list[object]]:
            # This fills the cache, so that the first pattern is warm too.
            self.benu("count", self._store, "path3", "--cache-size", 2 * lists)
            for pattern in patterns:
                warm, small = (
                    self.benu("count", self._store, pattern, "--cache-size", size, cache=cache)
                    # In one folder, the small cache would push the other out.
                    for size, cache in ((2 * lists, "cache"), (lists // part, "small"))
                )
                check(f"{pattern} with a small cache", small.json["count"], warm.json["count"])
                times = [run.json["seconds"]["search"] for run in (warm, small)]
                fetched = small.json["cache"]["bytes"] / stored
                peaks = [run.peak_bytes / MB for run in (warm, small)]
                yield [pattern, *times, times[1] / times[0], fetched, *peaks]

        header = ["pattern", "warm, s", "small cache, s", "ratio", "bytes fetched / store"]
        title = f"{name}, {edges:,} edges: {lists // part / MB:.3g} MB of {lists / MB:.3g}"
        print_table(title, [*header, "warm peak MB", "small peak MB"], rows())

    def steps(self) -> None:
        header = ["edges", "mean s", "worst s", "compactions", "bytes written / update", "peak MB"]
        sizes = (12_000_000 // self._shrink, 120_000_000 // self._shrink)
        title = f"{STEPS} steps of {1_000_000 // self._shrink:,} updates"
        print_table(title, header, (self._steps(rows, rows == sizes[0]) for rows in sizes))

    def _steps(self, rows: int, is_checked: bool) -> list[object]:
        """Half of each step deletes edges. Half inserts new ones, by the same degrees."""
        graph, half = rmat_graph(rows), 500_000 // self._shrink
        edges, before = self.load(graph).json["edges"], self._store.stat().st_size
        known = pq.ParquetDataset(sorted(graph.iterdir())[:2]).read()
        runs, manifests, random = [], set(), np.random.default_rng(1)
        for step in range(STEPS):
            gone = known.slice(step * half, half)
            new = {end: known[end].take(random.integers(0, len(known), half)) for end in ENDS}
            table = pa.concat_tables([gone, pa.table(new)])
            operations = pa.array(["-"] * len(gone) + ["+"] * half)
            file = self._folder / f"step-{step:02}.parquet"
            pq.write_table(table.add_column(0, "op", operations), file)
            runs.append(self.benu("step", self._store, file))
            with GraphStore(self._store) as store:
                manifests.add(store.record().state.manifest)
        if is_checked:
            found = self.benu("count", self._store, "a-b").json["count"]
            check("the edges after the steps", found, _edges_after(graph, self._folder))
        # Replaced pages stay for an hour, so the file has grown by all that was written.
        written = (self._store.stat().st_size - before) / (2 * half * STEPS)
        times, peak = [run.seconds for run in runs], max(run.peak_bytes for run in runs) / MB
        return [edges, mean(times), max(times), len(manifests) - 1, written, peak]

    def billion(self) -> None:
        header = ["command", "seconds", "peak MB", "found"]
        print_table("A Kronecker product of two power-law graphs", header, self._billion())

    def _billion(self) -> Iterator[list[object]]:
        graph, folder = Kronecker(1_000_000_000 // self._shrink), self._folder / "edges"
        folder.mkdir()
        graph.write(folder)
        load = self.load(folder, "6GB")
        shutil.rmtree(folder)
        check("the edges", load.json["edges"], graph.edges)
        size = self._store.stat().st_size / graph.edges
        found = (
            f"{graph.edges:,} edges on {load.json['vertices']:,} vertices, {size:.3g} bytes each"
        )
        yield ["load", load.seconds, load.peak_bytes / MB, found]

        cache = ("--cache-size", 5 * GB // self._shrink)
        count = self.benu("count", self._store, "triangle", *cache)
        check("the triangles", count.json["count"], graph.triangles)
        yield ["count", count.seconds, count.peak_bytes / MB, f"{graph.triangles:,} triangles"]

        updates, lost = graph.deletions(1_000_000 // self._shrink)
        pq.write_table(updates, file := self._folder / "updates.parquet")
        step = self.benu("step", self._store, file, "triangle", *cache)
        check("the triangles that disappear", step.json["disappeared"], lost)
        found = f"{len(updates):,} deletes end {lost:,} triangles"
        yield ["step", step.seconds, step.peak_bytes / MB, found]


def _edges_after(graph: Path, steps: Path) -> int:
    """By DuckDB: a pair is linked if the last word on it is an insert."""
    query = """
        SELECT count(*) FROM (
            SELECT arg_max(op, (turn, op = '+')) AS last FROM (
                SELECT '+' AS op, src, dst, '' AS turn FROM read_parquet(?)
                UNION ALL SELECT op, src, dst, filename FROM read_parquet(?, filename = true)
            ) WHERE src <> dst GROUP BY least(src, dst), greatest(src, dst)
        ) WHERE last = '+'
    """
    duckdb.execute("SET enable_progress_bar = false")
    files = [f"{graph}/*.parquet", f"{steps}/step-*.parquet"]
    return int(duckdb.execute(query, files).fetchall()[0][0])


def main() -> None:
    parser = support.parser(__doc__, PARTS)
    parser.set_defaults(parts=PARTS[:-1])
    arguments = parser.parse_args()
    support.keep_bytecode()
    with tempfile.TemporaryDirectory(dir=support.scratch()) as folder:
        bench = Bench(Path(folder), 200 if arguments.small else 1)
        for part in arguments.parts:
            getattr(bench, part)()


if __name__ == "__main__":
    main()
