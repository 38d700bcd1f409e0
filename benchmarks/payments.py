"""Invented payments, and the three rules that the benchmarks of live steps run on them."""

from __future__ import annotations

import json
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

ACCOUNTS = 200_000
PER_DAY = 345_600
"""Four in each second of event time."""
RISKY_SHARE = 0.02
WINDOW = "24h"
RULES = [
    "fan_in=(s)-[t]->(c) WITH c, count(DISTINCT s) AS senders WHERE senders >= 20 RETURN c",
    "ring=(a)-[t*2..6]->(a) WHERE all(x, y IN pairs(t) WHERE x.time < y.time) WITHIN 12h",
    "risky=(a)-[t]->(b) WHERE b.risky RETURN a, b, t.tx",
]
_START = 1_700_000_000_000_000


def accounts(count: int) -> pa.Table:
    risky = np.random.default_rng(1).random(count) < RISKY_SHARE
    return pa.table({"id": np.arange(count), "risky": risky})


def payments(first: int, count: int, accounts: int, per_day: int) -> pa.Table:
    """Senders are uniform. Of the receivers, a hundredth get a tenth of the payments."""
    random, tx = np.random.default_rng(first), np.arange(first, first + count)
    return pa.table(
        {
            "src": random.integers(accounts, size=count),
            "dst": (random.random(count) ** 2 * accounts).astype(np.int64),
            "tx": tx,
            "amount": random.integers(1, 100_000, count) / 100,
            "time": pa.array(_START + tx * (86_400_000_000 // per_day), pa.timestamp("us", "UTC")),
        }
    )


def as_messages(table: pa.Table) -> Iterator[str]:
    """JSON objects, with times in microseconds."""
    table = table.set_column(4, "time", table["time"].cast(pa.int64()))
    for batch in table.to_batches(10_000):
        yield from map(json.dumps, batch.to_pylist())
