"""The matches, as Parquet files that each share writes where it runs."""

from __future__ import annotations

import secrets
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from benu_core._arrays import to_numpy
from benu_core._collect.collector import Collector
from benu_core._engine.search import Counts, Search
from benu_core._formats.bytes.location import open_location
from benu_core._graph.snapshot import CHANGE, TITLE_KEY
from benu_core._output.staging import output_errors
from benu_core._plan.program import Goal, Program

MAX_WRITERS = 8


@dataclass(frozen=True)
class WrittenFiles:
    names: list[str]
    rows: Counts


class MatchFiles(Collector[WrittenFiles, WrittenFiles]):
    """Writes `part-N.parquet` files into a folder that exists: at least one, for its schema."""

    may_start_general = True

    def __init__(self, folder: str, goal: Goal, *, may_retry: bool) -> None:
        """With `may_retry`, files have hidden names until `merge` knows which attempt counts."""
        self.goal, self.folders = goal, (folder,)
        self._folder, self._may_retry = folder, may_retry

    def collect(self, search: Search) -> WrittenFiles:
        reader = search.batches()
        prefix = f"_attempt-{secrets.token_hex(8)}" if self._may_retry else "part"
        threads = min(search.settings.thread_count, MAX_WRITERS)
        return write_files(reader, reader.schema, self._folder, prefix, threads)

    def merge(self, program: Program, parts: Iterator[WrittenFiles]) -> WrittenFiles:
        shares = list(parts)
        kept = [share for share in shares if share.rows != Counts()] or shares[:1]
        written = [name for share in kept for name in share.names]
        names = [f"part-{number:05}.parquet" for number in range(len(written))]
        if names != written:
            with output_errors(self._folder):
                system, path = open_location(self._folder)
                for attempt, name in zip(written, names, strict=True):
                    system.move(f"{path}/{attempt}", f"{path}/{name}")
        return WrittenFiles(names, sum((share.rows for share in shares), Counts()))


def write_files(
    batches: Iterable[pa.RecordBatch], schema: pa.Schema, folder: str, prefix: str, threads: int = 1
) -> WrittenFiles:
    """Write `PREFIX-N.parquet` files. Among a step's rows, it counts the lost ones apart."""
    from pyarrow.fs import FileSelector

    from benu_core._output.parquet import write_parts

    lost, is_step = 0, TITLE_KEY in (schema.metadata or {})

    def counted() -> Iterator[pa.RecordBatch]:
        nonlocal lost
        for batch in batches:
            lost += int(np.count_nonzero(to_numpy(batch[CHANGE]) < 0)) if is_step else 0
            yield batch

    with output_errors(folder):
        system, path = open_location(folder)
        rows = write_parts(counted(), schema, system, path, prefix=prefix, threads=threads)
        names = [entry.base_name for entry in system.get_file_info(FileSelector(path))]
    return WrittenFiles(sorted(n for n in names if n.startswith(prefix)), Counts(rows - lost, lost))
