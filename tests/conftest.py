import os
import socket
from pathlib import Path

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
def data():
    """The folder of real graphs and known answers."""
    folder = os.environ.get("BENU_TEST_DATA")
    if not folder:
        unavailable("BENU_TEST_DATA does not name the folder of real graphs")
    return Path(folder)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep compiled kernels and cached pages out of the developer's home."""
    os.environ.setdefault("BENU_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not os.environ.get("BENU_SLOW_TESTS"):
        pytest.skip("slow: set BENU_SLOW_TESTS=1")
