"""A page of table rows as a store keeps it: column by column, and compressed with Zstandard.

The first bytes of a column's cells come together, then their second bytes, and so on, which puts
like with like. The first column holds differences, and a text's cell only its length.
"""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from benu_core._store.cells import RowLayout, Words


def compress_page(layout: RowLayout, page: bytes, rows: int) -> bytes:
    cells = np.frombuffer(page, np.int64, rows * layout.width).reshape(rows, -1).copy()
    cells[:, layout.text_positions] &= 0xFFFFFFFF
    cells[1:, 0] -= cells[:-1, 0].copy()
    planes = cells.view(np.uint8).T.tobytes()
    return bytes(pa.compress(planes + page[len(planes) :], "zstd", asbytes=True))


def copy_page(layout: RowLayout | None, stored: bytes, rows: int, out: Words) -> None:
    """Fills `out` with a page that is not compressed. Pages of lists have no layout."""
    if layout is None or layout.unrecorded == len(layout.kinds):
        out[:] = np.frombuffer(stored, np.int64)
    else:
        packed = compress_page(layout.first_columns(layout.unrecorded), stored, rows)
        expand_page(layout, packed, rows, layout.unrecorded, out)


def expand_page(layout: RowLayout, stored: bytes, rows: int, columns: int, out: Words) -> None:
    """Fills `out` with the page. It was written with the layout's first `columns`.

    Later columns are null, so a table can gain one without a page being rewritten.
    """
    own = layout.first_columns(columns)
    cells, heap = out[: rows * layout.width].reshape(rows, -1), out[rows * layout.width :]
    size = 8 * rows * own.width
    data = np.frombuffer(pa.decompress(stored, size + heap.nbytes, "zstd"), np.uint8)
    found = cells if own is layout else np.empty((rows, own.width), np.int64)
    found.view(np.uint8)[:] = data[:size].reshape(-1, rows).T
    np.cumsum(found[:, 0], out=found[:, 0])
    heap.view(np.uint8)[:] = data[size:]
    if own is not layout:
        layout.extend(found, own, cells)
    end = cells.nbytes
    for position in own.text_positions:
        lengths = cells[:, position]
        ends = end + np.cumsum(lengths)
        lengths |= (ends - lengths - 8 * layout.width * np.arange(rows)) << 32
        end = int(ends[-1])
