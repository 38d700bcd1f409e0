"""A graph of any size whose triangles are known: the Kronecker product of two small ones.

Its vertices are pairs, and two are linked if their first members are linked in one factor and
their second members in the other. Each two triangles of the factors give six in the product.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.support import power_law_edges

_MEAN_DEGREE = 8
_GROUP_EDGES = 1 << 20
_GROUPS_PER_FILE = 8
_PRIME = 2**31 - 1
_MULTIPLIER = 1_103_515_245
"""Multiplying by this, modulo the prime, scrambles the ids."""

Pair = tuple[int, int]


class Kronecker:
    """The product of two power-law graphs, with at least this many edges."""

    def __init__(self, edges: int) -> None:
        size = math.isqrt(edges // 2) + 1
        first, second = (power_law_edges(size, _MEAN_DEGREE, seed=seed) for seed in (1, 2))
        self._pairs: list[Pair] = list(zip(first[0].tolist(), first[1].tolist(), strict=True))
        self._arcs = np.concatenate([second, second[::-1]], axis=1)
        self._width = int(self._arcs.max()) + 1
        self._first = nx.Graph(self._pairs)
        self._per_triangle = 6 * _triangles(nx.Graph(self._arcs.T.tolist()))
        self.edges = size * self._arcs.shape[1]
        self.triangles = _triangles(self._first) * self._per_triangle

    def write(self, folder: Path) -> None:
        """As Parquet files of `src` and `dst`. The first factor's edges come in random order."""
        step = max(1, _GROUP_EDGES // self._arcs.shape[1])
        starts = range(0, len(self._pairs), step)
        schema = self._table([]).schema

        def write_file(number: int) -> None:
            path = folder / f"part-{number:05}.parquet"
            with pq.ParquetWriter(path, schema, use_dictionary=False, compression="zstd") as file:
                for start in starts[number * _GROUPS_PER_FILE :][:_GROUPS_PER_FILE]:
                    file.write_table(self._table(self._pairs[start : start + step]))

        with ThreadPoolExecutor(2) as pool:
            list(pool.map(write_file, range(-(-len(starts) // _GROUPS_PER_FILE))))

    def deletions(self, edges: int) -> tuple[pa.Table, int]:
        """Updates that delete at least this many edges, and how many triangles go with them.

        They stem from edges of the first factor that share no vertex, and so no triangle.
        """
        chosen: list[Pair] = []
        used: set[int] = set()
        for pair in self._pairs:
            if len(chosen) * self._arcs.shape[1] < edges and used.isdisjoint(pair):
                chosen.append(pair)
                used.update(pair)
        lost = sum(len(self._first[a].keys() & self._first[b].keys()) for a, b in chosen)
        table = self._table(chosen)
        return table.add_column(0, "op", pa.repeat("-", len(table))), lost * self._per_triangle

    def _table(self, pairs: Sequence[Pair]) -> pa.Table:
        ends = np.array(pairs, np.int64).reshape(-1, 2).T
        ids = (ends[:, :, None] * self._width + self._arcs[:, None, :]) * _MULTIPLIER % _PRIME
        return pa.table({"src": ids[0].ravel(), "dst": ids[1].ravel()})


def _triangles(graph: nx.Graph[int]) -> int:
    return sum(len(graph[a].keys() & graph[b].keys()) for a, b in graph.edges) // 3
