"""Removing a stored graph."""

from __future__ import annotations

import os

from benu_core._api.store import Store
from benu_core._operations.context import Context
from benu_core._store.store import GraphStore


def drop(store: str | os.PathLike[str] | Store, /) -> None:
    """Remove the graph in `PATH.benu` or `cassandra://HOST/KEYSPACE/NAME`, without asking.

    Its pages and history go too, and the keyspace's other graphs stay whole. If it is cut short,
    the graph is whole or gone, and calling it again finishes the work.
    """
    from benu_core._operations import drop as operation

    if isinstance(store, Store):
        store.close()
        target = GraphStore(store._location, login=store._login)
    else:
        target = GraphStore(store)
    with target:
        operation.drop(Context(target))
