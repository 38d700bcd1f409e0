"""Running some work in a process that is killed just before its n-th write."""

import itertools
import multiprocessing
import multiprocessing.forkserver
import os
import signal
from pathlib import Path

PRELOADED = [
    "pandas",
    "pyarrow.fs",
    "benu_core._api.store",
    "benu_core._operations.drop",
    "benu_core._operations.load",
    "benu_core._execute.local",
    "benu_core._output.parquet",
    "benu_core._formats.graphs.objects",
    "benu_core._operations.step_rows",
    "benu_core._stream.sinks.http",
    "tests.store.test_faults",
    "tests.stream.test_exactly_once",
]
"""Imported once, so that each doomed process starts in milliseconds."""


def start_fork_server():
    """Its socket lies in TMPDIR, so a test that moves that folder must call this first."""
    multiprocessing.set_forkserver_preload(PRELOADED)
    multiprocessing.forkserver.ensure_running()


def was_killed(writes, work, *arguments):
    """Run `work(*arguments)` until its write of this number. False if it finished first."""
    start_fork_server()
    context = multiprocessing.get_context("forkserver")
    child = context.Process(target=_run, args=(writes, dict(os.environ), work, arguments))
    child.start()
    child.join(120)
    child.kill()
    assert child.exitcode in (0, -signal.SIGKILL)
    return child.exitcode != 0


def _run(fatal, environment, work, arguments):
    from benu_core._output import changes
    from benu_core._store import page_cache
    from benu_core._store.sqlite import SqliteBackend
    from benu_core._stream import publish
    from benu_core._stream.sinks.http import HttpSender

    os.environ.update(environment)
    counter = itertools.count(1)

    def counted(write):
        def run(*args, **keywords):
            if next(counter) == fatal:
                os.kill(os.getpid(), signal.SIGKILL)
            return write(*args, **keywords)

        return run

    writes = [(SqliteBackend, "_transaction"), (page_cache, "_exclusive")]
    if any("cassandra://" in str(argument) for argument in arguments):
        from benu_core._store.cassandra import CassandraBackend

        writes = [(CassandraBackend, "_write"), (CassandraBackend, "swap_record")]
        writes += [(CassandraBackend, "release_writer")]
    elif work.__name__ == "drop":
        writes += [(SqliteBackend, "empty_wal"), (Path, "unlink")]
    writes.append((HttpSender, "send"))
    for owner, name in writes:
        setattr(owner, name, counted(getattr(owner, name)))

    class CountedFiles:
        def __init__(self, system):
            self._system = system

        def __getattr__(self, name):
            member = getattr(self._system, name)
            is_write = name in ("create_dir", "delete_dir", "move", "open_output_stream")
            return counted(member) if is_write else member

    def open_location(location, original=publish.open_location):
        system, path = original(location)
        return CountedFiles(system), path

    publish.open_location = changes.open_location = open_location
    work(*arguments)
