"""Keeping what the core warns of while it reads a source, for the page."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator

from benu_airflow._base import for_page

_KEPT = 5
# These end the warnings with which `skip_lost` passes over input.
_LOSSES = ("Going on with what is left", "so it is read from its start")


def is_loss(warning: str) -> bool:
    return warning.endswith(_LOSSES)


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
