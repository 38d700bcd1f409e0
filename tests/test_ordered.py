"""Sorted arrays as sets, against numpy's own functions."""

import numpy as np
import pytest

from benu_core._ordered import is_among, is_repeated


@pytest.mark.parametrize("dtype", [np.int64, np.uint64, np.uint32])
@pytest.mark.parametrize("size", [0, 10, 5000])
@pytest.mark.parametrize(("low", "span"), [(0, 3000), (70_000, 3000), (0, 2**31)])
def test_members_and_repeats(dtype, size, low, span):
    random, limits = np.random.default_rng(size), np.iinfo(dtype)
    values = random.integers(max(low - 50, 0), low + span + 50, size).astype(dtype)
    values = np.append(values, np.array([limits.min, limits.max], dtype))
    ordered = np.sort(random.integers(low, low + span, 900).astype(dtype))
    assert (is_among(values, ordered) == np.isin(values, ordered)).all()
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    assert (is_repeated(values) == (counts[places] > 1)).all()
