"""Loading a graph into a store."""

from __future__ import annotations

import contextlib
from functools import partial
from typing import Any

from benu_core._errors import BenuError, InputError
from benu_core._operations.context import Context
from benu_core._operations.options import warn_of_no_effect
from benu_core._store.history import HistoryEntry, as_replay
from benu_core._store.loading import StoreSettings, begin_load, finish_load
from benu_core._store.location import Embedded, is_store
from benu_core._stream.keying import with_key
from benu_core._stream.publish import publish_pending


def load(
    context: Context,
    source: Any,
    *,
    replace: bool = False,
    settings: StoreSettings | None = None,
    id: str | None = None,
    memory: int | None = None,
) -> HistoryEntry:
    """Readers see the old graph, or none, until the new one is whole.

    Repeating an `id` changes nothing, whatever steps have followed that load.
    """
    if is_store(source):
        raise InputError(f"{source} is a store: export it to a file, and load that")
    store = context.store
    if id is not None and store.exists() and (entry := store.entry_with_id(store.record(), id)):
        return as_replay(entry)
    if replace and store.exists():
        # Only the old record knows of a step that is committed but not yet published.
        with contextlib.suppress(BenuError):  # The old graph may be damaged.
            publish_pending(store, store.record())
    if settings and settings.replication is not None and isinstance(store.location, Embedded):
        warn_of_no_effect("replication", "an embedded store is one file")
    ticket = begin_load(store, replace=replace, settings=settings)
    pages = context.executor.write_pages(
        store, ticket, source, context.reading, context.settings, memory
    )
    context.stop_if_cancelled()
    amend = partial(with_key, store, ticket.version, context.reading.key)
    record = finish_load(store, ticket, pages, context.reading, id=id, amend=amend)
    if context.settings.progress:
        context.settings.progress(1.0)
    return record.last
