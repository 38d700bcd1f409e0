"""The order of a load's stages. No task holds more than its part, and the driver holds only sizes.

| stage         | runs on each | takes                  | sends                              |
|---------------|--------------|------------------------|------------------------------------|
| scatter       | batch        | the input              | edges, vertices                    |
| find_pairs    | block        | edges, vertices        | ids, listed; to itself pairs, rows |
| count_degrees | bucket       | ids, listed            | to itself what `number` takes      |
| number        | bucket       | known, order, codes .. | numbers, numbered                  |
| link          | block        | numbers, pairs, rows   | runs, links, stored                |
| write_pages   | range        | numbered, runs, ..     | nothing                            |
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import accumulate, pairwise

import numpy as np
import pyarrow as pa

from benu_core._arrays import take
from benu_core._errors import InputError
from benu_core._load import blocks, buckets, ranges
from benu_core._load.budget import LoadBudget
from benu_core._load.costs import InputSize
from benu_core._load.parcels import MAX_PARTS, Exchange, Span
from benu_core._ordered import sort_order
from benu_core._store.loading import WrittenPages
from benu_core._store.range_writer import GraphSchema, RowCounts

_SAMPLES_PER_TASK = 200
_RUNS_PER_TASK = 8
_SHARES = {False: (19, 33, 4, 3, 16, 25), True: (11, 14, 2, 1, 20, 52)}
"""Each stage's usual share of the time, by whether the edges have attributes."""


class ListedTwiceError(InputError):
    """Two rows of the vertices disagree. Whoever read them can say where they are."""

    def __init__(self, serials: tuple[int, int]) -> None:
        super().__init__("a vertex is listed twice, with different attributes")
        self.serials = serials


def write_graph(
    exchange: Exchange,
    destination: ranges.Destination,
    schema: GraphSchema,
    size: InputSize,
    budget: LoadBudget,
    begun: float,
) -> WrittenPages:
    """Write the pages of the exchange's input. The progress runs from `begun` to the end."""
    spans = iter(_spans(begun, _SHARES[bool(schema.edge_columns)]))
    total = size.in_blocks(schema.id_kind)
    count = buckets.part_count(total, budget.task, budget.workers)
    task = max(budget.task, total // MAX_PARTS)
    sampled = max(1, min(task, total // budget.workers) // _SAMPLES_PER_TASK)
    samples = exchange.feed(partial(blocks.scatter, count, sampled), next(spans))
    if not samples:
        destination.create()
        return WrittenPages(schema, [])
    sample = pa.concat_arrays(samples)
    count = buckets.part_count(len(sample) * sampled, budget.task, budget.workers)
    bounds = take(sample, sort_order(sample)[np.arange(count) * len(sample) // count])

    find_pairs = partial(blocks.find_pairs, schema.directed, bounds)
    found = exchange.run(find_pairs, ("edges", "vertices"), next(spans)).values()
    if disagreements := [report.disagreement for report in found if report.disagreement]:
        raise ListedTwiceError((min(disagreements).first, min(disagreements).again))
    rows = RowCounts(
        sum(report.rows for report in found),
        sum(report.loops for report in found),
        max(report.next_serial for report in found),
    )

    run_bytes = max(1, min(task, total // budget.workers) // (_RUNS_PER_TASK * max(count, 16)))
    count_degrees = partial(buckets.count_degrees, schema, run_bytes)
    reports = exchange.run(count_degrees, ("ids", "listed"), next(spans))
    numbering = buckets.plan_numbers(reports, budget.task, budget.workers)

    # The input is now known to be sound, so no empty store is left behind for a bad one.
    destination.create()
    number = partial(buckets.number, destination, numbering)
    dictionary = exchange.run(number, ("known", "order", "codes", "senders"), next(spans))
    link = partial(blocks.link, numbering.firsts)
    exchange.relay(link, ("numbers", "pairs", "rows"), next(spans))
    write = partial(ranges.write_pages, destination, schema)
    pages = exchange.run(write, ("numbered", "runs", "links", "stored"), next(spans))
    return WrittenPages(schema, [rows.as_part(), *dictionary.values(), *pages.values()])


def _spans(begun: float, shares: Sequence[int]) -> list[Span]:
    ends = accumulate(shares, initial=0)
    return list(pairwise(begun + (1 - begun) * end / sum(shares) for end in ends))
