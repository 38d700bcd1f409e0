"""The names of graphs and their assets. Nothing here reads a connection or a store."""

from __future__ import annotations

import re
from urllib.parse import quote

from airflow.sdk import Asset, AssetAlias

from benu_core._errors import InputError
from benu_core._output.names import pattern_folder
from benu_core._store.location import is_store, parse_location

ALIAS = AssetAlias("benu")
"""A task learns its graph only when it runs, so its events go through an alias."""
_SHORT = re.compile(r"(?:(\w{1,48})/)?(\w[\w.-]{0,127})", re.ASCII)


def short_name(store: object) -> tuple[str | None, str] | None:
    """The keyspace and name of `[KEYSPACE/]NAME`, or None for a store that is spelt out."""
    if is_store(store):
        return None
    if not isinstance(store, str) or not (found := _SHORT.fullmatch(store)):
        # A URL may hold a password.
        shown = "a URL of that kind" if "://" in str(store) else repr(store)
        raise InputError(
            "a store is NAME, KEYSPACE/NAME, PATH.benu or cassandra://HOST/KEYSPACE/NAME, "
            f"not {shown}"
        )
    return found[1], found[2]


def graph_name(store: str) -> str:
    short = short_name(store)
    return short[1] if short else parse_location(store).name


def graph_asset(store: str) -> Asset:
    return Asset(f"benu://{quote(graph_name(store), safe='')}/graph")


def matches_asset(store: str, title: str) -> Asset:
    pattern = pattern_folder(title).removeprefix("pattern=")
    return Asset(f"benu://{quote(graph_name(store), safe='')}/matches/{pattern}")
