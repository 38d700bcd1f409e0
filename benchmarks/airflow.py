"""A small step in each of the three ways: five Airflow tasks, BenuStepOperator, and `watch`."""

from __future__ import annotations

import json
import shutil
import statistics
import tempfile
import time
from datetime import datetime
from pathlib import Path
from typing import Any

import pyarrow as pa

import benu_core as benu
from benchmarks.support import check, parser, power_law_edges, print_table, scratch, timed
from dev.servers import airflow
from dev.servers.framework import Service, free_port

PATTERN = "triangle"
UPDATES = 1_000
WAYS = {"five": "five tasks", "one": "BenuStepOperator", "watch": "benu watch"}
# Airflow's own default, which dev/services shortens.
IDLE_SLEEP = {"AIRFLOW__SCHEDULER__SCHEDULER_IDLE_SLEEP_TIME": "1"}


def main() -> None:
    small = parser(__doc__).parse_args().small
    edges, steps = (20_000, 2) if small else (1_000_000, 5)
    with tempfile.TemporaryDirectory(dir=scratch()) as name:
        folder = Path(name)
        wanted = prepare(folder, edges, steps + 1)
        results = {"watch": through_watch(folder)} | through_airflow(folder, steps + 1)
    for way, found in results.items():
        check(WAYS[way], [appeared for appeared, _, _ in found], wanted)
    rows = []
    # The first step of each way warms its caches, and is not counted.
    least = statistics.median(seconds for _, seconds, _ in results["watch"][1:])
    for way, title in WAYS.items():
        _, wall, own = map(statistics.median, zip(*results[way][1:], strict=True))
        rows.append((title, wall, own, wall / least))
    print_table(
        f"{UPDATES:,} insertions into {edges:,} edges, listing each new {PATTERN}, on the embedded "
        f"store: the median of {steps} steps",
        ("way", "seconds", "of which in the step's own work", "times `watch`"),
        rows,
    )


def prepare(folder: Path, edges: int, steps: int) -> list[int]:
    """A store for each way, the drops, and each step's answer from counting the whole graph."""
    sources, targets = power_law_edges(edges + steps * UPDATES)
    table = pa.table({"src": sources, "dst": targets})
    for way in WAYS:
        benu.load(table.slice(0, edges), folder / f"{way}.benu").close()
        (folder / way).mkdir()
    (folder / "drops").mkdir()
    for step in range(steps):
        rows = table.slice(edges + step * UPDATES, UPDATES).to_pylist()
        lines = "".join(f"{row['src']} {row['dst']}\n" for row in rows)
        (folder / f"drops/{step}.txt").write_text(lines)
    totals = [
        benu.open(table.slice(0, edges + n * UPDATES)).count(PATTERN) for n in range(steps + 1)
    ]
    return [totals[step + 1] - totals[step] for step in range(steps)]


def through_watch(folder: Path) -> list[tuple[int, float, float]]:
    """Each step's new matches, its wall time, and the time that it reports."""
    count = len(list((folder / "drops").iterdir()))
    steps = benu.watch(
        folder / "watch.benu", folder / "drops", [PATTERN], batch=UPDATES, out=folder / "watch-out"
    )
    found = [timed(lambda: next(steps)) for _ in range(count)]
    steps.close()
    return [(result.appeared, wall, sum(result.seconds.values())) for result, wall in found]


def through_airflow(folder: Path, steps: int) -> dict[str, list[tuple[int, float, float]]]:
    """The same, with wall time from a run's trigger to its end."""
    entries = {
        way: {
            "schedule": None,
            "store": str(folder / f"{way}.benu"),
            "source": str(folder / way),
            "patterns": [PATTERN],
            "out": str(folder / f"{way}-out"),
            "single_task": way == "one",
        }
        for way in ("five", "one")
    }
    (folder / "pipelines.yaml").write_text(json.dumps(entries))
    service, port = Service("airflow", folder / "airflow"), free_port()
    results: dict[str, list[tuple[int, float, float]]] = {way: [] for way in entries}
    try:
        airflow.start(
            service, port, IDLE_SLEEP | {"BENU_PIPELINES": str(folder / "pipelines.yaml")}
        )
        client = airflow.Client(service, port)
        service.wait_until(lambda: client.call("dags")["total_entries"] == 5, "pipelines")
        for step in range(steps):
            for way in entries:
                shutil.copy(folder / f"drops/{step}.txt", folder / way)
                results[way].append(run(client, way, step))
    finally:
        service.stop()
    return results


def run(client: airflow.Client, way: str, step: int) -> tuple[int, float, float]:
    runs, start = f"dags/benu_stream_{way}/dagRuns", time.time()
    state: Any = client.call(runs, {"dag_run_id": f"step{step}", "logical_date": None})
    while state["end_date"] is None:
        time.sleep(1)
        state = client.call(f"{runs}/step{step}")
    check(f"the state of step {step} through {WAYS[way]}", state["state"], "success")
    task = "step" if way == "one" else "merge"
    xcom = f"{runs}/step{step}/taskInstances/{task}/xcomEntries/return_value?stringify=false"
    (answer,) = client.call(xcom)["value"]
    wall = datetime.fromisoformat(state["end_date"]).timestamp() - start
    return answer["appeared"], wall, sum(answer["seconds"].values())


if __name__ == "__main__":
    main()
