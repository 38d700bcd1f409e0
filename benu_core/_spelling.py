"""How a message names an option: as a flag, a Python keyword or an Airflow field.

Messages are written with flags, such as `--header no`. Every error and log record passes through
`respelt`, which puts them in the terms of the entry point that is running.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Value = bool | str | None
"""True for a switch, and None where the message gives no value."""
Spelling = Callable[[str, Value], str]
"""Takes an option's name, with underscores, and its value."""

_SWITCHES = (
    *("backfill", "compressed", "directed", "embeddings", "escape_formulas", "induced", "json"),
    *("once", "open", "replace", "skip_lost"),
)
_WORDS = (
    "yes|no|none|text|int|dmy|mdy|s|ms|us|ns|d|excel|yyyymmdd|earliest|latest|vertex|edge|add|"
    "edgelist|adjlist|matrix|metis|mtx|orca"
)
_NUMBER = r"[0-9]+(?:\.[0-9]+)?(?:e-[0-9]+)?"
_FLAGS = rf"""(?x)
    # Quoted text and indented excerpts are the user's own, and --conf is a flag of Spark's.
    (?<!\w) (?: '[^'\n]*' | "[^"\n]*" | `[^`\n]*` ) | \n[ ]{{4}}.* | --conf\b
  | (?<![^\s(]) --(?P<name> [a-z]+ (?:-[a-z]+)* ) \b
    (?: [ ] (?P<value>
        (?: {_WORDS} | {_NUMBER}[a-zA-Z]* | [A-Z]+ | [\w.]+=[A-Z]+ | \w+(?:,\w+)+ ) \b (?![=/])
      | [.,]
    ) )?
"""


def as_keyword(name: str, value: Value) -> str:
    name = {"from": "from_", "param": "params"}.get(name, name)
    if value is None:
        return f"`{name}`"
    if name == "params" and "=" in str(value):
        key, _, example = str(value).partition("=")
        return f'params={{"{key}": {example}}}'
    is_bare = value is True or re.fullmatch(f"{_NUMBER}|[A-Z]+", str(value))
    return f"{name}={value}" if is_bare else f'{name}="{value}"'


_spelling: Spelling | None = as_keyword


@contextmanager
def spelling(chosen: Spelling | None) -> Iterator[None]:
    """None leaves the flags. It holds for the whole process, since any thread may raise or log."""
    global _spelling
    earlier, _spelling = _spelling, chosen
    try:
        yield
    finally:
        _spelling = earlier


def respelt(message: str, chosen: Spelling | None = None) -> str:
    spell = chosen or _spelling
    if spell is None or "--" not in message:
        return message

    def replace(found: re.Match[str]) -> str:
        if not found["name"]:
            return found[0]
        name = found["name"].replace("-", "_")
        if name in _SWITCHES:
            return spell(name, True) + message[found.end("name") : found.end()]
        return spell(name, found["value"])

    return re.sub(_FLAGS, replace, message)


def _respell_record(record: logging.LogRecord) -> bool:
    record.msg, record.args = respelt(record.getMessage()), ()
    return True


logging.getLogger("benu").addFilter(_respell_record)
