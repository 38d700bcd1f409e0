"""changes: reading what steps have reported."""

from __future__ import annotations

import os
from typing import overload

import pyarrow as pa

from benu_core._errors import InputError
from benu_core._output.changes import read_changes
from benu_core._output.writing import Out, write_rows


@overload
def changes(
    folder: str | os.PathLike[str],
    /,
    pattern: str | None = None,
    *,
    open: bool = False,
    out: None = None,
    escape_formulas: bool = False,
) -> pa.RecordBatchReader: ...
@overload
def changes(
    folder: str | os.PathLike[str],
    /,
    pattern: str | None = None,
    *,
    open: bool = False,
    out: str | os.PathLike[str],
    escape_formulas: bool = False,
) -> int: ...
def changes(
    folder: str | os.PathLike[str],
    /,
    pattern: str | None = None,
    *,
    open: bool = False,
    out: Out = None,
    escape_formulas: bool = False,
) -> pa.RecordBatchReader | int:
    """One pattern's rows in the folder that steps had as their `out`, in the order of the steps.

    `pattern` is its title, which a folder of one pattern does without. With `open`, the rows are
    those that have appeared and not disappeared. With `out`, it gives the number written there.
    """
    if not isinstance(folder, str | os.PathLike) or not isinstance(pattern, str | None):
        raise InputError("changes takes the path or URL of a folder, and a pattern's title")
    reader = read_changes(folder, pattern, only_open=open)
    return reader if out is None else write_rows(reader, out, escape_formulas=escape_formulas)
