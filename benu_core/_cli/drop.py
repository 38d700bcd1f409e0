"""The drop command."""

from __future__ import annotations

import sys

import click

import benu_core as benu
from benu_core._cli.report import emit
from benu_core._store.location import parse_location


@click.command()
@click.argument("store")
@click.option("--yes", is_flag=True, help="Do not ask first.")
def drop(store: str, yes: bool) -> None:
    """Remove a stored graph, with its pages and history.

    \b
      benu drop g.benu
      benu drop cassandra://db1,db2/graphs/social --yes
    """
    location = parse_location(store)
    if not yes:
        if sys.stdin is None or not sys.stdin.isatty():
            raise benu.InputError(f"there is no terminal to ask on: give --yes to drop {location}")
        print(f"Drop {location} for good? [y/N] ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise benu.BenuError(f"{location} was not dropped")
    benu.drop(store)
    emit({}, False, f"dropped {location}")
