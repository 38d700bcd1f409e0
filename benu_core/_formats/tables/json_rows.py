"""JSON Lines, and JSON documents that hold an array of rows or node-link lists."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from benu_core._arrays import from_numpy
from benu_core._errors import InputError, as_written
from benu_core._formats.detect import DetectedFile
from benu_core._formats.limits import MAX_COLUMNS, MAX_NESTING
from benu_core._formats.request import ReadRequest
from benu_core._formats.rows import (
    KEYED_ROWS,
    RawRows,
    RowOrigin,
    given_column,
    in_line_order,
    joined,
    no_rows,
)
from benu_core._formats.tables.envelopes import (
    Tombstone,
    is_plain,
    refuse_other_envelope,
    unwrapped,
)
from benu_core._formats.tables.records import (
    assembled,
    nesting_of_values,
    refuse_nested_ids,
    table_roles,
)
from benu_core._formats.tables.sample import SAMPLE_ROWS, SIGNS
from benu_core._formats.values.arrow_types import python_column

Groups = Mapping[tuple[str, ...], tuple[Sequence[int], Sequence[Sequence[Any]]]]
"""For each set of keys: the numbers of the records that have it, and each key's values."""

_BLANK = object()
_TOO_DEEP = f"the JSON is nested more than {MAX_NESTING} deep"


def parse_json(text: str) -> Any:
    """One JSON value. A fault raises a ValueError, which `json_fault` words for the user."""
    try:
        value = json.loads(text)
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    if text.count("[") + text.count("{") > MAX_NESTING:
        level = [value]
        for _ in range(MAX_NESTING + 1):
            level = [
                child
                for parent in level
                if isinstance(parent, list | dict)
                for child in (parent.values() if isinstance(parent, dict) else parent)
            ]
        if level:
            raise ValueError(_TOO_DEEP)
    return value


def json_fault(error: ValueError) -> str:
    if isinstance(error, json.JSONDecodeError):
        return f"not valid JSON: {error.msg} at column {error.colno}"
    return str(error)


def record_rows(
    numbers: Sequence[int],
    records: Sequence[Any],
    origin: RowOrigin,
    request: ReadRequest,
    malformed: Iterable[tuple[int, str]] = (),
    typed: bool = False,
) -> RawRows:
    """Rows from numbered objects or arrays, grouped by their keys so that odd ones fail alone."""
    malformed = list(malformed)
    if (groups := _alike(numbers, records, request)) is None:
        groups = _by_keys(numbers, records, origin, request, malformed)
    parts = []
    for keys, (own, cells) in groups.items():
        placed = replace(origin, numbers=np.array(own))
        try:
            parts.append(_group_rows(keys, cells, placed, request, typed))
        except InputError as error:
            if request.changes_store:
                first = {str(key): values[0] for key, values in zip(keys, cells, strict=False)}
                refuse_other_envelope(first, placed, request)
            malformed += [(number, as_written(error)) for number in own]
    if not parts:
        columns = ["id"] if request.purpose == "vertices" else ["src", "dst"]
        parts = [replace(no_rows(origin.name, columns), origins=(origin,))]
    table = in_line_order(joined(parts))
    return replace(table, malformed=tuple(malformed), hints={**table.hints, KEYED_ROWS: "yes"})


def _alike(numbers: Sequence[int], records: Sequence[Any], request: ReadRequest) -> Groups | None:
    """The one group that regular records make, which spares looking at each."""
    kinds = set(map(type, records))
    places: Iterable[Any]
    if kinds == {dict} and len(names := set(map(tuple, records))) == 1:
        places = keys = names.pop()
        if not is_plain(keys):
            return None
    elif kinds <= {tuple, list} and len(widths := set(map(len, records))) == 1 and min(widths) > 2:
        places, keys = range(min(widths)), ("op", *[""] * (min(widths) - 1))
        firsts = list(map(itemgetter(0), records))
        is_signed = set(map(type, firsts)) == {str} and set(firsts) <= {"+", "-"}
        if request.purpose != "updates" or not is_signed:
            return None
    else:
        return None
    return {keys: (numbers, [list(map(itemgetter(place), records)) for place in places])}


def _by_keys(
    numbered: Sequence[int],
    given: Sequence[Any],
    origin: RowOrigin,
    request: ReadRequest,
    malformed: list[tuple[int, str]],
) -> Groups:
    groups: dict[tuple[str, ...], tuple[list[int], list[Any]]] = {}
    records: Iterable[tuple[int, Any]] = zip(numbered, given, strict=True)
    if request.changes_store:
        records = unwrapped(records, origin, request, malformed)
    for number, record in records:
        if isinstance(record, dict):
            keys, values = tuple(record), tuple(record.values())
        elif isinstance(record, list | tuple):
            keys, values = ("",) * len(record), tuple(record)
            first = record[0].lower() if record and isinstance(record[0], str) else ""
            if request.purpose == "updates" and first in SIGNS:
                if len(record) > 2:
                    keys = ("op", *keys[1:])
                elif not first.isalpha():
                    malformed.append((number, f"an edge needs two ids after its {first}"))
                    continue
            elif request.purpose == "edges" and first in ("+", "-") and len(record) > 2:
                malformed.append((number, "this is an update, not an edge. Apply it with `step`"))
                continue
        else:
            malformed.append((number, "a row must be an object or an array"))
            continue
        numbers, rows = groups.setdefault(keys, ([], []))
        numbers.append(number)
        rows.append(values)
    return {keys: (own, list(zip(*rows, strict=True))) for keys, (own, rows) in groups.items()}


def _group_rows(
    keys: tuple[str, ...],
    cells: Sequence[Sequence[Any]],
    origin: RowOrigin,
    request: ReadRequest,
    typed: bool,
) -> RawRows:
    if not 0 < len(keys) <= MAX_COLUMNS:
        raise InputError(f"a row must have from 1 to {MAX_COLUMNS:,} fields")
    names = [str(key).encode(errors="backslashreplace").decode() for key in keys]
    marked = names[:2] == ["op", ""]
    options = request.options
    if request.purpose == "edges":
        # A row may lack an attribute that the others have.
        absent = [n for n in (options.time, options.type) if n and all(names) and n not in names]
        names += [name for name in absent if name.lower() not in map(str.lower, names)]

    def sample(index: int) -> Sequence[Any]:
        return cells[marked + index][:SAMPLE_ROWS]

    roles = table_roles(names[marked:], request, "the row", sample)
    if marked:
        shifted = {name: tuple(i + 1 for i in at) for name, at in roles.columns.items()}
        roles = replace(roles, columns={"_op": (0,), **shifted})

    def values(index: int) -> Sequence[Any]:
        return cells[index] if index < len(keys) else [None] * len(origin.numbers)

    def fetch(index: int) -> Any:
        return python_column(values(index))

    refuse_nested_ids(roles, lambda index: nesting_of_values(values(index)), "the row", request)
    found = assembled(roles, fetch, origin, None if typed else ())
    if not request.updates_vertices:
        return found
    given = dict.fromkeys(map(given_column, found.columns), from_numpy(np.ones(len(found), bool)))
    return replace(found, columns=found.columns | given)


def json_rows(
    found: DetectedFile, request: ReadRequest, *, after: int = 0, growing: bool = False
) -> Iterator[RawRows]:
    """Yields at least one batch."""
    if found.format == "json":
        document = read_document(found)
        if isinstance(document, dict):
            document = (
                document.get("nodes") if request.purpose == "vertices" else links_of(document)
            )
        if not isinstance(document, list):
            raise InputError(f"{found.name} holds no array of rows")
        yield array_rows(document, found.name, request, after)
        return
    is_empty, skipped = True, max(after, request.options.skip or 0)
    for block in found.text.blocks():
        end = block.last_line
        if end > skipped and not (growing and block.cut_short):
            block, is_empty = block.after(skipped), False
            text: Callable[[int], str] = block.line_reader() if request.keeps_text else str
            origin = RowOrigin(found.name, range(0), text=text, end=end)
            rows = text_rows(block.data.decode(), block.first_line, origin, request)
            yield replace(
                rows, notes=("; ".join(("read as JSON Lines", *rows.notes[:1])), *found.notes)
            )
    if is_empty:
        yield record_rows([], [], RowOrigin(found.name, range(0), end=after), request)


def text_rows(text: str, first_line: int, origin: RowOrigin, request: ReadRequest) -> RawRows:
    if (records := _flat_objects(text)) is None:
        return line_rows(enumerate(text.split("\n"), first_line), origin, request)
    return record_rows(range(first_line, first_line + len(records)), records, origin, request)


def _flat_objects(text: str) -> list[Any] | None:
    """If each line is one object without nesting, one call parses them all."""
    text = text.removesuffix("\n")
    count = text.count("\n") + 1
    if not text.startswith("{") or not text.count("{") == text.count("\n{") + 1 == count:
        return None
    if "[" in text or "\ufffd" in text:
        return None
    try:
        records: list[Any] = json.loads("[" + text.replace("\n", ",\n") + "]")
    except ValueError:
        return None
    return records if len(records) == count else None


def line_rows(
    lines: Iterable[tuple[int, str | Tombstone]],
    origin: RowOrigin,
    request: ReadRequest,
    malformed: Iterable[tuple[int, str]] = (),
) -> RawRows:
    numbers: list[int] = []
    records: list[Any] = []
    malformed = list(malformed)
    for number, line in lines:
        try:
            if (record := _record(line, request)) is not _BLANK:
                numbers.append(number)
                records.append(record)
        except ValueError as error:
            malformed.append((number, json_fault(error)))
    return record_rows(numbers, records, origin, request, malformed)


def _record(line: str | Tombstone, request: ReadRequest) -> Any:
    if type(line) is not str:
        return line
    if request.tolerant and "\ufffd" in line and not line.lstrip().startswith(("#", "//")):
        raise ValueError("the line is not valid text. Check --encoding")
    line = line.strip().removesuffix(",")
    return parse_json(line) if line and not line.startswith(("#", "//")) else _BLANK


def read_document(found: DetectedFile) -> Any:
    text = found.text.document().removesuffix(b"\x1a").decode()
    try:
        return parse_json(text)
    except ValueError as error:
        line = f", line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(f"{found.name}{line}: {json_fault(error)}") from None


def links_of(document: dict[str, Any]) -> Any:
    return document.get("links", document.get("edges", [document]))


def array_rows(records: list[Any], name: str, request: ReadRequest, after: int = 0) -> RawRows:
    def text(number: int) -> str:
        return json.dumps(records[number - 1])

    origin = RowOrigin(name, range(0), "item", text if request.keeps_text else str, len(records))
    return record_rows(range(after + 1, len(records) + 1), records[after:], origin, request)
