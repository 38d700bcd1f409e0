"""Reading, in another process, the snapshot or step that a reference names."""

from __future__ import annotations

import functools
import os
from collections.abc import Mapping
from typing import Any

from benu_core._graph.snapshot import Change
from benu_core._store.login import CassandraLogin
from benu_core._store.record import State
from benu_core._store.snapshot import StoreSnapshot
from benu_core._store.store import GraphStore


def reopen(
    reference: Mapping[str, Any],
    *,
    cache_size: int | None = None,
    login: CassandraLogin | None = None,
) -> StoreSnapshot | Change:
    """The process keeps its connection, pages and log for the next call."""
    state = State.from_dict(reference["state"])
    store = _warm_store(reference["store"], cache_size, login, (state.uuid, os.getpid()))
    return store.change(reference) if "parent" in reference else store.snapshot(state)


@functools.lru_cache(maxsize=4)
def _warm_store(
    location: str, cache_size: int | None, login: CassandraLogin | None, _owner: object
) -> GraphStore:
    return GraphStore(location, cache_size=cache_size, login=login)
