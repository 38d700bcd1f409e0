"""Reading a folder of steps."""

from __future__ import annotations

import contextlib
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow.fs import FileSelector

from benu_core._arrays import from_numpy
from benu_core._errors import InputError, StoreError
from benu_core._formats.bytes.location import open_location
from benu_core._graph.snapshot import TITLE_KEY
from benu_core._output.names import pattern_folder
from benu_core._output.signed_rows import (
    conformed,
    identities,
    signs_of,
    still_open,
    united,
)
from benu_core._output.staging import FORMAT_VERSION, MANIFEST, SUCCESS

Parts = Mapping[str, Sequence[str]]
"""One step's Parquet files, by the name of their pattern's folder."""

_STEP_FILE = re.compile(rf"step=([0-9]+)/(?:{SUCCESS}|(pattern=[^/]*)/[^/._][^/]*\.parquet)")
_ROWS_HASHED_AT_ONCE = 1 << 16


class StepFolder:
    """The `--out` of some steps. It shows only whole steps, so a writer may be at work."""

    def __init__(self, out: str | os.PathLike[str]) -> None:
        self.location = os.fspath(out)
        self.system, root = open_location(self.location)
        self.root = root.rstrip("/")

    def check(self) -> None:
        """Refuse what is no folder of steps, or is one of a later release."""
        try:
            with self.system.open_input_stream(f"{self.root}/{MANIFEST}") as stream:
                marker = json.loads(stream.read())
        except PermissionError as error:
            raise InputError(f"cannot read {self.location}: {error}") from None
        except (OSError, ValueError):
            marker = None
        match marker:
            case {"format": int(version)} if version > FORMAT_VERSION:
                raise InputError(
                    f"{self.location} has format version {version}, and this BENU reads "
                    f"{FORMAT_VERSION}: upgrade benu-graph"
                )
            case {"steps": True}:
                return
        raise InputError(f"{self.location} is not a folder that `step` or `watch` has written")

    def steps(self, only: int | None = None) -> dict[int, Parts]:
        """The whole steps in order, or with `only` at most that one."""
        folder = self.root if only is None else f"{self.root}/step={only}"
        with self._reading(folder):
            selector = FileSelector(folder, recursive=True, allow_not_found=True)
            paths = sorted(entry.path for entry in self.system.get_file_info(selector))
        parts: dict[int, dict[str, list[str]]] = {}
        whole = []
        for path in paths:
            if found := _STEP_FILE.fullmatch(path[len(self.root) + 1 :]):
                own = parts.setdefault(int(found[1]), {})
                if found[2]:
                    own.setdefault(found[2], []).append(path)
                else:
                    whole.append(int(found[1]))
        return {step: parts[step] for step in sorted(whole)}

    def title(self, folder: str, paths: Sequence[str]) -> str:
        with self._opened(paths[0]) as file:
            title = (file.schema_arrow.metadata or {}).get(TITLE_KEY)
        return title.decode() if title else unquote(folder.partition("=")[2])

    def tables(self, paths: Iterable[str]) -> Iterator[pa.Table]:
        """The rows of these files, in parts of bounded size."""
        for path in paths:
            with self._opened(path) as file:
                for group in range(file.num_row_groups):
                    yield file.read_row_group(group, use_threads=False)

    def rows(
        self, steps: Mapping[int, Sequence[str]], *, only_open: bool = False
    ) -> pa.RecordBatchReader:
        """One pattern's rows in these steps' files, with their `step` and all their columns."""
        schemas, filled = [], []
        for step, path in ((step, path) for step, paths in steps.items() for path in paths):
            with self._opened(path) as file:
                if (own := file.schema_arrow) not in schemas:
                    schemas.append(own)
                if file.metadata.num_rows:
                    filled.append((step, path))
        schema = united(schemas)
        column = pa.field(free_name("step", schema), pa.int64())

        def tables() -> Iterator[tuple[int, pa.Table]]:
            for step, path in filled:
                yield from ((step, conformed(table, schema)) for table in self.tables([path]))

        def batches() -> Iterator[pa.RecordBatch]:
            is_open, done = _open_rows(table for _, table in tables()) if only_open else None, 0
            for step, table in tables():
                if is_open is not None:
                    own, done = is_open[done : done + len(table)], done + len(table)
                    table = table.filter(own)
                numbers = from_numpy(np.full(len(table), step))
                yield from filter(len, table.add_column(0, column, numbers).to_batches())

        return pa.RecordBatchReader.from_batches(schema.insert(0, column), batches())

    @contextlib.contextmanager
    def _opened(self, path: str) -> Iterator[pq.ParquetFile]:
        with self._reading(path), self.system.open_input_file(path) as stream:
            yield pq.ParquetFile(stream)

    @contextlib.contextmanager
    def _reading(self, path: str) -> Iterator[None]:
        try:
            yield
        except (OSError, pa.ArrowInvalid) as error:
            name = self.location + path[len(self.root) :]
            raise StoreError(f"cannot read {name}: {error}") from None


def read_changes(
    out: str | os.PathLike[str], title: str | None = None, *, only_open: bool = False
) -> pa.RecordBatchReader:
    """A pattern's rows in all whole steps, or those that have appeared and not disappeared."""
    folder = StepFolder(out)
    folder.check()
    steps = folder.steps()
    known = {name: paths for parts in steps.values() for name, paths in parts.items()}
    wanted = next(iter(known), None) if title is None else pattern_folder(title)
    if wanted not in known or (title is None and len(known) > 1):
        titles = ", ".join(repr(folder.title(*each)) for each in known.items())
        if not known:
            raise InputError(f"{folder.location} has no whole step with a pattern yet")
        problem = "several patterns" if title is None else f"no pattern {title!r}"
        raise InputError(f"{folder.location} has {problem}. Choose with --pattern: {titles}")
    return folder.rows(files_of(steps, str(wanted)), only_open=only_open)


def read_step(out: str, step: int, title: str) -> pa.RecordBatchReader:
    """One step's rows of one pattern, with the columns of its files."""
    folder = StepFolder(out)
    if not (files := files_of(folder.steps(step), pattern_folder(title))):
        raise StoreError(f"{out} no longer has the rows of {title!r} in step {step}")
    reader = folder.rows(files)
    batches = (batch.remove_column(0) for batch in reader)
    return pa.RecordBatchReader.from_batches(reader.schema.remove(0), batches)


def files_of(steps: Mapping[int, Parts], folder: str) -> dict[int, Sequence[str]]:
    return {step: parts[folder] for step, parts in steps.items() if folder in parts}


def free_name(name: str, schema: pa.Schema) -> str:
    """A column that is added to a query's rows gives way to one of the query's own."""
    while name in schema.names:
        name = f"_{name}"
    return name


def _open_rows(tables: Iterable[pa.Table]) -> pa.Array:
    """It holds 24 bytes for each row, and not the rows."""
    hashes, signs = [np.empty((2, 0), np.uint64)], [np.empty(0, np.int64)]
    for table in _gathered(tables):
        hashes.append(identities(table))
        signs.append(signs_of(table))
    return from_numpy(still_open(np.concatenate(hashes, axis=1), np.concatenate(signs)))


def _gathered(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Most steps have few rows, which are quicker to hash together."""
    held, rows = [], 0
    for table in tables:
        held.append(table)
        if (rows := rows + len(table)) >= _ROWS_HASHED_AT_ONCE:
            yield pa.concat_tables(held)
            held, rows = [], 0
    if held:
        yield pa.concat_tables(held)
