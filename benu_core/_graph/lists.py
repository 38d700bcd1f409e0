"""Adjacency lists in the layout that kernels read: CSR, with a header before each list."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from benu_core._ordered import ranges, run_lengths

HEADER_WORDS = 2
PADDING_WORDS = 16
"""Kernels load whole vectors, so this much past any list's end must be readable."""

Keys = NDArray[np.uint64]
"""Sorted, distinct `vertex << 32 | neighbour`: the form in which numpy merges lists."""


@dataclass(frozen=True)
class Lists:
    """The adjacency lists of some vertices.

    Each lies in `words` as its length, the number of its neighbours that are below the vertex, and
    then the sorted neighbours.
    """

    vertices: NDArray[np.uint32]
    """Sorted."""
    starts: NDArray[np.int64]
    """Where each vertex's list begins in `words`."""
    words: NDArray[np.uint32]
    shared: bool = False
    """`words` lies in memory that the snapshot holds anyway, so keeping it costs nothing."""

    def keys(self) -> Keys:
        """Every link of these lists."""
        lengths = self.words[self.starts].astype(np.int64)
        keys = np.repeat(self.vertices.astype(np.uint64) << np.uint64(32), lengths)
        keys |= self.words[ranges(self.starts + HEADER_WORDS, lengths)]
        return keys

    def select(self, vertices: NDArray[np.uint32]) -> Lists:
        """The lists of some of these vertices, without a copy."""
        starts = self.starts[np.searchsorted(self.vertices, vertices)]
        return Lists(vertices, starts, self.words, self.shared)


def pack(vertices: NDArray[np.uint32], keys: Keys) -> Lists:
    """Lay out the lists of sorted `vertices`, which include every vertex of `keys`."""
    bases = vertices.astype(np.uint64) << np.uint64(32)
    firsts = np.searchsorted(keys, bases)
    starts = firsts + HEADER_WORDS * np.arange(len(vertices))
    size = len(keys) + HEADER_WORDS * len(vertices)
    words = np.zeros(size + PADDING_WORDS, np.uint32)
    is_neighbour = np.ones(size, np.bool_)
    is_neighbour[starts] = is_neighbour[starts + 1] = False
    words[:size][is_neighbour] = keys.view(np.uint32)[::2]
    words[starts] = run_lengths(firsts, len(keys))
    words[starts + 1] = np.searchsorted(keys, bases | vertices) - firsts
    return Lists(vertices, starts, words)
