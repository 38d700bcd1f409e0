"""Memory that costs nothing until it is touched, and is used again once it has been."""

from __future__ import annotations

import mmap
import sys
import threading
from collections.abc import Hashable
from contextlib import suppress
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

# Python names this flag only from 3.13 on. Without it Linux refuses more than the machine has.
_NO_RESERVE = getattr(mmap, "MAP_NORESERVE", 0x4000 if sys.platform == "linux" else 0)
_HUGE_ENOUGH = 2 << 20
_MAX_SPARE = 128

_spare: list[tuple[Hashable, NDArray[np.int64]]] = []
_lock = threading.Lock()


def zero_words(count: int) -> NDArray[np.int64]:
    """Zeroed memory, of which only the pages that are touched are ever allocated."""
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | _NO_RESERVE
    return np.frombuffer(mmap.mmap(-1, 8 * max(count, 1), flags), np.int64)


def roomy(count: int) -> int:
    """The next power of two. It stays the same over many steps, so that they can share memory."""
    return 1 << count.bit_length()


def borrow(purpose: Hashable, count: int) -> NDArray[np.int64]:
    """Memory that was given back for this purpose, or else zeros.

    A step touches a few words on many pages, and faulting those in anew would cost more than its
    search, and the more the larger the graph.
    """
    with _lock:
        for place in reversed(range(len(_spare))):
            if _spare[place][0] == purpose and len(_spare[place][1]) == count:
                return _spare.pop(place)[1]
    return zero_words(count)


def give_back(purpose: Hashable, words: NDArray[np.int64]) -> None:
    """Keeps memory for the next `borrow`, which gets it with the contents that it has now."""
    with _lock:
        _spare.append((purpose, words))
        del _spare[:-_MAX_SPARE]


def expect_full_use(words: NDArray[np.int64]) -> None:
    """Asks for huge pages, which make random reads of a large table much cheaper."""
    if words.nbytes >= _HUGE_ENOUGH and hasattr(mmap, "MADV_HUGEPAGE"):
        with suppress(OSError):
            cast(Any, words.base).obj.madvise(mmap.MADV_HUGEPAGE)


def release(words: NDArray[np.int64], low: int, high: int) -> None:
    """Gives back the whole pages of this stretch of `zero_words`, which must not be read again."""
    first, end = -(-8 * low // mmap.PAGESIZE), 8 * high // mmap.PAGESIZE
    if first < end:
        mapping = cast(Any, words.base).obj
        mapping.madvise(mmap.MADV_DONTNEED, first * mmap.PAGESIZE, (end - first) * mmap.PAGESIZE)


def address_of(array: NDArray[Any]) -> int:
    return array.ctypes.data
