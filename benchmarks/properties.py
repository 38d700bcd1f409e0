"""Time-ordered cycles beside DuckDB, and labelled queries from a cold start. One thread each."""

from __future__ import annotations

import statistics
import tempfile
import threading
from collections.abc import Callable
from itertools import combinations, pairwise

import duckdb

from benchmarks import support
from benchmarks.support import benu, check, print_table, real_graph, timed
from benu_core._formats import InputOptions, read_graph

_COLUMNS = "src,dst,time"
_CAP = 20


def ring(length: int, hours: int) -> tuple[str, str]:
    """The pattern, and the same question in SQL."""
    edges = range(length)
    path = "".join(f"(v{edge})-[e{edge}]->" for edge in edges) + "(v0)"
    rising = [f"e{first}.time < e{second}.time" for first, second in pairwise(edges)]
    joins = [f"e{edge}.dst = e{(edge + 1) % length}.src" for edge in edges]
    # Bounding every edge, not just the last, prunes the early joins too.
    near = [f"e{edge}.time <= e0.time + {hours * 3600}" for edge in edges[1:]]
    apart = [f"e{first}.src <> e{second}.src" for first, second in combinations(edges, 2)]
    tables = " CROSS JOIN ".join(f"e e{edge}" for edge in edges)
    return (
        f"{path} WHERE {' AND '.join(rising)} WITHIN {hours}h",
        f"SELECT count(*) FROM {tables} WHERE {' AND '.join(joins + rising + near + apart)}",
    )


def cycles(small: bool) -> None:
    cases = [("CollegeMsg", 3, 24)]
    cases += [("sx-mathoverflow", length, hours) for length in (3, 4) for hours in (1, 24)]
    rows = []
    for name, length, hours in cases[: 1 if small else None]:
        path, (pattern, query) = real_graph(f"{name}.txt.gz"), ring(length, hours)
        runs = [
            benu("count", path, pattern, "--columns", _COLUMNS, "--threads", 1).json for _ in "ab"
        ]
        ours = min(run["seconds"]["search"] for run in runs)
        db = duckdb.connect(config={"threads": 1, "memory_limit": "8GB"})
        db.register("input", read_graph(path, InputOptions(directed=True, columns=_COLUMNS)).edges)
        # Joining along the ring is many times faster than the order that DuckDB picks.
        db.execute("SET enable_progress_bar = false; SET disabled_optimizers = 'join_order'")
        db.execute(
            "CREATE TABLE e AS SELECT src, dst, epoch_us(time) // 1000000 AS time FROM input"
        )
        timer = threading.Timer(_CAP, db.interrupt)
        timer.start()
        try:
            (count,), theirs = timed(lambda db=db, query=query: db.execute(query).fetchone())
            check(pattern, runs[0]["count"], count)
            compared: list[object] = [theirs, theirs / ours]
        except duckdb.InterruptException:
            compared = [f">{_CAP}", f">{_CAP / ours:.0f}"]
        finally:
            timer.cancel()
        rows.append([name, length, f"{hours} h", runs[0]["count"], ours, *compared])
    header = ["graph", "edges", "within", "count", "BENU, s", "DuckDB, s", "ratio"]
    print_table("Time-ordered cycles", header, rows)


def labelled(small: bool) -> None:
    folder, seconds = real_graph("HPRD-queries"), []
    for line in (folder / "expected_output.res").read_text().split()[: 2 if small else None]:
        name, answer = line.split(":")
        with tempfile.TemporaryDirectory() as empty:
            words = real_graph("HPRD.graph"), f"@{folder / name}.graph", "--embeddings"
            run = benu("count", *words, "--threads", 1, env={"BENU_CACHE_DIR": empty})
        check(name, run.json["count"], int(answer))
        seconds.append(run.seconds)
    rows = [[len(seconds), statistics.median(seconds), max(seconds)]]
    print_table("Labelled queries on HPRD", ["queries", "median, s", "slowest, s"], rows)


PARTS: dict[str, Callable[[bool], None]] = {p.__name__: p for p in (cycles, labelled)}

if __name__ == "__main__":
    arguments = support.parser(__doc__, PARTS).parse_args()
    for part in arguments.parts:
        PARTS[part](arguments.small)
