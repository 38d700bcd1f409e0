"""Printing answers."""

from __future__ import annotations

import json
import logging
import sys
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

from benu_core._api.results import StepResult
from benu_core._errors import InputError
from benu_core._output.staging import output_errors
from benu_core._output.writing import STANDARD_OUTPUT

_CHANCE = {"mean": ".1f", "sd": ".1f", "z": "+.1f", "p": ".3g"}


def emit(record: Mapping[str, Any], as_json: bool, text: str) -> None:
    """Print one answer at once, so that a reader of a pipe need not wait for the next."""
    with output_errors("standard output"):
        sys.stdout.write((json.dumps(record) if as_json else text) + "\n")
        sys.stdout.flush()


def emit_step(result: StepResult, as_json: bool) -> None:
    line = f"step {result.step}"
    if result.pattern is not None:
        line += f"\t{' '.join(result.pattern.split())}\t+{result.appeared}\t-{result.disappeared}"
    emit({each.name: getattr(result, each.name) for each in fields(result)}, as_json, line)


def emit_rows(write: Callable[..., int], out: str | None, as_json: bool) -> None:
    """Have `write` put rows where its `out` says, and tell their number if that is not stdout."""
    to_stdout = out in (None, *STANDARD_OUTPUT)
    if as_json and to_stdout:
        raise InputError("--json needs --out, since it takes the place of the rows")
    rows = write(out="-" if out is None else out)
    if as_json:
        emit({"rows": rows, "out": out}, True, "")
    elif not to_stdout:
        logging.getLogger("benu").info("wrote %s rows to %s", f"{rows:,}", out)


def describe_count(answer: Mapping[str, Any]) -> str:
    """The count, marked if it is an estimate, and then how it compares with chance."""
    chance = [f"{name}={as_cell(name, answer[name])}" for name in _CHANCE if name in answer]
    mark = "" if answer.get("exact", True) else "~"
    return "\t".join([f"{mark}{answer['count']}", *chance])


def as_cell(name: str, value: object) -> str:
    return "-" if value is None else format(value, _CHANCE.get(name, ""))


def describe_info(info: Mapping[str, Any]) -> str:
    return "\n".join(f"{name.replace('_', ' '):<19}{_plain(value)}" for name, value in info.items())


def _plain(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Mapping):
        return ", ".join(f"{name} ({kind})" for name, kind in value.items()) or "none"
    return str(value)
