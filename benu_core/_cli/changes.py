"""The changes command."""

from __future__ import annotations

from functools import partial
from typing import Any

import click

import benu_core as benu
from benu_core._cli.options import json_option, row_options
from benu_core._cli.report import emit_rows


@click.command()
@click.argument("folder", metavar="OUT")
@click.option("--pattern", metavar="NAME", help="Whose rows to read, if the folder has several.")
@click.option("--open", is_flag=True, help="Only the rows that have appeared and not disappeared.")
@row_options
@json_option
def changes(folder: str, out: str | None, as_json: bool, **options: Any) -> None:
    """Read the rows that steps have written to their --out.

    \b
      benu changes alerts --pattern fan_in --open
    """
    emit_rows(partial(benu.changes, folder, **options), out, as_json)
