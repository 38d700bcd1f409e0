"""Scheduled DAGs from the YAML file at BENU_PIPELINES."""

from __future__ import annotations

import os
import re
from collections import Counter
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

import jinja2
import yaml
from airflow.sdk import DAG
from croniter import croniter

from benu_airflow._faults import WARNING
from benu_airflow._names import graph_asset, graph_name
from benu_airflow._spelling import as_field
from benu_core._errors import InputError
from benu_core._query.durations import DURATION, parse_duration
from benu_core._query.parse import parse_pattern
from benu_core._spelling import spelling
from benu_dags._entries import Entry, comma_warnings, read_entries
from benu_dags._wiring import RETRYING, wire_batch, wire_stream

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,99}")
_NONE = type(None)
_SPAN = (str, int, float)
_COMMON: dict[str, tuple[type, ...]] = {
    "schedule": (str, _NONE),
    "store": (str,),
    "patterns": (list,),
    "out": (str, _NONE),
    "induced": (bool,),
    "embeddings": (bool,),
    "options": (dict,),
    "conn_id": (str, _NONE),
    "spark_conn_id": (str, _NONE),
    "retries": (int,),
    "retry_delay": _SPAN,
}
FIELDS: dict[str, dict[str, tuple[type, ...]]] = {
    "batch": _COMMON | {"mode": (str,), "attributes": (list,)},
    "stream": _COMMON
    | {
        "source": (str,),
        "window": (*_SPAN, _NONE),
        "input_options": (dict,),
        "vertex_updates": (str, _NONE),
        "new_columns": (str,),
        "backfill": (bool,),
        "sink": (str, _NONE),
        "emit": (str,),
        "kafka_conn_id": (str, _NONE),
        "sink_conn_id": (str, _NONE),
        "wait": _SPAN,
        "single_task": (bool,),
    },
}
_CHOICES = {
    "mode": ("count", "match"),
    "new_columns": ("error", "add", "ignore"),
    "emit": ("all", "appeared"),
}
_KINDS = {str: "text", list: "a list", dict: "a mapping", bool: "true or false", int: "a number"}


@dataclass
class Pipelines:
    dags: list[DAG] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)


def read_pipelines() -> Pipelines:
    """A fault in one entry costs only that entry."""
    found = Pipelines()
    if not (path := os.environ.get("BENU_PIPELINES")):
        return found
    try:
        entries = read_entries(Path(path).expanduser().read_bytes())
    except (OSError, yaml.YAMLError, InputError) as error:
        return Pipelines(faults=[f"cannot read the pipelines at {path}: {error}"])
    uses = Counter(entry.name for entry in entries)
    tails = {entry.name: tail for entry, tail in pairwise(entries) if _may_end(entry, tail)}
    for name, entry in {entry.name: entry for entry in entries}.items():
        try:
            # Without some of its fields, a stream would use its source up and report nothing.
            if tail := tails.get(name):
                raise InputError(
                    f"line {tail.line} is no entry: indent it if it belongs to this one"
                )
            if uses[name] > 1:
                raise InputError(f"{uses[name]} entries have this name")
            if entry.node is None:
                raise InputError(entry.problem)
            warnings = "".join(WARNING + warning for warning in comma_warnings(entry.node))
            fields = yaml.SafeLoader("").construct_document(entry.node)
            found.dags.append(_dag(name, fields, warnings))
        except Exception as error:  # Airflow's own objections too.
            found.faults.append(f"{path}:{entry.line}: pipeline {name!r}: {error}")
    return found


def _may_end(entry: Entry, tail: Entry) -> bool:
    """Whether what follows an entry may be a part of it that has lost its indent."""
    if not isinstance(entry.node, yaml.MappingNode) or entry.node.flow_style:
        return False
    is_field = any(tail.name in fields for fields in FIELDS.values())
    keys = [key.value for key, _ in tail.node.value] if tail.node and tail.has_head else []
    return not tail.has_head or (is_field and "store" not in keys)


def _dag(name: str, entry: object, warnings: str) -> DAG:
    if not _NAME.fullmatch(name):
        raise InputError("a name is up to 100 letters, digits, _ and -")
    if not isinstance(entry, dict):
        raise InputError("an entry maps fields to values, such as store: payments")
    fields, kind = dict(entry), "stream" if "source" in entry else "batch"
    _check_fields(fields, kind)
    _check_values(fields)
    schedule = _schedule(fields.pop("schedule"), fields["store"], kind)
    retrying = RETRYING | {key: fields.pop(key) for key in RETRYING if key in fields}
    if "retry_delay" in entry:
        retrying["retry_delay"] = _duration("retry_delay", entry["retry_delay"])
    if "wait" in fields:
        fields["wait"] = _duration("wait", fields["wait"]).total_seconds()
    with DAG(
        f"benu_{kind}_{name}",
        description=f"A {kind} pipeline on {fields['store']}.{warnings}",
        schedule=schedule,
        # A stream resumes from its position and a batch reads the newest step: no run has a past.
        catchup=False,
        max_active_runs=1,
        default_args=retrying,
        tags=["benu"],
        auto_register=False,
    ) as dag:
        if kind == "stream":
            wire_stream(**fields)
        else:
            wire_batch(**fields)
    dag.validate()
    return dag


def _check_fields(fields: dict[str, Any], kind: str) -> None:
    known = FIELDS[kind]
    for name, value in fields.items():
        if name not in known:
            why = "with" if kind == "stream" else "without"
            raise InputError(
                f"unknown field {name!r}. An entry {why} a source is a {kind}, "
                f"which has: {', '.join(known)}"
            )
        if type(value) not in known[name]:
            raise InputError(f"{name} must be {_KINDS[known[name][0]]}, not {value!r}")
    for name in ("store", "schedule"):
        if name not in fields:
            raise InputError(f"it has no {name}")
    if kind == "batch" and not fields.get("patterns"):
        raise InputError("a batch needs patterns")
    if fields.get("single_task") and "wait" in fields:
        raise InputError("a single_task stream has no task that could wait")
    if fields.get("retries", 0) < 0:
        raise InputError("retries cannot be negative")


def _check_values(fields: dict[str, Any]) -> None:
    """What can be judged without the engine or a run's context. The first task checks the rest."""
    _is_template(fields)
    if not _is_template(fields["store"]):
        graph_name(fields["store"])
    for pattern in fields.get("patterns", []):
        if not isinstance(pattern, str):
            raise InputError(f"a pattern is text, not {pattern!r}: put it in quotes")
        if not _is_template(pattern) and not {"@", "$"} & set(pattern):
            with spelling(as_field):
                parse_pattern(pattern)
    if fields.get("window") is not None and not _is_template(fields["window"]):
        _duration("window", fields["window"])
    for name, choices in _CHOICES.items():
        if name in fields and fields[name] not in choices and not _is_template(fields[name]):
            raise InputError(f"{name} is {' or '.join(choices)}, not {fields[name]!r}")
    if fields.get("sink") and not fields.get("out"):
        raise InputError("sink needs out, the folder that keeps rows until they are sent")
    if fields.get("mode") == "match" and not fields.get("out"):
        raise InputError("match mode needs out, the folder to write the matches to")


def _is_template(value: object) -> bool:
    """It raises on a template that cannot be rendered."""
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return any([_is_template(item) for item in items])  # noqa: C419
    if not isinstance(value, str) or not re.search(r"\{[{%#]", value):
        return False
    try:
        jinja2.Environment().parse(value)
    except jinja2.TemplateSyntaxError as error:
        raise InputError(f"{value!r} is not a sound template: {error.message}") from None
    return True


def _schedule(text: str | None, store: str, kind: str) -> Any:
    if text is None:
        return None
    if text == "on_update":
        if _is_template(store):
            raise InputError("on_update needs to know its graph, so the store cannot be a template")
        return [graph_asset(store)]
    if DURATION.fullmatch(text) and (span := _duration("schedule", text)) >= timedelta(seconds=1):
        return span
    if not croniter.is_valid(text):
        raise InputError(
            f"a {kind}'s schedule is a cron line, a duration such as 5m or on_update, not {text!r}"
        )
    return text


def _duration(name: str, value: object) -> timedelta:
    try:
        return timedelta(microseconds=parse_duration(str(value)))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
