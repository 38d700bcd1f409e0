"""Rows that can be read a page at a time, or all in a stream, in bounded memory."""

from __future__ import annotations

import contextlib
import io
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benu_airflow._spelling import as_field
from benu_airflow._xcom import Json
from benu_core._spelling import respelt

Opener = Callable[[], Any]
Test = Callable[[pa.RecordBatch], Any]

_REJECT = pa.schema({"source": "string", "line": "int64", "reason": "string", "text": "string"})
_REJECTS_AT_ONCE = 1_000


@dataclass(frozen=True)
class Rows:
    schema: pa.Schema
    batches: Callable[[int], Iterator[pa.RecordBatch]]
    """From a row's number on."""
    total: int | None = None
    """None if only reading them all would tell."""

    def page(self, offset: int, size: int) -> pa.Table:
        taken, left = [], size
        for batch in self.batches(offset):
            taken.append(batch.slice(0, left))
            if (left := left - batch.num_rows) <= 0:
                break
        return pa.Table.from_batches(taken, self.schema)

    def page_from_end(self, offset: int, size: int) -> tuple[pa.Table, int]:
        """The last rows come first. It reads them all, and so gives their number too."""
        kept: list[pa.RecordBatch] = []
        total = held = 0
        for batch in self.batches(0):
            kept.append(batch)
            total, held = total + batch.num_rows, held + batch.num_rows
            while held - kept[0].num_rows >= offset + size:
                held -= kept.pop(0).num_rows
        end = max(held - offset, 0)
        wanted = np.arange(end - 1, max(end - size, 0) - 1, -1)
        return pa.Table.from_batches(kept, self.schema).take(wanted), total

    def where(self, test: Test) -> Rows:
        def batches(offset: int) -> Iterator[pa.RecordBatch]:
            return _after(offset, (batch.filter(test(batch)) for batch in self.batches(0)))

        return Rows(self.schema, batches)


def from_reader(reader: pa.RecordBatchReader) -> Rows:
    """These can be read only once."""
    return Rows(reader.schema, lambda offset: _after(offset, reader))


def from_parquet(files: Sequence[Opener]) -> Rows:
    """Files with one schema. Their footers say where a row is, so a late page is as quick."""
    sizes = []
    for opener in files:
        with opener() as stream:
            file = pq.ParquetFile(stream)
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            sizes.append([group.num_rows for group in groups])

    def batches(offset: int) -> Iterator[pa.RecordBatch]:
        for opener, groups in zip(files, sizes, strict=True):
            for group, size in enumerate(groups):
                if offset < size:
                    with opener() as stream:
                        table = pq.ParquetFile(stream).read_row_group(group, use_threads=False)
                    yield from table.slice(offset).to_batches()
                offset = max(offset - size, 0)

    return Rows(file.schema_arrow, batches, sum(map(sum, sizes)))


def from_rejects(rejects: Callable[[int], Iterator[Json]], total: int | None) -> Rows:
    def batches(offset: int) -> Iterator[pa.RecordBatch]:
        rest = rejects(offset)
        while some := list(islice(rest, _REJECTS_AT_ONCE)):
            yield pa.RecordBatch.from_pylist(list(map(_readable, some)), _REJECT)

    return Rows(_REJECT, batches, total)


def json_lines(opener: Opener, offset: int) -> Iterator[Json]:
    with opener() as stream:
        yield from map(json.loads, islice(io.BufferedReader(stream), offset, None))


def has_vertex(columns: Sequence[str], id: str) -> Test:
    def test(batch: pa.RecordBatch) -> Any:
        found = np.zeros(batch.num_rows, bool)
        for column in map(batch.column, columns):
            rows = np.arange(batch.num_rows)
            while pa.types.is_list(column.type):
                rows = rows[pc.list_parent_indices(column).to_numpy()]
                column = column.flatten()
            # Where ids are numbers, other text is no id.
            with contextlib.suppress(pa.ArrowInvalid):
                is_equal = pc.equal(column, pa.scalar(id).cast(column.type)).fill_null(False)
                found[rows[is_equal.to_numpy(zero_copy_only=False)]] = True
        return found

    return test


def has_value(column: str, value: object) -> Test:
    return lambda batch: pc.equal(batch[column], value)


def _after(offset: int, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        if offset < batch.num_rows:
            yield batch.slice(offset)
        offset = max(offset - batch.num_rows, 0)


def _readable(reject: Json) -> Json:
    """A reason is stored with flags, and a line or a file's name may hold bytes of no text."""
    reject = reject | {"reason": respelt(str(reject.get("reason", "")), as_field)}
    return {
        name: value.encode(errors="replace").decode() if isinstance(value, str) else value
        for name, value in reject.items()
    }
