"""How much memory a load may hold, and how it shares that out."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

TASK_BYTES = (32 << 20, 512 << 20)
"""Smaller tasks would spend their time on overheads, and larger ones gain nothing."""
WHOLE_BYTES = 32 << 20
"""Up to this size a table loads faster in one piece."""
_THREAD_BYTES = 128 << 20
_PROCESS_BYTES = 128 << 20
"""What Python, the libraries and the readers' blocks take."""
_WHOLE_GROWTH = 16
"""How many times its own size a table can take while it is loaded in one piece."""
_CGROUPS = Path("/sys/fs/cgroup")


@dataclass(frozen=True)
class LoadBudget:
    workers: int
    """How many tasks run at once."""
    task: int
    """The bytes that one task may hold."""
    waiting: int = 0
    """The bytes that may wait in memory between stages. The rest spills."""

    @classmethod
    def for_threads(cls, memory: int, threads: int) -> LoadBudget:
        usable = max(memory - _PROCESS_BYTES, 0)
        workers = max(1, min(threads, usable // _THREAD_BYTES))
        task = _task_bytes(usable * 3 // 4 // workers)
        # A quarter is left for what allocators keep after it is freed.
        return cls(workers, task, max(usable * 3 // 4 - workers * task, 0) + usable // 16)

    @classmethod
    def for_tasks(cls, memory: int | None, slots: int) -> LoadBudget:
        """`memory` is that of each task, since each has a process of its own."""
        return cls(slots, TASK_BYTES[1] if memory is None else cls.for_threads(memory, 1).task)

    @property
    def whole(self) -> int:
        """The size of the largest table that is loaded in one piece."""
        return min(WHOLE_BYTES, self.workers * self.task // _WHOLE_GROWTH)

    @property
    def batch(self) -> int:
        """The bytes of input that are converted at a time. Text takes many copies to convert."""
        return self.task // 32


def _task_bytes(share: int) -> int:
    return min(max(share, TASK_BYTES[0]), TASK_BYTES[1])


def available_memory() -> int:
    """The bytes that this process could still take, within its container's limits."""
    free = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, LookupError):
        free = 1024 * _number_after("MemAvailable:", Path("/proc/meminfo"))
    return max(0, min([free, *_room_in_cgroups()]))


def _room_in_cgroups() -> Iterator[int]:
    """Each limit above this process, less what is in use. Cached files count as free."""
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if not controllers:
            root, limit, used = _CGROUPS, "memory.max", "anon"
        elif "memory" in controllers.split(","):
            root, limit, used = _CGROUPS / "memory", "memory.limit_in_bytes", "total_rss"
        else:
            continue
        own = Path(path.lstrip("/"))
        for folder in (root / group for group in (own, *own.parents)):
            with suppress(OSError, ValueError, LookupError):
                most = int((folder / limit).read_text())
                yield most - _number_after(used, folder / "memory.stat")


def _number_after(name: str, path: Path) -> int:
    return int(re.findall(rf"(?m)^{name} +([0-9]+)", path.read_text())[0])
