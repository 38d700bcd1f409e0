"""Three hosts: the bytes that cross their network, and the time on links of 1 Gbit/s.

It needs `dev/services up cluster`. The hosts share this machine's cores, so the times compare the
links, and say nothing of three real machines. Bytes are all that the hosts and the head receive:
input, shuffles, replication, fetched pages, Spark's own messages and the packets' headers.
"""

from __future__ import annotations

import secrets
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import benu_core as benu
from benchmarks import support
from benchmarks.rmat import rmat_graph
from benchmarks.support import check, print_table, timed
from dev.cluster_driver import Driver
from dev.servers import cluster, hosts
from dev.servers.framework import Service

LINKS = {"unslowed": None, "slowed": "1gbit"}
PATTERN = "clique4"


class Bench:
    def __init__(self, head: Driver, source: Path, folder: Path) -> None:
        self.head = head
        name = f"g{secrets.token_hex(4)}"
        urls = [head.upload(f"{name}/{file.name}", file.read_bytes()) for file in source.iterdir()]
        self.source = urls[0].rpartition("/")[0]
        self.store = f"{cluster.NODES}/benchmarks/{name}"
        with benu.load(source, folder / f"{name}.benu") as local:
            self.info, self.count = local.info(), local.count(PATTERN)

    def rows(self, links: str) -> Iterator[list[object]]:
        """A load makes new pages, so the search after it finds every host's cache cold."""
        search = partial(self.head.ask, self.store, "count", PATTERN, json=True)
        hosts.set_rate(LINKS[links])
        try:
            info, *cost = measured(partial(self.head.load, self.source, self.store))
            check("the load", info, self.info)
            yield ["load", links, *cost, ""]
            for name in ("cold", "warm"):
                answer, *cost = measured(search)
                check(PATTERN, answer["count"], self.count)
                yield [f"{name} {PATTERN}", links, *cost, answer["cache"]["bytes"] / 1e6]
        finally:
            hosts.set_rate(None)
        self.head.drop(self.store)


def measured(work: Callable[[], Any]) -> tuple[Any, float, float, float]:
    """The answer, its seconds, and the megabytes that all hosts and the busiest one received."""
    before = hosts.bytes_received()
    answer, seconds = timed(work)
    received = [(after - before[host]) / 1e6 for host, after in hosts.bytes_received().items()]
    return answer, seconds, sum(received), max(received)


def main() -> None:
    parser = support.parser(__doc__, LINKS)
    parser.add_argument("--edges", type=int, help="of the R-MAT graph")
    options = parser.parse_args()
    if not Service(hosts.SERVICE).is_up():
        sys.exit("run `dev/services up cluster` first")
    source = rmat_graph(options.edges or (100_000 if options.small else 4_000_000))
    with Driver() as head, tempfile.TemporaryDirectory(dir=support.scratch()) as folder:
        bench = Bench(head, source, Path(folder))
        # Without a first round, starting Spark and warming Java would count against one link.
        list(bench.rows("unslowed"))
        print_table(
            f"Three hosts and three copies: R-MAT with {bench.info['edges']:,} distinct edges",
            ["work", "links", "seconds", "all links, MB", "busiest link, MB", "pages, MB"],
            (row for links in options.parts for row in bench.rows(links)),
        )


if __name__ == "__main__":
    main()
