"""A search's thread pool, which stops on an error, a timeout, Ctrl-C or a dropped reader."""

from __future__ import annotations

import atexit
import queue
import threading
import time
import weakref
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from benu_core._engine import spare_threads
from benu_core._engine.deadline import TICK, stop_if_due
from benu_core._engine.settings import Settings

Result = TypeVar("Result")

_running: weakref.WeakSet[ThreadPool[object]] = weakref.WeakSet()


class ThreadPool(Generic[Result]):
    """Runs one function on several threads, and streams what they produce to the caller.

    Kernels release the GIL and poll `flag`, so the waiting thread stays free to see signals. The
    standard library's pool has neither that flag nor a bounded queue of results.
    """

    def __init__(self, settings: Settings, threads: int) -> None:
        self.flag = np.zeros(8, np.int64)
        self.fraction_done = 0.0
        self._settings = settings
        self._count = threads
        self._ended: list[threading.Event] = []
        self._own_threads: set[int] = set()
        self._results: queue.Queue[tuple[Result] | None] = queue.Queue(2 * threads)
        self._error: BaseException | None = None

    @property
    def is_stopped(self) -> bool:
        return bool(self.flag[0])

    def fail(self, error: BaseException) -> None:
        """Stops every thread. The first error is raised on the waiting thread."""
        self._error = self._error or error
        self.flag[0] = 1

    def hand_over(self, results: Iterable[Result]) -> None:
        """Blocks while the consumer is behind, which is what makes listing lazy."""
        for result in results:
            self._put((result,))
            if self.is_stopped:
                return

    def run(self, work: Callable[[], None]) -> Generator[Result, None, None]:
        """Runs `work` on every thread, and yields what they hand over."""
        settings = self._settings.started()
        _running.add(self)  # type: ignore[arg-type]
        try:
            for _ in range(self._count):
                self._ended.append(spare_threads.start(partial(self._guard, work)))
            working = self._count
            while working:
                self._check(settings)
                try:
                    message = self._results.get(timeout=TICK)
                except queue.Empty:
                    continue
                if message is None:
                    working -= 1
                else:
                    yield message[0]
            self.fraction_done = 1.0
            # A search that has ended is not late, however slowly its results were read.
            self._check(replace(settings, timeout=None))
        finally:
            self.stop()

    def stop(self) -> None:
        self.flag[0] = 1
        with suppress(queue.Empty):
            while True:
                self._results.get_nowait()
        # A thread that is waiting on a server is left to end by itself: it holds its own memory.
        patience = time.monotonic() + 0.5
        for ended in self._ended if threading.get_ident() not in self._own_threads else ():
            ended.wait(max(0.0, patience - time.monotonic()))

    def _check(self, settings: Settings) -> None:
        if self._error:
            raise self._error
        stop_if_due(settings)
        if settings.progress:
            settings.progress(min(self.fraction_done, 1.0))

    def _guard(self, work: Callable[[], None]) -> None:
        self._own_threads.add(threading.get_ident())
        try:
            work()
        except BaseException as error:
            self.fail(error)
        self._put(None)

    def _put(self, message: tuple[Result] | None) -> None:
        while not self.is_stopped:
            with suppress(queue.Full):
                self._results.put(message, timeout=TICK)
                return


@atexit.register
def _stop_all() -> None:
    """A kernel must not run on while the interpreter frees what it reads."""
    for pool in list(_running):
        pool.stop()
