"""The keywords that many calls share, written once for type checkers, editors and `help`."""

from __future__ import annotations

import inspect
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypedDict, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])
Names = str | Sequence[str]


class NetworkxPattern(Protocol):
    def is_multigraph(self) -> bool: ...


OnePattern = str | NetworkxPattern
Patterns = list[str] | list[Any] | tuple[OnePattern, ...]


class RunKeywords(TypedDict, total=False):
    """The fields of RunOptions, as users may give them."""

    induced: bool | None
    embeddings: bool | None
    params: Mapping[str, Any] | None
    threads: int | None
    timeout: float | str | None
    progress: bool | Callable[[float], object] | None
    cancel: threading.Event | None
    cache_size: int | str | None
    spark: Any
    spark_conf: Mapping[str, object] | Names | None
    split: int | None
    without: Names | None


class OpenKeywords(RunKeywords, total=False):
    """These, and the fields of InputOptions."""

    directed: bool | None
    format: str | None
    columns: Names | None
    source: str | int | None
    target: str | int | None
    time: str | int | None
    time_unit: str | None
    type: str | None
    label: str | None
    vertices: Any
    edges: str | None
    ignore: Names | None
    ids: str | None
    separator: str | None
    encoding: str | None
    header: bool | str | None
    skip: int | None
    comment: str | None
    vertex_header: bool | str | None
    vertex_columns: Names | None
    vertex_separator: str | None
    decimal: str | None
    date_order: str | None
    sheet: str | None
    vertex_sheet: str | None
    rejects: str | os.PathLike[str] | None
    key: str | None


class CountKeywords(RunKeywords, total=False):
    """Those of `Graph.count` that have no bearing on the type of its result."""

    error: float | None
    confidence: float | None
    seed: int | None
    escape_formulas: bool


class MatchKeywords(RunKeywords, total=False):
    """Those of `Graph.match` that have no bearing on the type of its result."""

    limit: int | None
    sample: int | None
    seed: int | None
    compressed: bool
    attributes: Names | None
    escape_formulas: bool


class PlanKeywords(RunKeywords, total=False):
    """Those of `Graph.explain` that have no bearing on the type of its result."""

    stream: bool
    goal: str
    code: bool


class ExplainKeywords(PlanKeywords, OpenKeywords, total=False):
    """Those of `benu.explain`, which may have to open its graph."""


class WatchKeywords(OpenKeywords, total=False):
    batch: int | None
    every: Any
    window: Any
    from_: Literal["earliest", "latest"] | None
    skip_lost: bool
    out: str | os.PathLike[str] | None
    retention: str | float | None
    replication: int | None
    vertex_updates: str | os.PathLike[str] | None
    new_columns: Literal["error", "add", "ignore"] | None
    backfill: bool
    sink: str | None
    emit: Literal["all", "appeared"] | None


def spelt_out(keywords: type[Any]) -> Callable[[Function], Function]:
    """Shows the keywords behind `**options` in the signature that notebooks and `help` read."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        shared = [
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind.__forward_arg__
            )
            for name, kind in keywords.__annotations__.items()
            if name not in signature.parameters
        ]
        vars(function)["__signature__"] = signature.replace(parameters=own + shared)
        return function

    return decorate
