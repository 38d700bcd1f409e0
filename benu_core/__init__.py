"""Exact subgraph matching on large and changing graphs. Start with `open`."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from benu_core import _import_time  # noqa: F401  It must be imported before all else.
from benu_core._errors import (
    BenuError,
    ConflictError,
    InputError,
    PatternError,
    SearchCancelledError,
    SearchTimeoutError,
    StoreError,
)

if _TYPE_CHECKING:
    from benu_core._api.changes import changes
    from benu_core._api.demo import demo
    from benu_core._api.drop import drop
    from benu_core._api.functions import count, draw, expand, explain, open
    from benu_core._api.graph import Graph
    from benu_core._api.results import StepResult
    from benu_core._api.store import Store, load
    from benu_core._api.watch import watch

__all__ = [
    "BenuError",
    "ConflictError",
    "Graph",
    "InputError",
    "PatternError",
    "SearchCancelledError",
    "SearchTimeoutError",
    "StepResult",
    "Store",
    "StoreError",
    "changes",
    "count",
    "demo",
    "draw",
    "drop",
    "expand",
    "explain",
    "load",
    "open",
    "watch",
]

# Imported on first use, so that parsing a DAG or printing help does not wait for Arrow.
_MODULES = {
    "Graph": "graph",
    "StepResult": "results",
    "Store": "store",
    "changes": "changes",
    "count": "functions",
    "demo": "demo",
    "draw": "functions",
    "drop": "drop",
    "expand": "functions",
    "explain": "functions",
    "load": "store",
    "open": "functions",
    "watch": "watch",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f"benu_core._api.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
