"""The net effect of vertex updates on a snapshot."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from benu_core._arrays import Integers, from_numpy, take, take_rows, to_numpy
from benu_core._formats.rows import given_column
from benu_core._hashing import hash_rows
from benu_core._ordered import distinct_with_places
from benu_core._store.delta import by_key
from benu_core._store.snapshot import StoreSnapshot


def updated_rows(
    snapshot: StoreSnapshot, vertices: Integers, updates: pa.Table, first_serial: int
) -> tuple[pa.Table, int]:
    """What the section `updates` gains and loses, and how many vertices that changes.

    `vertices` has each update's vertex. Each attribute takes the last value that is given for it.
    """
    layout = snapshot.manifest.layouts["updates"]
    names = list(layout.attributes)
    if not len(updates) or not names:
        return layout.empty(), 0
    numbers, places = distinct_with_places(vertices)
    old, columns = snapshot.vertex_attributes(numbers.astype(np.uint32), names), []
    for name in names:
        given = np.flatnonzero(to_numpy(updates[given_column(name)]))
        chosen = np.arange(len(old))
        np.maximum.at(chosen, places[given], len(old) + given)
        columns.append(take(pa.chunked_array([*old[name].chunks, *updates[name].chunks]), chosen))
    new = pa.Table.from_arrays(columns, names)
    changed = np.flatnonzero((hash_rows(old, names) != hash_rows(new, names)).any(axis=0))
    numbers, serials = numbers[changed], first_serial + np.arange(len(changed))
    rows = layout.table([*map(from_numpy, (numbers, serials)), *take_rows(new, changed).columns])
    replaced = snapshot.updates_of(numbers.astype(np.uint32), names)
    return by_key(pa.concat_tables([replaced, rows])), len(changed)
