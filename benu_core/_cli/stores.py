"""The load and export commands."""

from __future__ import annotations

from typing import Any

import click

import benu_core as benu
from benu_core._cli.options import engine_options, input_options, json_option, row_options
from benu_core._cli.progress import progress_bar
from benu_core._cli.report import describe_info, emit, emit_rows

retention_option = click.option(
    "--retention",
    metavar="DURATION",
    help="How long replaced pages stay for running searches. The store remembers it. Default: 1h.",
)


@click.command()
@click.argument("file")
@click.argument("store")
@click.option("--replace", is_flag=True, help="Overwrite the graph that the store holds.")
@click.option("--replication", metavar="N", help="Copies in a new keyspace. Default: up to 3.")
@retention_option
@click.option(
    "--memory",
    metavar="SIZE",
    help="The most that the load holds. The rest spills to TMPDIR. Default: half of what is free.",
)
@json_option
@engine_options
@input_options
def load(file: str, store: str, as_json: bool, **options: Any) -> None:
    """Load a file into a store.

    \b
      benu load edges.csv g.benu
      benu load edges.csv cassandra://db1,db2/graphs/social --directed
    """
    with (
        progress_bar("load") as progress,
        benu.load(file, store, progress=progress, **options) as new,
    ):
        info = new.info()
    emit(info, as_json, describe_info(info))


@click.command()
@click.argument("store")
@row_options
@json_option
@engine_options
def export(
    store: str, out: str | None, escape_formulas: bool, as_json: bool, **options: Any
) -> None:
    """Write a store's current edges."""

    def write(out: str) -> int:
        with benu.Store(store, **options) as opened:
            return opened.export(out, escape_formulas=escape_formulas)

    emit_rows(write, out, as_json)
