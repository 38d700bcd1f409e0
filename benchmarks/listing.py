"""Listing: rows a second into Arrow, memory against the number of rows, and Parquet."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import duckdb
import pyarrow.parquet as pq

import benu_core
from benchmarks import sql, support
from benchmarks.support import benu, check, print_table, real_graph, timed
from benu_core._formats import InputOptions, read_graph

WIKI = "wiki-Vote.txt"
_DRAIN = """
import benu_core, sys
print(sum(map(len, benu_core.open(sys.argv[1]).match("q4", limit=int(sys.argv[2])))))
"""


def rate(small: bool) -> None:
    graph, rows = benu_core.open(real_graph(WIKI), threads=1), []
    for text in ("clique4",) if small else ("q4", "diamond", "square", "clique5", "clique4"):
        listed, seconds = timed(lambda text=text: sum(map(len, graph.match(text))), 2)
        check(text, listed, graph.count(text))
        rows.append([text, listed, seconds, listed / seconds / 1e6])
    print_table("Listing to Arrow", ["pattern", "rows", "seconds", "million rows a second"], rows)


def memory(small: bool) -> None:
    rows = []
    for limit in (10, 10**5, 10**6) if small else (10, 10**7, 10**8):
        drained = support.run(sys.executable, "-c", _DRAIN, real_graph(WIKI), limit)
        check("rows", int(drained.stdout), limit)
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder, "rows.parquet")
            written = benu("match", real_graph(WIKI), "q4", "--limit", limit, "--out", out)
            check("rows", pq.read_metadata(out).num_rows, limit)
        megabytes = drained.peak_bytes / 1e6, written.peak_bytes / 1e6
        rows.append([limit, *megabytes, written.json["seconds"]["search"], written.seconds])
    header = ["rows", "Arrow, peak MB", "Parquet, peak MB", "Parquet, search s", "whole command, s"]
    print_table("Memory while listing", header, rows)


def parquet(small: bool) -> None:
    path = real_graph("email-Eu-core.txt" if small else WIKI)
    db = duckdb.connect(config={"threads": 1})
    db.register("input", read_graph(path, InputOptions()).edges)
    db.execute("SET enable_progress_bar = false;" + sql.PREPARE + sql.ORIENT)
    graph = benu_core.open(path, threads=1)
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = Path(folder, "benu.parquet"), Path(folder, "duckdb.parquet")
        _, fast = timed(lambda: graph.match("clique4", out=ours), 3)
        _, slow = timed(lambda: db.sql(sql.TUNED_CLIQUE4_ROWS).write_parquet(str(theirs)), 2)
        count = pq.read_metadata(ours).num_rows
        check("clique4", count, pq.read_metadata(theirs).num_rows)
    header = ["rows", "BENU, s", "DuckDB, tuned, s", "ratio"]
    print_table("Listing clique4 to Parquet", header, [[count, fast, slow, slow / fast]])


PARTS: dict[str, Callable[[bool], None]] = {p.__name__: p for p in (rate, memory, parquet)}

if __name__ == "__main__":
    arguments = support.parser(__doc__, PARTS).parse_args()
    for part in arguments.parts:
        PARTS[part](arguments.small)
