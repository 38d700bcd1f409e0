"""One step of a stored graph, as its searches read it."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pyarrow as pa

from benu_core._arrays import NOTHING, take_rows, to_numpy
from benu_core._graph.keys import ends
from benu_core._graph.snapshot import Change, Direction, Horizon, Vertices
from benu_core._ordered import distinct, is_among
from benu_core._store.delta import Delta, xor_rows
from benu_core._store.record import State
from benu_core._store.snapshot import StoreSnapshot, recent

_HORIZON_SPANS = 4
"""A horizon stands still for about this many spans, so that steps can share what they read."""


def change_between(parent: State, after: StoreSnapshot) -> Change:
    """The step from `parent` to a snapshot that has one more entry in its log."""
    *earlier, delta = after.log
    # Both snapshots get the new vertices, so that they number all vertices alike.
    if delta.new_vertices:
        earlier.append(replace(Delta.empty(delta.first_vertex, delta.manifest), ids=delta.ids))
    rows = _TouchedRows(after, delta)
    before = _StepSnapshot(replace(parent, vertices=after.state.vertices), after, earlier, rows)
    updated = to_numpy(delta.updates.column(0)) if len(delta.updates) else NOTHING
    change = Change(
        before,
        _StepSnapshot(after.state, after, after.log, rows),
        rows.vertices,
        delta.gained_and_lost,
        updated=distinct(updated).astype(np.uint32),
        expired=delta.expired,
        horizon=cache(partial(_horizon, after, delta)),
    )
    if delta.first_serial is None:  # An earlier release has staged the step.
        return change
    serials = to_numpy(delta.rows.column(1)) >> 1 if len(delta.rows) else NOTHING
    is_gained = serials >= delta.first_serial
    lost_links = len(delta.lost_pairs) + len(delta.lost_arcs)
    return replace(
        change,
        rows=rows.gained_and_lost if after.facts.edge_columns else None,
        gains=len(delta.pairs) + len(delta.arcs) > lost_links or bool(is_gained.any()),
        losses=lost_links > 0 or not is_gained.all(),
        deletes=not is_among(serials[~is_gained], delta.expired).all(),
        lead=_lead(before, delta),
    )


class _TouchedRows:
    """The rows at a step's touched vertices. Most of its searches want them, so they are kept."""

    def __init__(self, after: StoreSnapshot, delta: Delta) -> None:
        self.vertices = delta.touched()
        self._after, self._delta = after, delta
        self._held: dict[tuple[bool, int | None], tuple[list[str], pa.Table]] = {}
        self._lock = threading.RLock()

    def read(self, step: int, columns: Sequence[str], since: int | None) -> pa.Table:
        """As `StoreSnapshot.rows_at`, on either side of the step."""
        is_after = step == self._after.state.step
        with self._lock:
            names, table = self._held.get((is_after, since), ([], None))
            if table is None or not set(columns) <= set(names):
                names = list(dict.fromkeys([*names, *columns, *self._fixed_width_columns()]))
                if is_after:
                    table = self._after.rows_at(self.vertices, names, since)
                else:
                    later = self.read(self._after.state.step, names, since)
                    table = xor_rows([later, self._changed(names, since)])
                self._held[is_after, since] = names, table
        places = [0, 1, *(2 + names.index(name) for name in columns)]
        return self._delta.layout.table(table.select(places).columns)

    def gained_and_lost(
        self, direction: Direction, columns: Sequence[str]
    ) -> tuple[pa.Table, pa.Table]:
        changed = self._changed(columns, None)
        rows = self._after.as_edge_rows(changed, direction, self.vertices, columns)
        is_gained = to_numpy(rows["_row"]) >= self._delta.first_serial
        gained, lost = (take_rows(rows, np.flatnonzero(each)) for each in (is_gained, ~is_gained))
        return gained, lost

    def _changed(self, columns: Sequence[str], since: int | None) -> pa.Table:
        layout, names = self._delta.layout, [*columns, *([] if since is None else ["time"])]
        rows = layout.table(self._delta.rows.select([0, 1, *map(layout.position, names)]).columns)
        return rows if since is None else recent(rows, since)

    def _fixed_width_columns(self) -> list[str]:
        """Another of them costs less than reading the rows again for the next pattern."""
        kinds = self._after.facts.edge_columns
        return [name for name, kind in kinds.items() if kind not in ("text", "wide")][:4]


class _StepSnapshot(StoreSnapshot):
    def __init__(
        self, state: State, like: StoreSnapshot, log: Sequence[Delta], touched: _TouchedRows
    ) -> None:
        runs = [(run.manifest, run.pages) for run in like.runs]
        super().__init__(state, like.base, runs, log, like.traffic)
        self._touched = touched

    def rows_at(self, vertices: Vertices, columns: Sequence[str], since: int | None) -> pa.Table:
        touched = self._touched.vertices
        if not len(vertices) or not is_among(vertices, touched).all():
            return super().rows_at(vertices, columns, since)
        rows = self._touched.read(self.state.step, columns, since)
        if len(vertices) == len(touched):
            return rows
        is_wanted = is_among(ends(to_numpy(rows.column(0)))[0], vertices)
        return take_rows(rows, np.flatnonzero(is_wanted))


def _lead(before: StoreSnapshot, delta: Delta) -> int | None:
    if (earliest := delta.earliest_new_time) is None or (latest := before.latest_time) is None:
        return None
    return earliest - latest


def _horizon(after: StoreSnapshot, delta: Delta, span: int) -> Horizon | None:
    """None if it would spare less than half of the rows."""
    if (times := delta.time_span) is None:
        return None
    earliest, latest = times
    stride = 1 << (_HORIZON_SPANS * max(span, latest - earliest)).bit_length()
    since = (earliest - span) // stride * stride
    if since < -(2**62):
        return None
    rows = after.count_since(since)
    return Horizon(since, rows) if 2 * rows < after.facts.edges + after.facts.repeated else None
