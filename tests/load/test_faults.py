"""A load that fails, is stopped or is killed leaves the old graph, and nothing in TMPDIR."""

import contextlib
import os
import resource
import signal
import tempfile
import threading
from pathlib import Path

import pytest

import benu_core as benu
from benu_core._load import budget, spill
from tests.store.crashing import start_fork_server, was_killed

EDGES = "".join(f"{i % 97} {i * 7 % 89}\n" for i in range(3000))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    start_fork_server()
    (tmp_path / "spill").mkdir()
    (tmp_path / "g.txt").write_text(EDGES)
    monkeypatch.setenv("TMPDIR", str(tmp_path / "spill"))
    monkeypatch.setattr(tempfile, "tempdir", None)
    return tmp_path / "spill"


def held_in(folder):
    """The files there, with those that have no name but are still open."""
    found = list(map(str, folder.iterdir()))
    for link in Path("/proc/self/fd").glob("*"):
        with contextlib.suppress(OSError):
            found.append(str(link.readlink()))
    return [path for path in found if path.startswith(str(folder))]


def load(folder, store=None, **options):
    store = store or folder.parent / "g.benu"
    with benu.load(folder.parent / "g.txt", store, replace=True, memory="1MB", **options) as new:
        return new.info()["vertices"]


def test_a_full_spill_disk(folder, tiny_tasks):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (9000, limits[1]))
    try:
        with pytest.raises(benu.StoreError, match=f"cannot spill to {folder}: .* TMPDIR"):
            load(folder)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert held_in(folder) == [] and not (folder.parent / "g.benu").exists()
    assert load(folder) == 97 and held_in(folder) == []


@pytest.mark.parametrize("how", ["cancel", "Ctrl-C"])
def test_a_load_that_is_stopped(folder, tiny_tasks, monkeypatch, how):
    cancel, put, held = threading.Event(), spill.Spill.put, []
    stopped, once = threading.Event(), threading.Lock()

    def stopping(self, box, *rest):
        put(self, box, *rest)
        if box == "pairs" and once.acquire(blocking=False):
            held.extend(held_in(folder))
            cancel.set() if how == "cancel" else os.kill(os.getpid(), signal.SIGINT)
            stopped.wait(10 if how == "cancel" else 0)

    monkeypatch.setattr(spill.Spill, "put", stopping)
    with pytest.raises(benu.SearchCancelledError if how == "cancel" else KeyboardInterrupt):
        load(folder, **({"cancel": cancel} if how == "cancel" else {}))
    stopped.set()
    for thread in threading.enumerate():
        if thread.name == "benu-supervised":
            thread.join(10)
    assert held and held_in(folder) == [] and not (folder.parent / "g.benu").exists()


def load_in_parts(folder, store):
    budget.TASK_BYTES, tempfile.tempdir = (100_000, 100_000), None
    load(folder, store)


def test_a_kill_in_the_midst(folder, location):
    benu.load([(1, 2)], location).close()
    assert was_killed(5, load_in_parts, folder, location)
    assert list(folder.iterdir()) == []
    with benu.open(location) as store:
        assert store.info()["vertices"] == 2


@pytest.mark.parametrize("memory", ["lots", 4, "-1GB"])
def test_a_size_that_makes_no_sense(tmp_path, memory):
    with pytest.raises(benu.InputError, match="`memory` needs a size"):
        benu.load([(1, 2)], tmp_path / "g.benu", memory=memory)


def test_a_containers_limit_counts(tmp_path, monkeypatch):
    for root, limit in ((tmp_path, "memory.max"), (tmp_path / "memory", "memory.limit_in_bytes")):
        root.mkdir(exist_ok=True)
        (root / limit).write_text("5000000\n")
        (root / "memory.stat").write_text("anon 1000000\nfile 3000000\ntotal_rss 1000000\n")
    monkeypatch.setattr(budget, "_CGROUPS", tmp_path)
    if not Path("/proc/self/cgroup").exists():
        pytest.skip("this system has no cgroups")
    assert budget.available_memory() == 4_000_000
