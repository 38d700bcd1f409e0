"""Parquet files, a batch at a time."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.parquet as pq

from benu_core._arrays import scalar
from benu_core._errors import InputError, StoreError
from benu_core._formats.arrays import empty
from benu_core._formats.bytes.location import File, is_url
from benu_core._formats.bytes.text import BLOCK_BYTES, check_document_size, chunks_of
from benu_core._formats.request import ReadRequest
from benu_core._formats.rows import RawRows, RowOrigin
from benu_core._formats.tables.records import (
    assembled,
    nesting_of_type,
    refuse_nested_ids,
    table_roles,
)
from benu_core._formats.tables.sample import SAMPLE_ROWS
from benu_core._formats.values.arrow_types import plain_column
from benu_core._formats.values.ids import narrowed

_BATCH_ROWS = 1 << 18
_PROBE_ROWS = 1 << 10
_BUFFER_BYTES = 1 << 18
"""Without a buffer, a column of a row group is fetched whole, however large the group is."""


@contextlib.contextmanager
def open_parquet(file: File) -> Iterator[pq.ParquetFile]:
    with file.open() as opened, contextlib.ExitStack() as stack:
        if opened.codec:
            content = bytearray()
            for data in chunks_of(opened.stream, BLOCK_BYTES):
                check_document_size(len(content) + len(data), file.name)
                content += data
            source = pa.BufferReader(content)
        else:
            source = (
                opened.stream if is_url(file.path) else stack.enter_context(pa.OSFile(file.path))
            )
        try:
            yield pq.ParquetFile(
                source,
                buffer_size=_BUFFER_BYTES * (32 if is_url(file.path) else 1),
                pre_buffer=False,
                page_checksum_verification=True,
            )
        except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
            if "AWS Error" in str(error):
                raise StoreError(f"cannot read {file.name}: {error}") from None
            raise InputError(f"{file.name} is no whole, sound Parquet file: {error}") from None


def parquet_rows(
    file: File, request: ReadRequest, *, after: int = 0, groups: Sequence[int] | None = None
) -> Iterator[RawRows]:
    """Yields at least one batch. `groups` are consecutive row groups."""
    with open_parquet(file) as parquet:
        schema, metadata = parquet.schema_arrow, parquet.metadata
        if len(set(schema.names)) < len(schema.names):
            raise InputError(f"{file.name} has two columns of the same name")
        constants = {key: value for key, value in file.partitions if key not in schema.names}
        stored = [name for name in schema.names if not name.startswith("__index_level_")]
        names = [*stored, *constants]

        def sample(index: int) -> list[object]:
            first = next(parquet.iter_batches(SAMPLE_ROWS, columns=[names[index]]), None)
            return plain_column(first[0]).cast(pa.string()).to_pylist() if first else []

        def nesting(index: int) -> str:
            return nesting_of_type(schema.field(names[index]).type) if index < len(stored) else ""

        roles = table_roles(names, request, file.name, sample)
        refuse_nested_ids(roles, nesting, file.name, request)
        roles = replace(
            roles, notes=("; ".join(("read as Parquet", *roles.notes)), *roles.warnings)
        )
        needed = [names[index] for index in roles.used if index < len(stored)] or stored[:1]

        def rows_of(batch: pa.RecordBatch, done: int) -> RawRows:
            def fetch(index: int) -> pa.Array:
                if index < len(stored):
                    batch[names[index]].validate(full=True)
                    return batch[names[index]]
                value = constants[names[index]]
                if value is None:
                    return pa.nulls(len(batch), pa.string())
                return narrowed(pa.repeat(scalar(value), len(batch)))

            end = done + len(batch)
            origin = RowOrigin(file.name, range(done + 1, end + 1), "row", end=max(end, after))
            return assembled(roles, fetch, origin, range(len(stored)))

        done, is_empty, batch_rows = 0, True, _batch_rows(parquet, needed, request.batch_bytes)
        for group in range(metadata.num_row_groups):
            size = metadata.row_group(group).num_rows
            if (groups is not None and group not in groups) or done + size <= after:
                done += size
                continue
            for batch in parquet.iter_batches(batch_rows, [group], needed):
                if (skipped := max(after - done, 0)) < len(batch):
                    is_empty = False
                    yield rows_of(batch.slice(skipped), done + skipped)
                done += len(batch)
        if is_empty:
            columns = [empty(schema.field(name).type) for name in needed]
            yield rows_of(pa.RecordBatch.from_arrays(columns, needed), 0)


def _batch_rows(parquet: pq.ParquetFile, columns: list[str], limit: int | None) -> int:
    """How many rows hold about `limit` bytes, to judge by the first ones."""
    if limit is None or parquet.metadata.num_rows <= _PROBE_ROWS:
        return _BATCH_ROWS
    first = next(parquet.iter_batches(_PROBE_ROWS, columns=columns))
    # A dictionary's texts are written out when the rows are read.
    size = sum(plain_column(column).nbytes for column in first.columns)
    return max(1, min(_BATCH_ROWS, limit * len(first) // max(size, 1)))
