import os
import socket
from pathlib import Path
from types import SimpleNamespace

import pytest


def unavailable(reason):
    """Skip on a developer's machine, but fail in CI, where everything must run."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def need():
    """`need(condition, reason)` gives up on a test whose surroundings are missing."""
    return lambda condition, reason: condition or unavailable(reason)


@pytest.fixture(scope="session")
def need_server():
    """`need_server("cassandra", 9042)` gives up on a test whose server is not listening."""

    def check(name, port):
        try:
            socket.create_connection(("127.0.0.1", port), timeout=2).close()
        except OSError:
            unavailable(f"no {name} on port {port}: run `dev/services up {name}`")

    return check


@pytest.fixture(scope="session")
def cassandra_with_login(tmp_path_factory, need_server):
    """A Cassandra of the tests' own that wants a login: its host, port, username and password."""
    from dev.servers import cassandra
    from dev.servers.framework import LOOPBACK, Service, free_port

    need_server("cassandra", cassandra.PORT)  # Then its jars and a Java are at hand.
    service, port = Service("cassandra", tmp_path_factory.mktemp("cassandra")), free_port()
    try:
        cassandra.start_node_with_login(service, port, free_port())
        yield SimpleNamespace(host=LOOPBACK, port=port, **cassandra.LOGIN)
    finally:
        service.stop(grace=0)


@pytest.fixture(scope="session")
def data():
    """The folder of real graphs and known answers."""
    folder = os.environ.get("BENU_TEST_DATA")
    if not folder:
        unavailable("BENU_TEST_DATA does not name the folder of real graphs")
    return Path(folder)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep compiled kernels and cached pages out of the developer's home. Workers share them."""
    own = tmp_path_factory.getbasetemp()
    run = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    (cache := run / "cache").mkdir(mode=0o700, exist_ok=True)
    os.environ.setdefault("BENU_CACHE_DIR", str(cache))


def pytest_runtest_setup(item):
    if item.get_closest_marker("cluster") and not os.environ.get("BENU_CLUSTER_TESTS"):
        pytest.skip("on three hosts: set BENU_CLUSTER_TESTS=1")
    if item.get_closest_marker("slow") and not os.environ.get("BENU_SLOW_TESTS"):
        pytest.skip("slow: set BENU_SLOW_TESTS=1")
