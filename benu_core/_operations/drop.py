"""Removing a graph from its store."""

from __future__ import annotations

from functools import partial

from benu_core._errors import InputError
from benu_core._operations.context import Context
from benu_core._store.dropping import drop_graph
from benu_core._stream.publish import publish_pending


def drop(context: Context) -> None:
    """Readers see the whole graph or none. Repeating it finishes a drop that was cut short."""
    store = context.store
    # Only the last record knows of a step that is committed but not yet published.
    if not drop_graph(store, partial(publish_pending, store)):
        raise InputError(f"there is no graph at {store.location}, so nothing was dropped")
