"""Checking and converting what users give, the same way for every entry point."""

from __future__ import annotations

import contextlib
import logging
import math
import re
import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from benu_core._errors import InputError
from benu_core._formats.options import InputOptions
from benu_core._query.durations import SECOND, parse_duration
from benu_core._query.expression import ValueList
from benu_core._query.model import Pattern
from benu_core._query.parameters import Parameters
from benu_core._query.parse import parse_pattern
from benu_core._query.syntax import ParseOptions

if TYPE_CHECKING:
    from benu_core._engine.settings import Settings
    from benu_core._plan.rules import Rules

MAX_THREADS = 4096
MIN_MEMORY = 1 << 20
"""A smaller number is surely one whose unit was left out."""
_SIZE = re.compile(r"([0-9]{1,18}(?:\.[0-9]+)?) *(?:([kmgt])i?)?b?", re.IGNORECASE)


@dataclass(frozen=True)
class RunOptions:
    """How to run, as against how to read. Values may come as they were typed, such as "512MB"."""

    threads: int | None = None
    cache_size: int | None = None
    spark: Any = None
    """A master's URL, or a SparkSession."""
    spark_conf: Mapping[str, str] = field(default_factory=dict, repr=False)
    timeout: float | None = None
    induced: bool = False
    embeddings: bool = False
    params: Mapping[str, Any] | None = field(default=None, repr=False)
    without: tuple[str, ...] = ()
    split: int | None = None
    progress: Callable[[float], None] | None = None
    cancel: threading.Event | None = None

    def __post_init__(self) -> None:
        converted = {
            "threads": whole_number("threads", self.threads, 1, MAX_THREADS),
            "cache_size": _size("cache-size", self.cache_size),
            "spark_conf": _pairs(self.spark_conf),
            "timeout": _seconds(self.timeout),
            "without": _words(self.without),
            "split": whole_number("split", self.split, 1),
            "progress": _progress(self.progress),
        }
        for name, value in converted.items():
            object.__setattr__(self, name, value)
        for name in ("induced", "embeddings"):
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name} is true or false, not {getattr(self, name)!r}")
        if self.without:
            self.rules  # noqa: B018  An unknown rule is refused before any work is done.
        if self.spark_conf and self.spark is None:
            raise InputError("--spark-conf needs --spark MASTER")

    @property
    def rules(self) -> Rules:
        from benu_core._plan.rules import without

        return without(*self.without)

    def settings(self) -> Settings:
        from benu_core._engine.settings import Settings

        return Settings(
            threads=self.threads,
            split=self.split,
            timeout=self.timeout,
            progress=self.progress,
            cancel=self.cancel,
        )


def split_options(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keywords that are set, as those of InputOptions and those of RunOptions."""
    reading, running = (
        list(InputOptions.__dataclass_fields__),
        list(RunOptions.__dataclass_fields__),
    )
    for name in keywords:
        if name not in reading + running:
            raise InputError(f"unknown option {name!r}. There are: {', '.join(running + reading)}")
    given = {name: value for name, value in keywords.items() if value is not None}
    return (
        {name: value for name, value in given.items() if name in reading},
        {name: value for name, value in given.items() if name in running},
    )


def warn_of_no_effect(name: str, reason: str) -> None:
    """For an option that cannot change the answer, and so is no cause to refuse the request."""
    flag = "--" + name.replace("_", "-")
    logging.getLogger("benu").warning("warning: %s has no effect here, since %s", flag, reason)


def parse_patterns(
    sources: Any, induced: bool, params: object = None, *, two_way_arrows: bool = False
) -> list[Pattern]:
    """One pattern, or a list or tuple of them."""
    listed = sources if isinstance(sources, list | tuple) else [sources]
    if params is None and all(isinstance(each, str) and "@" not in each for each in listed):
        return [_parsed(each, induced, two_way_arrows) for each in listed]
    reading = ParseOptions(Parameters(params), two_way_arrows)
    patterns = [parse_pattern(source, induced=induced, options=reading) for source in listed]
    for name in reading.parameters.unused:
        warn_of_no_effect("param", f"no query has ${name}")
    return patterns


@lru_cache(maxsize=256)
def _parsed(text: str, induced: bool, two_way_arrows: bool) -> Pattern:
    """Steps are given the same patterns again and again."""
    return parse_pattern(text, induced=induced, options=ParseOptions(Parameters(), two_way_arrows))


def listed_in_file(name: str, location: str) -> ValueList:
    """A parameter's value: the list in the file's first column."""
    from benu_core._formats.first_column import read_first_column
    from benu_core._output.notes import log_notes

    values, notes = read_first_column(location)
    log_notes(notes)
    return ValueList(name, values, is_from_file=True)


def attribute_names(attributes: object) -> tuple[str, ...]:
    """A list of names, or one text with commas."""
    names = () if attributes is None else _words(attributes)
    return tuple(dict.fromkeys(name for name in names if name))


def replication_factor(replication: object) -> int | None:
    return whole_number("replication", replication, 1, 100)


def retention_seconds(retention: str | float | None) -> float | None:
    if retention is None or (isinstance(retention, int | float) and 0 <= retention < 1e12):
        return retention
    try:
        return parse_duration(str(retention)) / SECOND
    except InputError:
        raise InputError(f"--retention needs a duration such as 2h, not {retention!r}") from None


def memory_bytes(memory: object) -> int | None:
    size = _size("memory", memory)
    if size is not None and size < MIN_MEMORY:
        raise InputError(f"--memory needs a size of at least {MIN_MEMORY >> 20}MB, not {memory!r}")
    return size


def starting_point(start: object) -> str:
    if start not in (None, "earliest", "latest"):
        raise InputError(f"--from is earliest or latest, not {start!r}")
    return str(start or "earliest")


def whole_number(name: str, value: object, least: int, most: int = 2**63 - 1) -> int | None:
    if value is None:
        return None
    if not re.fullmatch("-?[0-9]{1,19}", str(value)) or not least <= int(str(value)) <= most:
        span = f"from {least} to {most}" if most < 2**32 else f"of at least {least}"
        raise InputError(f"--{name} needs a whole number {span}, not {value!r}")
    return int(str(value))


def _progress(value: Any) -> Any:
    if value is True:
        from benu_core._operations.progress import DrawnProgress

        return DrawnProgress()
    if value and not callable(value):
        raise InputError(f"progress is True, or a function of the fraction done, not {value!r}")
    return value or None


def _size(name: str, value: object) -> int | None:
    if value is None:
        return None
    found = _SIZE.fullmatch(str(value).strip())
    if not found:
        raise InputError(f"--{name} needs a size such as 512MB or 4GB, not {value!r}")
    return int(float(found[1]) * 1024 ** " kmgt".index((found[2] or " ").lower()))


def _seconds(value: Any) -> float | None:
    if value is None:
        return None
    seconds = math.nan
    try:
        seconds = float(value)
    except (TypeError, ValueError):
        with contextlib.suppress(InputError):
            seconds = parse_duration(str(value)) / SECOND
    if not seconds > 0:
        raise InputError(f"--timeout needs a positive number of seconds, not {value!r}")
    return seconds if seconds < threading.TIMEOUT_MAX else None


def _words(value: object) -> tuple[str, ...]:
    texts = value if isinstance(value, list | tuple | set | frozenset) else [value]
    return tuple(word.strip() for text in texts for word in str(text).split(","))


def _pairs(value: Mapping[str, object] | Iterable[str]) -> dict[str, str]:
    if isinstance(value, Mapping):
        return {str(key): str(setting) for key, setting in value.items()}
    pairs = [
        str(text).partition("=") for text in (value if isinstance(value, list | tuple) else [value])
    ]
    if not all(key and equals for key, equals, _ in pairs):
        raise InputError("each --spark-conf is KEY=VALUE")
    return {key.strip(): setting for key, _, setting in pairs}
