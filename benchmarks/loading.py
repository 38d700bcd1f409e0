"""Loading R-MAT graphs in bounded memory: the rate, the peak, other inputs, progress and Spark.

The part `billion` runs only if it is named. It needs 50 GB of disk.
"""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import duckdb
import numpy as np

import benu_core
from benchmarks import support
from benchmarks.rmat import rmat_graph
from benchmarks.support import Run, check, print_table

GB = 1 << 30
CASSANDRA = "cassandra://127.0.0.1/benu_benchmarks/loading"
PARTS = ("rate", "memory", "inputs", "progress", "spark", "billion")
HEADER = ("rows", "seconds", "rows/s", "peak MB", "peak / memory")

_TEXT = "'user-' || src AS src, 'user-' || dst AS dst"
_ATTRIBUTES = (
    "src, dst, to_timestamp(1700000000 + hash(src, dst) % 10000000) AS time, "
    "hash(dst, src) % 100000 / 100 AS amount, ['wire', 'card', 'cash'][1 + (src + dst) % 3] AS type"
)
INPUTS = {
    "sparse ids": ("(hash(src) >> 1)::BIGINT AS src, (hash(dst) >> 1)::BIGINT AS dst", "parquet"),
    "text ids": (_TEXT, "parquet"),
    "three attributes": (_ATTRIBUTES, "parquet"),
    "CSV": ("src, dst", "csv"),
    "CSV, gzip": ("src, dst", "csv.gz"),
    "CSV, text ids": (_TEXT, "csv"),
    "CSV, three attributes": (_ATTRIBUTES, "csv"),
}
"""The columns of each input that is derived from the plain graph, and its suffix."""


def derived(edges: int, name: str, query: str, suffix: str, options: str = "") -> Path:
    """The result of a query on the view `edges`, written once."""
    words = "-".join(name.lower().replace(",", "").split())
    path = support.scratch() / f"rmat-{edges}-{words}.{suffix}"
    if not path.exists():
        partial = path.with_name(f"{os.getpid()}-{path.name}")
        with duckdb.connect(config={"memory_limit": "4GB"}) as database:
            database.execute("SET enable_progress_bar = false")
            database.read_parquet(f"{rmat_graph(edges)}/*.parquet").create_view("edges")
            database.execute(f"COPY ({query}) TO '{partial}' {options}")
        partial.rename(path)
    return path


def distinct_edges(edges: int) -> int:
    pairs = "SELECT DISTINCT least(src, dst), greatest(src, dst) FROM edges WHERE src <> dst"
    duckdb.execute("SET enable_progress_bar = false")
    rows = duckdb.read_parquet(f"{rmat_graph(edges)}/*.parquet")
    return int(rows.query("edges", f"SELECT count(*) FROM ({pairs})").fetchall()[0][0])


class Bench:
    def __init__(self, folder: Path, edges: int) -> None:
        self.store, self.edges = folder / "graph.benu", edges

    def load(self, source: Path, rows: int, gigabytes: int, *options: object) -> Run:
        for file in self.store.parent.iterdir():
            file.unlink()
        return self.load_into(self.store, source, rows, "--memory", f"{gigabytes}GB", *options)

    def load_into(self, store: object, source: Path, rows: int, *options: object) -> Run:
        run = support.benu("load", source, store, "--replace", *options)
        found = sum(run.json[key] for key in ("edges", "self_loops", "repeated"))
        check(f"the rows of {source.name}", found, rows)
        return run

    def plain(self, rows: int, gigabytes: int) -> tuple[Run, list[object]]:
        run = self.load(rmat_graph(rows), rows, gigabytes)
        size = self.store.stat().st_size / run.json["edges"]
        return run, [*figures(run, rows, gigabytes), run.json["vertices"], size]

    def rate(self) -> None:
        (tenth, few), (whole, many) = (self.plain(n, 1) for n in (self.edges // 10, self.edges))
        check("the edges", tenth.json["edges"], distinct_edges(self.edges // 10))
        header = [*HEADER, "vertices", "bytes/edge", "time over a tenth's"]
        rows = [[*few, ""], [*many, whole.seconds / tenth.seconds]]
        print_table("A plain graph, --memory 1GB", header, rows)

    def memory(self) -> None:
        rows = ([f"{size}GB", *self.plain(self.edges, size)[1][:-2]] for size in (1, 2, 4, 8))
        print_table("A plain graph, by --memory", ["memory", *HEADER], rows)

    def inputs(self) -> None:
        print_table("Other inputs, --memory 1GB", ["input", *HEADER], self._inputs(self.edges // 4))

    def _inputs(self, rows: int) -> Iterator[list[object]]:
        plain, wanted = rmat_graph(rows), distinct_edges(rows)
        sources = {
            name: derived(rows, name, f"SELECT {columns} FROM edges", suffix)
            for name, (columns, suffix) in INPUTS.items()
        }
        group = f"(ROW_GROUP_SIZE {rows})"
        sources["one row group"] = derived(rows, "group", "FROM edges", "parquet", group)
        for name, source in {"plain": plain, **sources}.items():
            run = self.load(source, rows, 1)
            check(name, run.json["edges"], wanted)
            yield [name, *figures(run, rows, 1)]
        yield ["directed", *figures(self.load(plain, rows, 1, "--directed"), rows, 1)]
        listing = "SELECT id, 'L' || id % 5 AS label, id % 90 AS age FROM range({}) AS ids(id)"
        vertices = derived(rows, "vertices", listing.format(rows // 4), "csv")
        run = self.load(plain, rows, 1, "--vertices", vertices)
        yield [f"with {rows // 4:,} --vertices", *figures(run, rows, 1)]

    def progress(self) -> None:
        rows = self.edges // 4
        sources = {"plain": rmat_graph(rows)}
        for name in ("CSV, gzip", "text ids", "three attributes"):
            columns, suffix = INPUTS[name]
            sources[name] = derived(rows, name, f"SELECT {columns} FROM edges", suffix)
        header = ["input", "at 25% of the time", "at 50%", "at 75%", "largest gap"]
        shown = ([name, *self._shown(source)] for name, source in sources.items())
        print_table("The fraction that progress reports, --memory 1GB", header, shown)

    def _shown(self, source: Path) -> list[float]:
        seen = [(time.monotonic(), 0.0)]

        def note(fraction: float) -> None:
            seen.append((time.monotonic(), fraction))

        benu_core.load(source, self.store, replace=True, memory="1GB", progress=note).close()
        moments, fractions = np.array(seen).T
        elapsed = (moments - moments[0]) / (moments[-1] - moments[0])
        quarters = np.interp([0.25, 0.5, 0.75], elapsed, fractions)
        return [*quarters.tolist(), float(np.abs(fractions - elapsed).max())]

    def spark(self) -> None:
        rows = self.edges * 5 // 6
        runs = []
        for options in ([], ["--spark", "local[2]"]):
            runs.append(self.load_into(CASSANDRA, rmat_graph(rows), rows, *options))
            support.run(Path(sys.executable).with_name("benu"), "drop", CASSANDRA, "--yes")
        alone, on_spark = runs
        for key in ("vertices", "edges"):
            check(f"the {key} on Spark", on_spark.json[key], alone.json[key])
        header = ["rows", "seconds without Spark", "on local[2]", "Spark's share of the rate"]
        times = [rows, alone.seconds, on_spark.seconds, alone.seconds / on_spark.seconds]
        print_table("Into Cassandra, with Spark's start", header, [times])

    def billion(self) -> None:
        rows = [self.plain(self.edges * 25 // 3, 6)[1]]
        print_table("The largest graph, --memory 6GB", [*HEADER, "vertices", "bytes/edge"], rows)


def figures(run: Run, rows: int, gigabytes: int) -> list[object]:
    peak = run.peak_bytes
    return [rows, run.seconds, rows / run.seconds, peak / (1 << 20), peak / (gigabytes * GB)]


def main() -> None:
    parser = support.parser(__doc__, PARTS)
    parser.set_defaults(parts=PARTS[:-1])
    arguments = parser.parse_args()
    support.keep_bytecode()
    folder = Path(tempfile.mkdtemp(dir=support.scratch()))
    try:
        bench = Bench(folder, 1_200_000 if arguments.small else 120_000_000)
        bench.plain(bench.edges // 40, 1)  # The first process compiles the bytecode.
        for part in arguments.parts:
            getattr(bench, part)()
    finally:
        shutil.rmtree(folder)


if __name__ == "__main__":
    main()
