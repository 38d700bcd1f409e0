"""Rows as a file that is sent while it is read."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from benu_airflow._page.rows import Rows
from benu_core._output.delimited import write_csv

_FORMULA = re.compile(r"^(?=[=+\-@\t\r])")
_LONGEST_PART = 60


def file_name(*parts: object) -> str:
    """Only what is safe in a header and on any disk."""
    words = (re.sub(r"[^A-Za-z0-9]+", "_", str(part)).strip("_") for part in parts if part)
    return "-".join(word[:_LONGEST_PART] for word in words if word)


def as_csv(rows: Rows) -> Iterator[bytes]:
    """It will be opened in a spreadsheet, so no text in it may start like a formula."""
    names = [_FORMULA.sub("'", name) for name in rows.schema.names]
    schema = rows.schema.empty_table().rename_columns(names).schema

    def written(*batches: pa.RecordBatch) -> bytes:
        sink = io.BytesIO()
        write_csv(batches, schema, sink, escape_formulas=True)
        return sink.getvalue()

    yield (header := written())
    for batch in rows.batches(0):
        yield written(batch)[len(header) :]


def as_parquet(rows: Rows) -> Iterator[bytes]:
    sink = io.BytesIO()

    def drained() -> bytes:
        content = sink.getvalue()
        sink.seek(0)
        sink.truncate()
        return content

    with pq.ParquetWriter(sink, rows.schema, use_dictionary=False) as writer:
        for batch in rows.batches(0):
            writer.write_batch(batch)
            yield drained()
    yield drained()


FORMATS = {
    "csv": (as_csv, "text/csv; charset=utf-8"),
    "parquet": (as_parquet, "application/vnd.apache.parquet"),
}
