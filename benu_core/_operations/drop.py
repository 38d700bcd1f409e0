"""Removing a graph from its store."""

from __future__ import annotations

import contextlib
from functools import partial

from benu_core._errors import BenuError, InputError, StoreError
from benu_core._operations.context import Context
from benu_core._store.dropping import drop_graph
from benu_core._store.record import Record
from benu_core._store.store import GraphStore
from benu_core._stream.publish import publish


def drop(context: Context) -> None:
    """Readers see the whole graph or none. Repeating it finishes a drop that was cut short."""
    store = context.store
    # Only the last record knows of a step that is committed but not yet published.
    if not drop_graph(store, partial(_publish, store)):
        raise InputError(f"there is no graph at {store.location}, so nothing was dropped")


def _publish(store: GraphStore, record: Record) -> None:
    with contextlib.suppress(StoreError):  # The history may be damaged.
        if store.is_indexed(record):
            return
    try:
        publish(record.last)
    except BenuError as error:
        raise BenuError(
            f"{store.location} was not dropped, since its step {record.state.step} is not yet "
            f"published: {error}. Mend that, or give those rows up with `load --replace`"
        ) from error
