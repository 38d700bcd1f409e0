"""How `--cache-size` is divided among lists, tables, runs and a search's own memory."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from benu_core._arrays import Integers
from benu_core._store.manifest import CHANGED, DIRECTIONS, TABLES, Section
from benu_core._store.page_cache import PADDING

DEFAULT_CACHE_BYTES = 512 << 20
TABLE_ALLOWANCE = 16 << 20
"""What ids, rows and attributes may take even when the lists leave them nothing."""


@dataclass(frozen=True)
class Budget:
    pages: Mapping[str, int]
    """How many of each section's first pages are cached. Those hold the highest degrees."""
    run_bytes: int
    """For the pages of all runs together."""
    spare_bytes: int | None
    """What is left for a search's own cache of lists and rows, or None if all lists fit."""
    record_bytes: int | None
    """If they fit: what is left for the rows and attributes that a search holds, or None."""
    needed_bytes: int
    """The size that would hold all the lists."""
    disk_bytes: int
    """What the cache files of all this machine's stores may take."""


def divide(sections: Mapping[str, Section], cache_size: int | None) -> Budget:
    """Take all lists if they fit. If not, leave most of the budget to the search."""
    size = DEFAULT_CACHE_BYTES if cache_size is None else cache_size
    totals = {name: _totals(sections[name]) for name in DIRECTIONS}
    needed = sum(int(each[-1]) for each in totals.values())
    pages: dict[str, int] = {name: len(sections[name]) for name in DIRECTIONS}
    spare, left = None, size - needed
    if needed > size:
        spare, left = size * 7 // 8, size // 16
        for name, each in totals.items():
            share = (size - spare - left) * int(each[-1]) // needed
            pages[name] = int(each.searchsorted(share, "right")) - 1
    left = max(left, TABLE_ALLOWANCE)
    # The default only has to keep the disk from filling, so it sets no limit to rows in memory.
    tables, taken = admit(sections, TABLES, left if cache_size is None else left // 2)
    records = None if cache_size is None else left - left // 4 - taken
    disk = max(size, DEFAULT_CACHE_BYTES) + (left // 4 if cache_size is None else 0)
    return Budget(pages | tables, left // 4, spare, records, needed, disk)


def admit_run(sections: Mapping[str, Section], room: int) -> tuple[dict[str, int], int]:
    return admit(sections, (*CHANGED.values(), *TABLES), room)


def admit(
    sections: Mapping[str, Section], names: Sequence[str], room: int
) -> tuple[dict[str, int], int]:
    """How many of each section's first pages fit, when earlier ones go first, and their bytes."""
    pages, taken = {}, 0
    for name in names:
        totals = _totals(sections[name])
        pages[name] = int(totals.searchsorted(room - taken, "right")) - 1
        taken += int(totals[pages[name]])
    return pages, taken


def _totals(section: Section) -> Integers:
    """The room for none of the pages, for the first, for the first two, and so on."""
    return np.append(0, np.cumsum(section.sizes + len(PADDING)))
