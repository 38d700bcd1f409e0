"""Numbers and times as the page writes them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote

_SPANS = ((2 * 86_400, 86_400, "d"), (2 * 3_600, 3_600, "h"), (120, 60, "min"), (10, 1, "s"))


def number(value: int) -> str:
    return f"{value:,}"


def span(seconds: float) -> str:
    for least, size, unit in _SPANS:
        if seconds >= least:
            return f"{int(seconds // size):,} {unit}"
    return f"{max(seconds, 0):.2f} s" if seconds < 1 else f"{seconds:.1f} s"


def moment(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S} UTC"


def hit_rate(cache: Mapping[str, int]) -> str:
    reads = cache["hits"] + cache["misses"]
    return f"{cache['hits'] / reads:.0%}" if reads else "no reads"


FILTERS: dict[str, Callable[..., Any]] = {
    "number": number,
    "span": span,
    "moment": moment,
    "hit_rate": hit_rate,
    "in_url": lambda text: quote(text, safe=""),
}
