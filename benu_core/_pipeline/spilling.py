"""Running one SELECT over a stream of rows in DuckDB, which spills what does not fit in memory.

No text of the user's reaches it. Columns are called c0, c1, ..., and values arrive as Arrow data.
"""

from __future__ import annotations

import contextlib
import functools
import os
import queue
import tempfile
import threading
import uuid
import weakref
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, wait
from itertools import chain
from typing import Any

import pyarrow as pa

from benu_core._engine.deadline import TICK, stop_if_due
from benu_core._engine.settings import Settings
from benu_core._errors import InputError, StoreError
from benu_core._pipeline.relation import Relation, Typing, arrow_type

MEMORY_BYTES = 1 << 30
"""What a process's groupings and sorts may hold before they spill to TMPDIR."""
_BATCH_ROWS = 65_536
_SMALL_BYTES = 1 << 20


class SpilledSelect:
    """A SELECT from `input`, kept as the table `result`. Reading that to its end frees it."""

    def __init__(
        self,
        select: str,
        relation: Relation,
        columns: Sequence[str],
        settings: Settings,
        *,
        may_repeat: bool = False,
    ) -> None:
        """With `may_repeat`, a small input is selected from at each read, which is then quicker."""
        import duckdb

        room = settings.thread_count, MEMORY_BYTES, tempfile.gettempdir()
        self._database: Any = _database(os.getpid(), *room).cursor()
        self._close = weakref.finalize(self, self._database.close)
        self._with = ""
        try:
            kinds = [relation.typing.kinds[name].replace("time", "int") for name in columns]
            schema = pa.schema([(f"c{n}", arrow_type(kind)) for n, kind in enumerate(kinds)])
            tables = (
                table.select(columns).rename_columns(schema.names).cast(schema)
                for table in relation.tables
            )
            head, is_all = _head(tables)
            if is_all and may_repeat:
                self._with = f"WITH result AS ({select}) "
                self._input = pa.concat_tables(head) if head else pa.Table.from_batches([], schema)
            else:
                sql = f"CREATE TEMPORARY TABLE result AS {select}"
                self._run(sql, schema, chain(head, tables), settings.started())
        except BaseException as error:
            self._close()
            if isinstance(error, duckdb.OutOfRangeException | duckdb.ConversionException):
                raise InputError(
                    "a sum has more than 38 digits. Multiply by 1.0 to add it up in floats"
                ) from None
            if isinstance(error, duckdb.OutOfMemoryException | duckdb.IOException):
                raise StoreError(
                    f"grouping or sorting ran out of room in {tempfile.gettempdir()} or in memory. "
                    f"Point TMPDIR at a larger disk, or collect less: {str(error).splitlines()[0]}"
                ) from None
            raise

    def row(self, select: str) -> tuple[Any, ...]:
        return tuple(self._execute(select).fetchall()[0])

    def tables(self, select: str, typing: Typing) -> Iterator[pa.Table]:
        schema = typing.schema
        try:
            for batch in self._execute(select).to_arrow_reader(_BATCH_ROWS):
                columns = zip(batch.columns, schema.types, strict=True)
                yield pa.Table.from_arrays(
                    [each.cast(kind) for each, kind in columns], schema=schema
                )
        finally:
            self._close()

    def _execute(self, select: str) -> Any:
        if self._with:
            self._database.register("input", _ArrowStream(self._input.to_reader()))
        return self._database.sql(self._with + select)

    def _run(
        self, sql: str, schema: pa.Schema, tables: Iterator[pa.Table], settings: Settings
    ) -> None:
        """The rows are made on this thread, which so keeps the search's signals and progress."""
        batches: queue.Queue[pa.RecordBatch | None] = queue.Queue(4)
        done: Future[None] = Future()

        def execute() -> None:
            try:
                reader = pa.RecordBatchReader.from_batches(schema, iter(batches.get, None))
                # As a bare stream, it is read without Arrow's datasets, which read far ahead.
                self._database.register("input", _ArrowStream(reader))
                self._database.execute(sql)
                done.set_result(None)
            except BaseException as error:
                done.set_exception(error)

        def put(batch: pa.RecordBatch | None) -> None:
            while not done.done():
                stop_if_due(settings)
                with contextlib.suppress(queue.Full):
                    return batches.put(batch, timeout=TICK)

        threading.Thread(target=execute, name="benu-duckdb", daemon=True).start()
        try:
            for table in tables:
                for batch in table.to_batches():
                    put(batch)
                if done.done():
                    break
            put(None)
            while not wait([done], TICK).done:
                stop_if_due(settings)
        except BaseException:
            while not done.done():
                self._database.interrupt()
                with contextlib.suppress(queue.Full):
                    batches.put_nowait(None)
                wait([done], TICK)
            raise
        done.result()


def _head(tables: Iterator[pa.Table]) -> tuple[list[pa.Table], bool]:
    """The first of the tables, up to a small size, and whether those are all."""
    head, size = [], 0
    for table in tables:
        head.append(table)
        if (size := size + table.nbytes) > _SMALL_BYTES:
            return head, False
    return head, True


class _ArrowStream:
    def __init__(self, reader: pa.RecordBatchReader) -> None:
        self._reader = reader

    def __arrow_c_schema__(self) -> object:
        return self._reader.schema.__arrow_c_schema__()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._reader.__arrow_c_stream__(requested_schema)


@functools.lru_cache(maxsize=1)
def _database(_process: int, threads: int, memory: int, parent: str) -> Any:
    """Starting one takes longer than a small query does, so a process's queries share it."""
    import duckdb

    # DuckDB makes this folder when it first spills, and removes it when it closes.
    folder = os.path.join(parent, f"benu-spill-{uuid.uuid4().hex}")
    return duckdb.connect(
        config={
            "memory_limit": f"{memory}B",
            "temp_directory": folder,
            "threads": threads,
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
        }
    )
