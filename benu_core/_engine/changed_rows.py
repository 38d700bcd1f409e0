"""The edge rows at a step's touched vertices, which are the only ones that differ."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa

from benu_core._arrays import Integers, take_rows, to_numpy
from benu_core._engine.records import kept_by, row_columns
from benu_core._graph.keys import make_keys
from benu_core._graph.snapshot import Change, Snapshot
from benu_core._ordered import is_among
from benu_core._plan.logical.views import Value, View

_lock = threading.Lock()


def changed_rows(
    change: Change, view: View, values: Sequence[Value], since: int | None
) -> ChangedRows:
    """All of a step's searches share them, in whichever order they want the view."""
    columns = tuple(row_columns(change.after, view, values))
    key = view.direction, view.type, view.condition, view.named, columns, since
    with _lock:
        if key not in change.shared:
            change.shared[key] = ChangedRows(change, view, columns, since)
        found: ChangedRows = change.shared[key]
    return found


def identities_of(rows: pa.Table, view: View) -> Integers:
    """An unnamed edge changes only when its pair gains a first row or loses its last."""
    return to_numpy(rows["_row"]) if view.named else pairs_of(rows)


def pairs_of(rows: pa.Table) -> Integers:
    return make_keys(to_numpy(rows["_vertex"]), to_numpy(rows["_neighbour"]))


class ChangedRows:
    """Those of one view. Each kind is read when it is first asked for."""

    def __init__(
        self, change: Change, view: View, columns: Sequence[str], since: int | None
    ) -> None:
        # The change holds this object, so holding the change would delay freeing both.
        self._snapshots, self._touched = (change.before, change.after), change.touched
        self._gained_and_lost = change.rows if view.named else None
        self._view, self._columns, self._since = view, columns, since

    def rows(self, edges: str) -> pa.Table:
        if edges in ("added", "removed"):
            return self._difference[edges == "removed"]
        if edges == "union":
            return pa.concat_tables([self._after, self._difference[1]])
        return self._after if edges == "after" else self._both

    @cached_property
    def _after(self) -> pa.Table:
        return self._read(self._snapshots[1])

    @cached_property
    def _both(self) -> pa.Table:
        return self._without(self._after, self._difference[0])

    @cached_property
    def _difference(self) -> tuple[pa.Table, pa.Table]:
        if self._gained_and_lost is not None:
            gained, lost = self._gained_and_lost(self._view.direction, self._columns)
            return kept_by(self._view, gained), kept_by(self._view, lost)
        before = self._read(self._snapshots[0])
        return self._without(self._after, before), self._without(before, self._after)

    def _read(self, snapshot: Snapshot) -> pa.Table:
        rows = snapshot.rows(self._view.direction, self._touched, self._columns, self._since)
        return kept_by(self._view, rows)

    def _without(self, rows: pa.Table, others: pa.Table) -> pa.Table:
        own, theirs = (identities_of(each, self._view) for each in (rows, others))
        return take_rows(rows, np.flatnonzero(~is_among(own, np.sort(theirs))))
