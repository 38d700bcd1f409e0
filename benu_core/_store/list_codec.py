"""Adjacency lists as a store keeps them: in halves, as bit-packed differences.

A list's lower half has the neighbours below its vertex, which are those of higher degree, and its
upper half has the rest. A half is its length, and then its gaps in groups of eight. The length is
one byte, or 255 and four more. A group is a byte that gives a width, and then each gap in that
many bits. A gap is how many numbers are skipped since the neighbour before, or at first since -1
in a lower half and since the vertex in an upper one.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from benu_core._arrays import Integers

READ_AHEAD = bytes(64)
"""The decoder loads whole groups, so this much past a page's end must be readable."""


def encode_halves(
    keys: Integers, starts: Integers, stops: Integers
) -> tuple[NDArray[np.uint8], Integers]:
    """The i-th half is `keys[starts[i]:stops[i]]`. Gives the bytes, and each half's bounds."""
    keys, starts, stops = map(np.ascontiguousarray, (keys, starts, stops))
    data = np.empty(5 * int((stops - starts).sum()) + 6 * len(starts) + 64, np.uint8)
    bounds = np.zeros(len(starts) + 1, np.int64)
    arrays = keys, starts, stops, data, bounds
    _compiled("encode")(*(array.ctypes.data for array in arrays), len(starts))
    return data, bounds


def decode_lists(tasks: Integers) -> None:
    """Writes each page in CSR form, in turn. It may overwrite 8 words past a page's end.

    A task is the addresses of a page's two halves, its first vertex, its count of vertices, and
    the address to write to. A half whose address is zero is left empty.
    """
    tasks = np.ascontiguousarray(tasks)
    _compiled("decode")(tasks.ctypes.data, len(tasks), 0, 0, 0, 0)


def prepare_decoder() -> float:
    """Loads or compiles the decoder, and gives the seconds that took. LLVM starts with it."""
    started = time.perf_counter()
    _compiled("decode")
    return time.perf_counter() - started


@cache
def _compiled(name: str) -> Callable[..., int]:
    from benu_core._native.machine import machine_code

    def write() -> tuple[str, str]:
        from benu_core._store.list_code import decode_ir, encode_ir

        return encode_ir() if name == "encode" else decode_ir(), ""

    return machine_code(f"{name} lists", write)[0]
