"""Keeping what the core warns of while it reads a source, for the page."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator

from benu_airflow._base import for_page

_KEPT = 5


@contextlib.contextmanager
def kept_warnings() -> Iterator[list[str]]:
    kept: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING and len(kept) < _KEPT:
            message = for_page(record.getMessage().removeprefix("warning: "))
            if message not in kept:
                kept.append(message)
        return True

    log = logging.getLogger("benu")
    log.addFilter(keep)
    try:
        yield kept
    finally:
        log.removeFilter(keep)
