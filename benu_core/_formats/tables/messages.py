"""Messages as update rows. Each is read by itself, so that one bad message fails alone."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from benu_core._errors import InputError
from benu_core._formats.bytes.text import LineBlock
from benu_core._formats.limits import MAX_COLUMNS, MAX_LINE_BYTES
from benu_core._formats.request import ReadRequest
from benu_core._formats.rows import RawRows, RowOrigin, in_line_order, joined
from benu_core._formats.tables.column_names import endpoint_pairs
from benu_core._formats.tables.delimited import read_block
from benu_core._formats.tables.envelopes import Tombstone
from benu_core._formats.tables.fields import OPEN_QUOTE, WHITESPACE, records, split_line
from benu_core._formats.tables.json_rows import line_rows, text_rows
from benu_core._formats.tables.layout import detect_layout

_FIRST_SEPARATOR = re.compile(
    r'(?:[-+] +)?(?:"[^"]*"|[^,;|\t ]*)(?: +[^,;|\t 0-9][^,;|\t ]*)* *([,;|\t])'
)
_NO_UPDATE = "the message holds no update"
_NULLS = (b"null", b'{"schema":null,"payload":null}')
_FRAME_BYTES = 5
"""Schema Registry puts a zero and a schema's number before each value."""
_MAY_BE_HEADER = re.compile(r'(?i)"?(op|src|source|from)\b')


def message_rows(
    values: Sequence[bytes | None], key_of: Callable[[int], bytes | None], request: ReadRequest
) -> RawRows:
    """`key_of` gives a message's key by its number."""
    options = request.options
    encoding = options.encoding or "utf-8"

    def text(number: int) -> str:
        return (values[number - 1] or b"").decode(encoding, "backslashreplace")

    objects: list[tuple[int, str | Tombstone]] = []
    malformed = []
    by_separator: dict[str, list[tuple[int, str]]] = {}
    origin = RowOrigin("the batch", range(0), "message", text, len(values))
    if (lines := _all_objects(values, encoding)) is not None:
        return text_rows(lines, 1, origin, request)
    for number, value in enumerate(values, 1):
        if value is None or value in _NULLS:
            objects.append((number, Tombstone(key_of(number))))
            continue
        if value[:1] == b"\0" and len(value) > _FRAME_BYTES and encoding == "utf-8":
            raise InputError(
                f"the batch, message {number}: it starts with Confluent Schema Registry's "
                "framing, which BENU does not read. Send plain JSON, as Kafka Connect's "
                "JsonConverter does"
            )
        try:
            line = value.decode(encoding).lstrip("\ufeff").strip(" \r\n")
            line.encode()
        except UnicodeError:
            malformed.append((number, f"the message is not valid {encoding}"))
            continue
        if line.startswith(("{", "[")) and len(line) <= MAX_LINE_BYTES:
            objects.append((number, line))
            continue
        found = _FIRST_SEPARATOR.match(line)
        separator = options.separator or (found[1] if found else WHITESPACE)
        if fault := _fault(line, separator):
            malformed.append((number, fault))
        else:
            by_separator.setdefault(separator, []).append((number, line))
    parts = [line_rows(objects, origin, request, malformed)]
    parts += [_line_rows(lines, mark, origin, request) for mark, lines in by_separator.items()]
    return in_line_order(joined(parts))


def _all_objects(values: Sequence[Any], encoding: str) -> str | None:
    """The usual batch as lines: JSON objects in UTF-8, each on one line, and nothing else."""
    if encoding != "utf-8" or None in values or max(map(len, values), default=0) > MAX_LINE_BYTES:
        return None
    data = b"\n".join(values)
    if not data.startswith(b"{") or not data.count(b"\n") == data.count(b"\n{") == len(values) - 1:
        return None
    try:
        return None if _NULLS[1] in data else data.decode()
    except UnicodeError:
        return None


def _fault(line: str, separator: str) -> str | None:
    if not line.strip(",;|\t " + separator) or line.startswith(("# ", "% ")):
        return _NO_UPDATE
    if "\n" in line or "\r" in line:
        return "a message must hold one line"
    if len(line) > MAX_LINE_BYTES or line.count(separator) + line.count("\t") >= MAX_COLUMNS:
        return "the message is too long"
    if '"' in line and next(records(line + "\n", separator, None))[1] is None:
        return OPEN_QUOTE
    if _MAY_BE_HEADER.match(line) and endpoint_pairs(split_line(line, separator)):
        return "the message is a header, not an update"
    return None


def _line_rows(
    lines: list[tuple[int, str]], separator: str, origin: RowOrigin, request: ReadRequest
) -> RawRows:
    options = request.options
    of_edges = request.purpose == "updates"
    columns = options.columns
    if of_edges and request.known and not columns:
        columns = ("src", "dst", *request.known)
    options = replace(
        options, separator=separator, header="no", comment="none", skip=None, columns=columns
    )
    written = "".join(f"{line}\n" for _, line in lines)
    is_bare = of_edges and request.known == () and not columns
    sample = "1 2 1\n".replace(" ", separator) if is_bare else written
    layout = detect_layout(sample, origin.name, replace(request, options=options))
    rows = read_block(LineBlock(written.encode(), 0, len(lines)), layout, origin.name)
    numbers = np.array([number for number, _ in lines])
    own = replace(origin, numbers=numbers[rows.origins[0].array()])
    malformed = tuple((int(numbers[index]), reason) for index, reason in rows.malformed)
    if len(rows) + len(malformed) < len(lines):  # A table's reader skips rows of empty fields.
        empty = np.setdiff1d(numbers, [*own.numbers, *(number for number, _ in malformed)])
        malformed += tuple((number, _NO_UPDATE) for number in empty.tolist())
    return replace(rows, origins=(own,), malformed=malformed)
