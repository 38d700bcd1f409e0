"""How a delimited file is laid out, as its first lines show."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from benu_core._errors import InputError
from benu_core._formats import fields, roles
from benu_core._formats.fields import PADDING, WHITESPACE, split_line
from benu_core._formats.limits import MAX_COLUMNS
from benu_core._formats.roles import Request, Roles
from benu_core._formats.text import shown
from benu_core._formats.times import parse_time
from benu_core._formats.values import MISSING

MARKS = {"+": 1, "-": -1, "\u2212": -1, "insert": 1, "delete": -1}
"""What may start an update line."""
SAMPLE_ROWS = 60
_TITLE_ROWS = 25
_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", WHITESPACE: "whitespace"}
_INTEGER = re.compile(r"[-+]?[0-9]+")
_NUMBER = re.compile(r"[-+]?([0-9][0-9.,]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_KONECT = re.compile(r"%\s*(sym|asym|bip)\b\s*(\w*)")


class Line(NamedTuple):
    number: int
    text: str
    cells: list[str]

    @property
    def width(self) -> int:
        """Without empty cells at the end."""
        return max((index + 1 for index, cell in enumerate(self.cells) if cell), default=0)


@dataclass(frozen=True)
class Layout:
    separator: str
    width: int
    first_line: int
    """Where the rows begin."""
    roles: Roles
    header: tuple[str, ...] = ()
    comment: str = ""
    """A regular expression for the start of a comment line."""
    loose_comment: str = ""
    """Characters that start a comment only on a line that doesn't have a row's width."""
    short_rows: bool = False
    open_end: bool = False
    """The last field takes the rest of the line, spaces and all."""
    marks: bool = False
    """A row may start with one of MARKS, which `roles` knows as the column after the last."""
    text_ids: bool = False
    konect: tuple[str, str] | None = None
    claimed_rows: int | None = None
    notes: tuple[str, ...] = ()


def detect_layout(head: str, name: str, request: Request, suffix: str = "") -> Layout:
    """`head` is the file's first whole lines."""
    options = request.options
    texts = head.split("\n")[:-1]
    start = options.skip or 0
    separator = options.separator or {"tsv": "\t"}.get(options.format or "")
    hint = re.fullmatch(r'"?sep=([^\w"])"?\W*', texts[start]) if len(texts) > start else None
    if hint and hint[1].isascii():
        separator, start = separator or hint[1], start + 1
    marks = (
        "#%" if options.comment is None else "" if options.comment == "none" else options.comment
    )
    comments, body = _sample(texts, start, marks)
    separator = separator or _find_separator([text for _, text in body], request, suffix)
    lines = _lines(texts, body, separator)
    remarks = [Line(number, text, split_line(text, separator)) for number, text in comments]
    ids_start_with_marks = options.comment is None and _marks_start_ids(remarks, lines, separator)
    if ids_start_with_marks:
        lines = sorted(lines + [line for line in remarks if _may_be_row(line, lines)])[:SAMPLE_ROWS]
    above = [text for number, text in comments if not lines or number < lines[0].number]
    header, rows, notes = _find_header(lines, above, separator, name, request)
    if header is not None and header.cells and header.width > 0 and rows:
        header = _with_row_names(header, rows)
    konect = next((found for text in above[:1] if (found := _KONECT.match(text))), None)
    layout = Layout(
        separator,
        width=0,
        first_line=_first_row_line(header, rows, lines, start),
        roles=Roles({}),
        header=tuple(header.cells) if header else (),
        konect=(konect[1], konect[2])
        if konect
        else ("", "")
        if options.format == "konect"
        else None,
        claimed_rows=_claimed_rows(above, bool(konect)),
        notes=tuple(notes),
    )
    layout = _with_columns(layout, header is not None, rows, name, request, suffix)
    return _with_comments(layout, rows, marks, ids_start_with_marks, options.comment is not None)


def _first_row_line(header: Line | None, rows: list[Line], lines: list[Line], start: int) -> int:
    if header is not None and header.number:
        return header.number + 1 + sum(cell.count("\n") for cell in header.cells)
    return rows[0].number if rows else (lines[-1].number if lines else start) + 1


def _sample(
    texts: list[str], start: int, marks: str
) -> tuple[list[tuple[int, str]], list[tuple[int, str]]]:
    comments: list[tuple[int, str]] = []
    body = []
    for number in range(start, len(texts)):
        text = texts[number].lstrip(PADDING)
        if text and (text[0] in marks or (marks == "#%" and text.startswith("// "))):
            if len(comments) < 1000:
                comments.append((number + 1, text))
        elif text.strip(PADDING + ",;|"):
            body.append((number + 1, texts[number]))
            if len(body) == SAMPLE_ROWS:
                break
    return comments, body


def _lines(texts: list[str], body: list[tuple[int, str]], separator: str) -> list[Line]:
    lines, inside_until = [], 0
    for number, text in body:
        if number <= inside_until:
            continue
        cells = None
        if text.count('"') % 2:
            record = "\n".join(texts[number - 1 : number + 1000]) + "\n"
            cells = next(fields.records(record, separator, None))[1]
            inside_until = number + sum(cell.count("\n") for cell in cells or ())
        line = Line(number, text, cells or split_line(text, separator))
        if any(line.cells):
            lines.append(line)
    return lines


def _find_separator(texts: list[str], request: Request, suffix: str) -> str:
    everything = "\n".join(texts)
    candidates = [mark for mark in "\t;|," if mark in everything]
    if not candidates:
        one_column = request.purpose == "vertices" and suffix in ("csv", "tsv")
        return "," if one_column and not re.search(r"(?m)^[0-9]+ ", everything) else WHITESPACE
    split = {mark: [split_line(text, mark) for text in texts] for mark in (*candidates, WHITESPACE)}
    if request.purpose == "updates":
        split = {
            mark: [cells[1:] if len(cells) > 2 and cells[0] in MARKS else cells for cells in rows]
            for mark, rows in split.items()
        }

    def score(mark: str) -> tuple[float, ...]:
        rows = split[mark]
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        regular = max(widths.values(), default=0)
        numeric = sum(_starts_with_integers(cells) for cells in rows)
        header = next(
            (
                cells
                for cells in rows[:_TITLE_ROWS]
                if len(cells) > 1
                and not _starts_with_integers(cells)
                and roles.is_known_header(cells, request)
            ),
            None,
        )
        if mark == WHITESPACE:
            # Spaces also occur inside names and after commas, so they need better evidence.
            others = re.compile("[;|,]")
            clean = sum(len(cells) > 1 and not others.search(cells[0] + cells[1]) for cells in rows)
            only_decimals = not re.search(r"[;|\t]|(?<![0-9]),|,(?![0-9])", everything)
            named = header is not None and not any(map(others.search, header))
            return named, numeric * 2 > len(rows), min(clean, regular) + (only_decimals - 0.5) / 2
        return header is not None, numeric * 2 > len(rows), (regular + widths.total()) / 2

    best = max(split, key=score)
    if (
        best == "\t"
        and all(map(_starts_with_integers, split[best]))
        and split[best] == split[WHITESPACE]
    ):
        return WHITESPACE
    if best != WHITESPACE and not any(len(cells) > 1 for cells in split[best]):
        return best if request.purpose == "vertices" else WHITESPACE
    return best


def _starts_with_integers(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and bool(_INTEGER.fullmatch(cells[0]) and _INTEGER.fullmatch(cells[1]))


def _may_be_row(line: Line, lines: list[Line]) -> bool:
    first = line.cells[0]
    widths = {len(other.cells) for other in lines[-SAMPLE_ROWS // 2 :]} or {len(line.cells)}
    return len(first) > 1 and first[1] not in "#%/ " and len(line.cells) in widths - {1}


def _marks_start_ids(remarks: list[Line], lines: list[Line], separator: str) -> bool:
    """Whether #name at the start of a line is an id, as among hashtags."""
    candidates = [line for line in remarks if _may_be_row(line, lines)]
    if any(
        re.match(r"[#%][^#%\s]", line.cells[1]) for line in lines + candidates if line.width > 1
    ):
        return True
    if separator == WHITESPACE or not lines or _INTEGER.fullmatch(lines[-1].cells[0]):
        return False
    top = [line for line in candidates if line.number < lines[0].number]
    named = roles.endpoint_pairs(lines[0].cells) or any(roles.endpoint_pairs(t.cells) for t in top)
    return not (top and named)


def _with_comments(
    layout: Layout, rows: list[Line], marks: str, marks_start_ids: bool, given: bool
) -> Layout:
    if not marks:
        return layout
    start = "[ \t]*[" + "".join(f"\\{mark}" if mark in "\\]^-[" else mark for mark in marks) + "]"
    ends = [layout.roles.columns[end][0] for end in roles.ID_COLUMNS if end in layout.roles.columns]
    cells = [cell for row in rows for end in ends for cell in row.cells[end : end + 1]]
    text_ids = not all(_INTEGER.fullmatch(cell) or cell in MARKS for cell in cells)
    if given:
        return replace(layout, comment=start)
    if not marks_start_ids and layout.separator == WHITESPACE:
        return replace(layout, comment=start + "|// ", text_ids=text_ids)
    # Among integers, #12 is a row that someone switched off.
    switched_off = "" if text_ids or marks_start_ids or 0 not in ends else "0-9"
    comment = f"{start}[ \t\n#%{switched_off}]|// "
    return replace(layout, comment=comment, loose_comment=marks, text_ids=text_ids)


def _claimed_rows(comments: list[str], is_konect: bool) -> int | None:
    for text in comments[1:2] if is_konect else comments:
        pattern = r"%\s*([0-9]{1,18})\s+[0-9]+\s+[0-9]+" if is_konect else r"Edges: ([0-9]{1,18})"
        if found := re.search(pattern, text):
            return int(found[1])
    return None


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or parse_time(cell) != (None, None)


def _unmarked(line: Line, request: Request) -> Line:
    if request.purpose == "updates" and line.width > 2 and line.cells[0].lower() in MARKS:
        return line._replace(cells=line.cells[1:])
    return line


def _find_header(
    lines: list[Line], comments: list[str], separator: str, name: str, request: Request
) -> tuple[Line | None, list[Line], list[str]]:
    """The header, the sampled rows below it, and notes. A header in a comment has line number 0."""
    options = request.options
    if options.header == "no":
        return None, lines, []
    known = None
    for index, line in enumerate(lines[:_TITLE_ROWS]):
        if _starts_with_integers(line.cells) and not options.header:
            break
        if roles.is_known_header(line.cells, request) and (not index or _fits(line, lines[index:])):
            known = index
            break
    if known is not None and (not known or _are_titles(lines, known, name, request)):
        return lines[known], lines[known + 1 :], _title_notes(lines[:known])
    if options.header == "yes" and lines:
        return lines[0], lines[1:], []
    for text in comments[-1:]:
        line = Line(0, text, split_line(text.lstrip("#%/").lstrip(" "), separator))
        plain = line.width > 1 and roles.is_known_header(line.cells, request)
        if plain and not options.columns and (not lines or _fits(line, lines, exactly=request)):
            return line, lines, []
    titles = 0 if request.purpose == "updates" else _count_titles(lines, separator, request)
    notes, lines = _title_notes(lines[:titles]), lines[titles:]
    if lines and _is_text_above_values(lines, request):
        return lines[0], lines[1:], notes
    if lines and not _starts_with_integers(_unmarked(lines[0], request).cells):
        notes.append(
            f"line {lines[0].number}, {shown(lines[0].text)}, is read as data "
            "(--header yes if it names the columns)"
        )
    return None, lines, notes


def _fits(header: Line, lines: list[Line], exactly: Request | None = None) -> bool:
    """Whether a row is as wide as those below it, and so no title that mentions a column."""
    if exactly:
        return max(_unmarked(line, exactly).width for line in lines) == header.width
    widths = Counter(len(line.cells) for line in lines[1:] or lines)
    return len(header.cells) == widths.most_common(1)[0][0] or header.width == max(
        line.width for line in lines
    )


def _are_titles(lines: list[Line], known: int, name: str, request: Request) -> bool:
    """Whether what stands above a row of known names is a title rather than data."""
    header, above, below = lines[known], lines[:known], lines[known + 1 :]
    alike = [line for line in above if line.width == header.width]
    if not alike or header.number > above[-1].number + 1 or request.options.header:
        return True
    if below and _is_text_above_values([header, *below], request):
        return True
    if all(line.cells[0].endswith(":") for line in alike):
        return True
    if request.purpose == "vertices" or len(alike) > 4:
        return False
    raise InputError(
        f"{name}, line {header.number}: {shown(header.text)} looks like a header, but the lines "
        f"above it look like edges. Use --skip {header.number - 1} if they are a title, or "
        "--header no if all are edges"
    )


def _title_notes(titles: list[Line]) -> list[str]:
    if not titles:
        return []
    return [f"skipped the title up to line {titles[-1].number}, {shown(titles[0].text)}"]


def _count_titles(lines: list[Line], separator: str, request: Request) -> int:
    """Lines of words above rows of another width, which a header or a gap sets apart."""
    if len(lines) < 2:
        return 0
    width = Counter(line.width for line in lines[len(lines) // 2 :]).most_common(1)[0][0]
    for count, line in enumerate(lines[:_TITLE_ROWS]):
        below = lines[count:]
        numeric = all(_starts_with_integers(row.cells) for row in below)
        gap = count > 0 and line.number > lines[count - 1].number + 1
        if count and line.width == width:
            if _is_text_above_values(below, request):
                return count
            odd = all(row.width != width for row in lines[:count])
            if (numeric and (odd or gap) and lines[count - 1].width != width) or (gap and odd):
                return count
        if _is_value(line.cells[0]) or (line.width == width and not count and _no_title(lines)):
            break
    return 0


def _no_title(lines: list[Line]) -> bool:
    """Whether the first line starts the table: no gap and no other width follows it closely."""
    top = lines[:5]
    return len({line.width for line in top}) == 1 and top[-1].number - top[0].number < len(top)


def _is_text_above_values(lines: list[Line], request: Request) -> bool:
    first, below = lines[0], [_unmarked(line, request) for line in lines[1:]]
    named = [cell for cell in first.cells if cell]
    if not named or any(map(_is_value, named)) or first.cells[0].lower() in MARKS:
        return False
    if request.purpose == "vertices":
        ends_with_id = re.search(r"(?i:[\W_]id)$|[a-z]I[dD]$", named[0])
        if len(named) > 2 or ends_with_id:
            return True
    elif len(named) < 2:
        return False
    elif pair := roles.numbered_pair(first.cells):
        stem = roles.simplified(first.cells[pair[0]])[:2]
        ids = [cell for line in below for index in pair for cell in line.cells[index : index + 1]]
        if ids and not any(roles.simplified(cell).startswith(stem) for cell in ids):
            return True
    # A store with text ids may well gain `a b` and then `1 2`.
    skip = 2 if request.purpose == "updates" and request.id_kind == "text" else 0
    for index, cell in enumerate(first.cells):
        if index < skip or not cell or cell in MISSING or cell.lower() in MARKS:
            continue
        column = [line.cells[index] for line in below if index < len(line.cells)]
        column = [value for value in column if value and value not in MISSING]
        if not column or not all(map(_is_value, column)):
            continue
        # An id that recurs below is a vertex, not a column's name.
        return not any(cell in line.cells[:2] for line in below for cell in named[:2]) or any(
            line.cells == first.cells for line in below
        )
    return False


def _with_row_names(header: Line, rows: list[Line]) -> Line:
    """R writes a quoted row number before each row, and no name above it."""
    if all(
        len(row.cells) == len(header.cells) + 1 and re.match(r'"[0-9]+"', row.text) for row in rows
    ):
        return header._replace(cells=["", *header.cells])
    return header


def _with_columns(
    layout: Layout, has_header: bool, rows: list[Line], name: str, request: Request, suffix: str
) -> Layout:
    options, updating = request.options, request.purpose == "updates"
    given = None if request.purpose == "vertices" else options.columns
    named = layout.header or given or ()
    has_op = any(cell.lower() in roles.OP_NAMES for cell in named)
    if not has_header and request.purpose == "edges":
        _refuse_update_lines(rows, name)
    if not has_op:
        rows = [_unmarked(row, request) for row in rows]
    spaced = layout.separator == WHITESPACE
    open_at = _open_end(rows) if spaced else None
    if open_at is not None:
        rows = [row._replace(cells=row.cells[: open_at + 1]) for row in rows]
    if has_header:
        names = list(layout.header)
        renames = given and len(given) == len(names) and not roles.endpoint_pairs(names)
        if given and renames:
            names = list(given)
    elif given:
        names = list(given)
    else:
        names = _default_names(layout, rows, request, suffix)
    if max([len(names), *(row.width for row in rows)]) > MAX_COLUMNS:
        raise InputError(f"{name}: a row has more than {MAX_COLUMNS:,} columns")
    if given and not has_header and not updating and rows:
        widest = max(rows, key=lambda row: len(row.cells))
        if len(widest.cells) < len(given):
            raise InputError(
                f"{name}, line {widest.number}: --columns gives {len(given)} names, but the rows "
                f"have {len(widest.cells)} columns"
            )
    width = len(names)
    marks = updating and not has_op
    trailing_op = marks and not has_header and not given and "op" in names
    if open_at == width - 1 and not names[-1] and rows[0].cells[-1].startswith("{"):
        # The attributes that options name are inside that field.
        wanted = request.wanted and request.wanted | {f"column{width}"}
        request = replace(request, options=replace(options, time=None, type=None), wanted=wanted)
    assigned = roles.assign_roles(names, has_header, request, name)
    if marks and not trailing_op:
        assigned = replace(assigned, columns={"_op": (width,), **assigned.columns})
    if open_at == width - 1 and not names[-1] and rows[0].cells[-1].startswith("{"):
        assigned = replace(assigned, traits={**assigned.traits, "dict": f"column{width}"})
    if layout.separator == ";":
        assigned = replace(assigned, traits={**assigned.traits, "decimal": ","})
    optional = (
        not has_header
        and all(not _INTEGER.fullmatch(cell) for row in rows for cell in row.cells[2:3])
        and all(_starts_with_integers(row.cells) for row in rows)
        and any(row.width > 2 for row in rows)
    )
    short_rows = updating or bool(layout.konect) or (has_header and not spaced) or optional
    kind = "KONECT" if layout.konect else "a table" if has_header else "an edge list"
    kind = kind if request.purpose == "edges" else request.purpose
    summary = (
        f"read as {kind}, separated by {_NAMES.get(layout.separator, repr(layout.separator))}, "
        + ("with a header" if has_header else "without a header")
    )
    return replace(
        layout,
        width=width,
        roles=assigned,
        short_rows=short_rows or (bool(given) and not has_header),
        open_end=open_at == width - 1,
        marks=marks,
        notes=("; ".join((summary, *assigned.notes)), *layout.notes),
    )


def _refuse_update_lines(rows: list[Line], name: str) -> None:
    for row in rows:
        if row.width > 2 and row.cells[0] in ("+", "-"):
            raise InputError(
                f"{name}, line {row.number}: {shown(row.text)} is an update, not an edge. "
                "Apply such a file to a store with `step` or `watch`"
            )


def _open_end(rows: list[Line]) -> int | None:
    """The column that holds spaces: networkx's {'weight': 3}, or a date and a clock time."""
    for row in rows[:5]:
        for index in range(2, min(len(row.cells), 20)):
            rest = row.cells[index:]
            if rest[0].startswith("{") and rest[-1].endswith("}"):
                return index
            if 1 < len(rest) < 7 and ":" in "".join(rest[1:]) and _is_value(" ".join(rest)):
                return index
    return None


def _default_names(layout: Layout, rows: list[Line], request: Request, suffix: str) -> list[str]:
    """Names for a file that has neither a header nor --columns. Most stay blank."""
    widths = Counter(len(row.cells) for row in rows if row.width > 1)
    width = widths.most_common(1)[0][0] if widths else 2
    if request.purpose == "vertices":
        return ["id", "label", *[""] * (width - 2)] if widths else ["id"]
    if layout.konect:
        is_change = request.purpose == "updates" and layout.konect[1] == "dynamic"
        return ["src", "dst", "op" if is_change else "weight", "time"]
    if request.purpose == "updates":
        return _update_names(rows, width, request)
    if width == 3 and (suffix == "sif" or all(row.cells[1:2] in (["->"], ["--"]) for row in rows)):
        return ["src", "type" if suffix == "sif" else ":ignore", "dst"]
    if not any(_INTEGER.fullmatch(cell) for row in rows for cell in row.cells[2:3]):
        width = max(
            [width, *(row.width for row in rows if _NUMBER.fullmatch("".join(row.cells[2:3])))]
        )
    elif len(widths) > 1 and rows[0].width > 1:
        width = min(width, len(rows[0].cells)) if widths[width] * 2 <= len(rows) else width
    margin = min((next(i for i, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    if margin and len(rows) > 1 and width - margin > 1:
        return [*[""] * margin, "src", "dst", *[""] * (width - margin - 2)]
    return [""] * width


def _update_names(rows: list[Line], width: int, request: Request) -> list[str]:
    thirds = [row.cells[2].lower() for row in rows if row.width == 3]
    is_op = [third in MARKS or third in ("1", "+1", "-1") for third in thirds]
    three_columns = bool(thirds) and (width == 3 or all(row.width < 4 for row in rows))
    marked = any(_has_mark(row) for row in rows)
    if three_columns and not marked and (all(is_op) or (any(is_op) and request.known == ())):
        return ["src", "dst", "op"]
    if request.known is not None:
        return ["src", "dst", *request.known]
    return [""] * max([2, *(row.width for row in rows)] if not request.tolerant else [width])


def _has_mark(row: Line) -> bool:
    return bool(re.match(r'(?i)\s*"?([-+\u2212]|insert|delete)"?[\s,;|]', row.text))
