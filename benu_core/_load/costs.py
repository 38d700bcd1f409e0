"""The bytes that a task holds at its peak for each thing that it is given. They size the parts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from benu_core._arrays import Integers, is_text_type, text_lengths
from benu_core._load.parcels import Columns, InputBatch, size_of

COPIES = 3
"""A value is held as it came, as it is rearranged, and as it is sent on or written."""
LINK = 28
"""For a neighbour in a vertex's lists."""
ROW = 112
"""For a stored edge row under one of its ends, besides its attributes."""
VERTEX = 80
_CODING = {False: 16, True: 56}
"""For giving an id its code, by whether it is text."""
_COUNTING = 24


@dataclass(frozen=True)
class InputSize:
    ids: int = 0
    """How many ids the rows hold: two for an edge and one for a vertex."""
    bytes: int = 0

    def __add__(self, other: InputSize) -> InputSize:
        return InputSize(self.ids + other.ids, self.bytes + other.bytes)

    @classmethod
    def of(cls, batch: InputBatch) -> InputSize:
        return cls(len(batch.columns[0]) * (1 + batch.are_edges), size_of(batch.columns))

    def in_blocks(self, id_kind: str) -> int:
        return COPIES * self.bytes + _CODING[id_kind == "text"] * self.ids


def in_buckets(ids: pa.Array, attributes: Columns) -> int:
    """The most that these ids can cost, which they do if none of them repeats."""
    per_id = _CODING[is_text_type(ids.type)] + _COUNTING
    return COPIES * size_of([ids, *attributes]) + per_id * len(ids)


def of_values(columns: Columns, rows: int) -> Integers:
    """For each row of these columns, when it is written as 8-byte cells and their texts."""
    sizes = np.full(rows, 8 * len(columns))
    for column in columns:
        if is_text_type(column.type):
            sizes += text_lengths(column)
    sizes *= COPIES
    return sizes
