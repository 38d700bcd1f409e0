"""Latency of `watch`: from one answer to the next, with reading, parsing and the commit.

The source is filled beforehand with steps that each delete 50 edges and insert 50. The reported
changes must add up to the difference of two batch counts.
"""

from __future__ import annotations

import secrets
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa

import benu_core as benu
from benchmarks.store import KEYSPACE, dropping_the_keyspace, store_kinds
from benchmarks.support import check, parser, power_law_edges, print_table, scratch
from dev.servers import kafka
from dev.servers.framework import LOOPBACK, is_listening

PATTERN = "triangle"
UPDATES = 100
WARM_UP = 3
"""Steps that plan and compile, and are not timed."""


def workload(edges: int, steps: int) -> tuple[pa.Table, list[list[str]], pa.Table]:
    """The first graph, each step's lines, and the last graph."""
    half = UPDATES // 2
    sources, targets = power_law_edges(edges + steps * half)
    pairs = [f"{source} {target}" for source, target in zip(sources, targets, strict=True)]
    batches = [
        [f"- {pair}" for pair in pairs[start : start + half]]
        + [f"+ {pair}" for pair in pairs[edges + start : edges + start + half]]
        for start in range(0, steps * half, half)
    ]
    table = pa.table({"src": sources, "dst": targets})
    return table[:edges], batches, table[-edges:]


@contextmanager
def filled(kind: str, folder: Path, batches: list[list[str]]) -> Iterator[str]:
    name = f"benu-benchmark-{secrets.token_hex(4)}"
    if kind == "kafka":
        from confluent_kafka import Producer, admin

        broker = {"bootstrap.servers": f"{LOOPBACK}:{kafka.PORT}"}
        producer, client = Producer(broker), admin.AdminClient(broker)
        for lines in batches:
            for line in lines:
                producer.produce(name, line, partition=0)
            producer.flush()
        try:
            yield f"kafka://{broker['bootstrap.servers']}/{name}"
        finally:
            client.delete_topics([name])[name].result()
        return
    texts = ["".join(f"{line}\n" for line in lines) for lines in batches]
    if kind == "file":
        (folder / name).write_text("".join(texts))
    else:
        (folder / name).mkdir()
        for number, text in enumerate(texts):
            (folder / name / f"{number:06}.txt").write_text(text)
    yield str(folder / name)


def latencies(
    folder: Path, stores: list[str], sources: list[str], edges: int, steps: int
) -> Iterator[list[object]]:
    first, batches, last = workload(edges, WARM_UP + steps)
    change = benu.open(last).count(PATTERN) - benu.open(first).count(PATTERN)
    for store in stores:
        for kind in sources:
            name = f"g{secrets.token_hex(4)}"
            url = f"cassandra://{LOOPBACK}/{KEYSPACE}/{name}"
            location = folder / f"{name}.benu" if store == "embedded" else url
            benu.load(first, location).close()
            moments, total = [], 0
            with (
                filled(kind, folder, batches) as source,
                closing(benu.watch(location, source, PATTERN, batch=UPDATES, threads=1)) as results,
            ):
                for _, result in zip(batches, results, strict=False):
                    moments.append(time.perf_counter())
                    total += result.appeared - result.disappeared
            check(f"the sum of all steps from a {kind}", total, change)
            milliseconds = 1e3 * np.diff(moments[WARM_UP - 1 :])
            yield [store, kind, edges, *np.percentile(milliseconds, [50, 99, 100]).tolist()]


def main() -> None:
    options = parser(__doc__)
    stores, sources = ["embedded", "cassandra"], ["file", "folder", "kafka"]
    options.add_argument("--stores", nargs="+", choices=stores, default=stores)
    options.add_argument("--sources", nargs="+", choices=sources, default=sources)
    arguments = options.parse_args()
    if "kafka" in arguments.sources and not is_listening(kafka.PORT):
        sys.exit("run `dev/services up kafka`, or give `--sources file folder`")
    kinds, scale = store_kinds(arguments.stores), 10 if arguments.small else 1
    with tempfile.TemporaryDirectory(dir=scratch()) as name, dropping_the_keyspace(kinds):
        print_table(
            f"A {PATTERN} step of {UPDATES} updates in `watch`, one thread",
            ["store", "source", "edges", "median ms", "99th percentile ms", "worst ms"],
            latencies(Path(name), kinds, arguments.sources, 1_000_000 // scale, 1000 // scale),
        )


if __name__ == "__main__":
    main()
