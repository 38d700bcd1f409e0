"""The watch command."""

from __future__ import annotations

import contextlib
import logging
from typing import Any

import click

from benu_core._api.watch import results
from benu_core._cli.options import input_options, json_option, search_options, step_options
from benu_core._cli.report import emit_step
from benu_core._cli.stores import retention_option


@click.command()
@click.argument("store")
@click.argument("updates", metavar="SOURCE")
@click.argument("patterns", metavar="[PATTERN]...", nargs=-1)
@click.option("--batch", metavar="N", help="Rows in a step. Default: a file, or all that has come.")
@click.option("--every", metavar="DURATION", help="A step per interval of event or wall time.")
@click.option("--window", metavar="DURATION", help="Keep only the rows of this much event time.")
@click.option("--once", is_flag=True, help="Stop at the source's end.")
@click.option("--from", "from_", metavar="earliest|latest", help="Where to begin a new topic.")
@click.option("--skip-lost", is_flag=True, help="Go on if the source has lost the last position.")
@click.option("--out", metavar="FOLDER", help="Write matches to FOLDER/step=N/, and keep rejects.")
@click.option("--replication", metavar="N", help="Copies in a new keyspace. Default: up to 3.")
@step_options
@retention_option
@json_option
@search_options
@input_options
def watch(
    store: str, updates: str, patterns: tuple[str, ...], as_json: bool, **options: Any
) -> None:
    """Step through a file, a folder of drops or a Kafka topic.

    It resumes where the store's last step left the source, and makes a missing store.

    \b
      benu watch g.benu drops/ triangle --out changes
      benu watch g.benu kafka://broker:9092/transfers 'a->b->c->a' --every 1m --window 24h
    """
    has_stepped = False
    with contextlib.closing(results(store, updates, patterns, **options)) as found:
        for result in found:
            emit_step(result, as_json)
            has_stepped = True
    if not has_stepped:
        logging.getLogger("benu").info("the source has no new updates")
