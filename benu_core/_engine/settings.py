"""How a search is run. None of it changes the answer."""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path


@dataclass(frozen=True)
class Settings:
    threads: int | None = None
    split: int | None = None
    """The paper's θ: a start vertex with more neighbours is split. None goes by estimated cost."""
    timeout: float | None = None
    share: tuple[int, int] = (0, 1)
    """(i, n): run only the i-th of n parts of the tasks."""
    progress: Callable[[float], None] | None = None
    """Called on the waiting thread with the fraction done."""
    cancel: threading.Event | None = None
    began: float | None = None
    """When the timeout began to run, by `time.monotonic`. None means when the search starts."""
    spent: float = 0.0
    """The seconds of the timeout that planning has used, before it begins to run again."""
    job: str | None = None
    """The same for all shares of one search, if several of them may run on a machine at once."""

    @property
    def thread_count(self) -> int:
        return self.threads or usable_cores()

    def started(self) -> Settings:
        """With the timeout running from now, unless it runs already."""
        return (
            self if self.began is not None else replace(self, began=time.monotonic() - self.spent)
        )

    def part(self, done: float, size: float, whole: float) -> Settings:
        """For one part of a larger piece of work, whose progress it moves on from `done`."""
        report = self.progress
        if report is None:
            return self
        return replace(self, progress=lambda fraction: report((done + fraction * size) / whole))


@cache
def usable_cores() -> int:
    """The cores that this process may run on, within its container's quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores: int = len(affinity(0)) if affinity else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, math.ceil(quota / period))
    return cores
