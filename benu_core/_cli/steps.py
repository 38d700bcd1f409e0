"""The step command."""

from __future__ import annotations

import logging
from typing import Any

import click

import benu_core as benu
from benu_core._cli.options import input_options, json_option, search_options, step_options
from benu_core._cli.progress import progress_bar
from benu_core._cli.report import emit_step
from benu_core._cli.stores import retention_option


@click.command()
@click.argument("store")
@click.argument("updates")
@click.argument("patterns", metavar="[PATTERN]...", nargs=-1)
@click.option("--id", metavar="TEXT", help="A name for this step, so that it is applied only once.")
@click.option("--out", metavar="FOLDER", help="Write the matches to FOLDER/step=N/pattern=NAME/.")
@step_options
@retention_option
@json_option
@search_options
@input_options
def step(
    store: str, updates: str, patterns: tuple[str, ...], as_json: bool, **options: Any
) -> None:
    """Apply a batch of updates, and report the matches that appear and disappear.

    \b
      benu step g.benu updates.txt triangle --id monday --out changes
    """
    with benu.Store(store) as opened:
        with progress_bar("step") as progress:
            results = opened.step(updates, patterns, progress=progress, **options)
        for result in results:
            emit_step(result, as_json)
    if results[0].replayed:
        logging.getLogger("benu").info("this id was applied before, so nothing changed")
    elif not as_json:
        counts = results[0].updates
        summary = ", ".join(f"{counts[k]:,} {k}" for k in ("inserted", "deleted", "ignored"))
        logging.getLogger("benu").info("%s", summary)
