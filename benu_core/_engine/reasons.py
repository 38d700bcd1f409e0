"""Why the matches that a step's plans find have come or gone."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from benu_core._arrays import Integers, from_values, take, to_numpy
from benu_core._engine.changed_rows import identities_of
from benu_core._engine.reading import Reader
from benu_core._graph.keys import make_keys
from benu_core._graph.snapshot import ATTRIBUTE, EXPIRY, REASONS, UPDATE
from benu_core._ordered import is_among

_WORDS = from_values(REASONS, "text")


def reasons_of(reader: Reader, lines: Integers, is_lost: bool) -> Integers:
    """`lines` are a kernel's output. The reason is an update if one changed any of the edges."""
    change, program, count = reader.change, reader.program, lines.shape[1]
    assert change is not None
    if program.is_anchored:
        return np.full(count, ATTRIBUTE)
    removed = [link for link in program.links if link[3] != is_lost]
    if not len(change.expired) or not removed:
        return np.full(count, UPDATE)
    is_update = np.zeros(count, np.bool_)
    for source, target, view, negated, row in program.links:
        is_removal = negated != is_lost
        if is_removal and not change.deletes:
            continue
        rows = reader.changed_rows(view).rows("removed" if is_removal else "added")
        updated = identities_of(rows, view)[~is_among(to_numpy(rows["_row"]), change.expired)]
        pairs = make_keys(lines[source], lines[target])
        own = pairs if row is None else lines[program.pattern.size + row]
        is_update |= is_among(own, np.sort(updated))
    return np.where(is_update, UPDATE, EXPIRY)


def in_words(reasons: Integers) -> pa.Array:
    return take(_WORDS, reasons)


def as_numbers(words: pa.ChunkedArray) -> Integers:
    import pyarrow.compute as pc

    return to_numpy(pc.index_in(words, value_set=_WORDS)).astype(np.int64)
