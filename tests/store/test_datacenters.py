"""A real cluster of two datacenters, with one node in each."""

import secrets
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pyarrow as pa
import pytest

import benu_core as benu
from benu_core._store.store import GraphStore
from dev.servers.cassandra import start_node
from dev.servers.framework import Service, free_port

pytestmark = pytest.mark.service

TRIANGLE = pa.table({"src": [1, 2, 1], "dst": [2, 3, 3]})
HOSTS = {"east": "127.0.0.1", "west": "127.0.0.2"}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, need_server):
    need_server("cassandra", 9042)  # Then its jars and a Java are at hand.
    service = Service("cassandra", tmp_path_factory.mktemp("datacenters"))
    port, gossip_port = free_port(), free_port()

    def url(datacenters, graph):
        hosts = ",".join(f"{HOSTS[name]}:{port}" for name in datacenters.split())
        return f"cassandra://{hosts}/{graph}"

    def execute(statement):
        session = GraphStore(url("east", "any/any")).backend._session
        return list(session.execute(statement, timeout=120))

    def replicate(verb, keyspace, *datacenters):
        copies = {"class": "NetworkTopologyStrategy"} | dict.fromkeys(datacenters, 1)
        execute(f"{verb} KEYSPACE {keyspace} WITH replication = {copies}")

    try:
        for token, (name, host) in enumerate(HOSTS.items()):
            settings = {"initial_token": str(token)}
            start_node(
                service, name, host, port, gossip_port, settings, datacenter=name, heap="512m"
            )
        for name in HOSTS:
            log = service.log(name)
            service.wait_until(lambda log=log: "is now UP" in log.read_text(), "gossip")
        replicate("CREATE", "both", *HOSTS)
        benu.load(TRIANGLE, url("east", "both/first")).close()
        yield SimpleNamespace(url=url, execute=execute, replicate=replicate, stop=service.stop)
    finally:
        service.stop(grace=0)


def at_once(*calls):
    """Each call's result, or its error."""
    barrier = threading.Barrier(len(calls))

    def run(call):
        barrier.wait()
        try:
            return call()
        except benu.BenuError as error:
            return error

    with ThreadPoolExecutor(len(calls)) as pool:
        return list(pool.map(run, calls))


def test_hosts_of_both_need_a_datacenter(cluster, monkeypatch):
    for hosts in ("east west", "west east"):
        with pytest.raises(benu.InputError, match=r"\(east, west\).*BENU_CASSANDRA_DATACENTER"):
            benu.open(cluster.url(hosts, "both/first"))
    monkeypatch.setenv("BENU_CASSANDRA_DATACENTER", "east")
    assert benu.open(cluster.url("west east", "both/first")).count("triangle") == 1


def test_only_the_first_writers_datacenter_writes(cluster):
    east, west = (cluster.url(name, "both/g") for name in HOSTS)
    first = benu.load(TRIANGLE, east)
    assert benu.open(west).count("triangle") == 1
    for write in (
        lambda: benu.open(west).step([(3, 4)]),
        lambda: benu.load(TRIANGLE, west, replace=True),
    ):
        with pytest.raises(benu.InputError, match="BENU_CASSANDRA_DATACENTER=east"):
            write()
    assert first.step([(3, 4)])[0].step == 1

    # The manual's way to move the writers. It also leaves what a store of the release has.
    cluster.execute("DELETE FROM both.benu_entries WHERE graph = 'g' AND shelf = 'writers'")
    assert benu.open(west).step([(4, 5)])[0].step == 2
    with pytest.raises(benu.InputError, match="BENU_CASSANDRA_DATACENTER=west"):
        first.step([(5, 6)])

    cluster.execute(
        "UPDATE both.benu_entries SET data = textAsBlob('removed') "
        "WHERE graph = 'g' AND shelf = 'writers' AND key = 'datacenter'"
    )
    assert first.step([(5, 6)])[0].step == 3


def test_a_drop_frees_the_name_for_any_datacenter(cluster):
    east, west = (cluster.url(name, "both/dropped") for name in HOSTS)
    benu.load(TRIANGLE, east)
    with pytest.raises(benu.InputError, match="BENU_CASSANDRA_DATACENTER=east"):
        benu.drop(west)
    benu.drop(east)
    assert benu.load(TRIANGLE, west).count("triangle") == 1


def test_of_first_loads_in_both_one_wins(cluster):
    for _ in range(5):
        graph = f"both/g{secrets.token_hex(4)}"
        urls = [cluster.url(name, graph) for name in HOSTS]
        results = at_once(*(lambda url=url: benu.load(TRIANGLE, url) for url in urls))
        assert sorted(type(result).__name__ for result in results) == ["InputError", "Store"]


def test_first_loads_through_two_nodes_make_the_same_tables(cluster):
    cluster.replicate("CREATE", "raced", *HOSTS)
    urls = [cluster.url(name, f"raced/{name}") for name in HOSTS]
    results = at_once(*(lambda url=url: benu.load(TRIANGLE, url) for url in urls))
    assert [type(result) for result in results] == [benu.Store] * 2, results
    for reader in HOSTS:
        for name in HOSTS:
            graph = benu.open(cluster.url(reader, f"raced/{name}"), cache_size=0)
            assert graph.count("triangle") == 1


def test_a_commit_that_arrives_before_its_pages(cluster, monkeypatch):
    """This comes last, since it stops a node."""
    monkeypatch.setattr("benu_core._store.cassandra.RETRY_PAUSES", (0, 0))
    cluster.replicate("CREATE", "late", "east")
    stores = {name: benu.load(TRIANGLE, cluster.url("east", f"late/{name}")) for name in "abc"}
    cluster.replicate("ALTER", "late", *HOSTS)
    for store in stores.values():
        store.step([(3, 4)])  # West gets this commit, but none of the load's pages.
    assert benu.open(cluster.url("west", "late/a")).count("triangle") == 1

    lost = GraphStore(cluster.url("east", "late/b"))
    lost.backend.delete_pages(lost.record().state.manifest.page_keys())
    with pytest.raises(benu.StoreError, match="is damaged"):
        benu.open(cluster.url("west", "late/b")).count("triangle")

    cluster.stop("east", grace=15)
    with pytest.raises(benu.StoreError, match="may not have been replicated yet"):
        benu.open(cluster.url("west", "late/c")).count("triangle")
