"""Applying inserts and deletes, in order, to the rows that link pairs of vertices.

Both tables here have the columns of stored rows: a `pair_keys` key, a serial mark, and attributes.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from benu_core._arrays import Integers, Mask, is_valid, to_numpy
from benu_core._hashing import Hashes, classes_of, hash_rows
from benu_core._ordered import distinct, is_among, run_lengths


@dataclass(frozen=True)
class BagChanges:
    is_removed: Mask
    """For each old row."""
    is_added: Mask
    """For each operation: whether it made a row that lasts."""
    inserted: int
    deleted: int
    """How many operations did something."""


def apply_to_bags(old: pa.Table, operations: pa.Table, is_insert: Mask) -> BagChanges:
    """A delete removes the oldest equal row or, if it has no attributes, all rows of its pair.

    A row that goes and an equal one that comes are, in net, no change.
    """
    events = _Events(old, operations, is_insert)
    order, starts = classes_of(events.hashes(None))
    classes = np.empty(len(order), np.int64)
    classes[order] = np.repeat(np.arange(len(starts)), run_lengths(starts, len(order)))
    is_bare = ~np.logical_or.reduce([is_valid(c) for c in events.table.columns[2:]])
    acts = _acting(events, classes, is_bare[events.places], order, starts)

    # Each class keeps as many rows as are left: its newest old ones first, then its newest new.
    adds, pairs = events.adds & acts, events.pairs
    clears = acts & ~events.adds & is_bare[events.places]
    counted = acts & ~clears
    if clears.any():
        cleared, last = np.unique(pairs[clears][::-1], return_index=True)
        at = np.minimum(cleared.searchsorted(pairs), len(cleared) - 1)
        counted &= (cleared[at] != pairs) | (
            np.arange(len(pairs)) > np.flatnonzero(clears)[::-1][last][at]
        )
    left = np.bincount(classes[counted], np.where(adds, 1, -1)[counted], len(starts))
    lasts = np.zeros(len(order), np.bool_)
    for is_own in (events.is_old, adds & ~events.is_old):
        own = order[is_own[order]]
        sizes = np.bincount(classes[own], minlength=len(starts))
        later = np.cumsum(sizes)[classes[own]] - np.arange(len(own))
        lasts[own] = later <= left[classes[own]]
        left -= sizes
    return events.outcome(lasts, acts)


def apply_to_keys(old: pa.Table, operations: pa.Table, is_insert: Mask, key: int) -> BagChanges:
    """The last operation on each value of the column `key` decides which row has that value."""
    events = _Events(old, operations, is_insert)
    order, starts = classes_of(events.hashes(key))
    adds, contents = events.adds[order], events.hashes(None)[:, order]
    finds_row = np.roll(adds, 1)
    finds_row[starts] = False
    repeats = adds & finds_row & (contents == np.roll(contents, 1, axis=1)).all(axis=0)
    acts, lasts = np.zeros((2, len(order)), np.bool_)
    acts[order] = np.where(adds, ~repeats, finds_row)
    # A row that ends as it was stays the old one, so that its matches keep their ids.
    last = np.append(starts[1:], len(order))[: len(starts)] - 1
    is_same = events.is_old[order[starts]] & (contents[:, starts] == contents[:, last]).all(axis=0)
    lasts[order[np.where(is_same, starts, last)]] = adds[last]
    return events.outcome(lasts, acts)


class _Events:
    """The old rows from the oldest on, as if they were inserted, and then the operations."""

    def __init__(self, old: pa.Table, operations: pa.Table, is_insert: Mask) -> None:
        self.table, self._old = pa.concat_tables([old, operations]), len(old)
        self.places = np.arange(len(self.table))
        """Each event's row in the table."""
        self.places[: len(old)] = np.argsort(to_numpy(old.column(1)))
        self.is_old = self.places < len(old)
        self.adds = np.append(np.ones(len(old), np.bool_), is_insert)
        self.pairs = to_numpy(self.table.column(0))[self.places]

    def hashes(self, position: int | None) -> Hashes:
        """Of one column, or of the pair and all attributes."""
        names = self.table.schema.names
        chosen = [names[0], *names[2:]] if position is None else [names[position]]
        return hash_rows(self.table, chosen)[:, self.places]

    def outcome(self, lasts: Mask, acts: Mask) -> BagChanges:
        is_removed = np.empty(self._old, np.bool_)
        is_removed[self.places[: self._old]] = ~lasts[: self._old]
        acts = acts & ~self.is_old
        inserted = int((acts & self.adds).sum())
        return BagChanges(is_removed, lasts[self._old :], inserted, int(acts.sum()) - inserted)


def _acting(
    events: _Events, classes: Integers, is_bare: Mask, order: Integers, starts: Integers
) -> Mask:
    """Which events do something. A delete does nothing where there is no row for it."""
    # A class's count of rows falls below zero just at the deletes that find none.
    sizes = run_lengths(starts, len(order))
    steps = np.where(events.adds[order], 1, -1)
    counts = np.cumsum(steps)
    counts -= np.repeat((counts - steps)[starts], sizes)
    drops = np.repeat(np.arange(len(starts)) * len(order), sizes)
    lowest = np.minimum.accumulate(np.minimum(counts, 0) - drops) + drops
    before = np.roll(lowest, 1)
    before[starts] = 0
    acts = np.empty(len(order), np.bool_)
    acts[order] = lowest == before

    pairs, is_bare = events.pairs, is_bare & ~events.is_old
    if is_bare.any():
        # Where a pair has only deletes without attributes, the first finds all that it had.
        mixed = distinct(pairs[~events.is_old & (events.adds | ~is_bare)])
        is_mixed = is_among(pairs, mixed[is_among(mixed, distinct(pairs[is_bare]))])
        plain = np.flatnonzero(is_bare & ~is_mixed)
        cleared, first = np.unique(pairs[plain], return_index=True)
        acts[plain] = False
        acts[plain[first]] = is_among(cleared, distinct(pairs[events.is_old]))
        played = np.flatnonzero(is_mixed)
        columns = (each[played].tolist() for each in (pairs, classes, events.adds, is_bare))
        acts[played] = _played(list(zip(*columns, strict=True)))
    return acts


def _played(events: list[tuple[int, int, bool, bool]]) -> list[bool]:
    """The same, one event at a time, since one without attributes depends on its whole pair."""
    bags: dict[int, Counter[int]] = defaultdict(Counter)
    acts = []
    for pair, kind, adds, is_bare in events:
        bag = bags[pair]
        acts.append(adds != bool(bag) if is_bare else adds or kind in bag)
        if acts[-1] and is_bare and not adds:
            bag.clear()
        elif acts[-1]:
            bag[kind] += 1 if adds else -1
            if not bag[kind]:
                del bag[kind]
    return acts
