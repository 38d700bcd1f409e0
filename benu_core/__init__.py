"""Exact subgraph matching on large and changing graphs."""

from benu_core._errors import BenuError

__all__ = ["BenuError"]
