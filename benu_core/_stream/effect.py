"""The net effect of a batch of updates on a snapshot."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from benu_core._arrays import (
    KIND_TYPES,
    NOTHING,
    Integers,
    Mask,
    from_numpy,
    is_valid,
    take,
    take_rows,
    to_numpy,
    whole,
)
from benu_core._errors import InputError
from benu_core._graph.facts import Facts
from benu_core._graph.keys import ends, flipped, make_keys, pair_keys
from benu_core._graph.numbering import MAX_GRAPH_VERTICES
from benu_core._ordered import distinct, distinct_with_places, is_among, is_first, sort_order
from benu_core._store.blobs import Writer
from benu_core._store.delta import Delta, from_both_ends
from benu_core._store.history import UPDATE_COUNTS
from benu_core._store.record import Record, State
from benu_core._store.snapshot import StoreSnapshot
from benu_core._store.store import GraphStore
from benu_core._stream.bags import apply_to_bags, apply_to_keys
from benu_core._stream.vertex_effect import updated_rows


@dataclass(frozen=True)
class Effect:
    delta: Delta
    counts: dict[str, int]
    """What the updates did, by the names in UPDATE_COUNTS."""
    self_loops: int
    repeated: int
    """By how much the graph's counts of loops and of repeated rows grow."""

    def applied(self, store: GraphStore, writer: Writer, state: State) -> State:
        """Write the entry, and give the state whose log ends with it."""
        (blob,) = writer.write([self.delta.encode()])
        store.remember(blob, self.delta)
        return replace(
            state,
            log=(*state.log, blob),
            vertices=state.vertices + self.counts["new_vertices"],
            edges=state.edges + self.counts["links_added"] - self.counts["links_removed"],
            self_loops=state.self_loops + self.self_loops,
            repeated=state.repeated + self.repeated,
        )


def net_effect(
    snapshot: StoreSnapshot,
    record: Record,
    updates: pa.Table,
    expire: int | None,
    vertex_updates: pa.Table | None = None,
) -> Effect:
    """Apply `_op`, `src`, `dst` and attributes in order, then drop rows timed up to `expire`.

    It takes a serial for each update of either kind.
    """
    due = NOTHING if expire is None else snapshot.pairs_due(expire, record.expiry)
    numbered = _NumberedUpdates(snapshot, record.next_serial, updates, vertex_updates)
    return numbered.effect(due, expire)


def superseded(snapshot: StoreSnapshot, pairs: Integers) -> Effect:
    """Remove those rows of these pairs that have the `--key` of a later one of them."""
    none = no_updates(snapshot.facts)
    return _NumberedUpdates(snapshot, 0, none, None).effect(pairs, None, dedupes=True)


def no_updates(facts: Facts) -> pa.Table:
    kinds = {"src": facts.id_kind, "dst": facts.id_kind, **facts.edge_columns}
    types = [pa.int8(), *(KIND_TYPES[kind] for kind in kinds.values())]
    return pa.Table.from_arrays([pa.nulls(0, each) for each in types], ["_op", *kinds])


class _NumberedUpdates:
    """A batch's rows with their ends as vertex numbers, less those that can have no effect."""

    def __init__(
        self,
        snapshot: StoreSnapshot,
        first_serial: int,
        updates: pa.Table,
        vertex_updates: pa.Table | None,
    ) -> None:
        self._snapshot, self._first_serial = snapshot, first_serial
        self._directed, self._key = snapshot.facts.directed, snapshot.facts.key
        self._layout = snapshot.manifest.layouts["rows"]
        self._counts = dict.fromkeys(UPDATE_COUNTS, 0) | {"rows": len(updates)}
        self._expired = NOTHING
        is_insert = to_numpy(updates.column(0)) > 0
        self._ids, sources, targets, updated = _number(snapshot, updates, is_insert, vertex_updates)
        self._counts["new_vertices"] = len(self._ids)
        self._updates = snapshot.manifest.layouts["updates"].empty()
        if vertex_updates is not None:
            serial = first_serial + len(updates)
            self._updates, changed = updated_rows(snapshot, updated, vertex_updates, serial)
            self._counts |= {"vertex_rows": len(updated), "vertices_updated": changed}
        # Deletes at unknown vertices do nothing, and a graph without attributes keeps no loops.
        is_kept = ((sources >= 0) & (targets >= 0)) | (self._key is not None)
        is_loop = sources == targets
        if not self._layout.attributes:
            self._counts["self_loops"] = int((is_loop & is_insert).sum())
            is_kept &= ~is_loop
        self._attributes = updates.columns[3:]
        if not is_kept.all():
            kept = np.flatnonzero(is_kept)
            sources, targets, is_insert = sources[kept], targets[kept], is_insert[kept]
            self._attributes = [take(column, kept) for column in self._attributes]
        self._sources, self._targets, self._is_insert = sources, targets, is_insert
        self._pairs = pair_keys(sources, targets, self._directed)

    def effect(self, due: Integers, expire: int | None, *, dedupes: bool = False) -> Effect:
        """`due` are the pairs that may lose a row although no update names them."""
        counts = self._counts
        if self._layout.attributes:
            links, was_linked, rows, loops, others = self._change_rows(due, expire, dedupes)
        else:
            links, was_linked, rows = self._change_links()
            loops, others = (
                counts["self_loops"],
                len(links) - 2 * int(was_linked.sum()) - len(rows) // 2,
            )
        counts["links_removed"] = int(was_linked.sum())
        counts["links_added"] = len(links) - counts["links_removed"]
        unstored = 0 if self._layout.attributes else counts["self_loops"]
        counts["ignored"] = counts["rows"] - counts["inserted"] - counts["deleted"] - unstored
        arcs = lost_arcs = NOTHING
        if self._directed:
            arcs, lost_arcs = links, links[was_linked]
            pairs, lost_pairs = self._pairs_of(arcs, was_linked)
        else:
            pairs, lost_pairs = links, links[was_linked]
        delta = Delta(
            self._snapshot.manifest,
            self._snapshot.facts.vertices,
            *(self._ids, rows, self._updates, pairs, arcs, lost_pairs, lost_arcs),
            self._expired,
            self._first_serial,
        )
        return Effect(
            delta, counts, loops, others - counts["links_added"] + counts["links_removed"]
        )

    def _change_links(self) -> tuple[Integers, Mask, pa.Table]:
        """Without attributes, a pair's last operation decides whether it is linked."""
        if self._is_insert.all():
            keys, is_insert = np.sort(self._pairs), self._is_insert
        else:
            order = np.argsort(self._pairs, kind="stable")
            keys, is_insert = self._pairs[order], self._is_insert[order]
        starts = is_first(keys)
        pairs = keys[starts]
        was_linked = self._snapshot.has_links(pairs)
        found_linked = np.roll(is_insert, 1)
        found_linked[starts] = was_linked
        self._counts["inserted"] = int((is_insert & ~found_linked).sum())
        self._counts["deleted"] = int((found_linked & ~is_insert).sum())
        rows = self._layout.empty()
        if self._snapshot.facts.repeated and self._counts["deleted"]:
            rows = self._half_rows(self._rows_of(distinct(keys[~is_insert])))
        is_toggled = is_insert[np.roll(starts, -1)] != was_linked
        return pairs[is_toggled], was_linked[is_toggled], rows

    def _change_rows(
        self, due: Integers, expire: int | None, dedupes: bool
    ) -> tuple[Integers, Mask, pa.Table, int, int]:
        """With attributes, each pair holds a bag of rows, and is linked while that is not empty.

        It gives the pairs whose link changes, whether each was linked, the rows that come or go,
        and the growth in loops and in other rows.
        """
        marks = from_numpy((self._first_serial + np.arange(len(self._pairs))) << 1 | 1)
        keys = from_numpy(make_keys(self._sources, self._targets))
        new = self._layout.table([keys, marks, *self._attributes])
        if self._key is not None:
            key = self._layout.position(self._key)
            looked_at = due if dedupes else self._snapshot.pairs_with_keys(new.column(key))
            played, apply = np.arange(len(new)), partial(apply_to_keys, key=key)
        else:
            is_bare = ~np.logical_or.reduce([is_valid(column) for column in self._attributes])
            # An insert with attributes adds a row whatever is there. Others must read the bag.
            looked_at = distinct(self._pairs[is_bare | ~self._is_insert])
            played, apply = np.flatnonzero(is_among(self._pairs, looked_at)), partial(apply_to_bags)
        old = self._rows_of(distinct(np.concatenate([looked_at, due])))
        old_pairs = to_numpy(old.column(0))

        is_added, is_removed = self._is_insert.copy(), np.zeros(len(old), np.bool_)
        self._counts["inserted"] = len(new) - len(played)
        if len(played) or dedupes:
            held = np.flatnonzero(is_among(old_pairs, looked_at))
            operations = take_rows(new.set_column(0, "0", from_numpy(self._pairs)), played)
            outcome = apply(take_rows(old, held), operations, is_added[played])
            is_removed[held], is_added[played] = outcome.is_removed, outcome.is_added
            self._counts["inserted"] += outcome.inserted
            self._counts["deleted"] = outcome.deleted
        if expire is not None:
            is_old_due, is_new_due = self._is_due(old, expire), self._is_due(new, expire)
            self._expired = np.sort(to_numpy(old.column(1))[is_old_due & ~is_removed] >> 1)
            self._counts["expired"] = len(self._expired) + int((is_new_due & is_added).sum())
            is_removed |= is_old_due
            is_added &= ~is_new_due

        added, removed = self._pairs[is_added], old_pairs[is_removed]
        pairs = distinct(np.concatenate([added, removed]))
        pairs = pairs[np.not_equal(*ends(pairs))]
        was_linked = self._snapshot.has_links(pairs)
        is_linked = is_among(pairs, np.sort(np.concatenate([added, old_pairs[~is_removed]])))
        changed = [
            take_rows(old, np.flatnonzero(is_removed)),
            take_rows(new, np.flatnonzero(is_added)),
        ]
        rows = self._half_rows(pa.concat_tables(changed))
        self._counts["self_loops"] = _count_loops(added)
        loops = _count_loops(added) - _count_loops(removed)
        is_toggled = is_linked != was_linked
        others = len(added) - len(removed) - loops
        return pairs[is_toggled], was_linked[is_toggled], rows, loops, others

    def _is_due(self, rows: pa.Table, expire: int) -> Mask:
        times = rows.column(self._layout.position("time"))
        is_due: Mask = is_valid(times) & (to_numpy(times) <= expire)
        return is_due

    def _rows_of(self, pairs: Integers) -> pa.Table:
        """Each row of these pairs once, under the pair's key."""
        if not len(pairs):
            return self._layout.empty()
        rows = self._snapshot.stored_rows(pairs, pairs + 1, list(self._layout.attributes))
        if self._directed:
            return take_rows(rows, np.flatnonzero(to_numpy(rows.column(1)) & 1))
        return rows

    def _half_rows(self, rows: pa.Table) -> pa.Table:
        keys, marks = to_numpy(rows.column(0)), to_numpy(rows.column(1))
        from_source = np.where(marks & 1, keys, flipped(keys))
        return from_both_ends(self._layout, from_source, marks >> 1, rows.columns[2:])

    def _pairs_of(self, arcs: Integers, was_linked: Mask) -> tuple[Integers, Integers]:
        """The pairs that these arcs toggle, ignoring direction, and those that they unlink."""
        reverse = flipped(arcs)
        order = np.argsort(reverse)
        reverse, was_linked = reverse[order], was_linked[order]
        had_reverse = self._snapshot.has_links(reverse)
        has_reverse = had_reverse ^ is_among(reverse, arcs)
        is_toggled = (was_linked | had_reverse) != (~was_linked | has_reverse)
        pairs = pair_keys(*ends(reverse), directed=False)
        return distinct(pairs[is_toggled]), distinct(pairs[is_toggled & was_linked])


def _count_loops(keys: Integers) -> int:
    return int(np.equal(*ends(keys)).sum())


def _number(
    snapshot: StoreSnapshot, updates: pa.Table, is_insert: Mask, vertex_updates: pa.Table | None
) -> tuple[pa.Array, Integers, Integers, Integers]:
    """The new ids, busiest first, and then each source, target and updated vertex, or -1."""
    named, brings = [whole(updates.column(1)), whole(updates.column(2))], [is_insert, is_insert]
    if vertex_updates is not None:
        named.append(whole(vertex_updates["id"]))
        brings.append(np.ones(len(vertex_updates), np.bool_))
    if named[0].type == pa.int64():
        values, places = distinct_with_places(np.concatenate([to_numpy(ids) for ids in named]))
        ids = from_numpy(values)
    else:
        encoded = pa.concat_arrays(named).dictionary_encode()
        order = sort_order(encoded.dictionary)
        ids, places = take(encoded.dictionary, order), np.argsort(order)[to_numpy(encoded.indices)]
    numbers = snapshot.numbers(ids)
    newcomers = np.flatnonzero(numbers < 0)
    if len(newcomers):
        inserts = np.bincount(places[np.concatenate(brings)], minlength=len(ids))
        newcomers = newcomers[inserts[newcomers] > 0]
        newcomers = newcomers[np.argsort(-inserts[newcomers], kind="stable")]
        if snapshot.facts.vertices + len(newcomers) > MAX_GRAPH_VERTICES:
            raise InputError(f"the graph would have more than {MAX_GRAPH_VERTICES:,} vertices")
        numbers[newcomers] = snapshot.facts.vertices + np.arange(len(newcomers))
    numbers, rows = numbers[places], len(updates)
    return take(ids, newcomers), numbers[:rows], numbers[rows : 2 * rows], numbers[2 * rows :]
