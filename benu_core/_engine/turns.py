"""Letting a search's Spark tasks on one machine share one small cache, as threads do.

They are separate processes, and each would get only a part of the budget. So they take turns: one
runs with the whole budget, on its own cores and on those of the tasks that wait.
"""

from __future__ import annotations

import contextlib
import fcntl
import hashlib
import itertools
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from benu_core._cache_folder import cache_folder

POLL_SECONDS = 0.02


@contextlib.contextmanager
def taking_turn(name: str, check: Callable[[], None]) -> Iterator[Callable[[], int]]:
    """Waits for the turn, and calls `check` meanwhile. Gives a count of the tasks in the line.

    Each task holds a lock on a numbered seat, so one that is killed leaves the line at once.
    """
    folder = cache_folder("turns")
    if folder is None:
        yield lambda: 1
        return
    stem = folder / hashlib.sha256(ascii(name).encode()).hexdigest()[:24]
    with contextlib.ExitStack() as held:
        for seat in itertools.count():
            if _lock(held, stem.with_suffix(f".{seat}")):
                held.callback(stem.with_suffix(f".{seat}").unlink, missing_ok=True)
                break
        while not _lock(held, stem.with_suffix(".turn")):
            check()
            time.sleep(POLL_SECONDS)
        # If two tasks then lock different files, they only use more memory for a while.
        held.callback(stem.with_suffix(".turn").unlink, missing_ok=True)

        def in_line() -> int:
            return max(1, sum(map(_is_taken, folder.glob(f"{stem.name}.[0-9]*"))))

        yield in_line


def _is_taken(seat: Path) -> bool:
    try:
        with seat.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _lock(stack: contextlib.ExitStack, path: Path) -> bool:
    """Takes the lock until the stack closes, unless another has it."""
    file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(file)
        return False
    stack.callback(os.close, file)
    return True
