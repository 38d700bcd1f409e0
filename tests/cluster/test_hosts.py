"""Three hosts that share no folder give the answers of one process."""

import secrets
import subprocess
import time
from itertools import pairwise
from types import SimpleNamespace

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import benu_core as benu
from benchmarks.support import power_law_edges
from dev.cluster_driver import Driver
from dev.servers import cluster, hosts, s3
from dev.servers.framework import Service

pytestmark = pytest.mark.cluster

EDGES = 100_000
SMALL_CACHE = 192 << 10
LOST = "host3"
RECOVERY_SECONDS = 240
"""Spark's master gives a silent worker up after 60 to 120 s. The rest is for the work itself."""


def run_on(host, script):
    return subprocess.run(hosts.on(host, "sh", "-c", script), capture_output=True, text=True)


def wait_until(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def rows(table):
    columns = sorted(table.column_names)
    return table.select(columns).sort_by([(name, "ascending") for name in columns])


def new_name():
    return f"g{secrets.token_hex(4)}"


@pytest.fixture(scope="module")
def head(need):
    need(Service(hosts.SERVICE).is_up(), "run `dev/services up cluster`")
    with Driver() as driver:
        wait_until(lambda: len(driver.running_tasks()) == len(hosts.WORKERS), 120)
        yield driver


@pytest.fixture(scope="module")
def graph(head, tmp_path_factory):
    """One graph, in an embedded store here and in the hosts' Cassandra."""
    folder, name = tmp_path_factory.mktemp("cluster"), new_name()
    sources, targets = power_law_edges(EDGES)
    edges = pa.table({"src": sources, "dst": targets, "amount": (sources + targets) % 100})
    (folder / "edges").mkdir()
    for part in range(4):
        path = folder / f"edges/{part}.parquet"
        pq.write_table(edges.slice(part * EDGES // 4, EDGES // 4), path)
        source = head.upload(f"{name}/{path.name}", path.read_bytes()).rpartition("/")[0]
    url = f"{cluster.NODES}/hosts/{name}"
    info = head.load(source, url)
    with benu.load(folder / "edges", folder / "g.benu") as local:
        yield SimpleNamespace(url=url, source=source, info=info, local=local, edges=edges)
    head.drop(url)


def test_the_hosts_share_no_folder(head, tmp_path):
    places = f"/tmp /dev/shm $HOME {hosts.folder('host1')}"
    name = new_name()
    assert run_on("host1", f"for at in {places}; do touch $at/{name} || exit; done").returncode == 0
    for host in (hosts.HEAD, "host2", "host3"):
        assert run_on(host, f"for at in {places}; do ls $at/{name}; done").stdout == ""
    assert "Read-only" in run_on("host1", f"touch {hosts.CHECKOUT}/{name}").stderr
    assert run_on("host1", f"ls {tmp_path}").returncode


def test_a_load(graph):
    assert graph.info == graph.local.info()


@pytest.mark.parametrize("cache_size", [None, SMALL_CACHE])
def test_counts(head, graph, cache_size):
    for pattern in ("triangle", "clique4", "square"):
        answer = head.ask(graph.url, "count", pattern, json=True, cache_size=cache_size)
        assert answer["count"] == graph.local.count(pattern) > 0
        if cache_size:
            assert answer["cache"]["bytes"] > 2 * cache_size
    for host in hosts.WORKERS:
        assert any(hosts.folder(host).glob("home/.cache/benu/pages-*/*"))


@pytest.mark.parametrize("cache_size", [None, SMALL_CACHE])
def test_a_listing(head, graph, cache_size):
    pattern, out = "triangle", f"s3://{s3.BUCKET}/{new_name()}"
    wanted = rows(graph.local.match(pattern).read_all())
    assert head.ask(graph.url, "match", pattern, out=out, cache_size=cache_size) == len(wanted) > 0
    assert rows(head.download(out)) == wanted
    pattern = "a-[x]-b WHERE x.amount < 3"
    found = head.ask(graph.url, "match", pattern, cache_size=cache_size)
    assert rows(found) == rows(graph.local.match(pattern).read_all())


@pytest.mark.parametrize("cache_size", [None, SMALL_CACHE])
def test_a_step(head, graph, cache_size, tmp_path):
    first = 1000 * bool(cache_size)
    gone = graph.edges.slice(first, 1000).to_pylist()
    updates = [{"op": "-", **row} for row in gone]
    updates += [{"op": "+", **a, "dst": b["src"]} for a, b in pairwise(gone)]
    updates, out = pa.Table.from_pylist(updates), f"s3://{s3.BUCKET}/{new_name()}"
    (wanted,) = graph.local.step(updates, ["triangle"], out=tmp_path)
    (found,) = head.ask(graph.url, "step", updates, ["triangle"], out=out, cache_size=cache_size)
    assert (found.appeared, found.disappeared) == (wanted.appeared, wanted.disappeared)
    assert wanted.appeared and wanted.disappeared
    folder = f"step={wanted.step}/pattern=triangle"
    assert rows(head.download(f"{out}/{folder}")) == rows(pq.read_table(tmp_path / folder))
    count = head.ask(graph.url, "count", "triangle", cache_size=cache_size)
    assert count == graph.local.count("triangle")


def lose_a_host_during(head, *call, **options):
    """Cut a host off while it runs a task of this call and takes in data, and give the result."""
    wait_until(lambda: head.running_tasks().get(LOST) == 0, 180)
    head.begin(*call, **options)
    wait_until(lambda: head.running_tasks()[LOST] or head.is_done(), 120)
    received = hosts.bytes_received()[LOST]
    wait_until(lambda: hosts.bytes_received()[LOST] > received + 100_000 or head.is_done(), 120)
    hosts.set_link(LOST, is_up=False)
    try:
        cut = time.monotonic()
        time.sleep(2)  # Whatever the host had sent has arrived by then.
        assert head.running_tasks()[LOST] and not head.is_done()
        wait_until(head.is_done, RECOVERY_SECONDS)
        print(f"the job ended {time.monotonic() - cut:.0f} s after the cut")
        assert LOST not in head.running_tasks()
        return head.finish()
    finally:
        hosts.set_link(LOST, is_up=True)


def test_a_host_is_lost_during_a_count(head, graph):
    count = lose_a_host_during(head, "ask", graph.url, "count", "square", cache_size=SMALL_CACHE)
    assert count == graph.local.count("square")


def test_a_host_is_lost_during_a_listing(head, graph):
    call, out = ("ask", graph.url, "match", "clique4"), f"s3://{s3.BUCKET}/{new_name()}"
    lose_a_host_during(head, *call, out=out, cache_size=SMALL_CACHE)
    assert rows(head.download(out)) == rows(graph.local.match("clique4").read_all())


def test_a_host_is_lost_during_a_load(head, graph):
    url, local = f"{cluster.NODES}/hosts/{new_name()}", benu.open(graph.edges)
    assert lose_a_host_during(head, "load", graph.source, url) == graph.info
    assert head.ask(url, "count", "clique4") == local.count("clique4")
    head.drop(url)
