"""Threads that wait a moment for more work, since starting one takes longer than a small search."""

from __future__ import annotations

import os
import queue
import threading
from collections.abc import Callable

_IDLE_SECONDS = 0.5

_Job = tuple[Callable[[], None], threading.Event]
_idle: list[queue.SimpleQueue[_Job]] = []
os.register_at_fork(after_in_child=_idle.clear)


def start(work: Callable[[], None]) -> threading.Event:
    """Run it on a daemon thread. The event is set once it has returned."""
    job = work, threading.Event()
    try:
        inbox = _idle.pop()
    except IndexError:
        inbox = queue.SimpleQueue()
        threading.Thread(target=_serve, args=(inbox,), daemon=True).start()
    inbox.put(job)
    return job[1]


def _serve(inbox: queue.SimpleQueue[_Job]) -> None:
    (work, done), thread = inbox.get(), threading.current_thread()
    while True:
        thread.name = "benu"
        work()
        thread.name = "benu-idle"
        del work  # It holds a search's memory.
        _idle.append(inbox)
        done.set()
        try:
            work, done = inbox.get(timeout=_IDLE_SECONDS)
        except queue.Empty:
            try:
                _idle.remove(inbox)
                return
            except ValueError:  # It has just been taken.
                work, done = inbox.get()
