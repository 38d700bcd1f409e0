"""A simulation of 16 machines against one, from measured task times and fetches.

A search is cut as the Spark executor would cut it, and every share runs for real, one at a time, on
the cold cache of the machine that Spark's scheduler would give it to. Only the clock is simulated:
a task takes its CPU time, Spark's measured overhead, and its bytes' time on a 1 Gbit/s link.
Compiling counts on every core. Planning, starting Spark and the database's own work do not count.
"""

from __future__ import annotations

import heapq
import multiprocessing
import os
import resource
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import benu_core as benu
from benchmarks import support
from benchmarks.hard_counts import PATTERNS
from benchmarks.rmat import rmat_graph
from benchmarks.support import check, print_table, timed
from benu_core._engine.search import Search
from benu_core._engine.settings import Settings
from benu_core._execute.graphs import StoredGraph
from benu_core._execute.spark.executor import SparkExecutor
from benu_core._execute.spark.jobs import Jobs
from benu_core._execute.spark.session import session_for
from benu_core._execute.spark.shares import Shares
from benu_core._graph.clustering import sample_clustering
from benu_core._graph.snapshot import Traffic
from benu_core._plan.planner import plan_search
from benu_core._plan.program import Program
from benu_core._plan.serial import from_json
from benu_core._query.parse import parse_pattern
from benu_core._store.blobs import Blob
from benu_core._store.store import GraphStore

MACHINES, CORES = 16, 2
LINK_BYTES_PER_SECOND = 1e9 / 8
TARGET = 12
CASES = {"web": ["K2,3 plus an edge"], "rmat": ["q3"]}
RMAT_EDGES = 3_000_000


@dataclass(frozen=True)
class Overhead:
    """What Spark adds, in seconds."""

    job: float
    task: float


@dataclass(frozen=True)
class Simulated:
    count: int
    seconds: float
    tasks: list[float]
    """Each share's CPU time."""
    fetched: int


def cpu_seconds() -> float:
    """Long compilations run in a child process."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


class MeteredStore(GraphStore):
    """One worker process's store. It notes what it fetches, and when it last did."""

    fetched, last_fetch = 0, 0.0

    def fetch(self, blobs: Sequence[Blob], traffic: Traffic) -> Iterator[bytes]:
        for data in super().fetch(blobs, traffic):
            self.fetched, self.last_fetch = self.fetched + len(data), cpu_seconds()
            yield data


def measure_overhead() -> Overhead:
    """Time jobs of one and of eleven empty tasks for each core."""
    session = session_for(f"local[{CORES}]", {})
    job = partial(Jobs(session, Settings()).map, abs)
    job(range(20 * CORES))
    short, long = (timed(partial(job, range(n * CORES)), repeats=3)[1] for n in (1, 11))
    session.stop()
    task = (long - short) / 10
    return Overhead(max(short - task, 0), task)


def cut(store: GraphStore, program: Program, machines: int) -> Shares:
    jobs: Any = SimpleNamespace(slots=machines * CORES, task_settings=Settings(threads=1))
    return SparkExecutor(None, {}).cut(jobs, StoredGraph(store, store.record().state), program)


def simulate(path: Path, shares: Shares, machines: int, overhead: Overhead) -> Simulated:
    """Give each share in turn to the core that is free first, as Spark does."""
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        os.environ["BENU_CACHE_DIR"] = folder
        compiling = time_to_compile(path, shares)
        stores = [MeteredStore(path) for _ in range(machines * CORES)]
        free = [(overhead.job + compiling, core) for core in range(len(stores))]
        filled = [0.0] * machines
        """When each machine's cache has the pages that were fetched so far."""
        total, tasks = 0, []
        for share in range(shares.count):
            now, core = heapq.heappop(free)
            store, machine = stores[core], core % machines
            os.environ["BENU_CACHE_DIR"] = f"{folder}/machine{machine}"
            before, began = store.fetched, cpu_seconds()
            total += search_of(store, shares, share).count().total
            tasks.append(cpu_seconds() - began)
            # A task may have found pages that, on the simulated clock, are still on their way.
            start = max(now + overhead.task, filled[machine])
            on_link = (store.fetched - before) / LINK_BYTES_PER_SECOND
            if on_link:
                filled[machine] = start + store.last_fetch - began + on_link
            heapq.heappush(free, (start + tasks[-1] + on_link, core))
    fetched = sum(store.fetched for store in stores)
    return Simulated(from_json(shares.program).finish(total), max(free)[0], tasks, fetched)


def search_of(store: GraphStore, shares: Shares, share: int) -> Search:
    settings = replace(shares.settings, share=(share, shares.count))
    return Search(from_json(shares.program), store.snapshot(), settings)


def time_to_compile(path: Path, shares: Shares) -> float:
    """The shares that follow find the kernels in this process. A worker's imports are done."""
    with benu.open([(1, 2), (2, 3), (1, 3)]) as graph:
        graph.count("triangle", without="general-kernel")
    with GraphStore(path) as store:
        search = search_of(store, shares, 0)
        began = cpu_seconds()
        search._passes.compiled(search.settings)
        return cpu_seconds() - began


def compare(name: str, path: Path, pattern: str, overhead: Overhead) -> list[object]:
    with GraphStore(path) as store:
        snapshot, parsed = store.snapshot(), parse_pattern(PATTERNS.get(pattern, pattern))
        sampler = partial(sample_clustering, snapshot)
        program = plan_search(parsed, snapshot.facts, "count", sampler=sampler)
        cuts = {machines: cut(store, program, machines) for machines in (1, MACHINES)}
    with ProcessPoolExecutor(
        2, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        runs = [pool.submit(simulate, path, each, n, overhead) for n, each in cuts.items()]
        one, many = (run.result() for run in runs)
    check(f"{pattern} on {name}", many.count, one.count)
    return [
        *(name, pattern, many.count, f"{len(one.tasks)} and {len(many.tasks)}"),
        *(sum(one.tasks), sum(many.tasks), max(many.tasks), many.fetched / MACHINES / 1e6),
        *(one.seconds, many.seconds, one.seconds / many.seconds),
    ]


def source_of(part: str, small: bool, edges: int) -> Path:
    if part == "rmat":
        return rmat_graph(edges // 40 if small else edges)
    return support.real_graph("email-Eu-core.txt" if small else "cnr-2000.txt.gz")


def main() -> None:
    parser = support.parser(__doc__, CASES)
    parser.add_argument("--edges", type=int, default=RMAT_EDGES, help="of the R-MAT graph")
    parser.add_argument("--patterns", nargs="+", help="in place of each graph's own")
    options = parser.parse_args()
    overhead = measure_overhead()

    def rows(folder: Path) -> Iterator[list[object]]:
        for part in options.parts:
            source, path = source_of(part, options.small, options.edges), folder / f"{part}.benu"
            benu.load(source, path).close()
            for pattern in options.patterns or CASES[part]:
                yield compare(source.name.partition(".")[0], path, pattern, overhead)

    header = ["graph", "pattern", "matches", "shares", "CPU on 1, s", f"CPU on {MACHINES}, s"]
    header += ["slowest share, s", "MB a machine", "1 machine, s", f"{MACHINES} machines, s"]
    with tempfile.TemporaryDirectory(dir=support.scratch()) as folder:
        os.environ["BENU_CACHE_DIR"] = folder
        print_table(
            f"A simulation of {MACHINES} machines of {CORES} cores against one",
            [*header, f"speed-up (target {TARGET})"],
            rows(Path(folder)),
        )
    print(f"\nSpark's measured overhead: {overhead.job:.3f} s a job, {overhead.task:.3f} s a task.")


if __name__ == "__main__":
    main()
