"""Running steps, whole or stage by stage, and reading what they publish."""

import secrets
from collections import Counter

import pyarrow.parquet as pq
from pyarrow.fs import FileSelector

from benu_core._formats import open_location
from benu_core._operations import step
from benu_core._operations.context import Context
from benu_core._output.names import pattern_folder
from benu_core._stream import stage as staging
from benu_core._stream.messages import UpdateBatch
from benu_core._stream.publish import out_location
from benu_core._stream.stage import StepRequest
from dev.servers import s3
from tests.store.support import tuples


def stage(store, updates, patterns=(), *, out=None, id=None, **batch):
    request = StepRequest(patterns, out=out_location(out), id=id)
    return staging.stage(store, UpdateBatch(updates, **batch), request)


def enumerated(store, staged, pattern):
    context = Context(store)
    return step.enumerate_step(context, staged, step.plan_step(context, staged, pattern))


class Stepper:
    """Whole steps for some patterns, which give their history entries."""

    def __init__(self, store, patterns, out=None):
        self._context, self._plans = Context(store), step.PlanCache()
        self._patterns, self._out = patterns, out_location(out)

    def step(self, updates, *, id=None, retention=None, **batch):
        request = StepRequest(self._patterns, out=self._out, id=id, retention=retention)
        return step.step(self._context, UpdateBatch(updates, **batch), request, self._plans)


def s3_folder(need_server, monkeypatch):
    need_server("s3", s3.PORT)
    for name, value in s3.ENVIRONMENT.items():
        monkeypatch.setenv(name, value)
    return f"s3://{s3.BUCKET}/{secrets.token_hex(6)}"


def files_in(out):
    system, root = open_location(out)
    entries = system.get_file_info(FileSelector(root, recursive=True, allow_not_found=True))
    return sorted(entry.path[len(root) + 1 :] for entry in entries if entry.is_file)


def published(out, number, title):
    """A whole step's rows, as a bag of (match, change, match id)."""
    system, root = open_location(out)
    files, rows = files_in(out), Counter()
    assert f"step={number}/_SUCCESS" in files
    parts = [name for name in files if name.startswith(f"step={number}/{pattern_folder(title)}/")]
    assert parts
    for name in parts:
        with system.open_input_file(f"{root}/{name}") as stream:
            table = pq.ParquetFile(stream).read()
        matches = tuples(table.drop_columns(["_change", "_match_id", "_reason"]))
        marks = tuples(table.select(["_change", "_match_id"]))
        rows.update((match, *mark) for match, mark in zip(matches, marks, strict=True))
    return rows
