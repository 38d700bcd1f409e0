"""How a delimited file is laid out, as its first lines show."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from benu_core._errors import InputError
from benu_core._formats.bytes.text import shown
from benu_core._formats.limits import MAX_COLUMNS
from benu_core._formats.options import InputOptions
from benu_core._formats.request import ReadRequest
from benu_core._formats.tables import roles
from benu_core._formats.tables.column_names import endpoint_pairs
from benu_core._formats.tables.evidence import check_unnamed_columns
from benu_core._formats.tables.fields import WHITESPACE, split_line
from benu_core._formats.tables.header import find_header, with_row_names
from benu_core._formats.tables.roles import ColumnRoles
from benu_core._formats.tables.sample import (
    INTEGER,
    MINUS_ONES,
    NUMBER,
    OTHER_COMMENTS,
    SAMPLE_ROWS,
    SIGNS,
    SampleLine,
    find_separator,
    first_lines,
    is_value,
    marks_start_ids,
    may_be_row,
    sample_lines,
    split_lines,
    starts_with_integers,
    without_sign,
)

_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", WHITESPACE: "whitespace"}
_KONECT = r"%\s*(sym|asym|bip)\b\s*(\w*)"


@dataclass(frozen=True)
class TableLayout:
    """All that is needed to parse any block of a delimited file without seeing its start."""

    separator: str
    width: int
    first_line: int
    """Where the rows begin."""
    roles: ColumnRoles
    header: tuple[str, ...] = ()
    comment: str = ""
    """A regular expression for the start of a comment line."""
    loose_comment: str = ""
    """Characters that start a comment only on a line that doesn't have a row's width."""
    short_rows: bool = False
    """A row may leave out its last attributes."""
    open_end: bool = False
    """The last field takes the rest of the line, spaces and all."""
    has_signs: bool = False
    """A row may start with one of SIGNS, which `roles` knows as the column after the last."""
    text_ids: bool = False
    """A row may start with any text, so a comment might be one."""
    konect: tuple[str, str] | None = None
    """The two words of KONECT's first line, such as ("bip", "unweighted")."""
    claimed_rows: int | None = None
    """How many edges a comment says there are."""
    notes: tuple[str, ...] = ()


def detect_layout(head: str, name: str, request: ReadRequest, suffix: str = "") -> TableLayout:
    """Finds the separator, comments, title, header and columns in a file's first whole lines."""
    options = request.options
    start = options.skip or 0
    texts = head.split("\n")[:-1] if start else first_lines(head)
    separator = options.separator or {"tsv": "\t"}.get(options.format or "")
    top = "".join(texts[start : start + 1])
    hint = re.fullmatch(r'"?sep=([^\w"])"?\W*', top) if "sep=" in top else None
    if hint and hint[1].isascii():
        separator, start = separator or hint[1], start + 1
    marks = (
        "#%" if options.comment is None else "" if options.comment == "none" else options.comment
    )
    comments, body = sample_lines(texts, start, marks)
    separator = separator or find_separator([text for _, text in body], request, suffix)
    lines = split_lines(texts, body, separator)
    remarks = [SampleLine(number, text, split_line(text, separator)) for number, text in comments]
    ids_start_with_marks = options.comment is None and marks_start_ids(remarks, lines, separator)
    if ids_start_with_marks:
        lines = sorted(lines + [line for line in remarks if may_be_row(line, lines)])[:SAMPLE_ROWS]
    above = [text for number, text in comments if not lines or number < lines[0].number]
    header, rows, notes = find_header(lines, above, separator, name, request)
    if header is not None and rows:
        header = with_row_names(header, rows)
    konect = next((found for text in above[:1] if (found := re.match(_KONECT, text))), None)
    dialect = (konect[1], konect[2]) if konect else None
    if dialect is None and options.format == "konect":
        dialect = ("", "")
    layout = TableLayout(
        separator,
        width=0,
        first_line=_first_row_line(header, rows, lines, start),
        roles=ColumnRoles({}),
        header=tuple(header.cells) if header else (),
        konect=dialect,
        claimed_rows=_claimed_rows(above, bool(konect)),
        notes=tuple(notes),
    )
    layout = _with_columns(layout, rows, name, request, suffix)
    return _with_comments(layout, rows, marks, ids_start_with_marks, options.comment is not None)


def _first_row_line(
    header: SampleLine | None, rows: list[SampleLine], lines: list[SampleLine], start: int
) -> int:
    if header is not None and header.number:
        return header.number + 1 + sum(cell.count("\n") for cell in header.cells)
    return rows[0].number if rows else (lines[-1].number if lines else start) + 1


def _with_comments(
    layout: TableLayout, rows: list[SampleLine], marks: str, marked_ids: bool, given: bool
) -> TableLayout:
    if not marks:
        return layout
    start = "[ \t]*[" + "".join(f"\\{mark}" if mark in "\\]^-[" else mark for mark in marks) + "]"
    ends = [layout.roles.columns[end][0] for end in roles.ID_COLUMNS if end in layout.roles.columns]
    cells = [cell for row in rows for end in ends for cell in row.cells[end : end + 1]]
    text_ids = 0 not in ends or not all(INTEGER.fullmatch(cell) or cell in SIGNS for cell in cells)
    if given:
        return replace(layout, comment=start)
    if not marked_ids and layout.separator == WHITESPACE:
        return replace(layout, comment="|".join((start, *OTHER_COMMENTS)), text_ids=text_ids)
    # Among integer ids, a line that starts with #12 is a row that was commented out.
    switched_off = "" if text_ids or marked_ids else "0-9"
    no_row = f"[^\\x{ord(layout.separator):02x}\\n]*\\n"
    others = [
        other if layout.separator == WHITESPACE else other + no_row for other in OTHER_COMMENTS
    ]
    comment = "|".join((f"{start}[ \t\n#%{switched_off}]", *others))
    return replace(layout, comment=comment, loose_comment=marks, text_ids=text_ids)


def _claimed_rows(comments: list[str], is_konect: bool) -> int | None:
    for text in comments[1:2] if is_konect else comments:
        pattern = r"%\s*([0-9]{1,18})\s+[0-9]+\s+[0-9]+" if is_konect else r"Edges: ([0-9]{1,18})"
        if found := re.search(pattern, text):
            return int(found[1])
    return None


def _with_columns(
    layout: TableLayout, rows: list[SampleLine], name: str, request: ReadRequest, suffix: str
) -> TableLayout:
    """The layout with its width and the role of each column."""
    options, updating = request.options, request.purpose == "updates"
    given, has_header = options.columns, bool(layout.header)
    has_op = any(cell.lower() in request.op_names for cell in layout.header or given or ())
    if not has_header and request.purpose == "edges":
        _refuse_update_lines(rows, name)
    if not has_op:
        rows = [without_sign(row, request) for row in rows]
    spaced = layout.separator == WHITESPACE
    open_at = _open_end(rows) if spaced else None
    if open_at is not None:
        rows = [row._replace(cells=row.cells[: open_at + 1]) for row in rows]
    names = _names(layout, given, rows, name, request) or _default_names(
        layout, rows, request, suffix
    )
    if max([len(names), *(row.width for row in rows)]) > MAX_COLUMNS:
        raise InputError(f"{name}: a row has more than {MAX_COLUMNS:,} columns")
    doubts = []
    if not any(names):
        doubts = check_unnamed_columns([row.cells[: len(names)] for row in rows], name, request)
    width = len(names)
    hints = {"decimal": ","} if layout.separator == ";" else {}
    if open_at == width - 1 and not names[-1] and rows[0].cells[-1].startswith("{"):
        # --time and --type name keys of networkx's dictionary, which is expanded later.
        hints["dict"] = f"column{width}"
        wanted = request.wanted and request.wanted | {hints["dict"]}
        request = replace(request, options=replace(options, time=None, type=None), wanted=wanted)
    if not (rows or has_header or given):
        request = replace(request, options=InputOptions())  # An empty file lacks no column.
    assigned = roles.assign_roles(names, has_header, request, name)
    has_signs = updating and not has_op
    columns = {"_op": (width,), **assigned.columns} if has_signs else assigned.columns
    may_be_short = (not spaced) if has_header else bool(given) or _has_optional_weights(rows)
    return replace(
        layout,
        width=width,
        roles=replace(assigned, columns=columns, hints={**assigned.hints, **hints}),
        short_rows=updating or bool(layout.konect) or may_be_short,
        open_end=open_at == width - 1,
        has_signs=has_signs,
        notes=(
            "; ".join((_summary(layout, request), *assigned.notes)),
            *layout.notes,
            *doubts,
            *assigned.warnings,
        ),
    )


def _names(
    layout: TableLayout,
    given: Sequence[str] | None,
    rows: list[SampleLine],
    name: str,
    request: ReadRequest,
) -> list[str]:
    """The columns' names. --columns renames a header, unless that one names the endpoints."""
    if layout.header:
        renames = len(given or ()) == len(layout.header) and not endpoint_pairs(layout.header)
        return list(given if given and renames else layout.header)
    widest = max(rows, key=lambda row: len(row.cells), default=None)
    if given and widest and request.purpose != "updates" and len(widest.cells) < len(given):
        raise InputError(
            f"{name}, line {widest.number}: --columns gives {len(given)} names, but the rows "
            f"have {len(widest.cells)} columns"
        )
    return list(given or ())


def _has_optional_weights(rows: list[SampleLine]) -> bool:
    """Whether ids are integers and third fields are not, so ragged rows are no adjacency list."""
    thirds = [cell for row in rows for cell in row.cells[2:3]]
    has_integer_ids = all(starts_with_integers(row.cells) for row in rows)
    return has_integer_ids and any(thirds) and not any(map(INTEGER.fullmatch, thirds))


def _summary(layout: TableLayout, request: ReadRequest) -> str:
    kind = "KONECT" if layout.konect else "a table" if layout.header else "an edge list"
    kind = {"edges": kind, "vertices": "a table"}.get(request.purpose, "updates")
    separator = _NAMES.get(layout.separator, repr(layout.separator))
    return (
        f"read as {kind}, separated by {separator}, with{'' if layout.header else 'out'} a header"
    )


def _refuse_update_lines(rows: list[SampleLine], name: str) -> None:
    for row in rows:
        if row.width > 2 and row.cells[0] in ("+", "-"):
            raise InputError(
                f"{name}, line {row.number}: {shown(row.text)} is an update, not an edge. "
                "Apply such a file to a store with `step` or `watch`"
            )


def _open_end(rows: list[SampleLine]) -> int | None:
    """The column that holds spaces: networkx's {'weight': 3}, or a date and a clock time."""
    for row in rows[:5]:
        for index in range(2, min(len(row.cells), 20)):
            rest = row.cells[index:]
            if rest[0].startswith("{") and rest[-1].endswith("}"):
                return index
            if 1 < len(rest) < 7 and ":" in "".join(rest[1:]) and is_value(" ".join(rest)):
                return index
    return None


def _default_names(
    layout: TableLayout, rows: list[SampleLine], request: ReadRequest, suffix: str
) -> list[str]:
    """Names for a file that has neither a header nor --columns. Most stay blank."""
    widths = Counter(len(row.cells) for row in rows if row.width > 1)
    width = widths.most_common(1)[0][0] if widths else 2
    if request.updates_vertices and request.known is not None:
        return ["id", *request.known, *[""] * width][:width]
    if request.purpose == "vertices":
        return ["id", "label", *[""] * (width - 2)] if widths else ["id"]
    if layout.konect:
        is_change = request.purpose == "updates" and layout.konect[1] == "dynamic"
        return ["src", "dst", "op" if is_change else "weight", "time"]
    if request.purpose == "updates":
        return _update_names(rows, width, request)
    if width == 3 and (suffix == "sif" or all(row.cells[1:2] in (["->"], ["--"]) for row in rows)):
        return ["src", "type" if suffix == "sif" else ":ignore", "dst"]
    if width == 4 and all(row.cells[3:] == ["."] for row in rows):  # N-Triples
        return ["src", "type", "dst", ":ignore"]
    if not any(INTEGER.fullmatch(cell) for row in rows for cell in row.cells[2:3]):
        width = max(
            [width, *(row.width for row in rows if NUMBER.fullmatch("".join(row.cells[2:3])))]
        )
    elif len(widths) > 1 and rows[0].width > 1:
        width = min(width, len(rows[0].cells)) if widths[width] * 2 <= len(rows) else width
    margin = min((next(i for i, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    if margin and len(rows) > 1 and width - margin > 1:
        return [*[""] * margin, "src", "dst", *[""] * (width - margin - 2)]
    return [""] * width


def _update_names(rows: list[SampleLine], width: int, request: ReadRequest) -> list[str]:
    thirds = [row.cells[2].lower() for row in rows if row.width == 3]
    is_op = [third in SIGNS or third in ("1", "+1", *MINUS_ONES) for third in thirds]
    three_columns = bool(thirds) and (width == 3 or all(row.width < 4 for row in rows))
    marked = any(row.has_sign for row in rows)
    # One damaged row must not turn the deletes around it into inserts.
    mostly_ops = any(third in MINUS_ONES for third in thirds) and sum(is_op) * 2 > len(is_op)
    if (
        three_columns
        and not marked
        and (all(is_op) or mostly_ops or (any(is_op) and request.known == ()))
    ):
        return ["src", "dst", "op"]
    if request.known is not None:
        return ["src", "dst", *request.known]
    return [""] * (
        width if request.tolerant and not marked else max([2, *(row.width for row in rows)])
    )
