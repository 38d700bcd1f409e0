"""How to read a file: the user's overrides of what would be detected."""

# `_option` returns a dataclass field, which ruff cannot see.
# ruff: noqa: RUF009
from __future__ import annotations

import codecs
import dataclasses
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from benu_core._errors import InputError

FORMATS = (
    *("edgelist", "csv", "tsv", "snap", "konect", "gephi", "neo4j", "jsonl", "json", "parquet"),
    *("mtx", "metis", "graphml", "gml", "pajek", "tve", "adjlist", "orca", "matrix"),
    *("sif", "gexf", "xlsx", "edge_index"),
)
_SYNONYMS = {
    "format": {
        **dict.fromkeys(("txt", "edges", "mfinder"), "edgelist"),
        **dict.fromkeys(("matrixmarket", "matrix-market", "matrix_market", "mm"), "mtx"),
        **dict.fromkeys(("adjacency", "adjacency-list", "adjacency_list", "adj"), "adjlist"),
        "ndjson": "jsonl",
        "t/v/e": "tve",
        "net": "pajek",
    },
    "header": {"true": "yes", "false": "no"},
    "ids": {"integer": "int", "int64": "int", "string": "text"},
    "decimal": {"point": ".", "comma": ","},
}
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
_ABOUT_VERTICES = (
    "vertices",
    "vertex_header",
    "vertex_columns",
    "vertex_separator",
    "vertex_sheet",
)
_ABOUT_LAYOUT = ("format", "separator", "encoding", "header", "skip", "sheet")
_ABOUT_ONE_FILE = (*_ABOUT_LAYOUT, *_ABOUT_VERTICES, "label", "rejects")
"""The options that describe the file that made a store, and so do not apply to its updates."""
_ABOUT_VALUES = ("encoding", "comment", "ignore", "ids", "decimal", "date_order", "time_unit")


def _option(text: str, metavar: str | None = None, choices: Sequence[str] | None = None) -> Any:
    metadata = {"help": text, "metavar": metavar, "choices": choices}
    return field(default=None, metadata={key: value for key, value in metadata.items() if value})


@dataclass(frozen=True)
class InputOptions:
    """The options of every input. What is None is detected. A field's metadata makes its flag."""

    directed: bool = field(default=False, metadata={"help": "Read edges with their direction."})
    format: str | None = _option("The file's format: " + ", ".join(FORMATS) + ".", "FORMAT")
    columns: Any = _option("Names for a file without a header: src,dst,time.", "NAMES")
    """A sequence, or one text with commas. It is kept as a tuple."""
    source: str | None = _option("The column where edges start. A+B joins two columns.", "COL")
    target: str | None = _option("The column where edges end.", "COL")
    time: str | None = _option("The column that holds each edge's time.", "COL")
    time_unit: str | None = _option(
        "The unit of times that are numbers. Default: s. excel is a spreadsheet's serial date.",
        choices=("s", "ms", "us", "ns", "d", "excel", "yyyymmdd"),
    )
    type: str | None = _option("The column that holds each edge's type.", "COL")
    label: str | None = _option("The vertex column that holds each label.", "COL")
    vertices: Any = _option("A table of vertices: id first, then attributes.", "FILE")
    edges: str | None = _option("Keep only the rows that satisfy this condition.", "CONDITION")
    ignore: Any = _option("Columns to leave out, such as memo,notes.", "NAMES")
    ids: str | None = _option(
        "Read ids as text, or as integers even where written 07 or 7.0.", choices=("text", "int")
    )
    separator: str | None = _option("The character between columns, or tab or space.", "CHAR")
    encoding: str | None = _option("The text encoding, such as utf-8 or cp1250.", "NAME")
    header: str | None = _option("Whether the first row names the columns.", choices=("yes", "no"))
    skip: int | None = _option("Ignore this many lines at the top of the file.", "N")
    comment: str | None = _option("The characters that start a comment line, or none.", "CHARS")
    vertex_header: str | None = _option("Like --header, for --vertices.", choices=("yes", "no"))
    vertex_columns: Any = _option("Like --columns, for --vertices.", "NAMES")
    vertex_separator: str | None = _option("Like --separator, for --vertices.", "CHAR")
    decimal: str | None = _option("The decimal mark in numbers.", choices=(".", ","))
    date_order: str | None = _option(
        "Whether 01/02/2024 has its day or its month first.", choices=("dmy", "mdy")
    )
    sheet: str | None = _option("The sheet to read, if a workbook has several.", "NAME")
    vertex_sheet: str | None = _option("Like --sheet, for --vertices.", "NAME")
    rejects: Any = _option("Set malformed rows aside in this file, and read the rest.", "FILE")
    key: str | None = _option("In a store, the column that names each edge row once.", "COL")

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None or name == "directed":
                object.__setattr__(self, name, _checked(name, value, _CHOICES[name]))

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> InputOptions:
        given = {str(key).lstrip("-").replace("-", "_"): value for key, value in values.items()}
        for key in given:
            if key not in _CHOICES:
                raise InputError(f"unknown input option {key!r}; there are: {', '.join(_CHOICES)}")
        return cls(**given)

    def to_dict(self) -> dict[str, Any]:
        """The options that are set, as plain values. A vertex table in memory is left out."""
        values = {key: value for key, value in vars(self).items() if value is not None}
        if not isinstance(self.vertices, str):
            values.pop("vertices", None)
        return {
            key: list(value) if isinstance(value, tuple) else value for key, value in values.items()
        }

    @classmethod
    def from_json(cls, text: str) -> InputOptions:
        return cls.from_dict(json.loads(text))

    def to_json(self) -> str:
        return json.dumps(self.to_dict())

    def for_updates(self, given: InputOptions | None = None) -> InputOptions:
        """The options, of those that a store remembers, that apply to updates. `given` wins."""
        values = {key: value for key, value in self.to_dict().items() if key not in _ABOUT_ONE_FILE}
        if given is not None:
            values |= given.to_dict() | {"directed": self.directed or given.directed}
        return InputOptions(**values)

    def for_vertex_updates(self, given: InputOptions) -> InputOptions:
        """Likewise for `--vertex-updates`, whose layout only `given` describes."""
        both, label = self.for_updates(given), given.label or self.label
        return InputOptions(
            columns=given.vertex_columns,
            header=given.vertex_header,
            separator=given.vertex_separator,
            sheet=given.vertex_sheet,
            label=None if label is not given.label and str(label).isdigit() else label,
            **{name: getattr(both, name) for name in _ABOUT_VALUES},
        )


_CHOICES = {spec.name: spec.metadata.get("choices") for spec in dataclasses.fields(InputOptions)}
_CHOICES["format"] = FORMATS


def _checked(name: str, value: Any, choices: Sequence[str] | None) -> Any:
    flag, name = "--" + name.replace("_", "-"), name.removeprefix("vertex_")
    if choices:
        word = str(value).lower()
        word = _SYNONYMS.get(name, {}).get(word, word)
        if word not in choices:
            raise InputError(f"{flag} cannot be {value!r}; choose from: {' '.join(choices)}")
        return word
    match name:
        case "directed":
            if value not in (None, True, False):
                raise InputError(f"directed must be true or false, not {value!r}")
            return bool(value)
        case "rejects":
            if not isinstance(value, str | os.PathLike) or not os.fspath(value):
                raise InputError(f"{flag} needs the name of a file, not {value!r}")
            return os.fspath(value)
        case "vertices":
            return os.fspath(value) if isinstance(value, os.PathLike) else value
        case "columns" | "ignore":
            parts = value if isinstance(value, list | tuple) else str(value).split(",")
            names = tuple(str(part).strip() for part in parts)
            is_distinct = len({part.lower() for part in names}) == len(names)
            if name == "columns" and (len(names) < 2 or "" in names or not is_distinct):
                raise InputError(f"{flag} needs two or more distinct names, such as src,dst,time")
            return names
        case "skip":
            if not (str(value).isascii() and str(value).isdigit()):
                raise InputError(f"{flag} needs a number of lines, not {value!r}")
            return int(value)
        case "separator":
            mark = _SEPARATORS.get(str(value).lower(), str(value))
            if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
                raise InputError(f"{flag} needs one punctuation mark, tab or space, not {value!r}")
            return mark
        case "encoding":
            try:
                "a".encode(value)
                return codecs.lookup(value).name
            except (LookupError, TypeError, ValueError):
                raise InputError(f"{flag}: there is no text encoding {value!r}") from None
    return str(value)
