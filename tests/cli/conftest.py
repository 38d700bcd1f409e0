import subprocess
import sys

import networkx as nx
import pytest

COMMAND = [sys.executable, "-m", "benu_core"]


@pytest.fixture
def benu(tmp_path):
    """`benu(*words, status=0)` runs the command in a fresh process, in a scratch folder."""

    def run(*words, status=0, **settings):
        command = [*COMMAND, *map(str, words)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, **settings)
        assert done.returncode == status, done.stderr
        assert "--debug" in words or "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture
def start(tmp_path):
    """`start(*words, **popen_settings)` leaves the command running, until the test ends."""
    children = []

    def spawn(*words, **settings):
        children.append(subprocess.Popen([*COMMAND, *map(str, words)], cwd=tmp_path, **settings))
        return children[-1]

    yield spawn
    for child in children:
        child.kill()
        child.communicate()


@pytest.fixture
def karate(tmp_path):
    """The graph in karate.txt."""
    graph = nx.karate_club_graph()
    nx.write_edgelist(graph, tmp_path / "karate.txt", data=False)
    return graph


@pytest.fixture
def dense(tmp_path):
    """A file in which no search for long cycles ends."""
    nx.write_edgelist(nx.gnp_random_graph(300, 0.5, seed=1), tmp_path / "dense.txt", data=False)
    return "dense.txt"
