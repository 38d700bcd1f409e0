"""The options that commands share. One that is not given arrives as None.

Values stay as they were typed: the API checks them, so both give the same errors.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import click

import benu_core as benu
from benu_core._cli.params import read_params
from benu_core._formats.options import InputOptions
from benu_core._store.location import is_store

_Command = TypeVar("_Command", bound=Callable[..., Any])


def open_to_search(graph: str, **options: Any) -> benu.Graph:
    """No step will follow, so a store refuses every input option that its load did not have."""
    if is_store(graph):
        return benu.Store(graph, _may_step=False, **options)
    return benu.open(graph, **options)


def _option(flag: str, metavar: str | None, text: str, **settings: Any) -> Any:
    """An option with a value, or without a metavar a flag."""
    if metavar is None:
        settings["is_flag"] = True
    return click.option(flag, metavar=metavar, help=text, callback=_unset_as_none, **settings)


def _unset_as_none(_: click.Context, __: click.Parameter, value: object) -> object:
    return None if value is False or value == () else value


def _all_of(*options: Any) -> Callable[[_Command], _Command]:
    def decorate(command: _Command) -> _Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _input_option(spec: dataclasses.Field[Any]) -> Any:
    metavar = spec.metadata.get("metavar") or "|".join(spec.metadata.get("choices", ())) or None
    return _option("--" + spec.name.replace("_", "-"), metavar, spec.metadata["help"])


input_options = _all_of(*map(_input_option, dataclasses.fields(InputOptions)))
engine_options = _all_of(
    _option("--threads", "N", "Threads to search with. Default: the cores it may use."),
    _option("--cache-size", "SIZE", "Room for a store's cached lists and rows, such as 2GB."),
    _option("--spark", "MASTER", "Run on Spark: local[2], spark://, sc:// or k8s://."),
    _option("--spark-conf", "K=V", "A Spark setting. May be repeated.", multiple=True),
    _option("--timeout", "SECONDS", "Give up on a search or a load after this long."),
)
plan_options = _all_of(
    _option("--induced", None, "Forbid edges that the pattern lacks."),
    _option("--embeddings", None, "Report every assignment, not each subgraph once."),
    click.option(
        "--param",
        "params",
        metavar="NAME=JSON",
        multiple=True,
        callback=lambda _, __, given: read_params(given),
        help="The value of $NAME, or with NAME=@FILE a file's first column. May be repeated.",
    ),
    _option("--without", "RULE", "Switch a planner rule off. May be repeated.", multiple=True),
)
search_options = _all_of(
    plan_options,
    engine_options,
    _option("--split", "N", "Split the task of a vertex with more candidates than this."),
)
step_options = _all_of(
    _option("--vertex-updates", "SOURCE", "Rows of an id and attributes, which update a vertex."),
    _option("--new-columns", "error|add|ignore", "For a column that the store lacks."),
    click.option("--backfill", is_flag=True, help="Report a new or edited pattern's matches once."),
    _option("--sink", "URL", "Send the rows in --out to kafka://HOST:PORT/TOPIC or http(s)://..."),
    _option("--emit", "all|appeared", "Which rows the sink gets. Default: all."),
)
row_options = _all_of(
    _option("--out", "PATH", "Write to X.csv, X.parquet or a folder of Parquet, not to stdout."),
    click.option(
        "--escape-formulas", is_flag=True, help="In CSV, put ' before text such as =SUM(A1)."
    ),
)
limit_option = click.option("--limit", metavar="N", help="Stop after this many rows.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line.")
