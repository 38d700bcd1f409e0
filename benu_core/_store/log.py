"""Keeping the log short, at a cost per change that hardly grows with the graph.

The log has levels. The newest changes are entries, which each process holds in memory. Older ones
are runs in pages, and runs of like size are merged. The graph's own pages are rewritten only once
the changes amount to a fixed share of it.
"""

from __future__ import annotations

import dataclasses

from benu_core._store.blobs import Writer
from benu_core._store.compaction import compact
from benu_core._store.delta import combine
from benu_core._store.merging import write_run
from benu_core._store.record import State
from benu_core._store.store import GraphStore

MAX_ENTRIES = 6
"""Every read looks into each entry, so beyond this the small ones are combined."""
COMPACTION_SHARE = 8
"""Random changes touch most pages, so compaction waits for the graph's rows over this many."""
COMPACTION_BOUNDS = (1 << 14, 1 << 19)
"""The entries leave memory when they are due for compaction, but always within these sizes."""


def shorten_log(store: GraphStore, version: int, state: State) -> State:
    """The same graph, with its log compacted, moved to a run or combined if that is due.

    The last entry of `state` is the step that is about to replace the record of `version`.
    """
    snapshot, writer = store.snapshot(state), Writer(store.backend, version)
    sizes = [delta.size for delta in snapshot.log]
    paged = snapshot.manifest.facts
    least, most = COMPACTION_BOUNDS
    due = (paged.edges + paged.repeated) // COMPACTION_SHARE
    # A step that is large by itself leaves this work to the next one, unless it is huge.
    if sum(sizes[:-1]) >= min(max(due, least), most) or sum(sizes) >= 2 * most:
        if sum(layer.size for layer in snapshot.layers) >= due:
            return compact(snapshot, writer)
        first = _first_of_like_size([run.size for run in snapshot.runs], sum(sizes))
        retired = [*state.runs[first:], *state.log]
        retired += [blob for run in snapshot.runs[first:] for blob in run.manifest.blobs()]
        run = write_run(writer, snapshot.layers[first:], snapshot.manifest)
        (blob,) = writer.write([run.encode()], retired)
        return dataclasses.replace(state, runs=(*state.runs[:first], blob), log=())
    if not sizes[-1]:
        return dataclasses.replace(state, log=state.log[:-1])
    if len(sizes) <= MAX_ENTRIES:
        return state
    first = _first_of_like_size(sizes[:-2], sum(sizes[-2:]))
    delta = combine(snapshot.log[first:])
    (blob,) = writer.write([delta.encode()], retired=state.log[first:])
    store.remember(blob, delta)
    return dataclasses.replace(state, log=(*state.log[:first], blob))


def _first_of_like_size(sizes: list[int], newest: int) -> int:
    """Where to merge from: each earlier one joins unless it is larger than all that follow it.

    A change is then written again only into something at least twice as large.
    """
    first = len(sizes)
    while first and sizes[first - 1] <= sum(sizes[first:]) + newest:
        first -= 1
    return first
