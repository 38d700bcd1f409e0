"""A Spark driver on the cluster's head, for the tests and benchmarks that run outside it.

The process lasts, so Spark starts once. Calls and their results are pickled over its pipes.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Self

import pyarrow as pa
import pyarrow.parquet as pq

import benu_core as benu
from benu_core._execute.spark.session import session_for
from benu_core._formats.bytes.location import open_location
from dev.servers import hosts, s3
from dev.servers.cluster import MASTER


class Driver:
    """Its methods are those of `OnHead`, and run there."""

    def __init__(self) -> None:
        command = hosts.on(hosts.HEAD, sys.executable, "-m", "dev.cluster_driver")
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._process.communicate(timeout=30)
        finally:
            self._process.kill()

    def __getattr__(self, name: str) -> Any:
        def call(*arguments: object, **keywords: object) -> Any:
            assert self._process.stdin and self._process.stdout
            pickle.dump((name, arguments, keywords), self._process.stdin)
            self._process.stdin.flush()
            result = pickle.load(self._process.stdout)
            if isinstance(result, Exception):
                raise result
            return result

        return call


class OnHead:
    def __init__(self) -> None:
        self._background = ThreadPoolExecutor(1)
        self._job: Future[Any] = Future()

    def upload(self, name: str, content: bytes) -> str:
        """Put a file in the object store, and give its URL."""
        url = f"s3://{s3.BUCKET}/{name}"
        system, path = open_location(url)
        with system.open_output_stream(path, compression=None) as stream:
            stream.write(content)
        return url

    def download(self, url: str) -> pa.Table:
        system, path = open_location(url)
        return pq.read_table(path, filesystem=system)

    def load(self, source: str, store: str, **options: Any) -> dict[str, Any]:
        with benu.load(source, store, spark=MASTER, **options) as loaded:
            return loaded.info()

    def ask(self, store: str, method: str, *arguments: object, **options: Any) -> Any:
        """Call a method of the store, on Spark."""
        with benu.open(store, spark=MASTER) as opened:
            result = getattr(opened, method)(*arguments, **options)
            return result.read_all() if isinstance(result, pa.RecordBatchReader) else result

    def drop(self, store: str) -> None:
        benu.drop(store)

    def begin(self, name: str, *arguments: object, **options: Any) -> None:
        """Start one of the other calls, whose result `finish` gives."""
        self._job = self._background.submit(getattr(self, name), *arguments, **options)

    def is_done(self) -> bool:
        return self._job.done()

    def finish(self) -> Any:
        return self._job.result()

    def running_tasks(self) -> dict[str, int]:
        """For each host that has an executor, how many tasks Spark runs there."""
        tracker = session_for(MASTER, {}).sparkContext._jsc.sc().statusTracker()
        tasks = {info.host(): info.numRunningTasks() for info in tracker.getExecutorInfos()}
        addresses = {host: hosts.ADDRESSES[host] for host in hosts.WORKERS}
        return {host: tasks[address] for host, address in addresses.items() if address in tasks}


def serve() -> None:
    # Spark's Java process inherits the standard streams, so the calls move to others.
    calls, results = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    head = OnHead()
    while calls.peek(1):
        name, arguments, keywords = pickle.load(calls)
        try:
            result = getattr(head, name)(*arguments, **keywords)
        except benu.BenuError as error:
            result = error
        pickle.dump(result, results)
        results.flush()


if __name__ == "__main__":
    serve()
