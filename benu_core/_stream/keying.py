"""Giving a graph that is being loaded its `--key`."""

from __future__ import annotations

import logging

from benu_core._store.blobs import Writer
from benu_core._store.compaction import compact
from benu_core._store.key_index import index_keys, pairs_sharing_keys
from benu_core._store.log import shorten_log
from benu_core._store.record import State
from benu_core._store.store import GraphStore
from benu_core._stream.effect import superseded


def with_key(store: GraphStore, version: int, key: str | None, state: State) -> State:
    """Of the rows that share a key, the last is kept, as if a step had inserted them in turn."""
    if key is None:
        return state
    writer, dropped = Writer(store.backend, version), 0
    state = index_keys(store.snapshot(state), writer, key)
    for pairs in pairs_sharing_keys(store.snapshot(state)):
        effect = superseded(store.snapshot(state), pairs)
        state = shorten_log(store, version, effect.applied(store, writer, state))
        dropped += len(effect.delta.keys_index)
    if not dropped:
        return state
    message = "%s of the rows repeat a %s. Only the last row of each is kept"
    logging.getLogger("benu").warning(message, f"{dropped:,}", key)
    return compact(store.snapshot(state), writer)
