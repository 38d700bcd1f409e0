"""The table of commands. Only the module of the one that runs is imported."""

from __future__ import annotations

import copy
import gc
import logging
import sys
from importlib import import_module

import click

from benu_core._spelling import spelling

_MODULES = {
    "count": "searches",
    "match": "searches",
    "expand": "searches",
    "explain": "inspection",
    "census": "census",
    "orbits": "orbits",
    "load": "stores",
    "info": "inspection",
    "export": "stores",
    "drop": "drop",
    "step": "steps",
    "watch": "watch",
    "changes": "changes",
    "demo": "inspection",
}
_HELP = """Find every match of a pattern in a graph.

\b
  benu demo --out demo.csv
  benu count demo.csv triangle clique4
  benu match demo.csv 'a->b->c->a' --limit 5

A GRAPH is a file, a folder of Parquet files or a store: PATH.benu or
cassandra://HOST/KEYSPACE/NAME. `benu COMMAND --help` lists a command's options.
"""


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, since a progress bar replaces sys.stderr while it shows.
        print(f"benu: {record.getMessage()}", file=sys.stderr, flush=True)


def _set_level(_: click.Context, option: click.Parameter, is_given: bool) -> None:
    if is_given:
        logging.getLogger("benu").setLevel("DEBUG" if option.name == "debug" else "ERROR")


def _verbosity() -> list[click.Parameter]:
    helps = {"--quiet": "Print no notes or progress.", "--debug": "Show the traceback of an error."}
    return [
        click.Option([flag], is_flag=True, expose_value=False, callback=_set_level, help=text)
        for flag, text in helps.items()
    ]


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> object:
        with spelling(None):
            return super().invoke(ctx)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        # Imports leave many objects and no garbage, and walking them outlasts a small search.
        gc.disable()
        try:
            module = import_module(f"benu_core._cli.{_MODULES[cmd_name]}")
            gc.freeze()
        finally:
            gc.enable()
        command: click.Command = copy.copy(getattr(module, cmd_name))
        command.params = [*command.params, *_verbosity()]
        return command


def dispatch(arguments: list[str]) -> int:
    """Run a command. Usage errors are reported here, and all others are left to the caller."""
    logger = logging.getLogger("benu")
    logger.addHandler(_Messages())
    logger.setLevel("INFO")
    logger.propagate = False
    settings = {"help_option_names": ["-h", "--help"], "max_content_width": 100}
    group = _Commands("benu", help=_HELP, params=_verbosity(), context_settings=settings)
    click.version_option(package_name="benu-graph")(group)
    try:
        with group.make_context("benu", list(arguments)) as context:
            group.invoke(context)
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.ClickException as error:
        error.show()
        return error.exit_code
    return 0
