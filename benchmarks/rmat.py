"""R-MAT graphs of any size, written once as folders of Parquet files."""

from __future__ import annotations

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from benchmarks.support import scratch

_QUADRANTS = (0.57, 0.19, 0.19, 0.05)
"""Graph500's chances of the four quadrants, row by row."""
_EDGES_PER_ID = 16
_GROUP_EDGES = 1 << 20
_FILE_EDGES = 1 << 23
_LEVELS_PER_DRAW = 5
_DRAW_BITS = 20


def rmat_graph(edges: int, seed: int = 1) -> Path:
    """A folder of Parquet files with `edges` rows of `src` and `dst`, generated once.

    The ids are scrambled, and their space is the power of two nearest to a sixteenth of the
    edges. Repeats and loops are left in.
    """
    folder = scratch() / f"rmat-{edges}-{seed}"
    if folder.exists():
        return folder
    partial = folder.with_suffix(f".{os.getpid()}")
    partial.mkdir()
    scale = max(1, round(np.log2(max(edges, 1) / _EDGES_PER_ID)))
    schema = pa.schema({"src": pa.int64(), "dst": pa.int64()})

    def write(first: int) -> None:
        path = partial / f"part-{first // _FILE_EDGES:05}.parquet"
        stop = min(first + _FILE_EDGES, edges)
        with pq.ParquetWriter(path, schema, use_dictionary=False, compression="zstd") as writer:
            for start in range(first, stop, _GROUP_EDGES):
                random = np.random.default_rng([seed, start])
                ends = _edges(random, min(_GROUP_EDGES, stop - start), scale)
                writer.write_table(
                    pa.table([_scrambled(end, scale) for end in ends], schema=schema)
                )

    try:
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
            list(pool.map(write, range(0, max(edges, 1), _FILE_EDGES)))
        partial.rename(folder)
    except OSError:
        # Another process may have written the same graph meanwhile.
        if not folder.exists():
            raise
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    return folder


def _edges(random: np.random.Generator, count: int, scale: int) -> list[NDArray[np.uint64]]:
    both = np.zeros(count, np.uint64)
    for done in range(0, scale, _LEVELS_PER_DRAW):
        levels = min(_LEVELS_PER_DRAW, scale - done)
        both <<= np.uint64(levels)
        both |= _outcomes(levels).take(random.integers(0, 1 << _DRAW_BITS, count, np.uint32))
    return [both >> np.uint64(32), both & np.uint64(0xFFFFFFFF)]


@cache
def _outcomes(levels: int) -> NDArray[np.uint64]:
    """The source's and the target's bits after several levels, each as often as it is likely."""
    bits, chances = np.zeros(1, np.uint64), np.ones(1)
    quadrants = np.array([0, 1, 1 << 32, 1 << 32 | 1], np.uint64)
    for _ in range(levels):
        bits = (bits[:, None] << np.uint64(1) | quadrants).ravel()
        chances = np.outer(chances, _QUADRANTS).ravel()
    draws = (np.arange(1 << _DRAW_BITS) + 0.5) / (1 << _DRAW_BITS)
    outcomes: NDArray[np.uint64] = bits[np.searchsorted(np.cumsum(chances), draws)]
    return outcomes


def _scrambled(ids: NDArray[np.uint64], scale: int) -> NDArray[np.int64]:
    """A permutation of the id space, since odd factors and shifted xors can both be undone."""
    for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9):
        ids += np.uint64(1)
        ids *= np.uint64(factor)
        ids &= np.uint64((1 << scale) - 1)
        ids ^= ids >> np.uint64((scale + 1) // 2)
    return ids.view(np.int64)
