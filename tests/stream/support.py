"""Reading what steps publish."""

import secrets
from collections import Counter

import pyarrow.parquet as pq
from pyarrow.fs import FileSelector

from benu_core._formats import open_location
from benu_core._output.names import pattern_folder
from dev.servers import s3
from tests.store.support import tuples


def s3_folder(need_server, monkeypatch):
    need_server("s3", s3.PORT)
    for name, value in s3.ENVIRONMENT.items():
        monkeypatch.setenv(name, value)
    return f"s3://{s3.BUCKET}/{secrets.token_hex(6)}"


def files_in(out):
    system, root = open_location(out)
    entries = system.get_file_info(FileSelector(root, recursive=True, allow_not_found=True))
    return sorted(entry.path[len(root) + 1 :] for entry in entries if entry.is_file)


def published(out, step, title):
    """A whole step's rows, as a bag of (match, change, match id)."""
    system, root = open_location(out)
    files, rows = files_in(out), Counter()
    assert f"step={step}/_SUCCESS" in files
    parts = [name for name in files if name.startswith(f"step={step}/{pattern_folder(title)}/")]
    assert parts
    for name in parts:
        with system.open_input_file(f"{root}/{name}") as stream:
            table = pq.ParquetFile(stream).read()
        matches = tuples(table.drop_columns(["_change", "_match_id"]))
        marks = tuples(table.select(["_change", "_match_id"]))
        rows.update((match, *mark) for match, mark in zip(matches, marks, strict=True))
    return rows
