"""Live steps: rules on a long history, from Kafka to Kafka, mass deletes, and drift.

What the steps report must add up to the difference of two batch counts.
"""

from __future__ import annotations

import json
import resource
import secrets
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv as csv
import pyarrow.parquet as pq

import benu_core as benu
from benchmarks import payments
from benchmarks.payments import RULES, WINDOW
from benchmarks.store import KEYSPACE, MB, dropping_the_keyspace, store_kinds
from benchmarks.support import check, parser, print_table, real_graph, scratch, timed
from dev.servers import kafka
from dev.servers.framework import LOOPBACK

RING = "(a)-[x]->(b)-[y]->(c)-[z]->(a) WHERE x.time < y.time AND y.time < z.time WITHIN 24h"
BROKER = f"{LOOPBACK}:{kafka.PORT}"
Row = list[object]


class Bench:
    def __init__(self, folder: Path, kind: str, scale: int) -> None:
        self.folder, self.kind, self.scale = folder, kind, scale
        self.accounts, self.per_day = payments.ACCOUNTS // scale, payments.PER_DAY // scale

    def place(self) -> str:
        return str(self.folder / secrets.token_hex(4))

    def location(self) -> str:
        url = f"cassandra://{LOOPBACK}/{KEYSPACE}/g{secrets.token_hex(4)}"
        return f"{self.place()}.benu" if self.kind == "embedded" else url

    def payments(self, first: int, count: int) -> pa.Table:
        return payments.payments(first, count, self.accounts, self.per_day)

    def bank(self, **options: Any) -> tuple[str, list[int]]:
        """A store that holds the first day, and how many rows each rule has there."""
        location, vertices = self.location(), payments.accounts(self.accounts)
        day = self.payments(0, self.per_day)
        with benu.load(day, location, vertices=vertices, key="tx", directed=True, **options) as new:
            return location, new.count(RULES)

    def history(self) -> Iterator[Row]:
        names = csv.ReadOptions(column_names=["src", "dst", "time"])
        spaced = csv.ParseOptions(delimiter=" ")
        events = csv.read_csv(real_graph("sx-mathoverflow.txt.gz"), names, spaced)
        events, least = events.sort_by("time"), None
        for loaded in (50_000, 500_000):
            with benu.load(events[:loaded], self.location(), directed=True, threads=1) as store:
                total, seconds = store.count(RING), []
                for first in range(loaded, loaded + 6000, 100):
                    rows = events.slice(first, 100)
                    (result,), took = timed(lambda rows=rows: store.step(rows, RING))  # type: ignore[misc]
                    total += result.appeared
                    seconds.append(took)
                check("the rings", total, store.count(RING))
            median, mean = (1e3 * float(of(seconds[3:])) for of in (np.median, np.mean))
            least = least or median
            yield [self.kind, loaded, median, mean, median / least]

    def removal(self) -> Iterator[Row]:
        """Each step is on a store that holds another million rows, and has no pattern."""
        count = 1_000_000 // self.scale
        for key in (None, "tx"):
            old, new = self.payments(0, count), self.payments(count, count)
            seconds = []
            for way in ("insert", "delete", "expire"):
                held = old if way == "insert" else pa.concat_tables([old, new])
                location, drops = self.location(), Path(self.place())
                benu.load(held, location, key=key, directed=True).close()
                rows = {"insert": new, "delete": old, "expire": self.payments(2 * count, 1)}[way]
                ops = pa.array(np.full(len(rows), -1 if way == "delete" else 1))
                drops.mkdir()
                pq.write_table(rows.append_column("op", ops), drops / "drop.parquet")
                window = (count + 1) * 86_400 / self.per_day if way == "expire" else None
                (result,) = benu.watch(location, drops, window=window, once=True)
                done = {"insert": "inserted", "delete": "deleted", "expire": "expired"}[way]
                check(f"the rows {done}", result.updates[done], count)
                seconds.append(result.seconds["stage"] + result.seconds["merge"])
            yield [self.kind, key or "none", *seconds, *(each / seconds[0] for each in seconds[1:])]

    def drift(self) -> Iterator[Row]:
        location, totals = self.bank(retention="5s")
        steps, source = 10_000 // self.scale, Path(f"{self.place()}.jsonl")
        with source.open("w") as file:
            messages = payments.as_messages(self.payments(self.per_day, 100 * steps))
            file.writelines(f"{text}\n" for text in messages)
        options: dict[str, Any] = {"window": WINDOW, "time_unit": "us", "threads": 1, "batch": 100}
        with closing(benu.watch(location, source, RULES, **options)) as results:
            for fifth in range(1, 6):
                moments = [time.perf_counter()]
                for number, result in enumerate(islice(results, len(RULES) * steps // 5)):
                    totals[number % len(RULES)] += result.appeared - result.disappeared
                    moments += [time.perf_counter()] * (number % len(RULES) == 0)
                spans = 1e3 * np.diff(moments[1:])
                size = Path(location).stat().st_size / MB if self.kind == "embedded" else "-"
                memory = (
                    int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()
                )
                yield [
                    self.kind,
                    steps * fifth // 5,
                    *map(float, (np.median(spans), spans.mean())),
                    memory / MB,
                    size,
                ]
        check("the rules' rows", totals, benu.open(location).count(RULES))

    def kafka(self) -> Iterator[Row]:
        """First a backlog of three days, and then 1,000 payments a second."""
        from confluent_kafka import Consumer, Producer, TopicPartition

        (location, totals), backlog = self.bank(), 3 * self.per_day
        producer = Producer({"bootstrap.servers": BROKER, "linger.ms": 0})
        consumer = Consumer({"bootstrap.servers": BROKER, "group.id": "benchmark"})
        live = list(
            payments.as_messages(self.payments(self.per_day + backlog, 40_000 // self.scale))
        )
        sent, delays, changes = {}, [], Counter[str]()
        with _topics() as (source, alerts), closing(consumer):
            for number, text in enumerate(
                payments.as_messages(self.payments(self.per_day, backlog))
            ):
                producer.produce(source, text)
                if number % 50_000 == 0:
                    producer.flush()
            producer.flush()
            command = [Path(sys.executable).with_name("benu"), "watch", location]
            command += [f"kafka://{BROKER}/{source}", *RULES, "--window", WINDOW, "--quiet"]
            command += ["--time-unit", "us", "--out", self.place(), "--json"]
            command += ["--sink", f"kafka://{BROKER}/{alerts}"]
            with _watching([*command, "--batch", str(50_000 // self.scale), "--once"]) as steps:
                marks = [(time.perf_counter(), step["updates"]["rows"]) for step in steps]
            marks = marks[2 * len(RULES) - 1 :: len(RULES)]  # The first two steps compile.
            rate = sum(rows for _, rows in marks[1:]) / (marks[-1][0] - marks[0][0])

            def send() -> None:
                start = time.perf_counter()
                for number, text in enumerate(live):
                    time.sleep(max(start + number / 1000 - time.perf_counter(), 0))
                    sent[self.per_day + backlog + number] = time.perf_counter()
                    producer.produce(source, text)
                producer.flush()

            def receive(seconds: float) -> bool:
                messages = [m for m in [consumer.poll(seconds)] if m] + consumer.consume(10_000, 0)
                for alert in (json.loads(message.value()) for message in messages):
                    changes[alert["pattern"]] += alert["_change"]
                    if (
                        alert["pattern"] == "risky"
                        and alert["_change"] > 0
                        and alert["t.tx"] in sent
                    ):
                        delays.append(time.perf_counter() - sent[alert["t.tx"]])
                return bool(messages)

            consumer.assign([TopicPartition(alerts, 0, 0)])
            while receive(2):
                pass
            with _watching(command) as steps:
                threading.Thread(target=list, args=(steps,), daemon=True).start()
                (sender := threading.Thread(target=send)).start()
                while receive(2) or sender.is_alive():
                    pass
        wanted = [
            now - before
            for now, before in zip(benu.open(location).count(RULES), totals, strict=True)
        ]
        check("the alerts", [changes[rule.partition("=")[0]] for rule in RULES], wanted)
        # The first quarter is left out, in which the process starts and loads its lists.
        spread = np.percentile(1e3 * np.array(delays[len(delays) // 4 :]), [50, 99, 100])
        yield [self.kind, rate, *spread.tolist()]


@contextmanager
def _topics() -> Iterator[list[str]]:
    from confluent_kafka import admin

    names = [f"benu-benchmark-{secrets.token_hex(4)}" for _ in "ab"]
    client = admin.AdminClient({"bootstrap.servers": BROKER})
    for made in client.create_topics([admin.NewTopic(name, 1) for name in names]).values():
        made.result()
    try:
        yield names
    finally:
        for deleted in client.delete_topics(names).values():
            deleted.result()


@contextmanager
def _watching(command: list[Any]) -> Iterator[Iterator[dict[str, Any]]]:
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout
        try:
            yield map(json.loads, process.stdout)
        finally:
            process.terminate()


PARTS = {
    "history": (
        "100 rows of sx-mathoverflow, for rings of three in time order within a day",
        ["rows before", "median ms", "mean ms", "ratio"],
    ),
    "removal": (
        "One step of a million rows",
        ["key", "insert s", "delete s", "expire s", "delete / insert", "expire / insert"],
    ),
    "kafka": (
        "Three rules from Kafka to Kafka",
        ["backlog, events a second", "live, median ms", "99th percentile ms", "worst ms"],
    ),
    "drift": (
        "Three rules in steps of 100 payments",
        ["steps", "median ms", "mean ms", "memory MB", "store MB"],
    ),
}


def main() -> None:
    options, both = parser(__doc__, PARTS), ["embedded", "cassandra"]
    options.add_argument("--stores", nargs="+", choices=both, default=both)
    arguments = options.parse_args()
    kinds, scale = store_kinds(arguments.stores), 10 if arguments.small else 1
    with tempfile.TemporaryDirectory(dir=scratch()) as name, dropping_the_keyspace(kinds):
        benches = [Bench(Path(name), kind, scale) for kind in kinds]
        for part in arguments.parts:
            title, header = PARTS[part]
            rows = (row for bench in benches for row in getattr(bench, part)())
            print_table(title, ["store", *header], rows)


if __name__ == "__main__":
    main()
