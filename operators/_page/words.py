"""Numbers, times and rows' values as the page writes them."""

from __future__ import annotations

from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from benu_airflow._page.reports import Cache

_SPANS = ((2 * 86_400, 86_400, "d"), (2 * 3_600, 3_600, "h"), (120, 60, "min"), (10, 1, "s"))


def number(value: int) -> str:
    return f"{value:,}"


def counted(value: int, noun: str) -> str:
    return f"{value:,} {noun}{'' if value == 1 else 's'}"


def span(seconds: float) -> str:
    for least, size, unit in _SPANS:
        if seconds >= least:
            return f"{int(seconds // size):,} {unit}"
    return f"{max(seconds, 0):.2f} s" if seconds < 1 else f"{seconds:.1f} s"


def moment(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S} UTC"


def hit_rate(cache: Cache) -> str:
    reads = cache.hits + cache.misses
    return f"{cache.hits / reads:.0%}" if reads else "no reads"


def cell(value: object) -> str:
    """Numbers get no separators, since one may be an id. Times are in UTC."""
    if isinstance(value, list):
        return ", ".join(map(cell, value))
    if isinstance(value, datetime):
        return value.replace(tzinfo=None).isoformat(" ")
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value)


FILTERS: dict[str, Callable[..., Any]] = {
    each.__name__: each for each in (number, counted, span, moment, hit_rate, cell)
}
