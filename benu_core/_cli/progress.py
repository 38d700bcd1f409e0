"""A progress bar on a terminal."""

from __future__ import annotations

import contextlib
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

QUIET_SECONDS = 0.5


class ProgressBar:
    """Takes the fraction done. It shows once the work has lasted, so quick runs pay nothing."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._display: Any = None
        self._title: str | None = None
        self._began: float | None = None

    @property
    def callback(self) -> Callable[[float], None] | None:
        """What to pass as `progress`: None where nobody would see it."""
        is_wanted = sys.stderr.isatty() and logging.getLogger("benu").isEnabledFor(logging.INFO)
        return self._update if is_wanted else None

    @contextlib.contextmanager
    def showing(self, title: str) -> Iterator[None]:
        self._title, self._began = title, None
        try:
            yield
        finally:
            with self._lock:
                if self._display:
                    self._display.stop()
                self._display = self._title = None

    def _update(self, fraction: float) -> None:
        with self._lock:
            self._began = self._began or time.monotonic()
            if self._title is None or time.monotonic() - self._began < QUIET_SECONDS:
                return
            self._display = self._display or _start(self._title)
            self._display.update(self._display.task_ids[0], completed=fraction)


@contextlib.contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None] | None]:
    bar = ProgressBar()
    with bar.showing(title):
        yield bar.callback


def _start(title: str) -> Any:
    from rich import progress
    from rich.console import Console

    display = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
        speed_estimate_period=120,
    )
    display.add_task(" ".join(title.split())[:30], total=1.0)
    display.start()
    return display
