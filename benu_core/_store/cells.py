"""Table rows as 8-byte cells, so that numpy can pick rows out of many pages in one pass.

A page holds its rows, then a heap of their texts. A row has a cell for each column, then a null
bit for each attribute. A text's cell is `byte offset from the row's start << 32 | length`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benu_core._arrays import (
    KIND_TYPES,
    Integers,
    from_numpy,
    is_valid,
    text_buffers,
    to_numpy,
)
from benu_core._errors import InputError
from benu_core._ordered import gather_bytes

Words = NDArray[np.int64]
"""The bytes of some pages, viewed as cells."""


class RowLayout:
    """Encodes and decodes the rows of one kind of page: key columns, then nullable attributes.

    Its tables name their columns by position, so that no attribute's name can clash with a key's.
    """

    def __init__(
        self,
        keys: Sequence[str],
        attributes: Mapping[str, str] | None = None,
        unrecorded: int | None = None,
    ) -> None:
        """`keys` are the kinds of the leading columns, which are never null."""
        self.attributes = dict(attributes or {})
        kinds = (*keys, *self.attributes.values())
        self.kinds = ["text" if kind == "wide" else kind for kind in kinds]
        """How each column is encoded. Wide numbers are stored as their digits."""
        self.unrecorded = len(kinds) if unrecorded is None else unrecorded
        """The columns of the pages and entries that do not record theirs, as format 1's do not."""
        self._keys = len(keys)
        self.width = len(self.kinds) + -(-len(self.attributes) // 64)
        self.text_positions = [at for at, kind in enumerate(self.kinds) if kind == "text"]

    def first_columns(self, count: int) -> RowLayout:
        """The layout as it was while the table had only this many columns."""
        if count == len(self.kinds):
            return self
        attributes = list(self.attributes.items())[: count - self._keys]
        return RowLayout(self.kinds[: self._keys], dict(attributes))

    def extend(self, cells: Words, earlier: RowLayout, out: Words) -> None:
        """Copy rows of an earlier layout to `out`, with nulls in the columns that came since."""
        count = len(earlier.kinds)
        out[:] = 0
        out[:, :count] = cells[:, :count]
        out[:, len(self.kinds) :][:, : earlier.width - count] = cells[:, count:]
        for word, bit in map(self._null_bit, range(count, len(self.kinds))):
            out[:, word] |= bit

    def position(self, attribute: str) -> int:
        return self._keys + list(self.attributes).index(attribute)

    def table(self, columns: Sequence[pa.Array | pa.ChunkedArray]) -> pa.Table:
        return pa.Table.from_arrays(list(columns), [str(i) for i in range(len(columns))])

    def empty(self) -> pa.Table:
        return self._empty

    @cached_property
    def _empty(self) -> pa.Table:
        return self.table([pa.nulls(0, KIND_TYPES[kind]) for kind in self.kinds])

    def row_sizes(self, table: pa.Table) -> Integers:
        sizes = np.full(len(table), 8 * self.width)
        for kind, column in zip(self.kinds, table.columns, strict=True):
            if kind == "text":
                sizes += np.diff(text_buffers(column)[0])
        return sizes

    def encode(self, table: pa.Table, cuts: Sequence[int] | None = None) -> list[bytes]:
        """Pages that split the table at the row numbers in `cuts`. By default, one page."""
        cells = np.zeros((len(table), self.width), np.int64)
        texts = {}
        for position, (kind, column) in enumerate(zip(self.kinds, table.columns, strict=True)):
            if kind == "text":
                texts[position] = text_buffers(column)
            else:
                values = to_numpy(column)
                cells[:, position] = values.view(np.int64) if kind == "float" else values
            if column.null_count:
                is_null = ~is_valid(column)
                word, bit = self._null_bit(position)
                cells[is_null, position] = 0
                cells[is_null, word] |= bit
        pages = []
        for start, stop in pairwise([0, len(table)] if cuts is None else cuts):
            rows, heap = cells[start:stop], []
            size = rows.nbytes
            for position, (offsets, data) in texts.items():
                own = offsets[start : stop + 1]
                distances = size + own[:-1] - own[0] - 8 * self.width * np.arange(len(rows))
                rows[:, position] = distances << 32 | np.diff(own)
                heap.append(data[own[0] : own[-1]].tobytes())
                size += len(heap[-1])
            if size >= 1 << 31:
                raise InputError("one step, or one pair's rows, must hold less than 2 GB")
            pages.append(b"".join([rows.tobytes(), *heap, bytes(-size % 8)]))
        return pages

    def decode(self, page: bytes | memoryview, rows: int, columns: int | None = None) -> pa.Table:
        """If the page has only the first `columns`, the others are null."""
        own = self if columns is None else self.first_columns(columns)
        table = own.read(np.frombuffer(page, np.int64), np.arange(rows) * own.width)
        later = [pa.nulls(rows, KIND_TYPES[kind]) for kind in self.kinds[len(own.kinds) :]]
        return self.table([*table.columns, *later]) if later else table

    def read(self, words: Words, at: Integers, positions: Sequence[int] | None = None) -> pa.Table:
        """The rows that start at the indexes `at` of `words`, with some or all columns."""
        chosen = range(len(self.kinds)) if positions is None else positions
        return self.table([self.column(words, at, position) for position in chosen])

    def column(self, words: Words, at: Integers, position: int) -> pa.Array:
        kind, cells, valid = self.kinds[position], words[position:][at], None
        if position >= self._keys:
            word, bit = self._null_bit(position)
            valid = words[word:][at] & bit == 0
        if valid is not None and valid.all():
            valid = None
        if kind == "bool":
            return from_numpy(cells != 0, valid)
        if kind != "text":
            return from_numpy(cells, valid).view(KIND_TYPES[kind])
        lengths = cells & 0xFFFFFFFF
        offsets = np.zeros(len(at) + 1, np.int64)
        np.cumsum(lengths, out=offsets[1:])
        if offsets[-1] >= 1 << 31:
            raise InputError("a column's texts exceed the 2 GB that can be read at once")
        data = gather_bytes(words.view(np.uint8), 8 * at + (cells >> 32), lengths)
        nulls = None if valid is None else from_numpy(valid).buffers()[1]
        buffers = [nulls, pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(data)]
        return pa.Array.from_buffers(pa.string(), len(at), buffers)

    def _null_bit(self, position: int) -> tuple[int, np.int64]:
        word, bit = divmod(position - self._keys, 64)
        return len(self.kinds) + word, np.int64(1) << np.int64(bit)
