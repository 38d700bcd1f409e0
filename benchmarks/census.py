"""The census of wiki-Vote on one thread, beside igraph and ESCAPE.

igraph runs here, up to a time limit, and ESCAPE's recorded time is scaled by the yardstick. The
counts are checked against igraph's on a sample of the graph, and on all of it if igraph finishes.
"""

from __future__ import annotations

import json
import math
import multiprocessing
import os
import random
import tempfile
from collections.abc import Iterator
from pathlib import Path

import igraph

import benu_core
from benchmarks.support import (
    benu,
    check,
    parser,
    print_table,
    real_graph,
    scratch,
    timed,
    yardstick_scale,
)

CASES = {"3-directed": (3, True), "4": (4, False), "5": (5, False), "4-directed": (4, True)}
ESCAPE_SECONDS = {"4": 0.33, "5": 10.4}
"""On all of wiki-Vote, on the machine of the yardstick's recorded time."""
SAMPLE_VERTICES = 300

Pairs = list[tuple[int, int]]


def by_class(rows: list[dict], directed: bool) -> dict[int, int]:
    """Counts by igraph's number for each shape."""
    counts = {}
    for row in rows:
        pairs = [(ord(term[0]) - 97, ord(term[-1]) - 97) for term in row["pattern"].split(", ")]
        counts[igraph.Graph(pairs, directed=directed).isoclass()] = row["count"]
    return counts


def motifs(pairs: Pairs, size: int, directed: bool) -> tuple[dict[int, int], float]:
    graph = igraph.Graph(pairs, directed=directed).simplify()
    counts, seconds = timed(lambda: graph.motifs_randesu(size))
    return {kind: count for kind, count in enumerate(counts) if not math.isnan(count)}, seconds


def row_for(case: str, file: Path, pairs: Pairs, limit: float, scale: float | None) -> list[object]:
    size, directed = CASES[case]
    command = ["census", file, "--size", size, "--threads", 1, *["--directed"] * directed]
    cold, warm = benu(*command), benu(*command)
    with benu_core.open(file, directed=directed, threads=1) as graph:
        graph.info()
        rows, seconds = timed(lambda: graph.census(size), 3 if size < 5 and not directed else 1)
    check("the command's census", [json.loads(line) for line in warm.stdout.splitlines()], rows)

    kept = set(random.Random(1).sample(sorted({a for a, _ in pairs}), SAMPLE_VERTICES))
    sample = [pair for pair in pairs if kept.issuperset(pair)]
    sampled = benu_core.open(sample, directed=directed).census(size)
    check("a sample's census", by_class(sampled, directed), motifs(sample, size, directed)[0])
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(motifs, ([(0, 1)], 3, False))  # Its start-up is not timed.
        try:
            counts, theirs = pool.apply_async(motifs, (pairs, size, directed)).get(limit)
            check("the census", by_class(rows, directed), counts)
            peer: list[object] = [theirs, theirs / seconds]
        except multiprocessing.TimeoutError:
            peer = [f"over {limit:g}", f"over {limit / seconds:.3g}"]
    escape = ESCAPE_SECONDS[case] * scale if scale and case in ESCAPE_SECONDS else None
    beside = [escape, escape / seconds] if escape else ["", ""]
    return [case, len(rows), seconds, warm.seconds, cold.seconds, *peer, *beside]


def table(
    cases: list[str], file: Path, limit: float, scale: float | None
) -> Iterator[list[object]]:
    edges = benu_core.open(file, directed=True).match("a->b").read_all()
    pairs = list(zip(edges["a"].to_pylist(), edges["b"].to_pylist(), strict=True))
    for case in cases:
        with tempfile.TemporaryDirectory(dir=scratch()) as cache:
            os.environ["BENU_CACHE_DIR"] = cache
            yield row_for(case, file, pairs, limit, scale)


def main() -> None:
    options = parser(__doc__, CASES)
    options.add_argument("--limit", type=float, help="seconds that igraph gets for each census")
    arguments = options.parse_args()
    file = real_graph("email-Eu-core.txt" if arguments.small else "wiki-Vote.txt")
    limit = arguments.limit or (3 if arguments.small else 30)
    print_table(
        f"Census of {file.stem}, in seconds: on the graph in memory, planning included, and as a "
        "whole command with and without compiled kernels on disk",
        [
            *("size", "shapes", "census", "command", "first command"),
            *("igraph", "igraph / census", "ESCAPE", "ESCAPE / census"),
        ],
        table(arguments.parts, file, limit, None if arguments.small else yardstick_scale()),
    )


if __name__ == "__main__":
    main()
