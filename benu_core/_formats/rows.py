"""Rows as a file gave them, and where each came from."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from benu_core._arrays import Integers, Mask, from_numpy
from benu_core._errors import InputError
from benu_core._formats.arrays import Column, chunks, empty
from benu_core._formats.bytes.text import BLOCK_BYTES
from benu_core._formats.rejects import RejectFile

KEYED_ROWS = "keyed rows"
"""The hint that each row names its own columns, as in JSON, and no header does."""
_GIVEN = "\0"


def given_column(name: str) -> str:
    """In vertex updates, the column that is true where a row gives this attribute, if only null."""
    return _GIVEN + name


def is_given_column(name: str) -> bool:
    return name.startswith(_GIVEN)


@dataclass(frozen=True)
class RowOrigin:
    """The file that a batch of rows came from, and each row's line, for messages."""

    name: str
    numbers: range | Integers
    unit: str = "line"
    text: Callable[[int], str] = str
    """Gives a row as it was written, by its number, for the record of a reject."""
    end: int = 0
    """The last line consumed, even if it is blank or a comment. Updates resume after it."""

    def array(self) -> Integers:
        numbers = self.numbers
        return np.arange(numbers.start, numbers.stop) if isinstance(numbers, range) else numbers

    def refuse(self, bad: Mask, reason: Callable[[int], str]) -> None:
        """Raises an InputError for the first bad row, if there is one."""
        RowFaults(RawRows({}, (self,))).report(bad, reason)


@dataclass(frozen=True)
class RawRows:
    """Columns under their final names, with values not yet interpreted.

    Every reader gives these. A column read from text is string, or int64 if writing it out again
    gives the same text. There is one origin for each batch that was joined.
    """

    columns: dict[str, Column]
    origins: tuple[RowOrigin, ...]
    typed: frozenset[str] = frozenset()
    """Columns whose type the file declares, so that their text stays text."""
    malformed: tuple[tuple[int, str], ...] = ()
    """The number of each line that could not be split into a row, and the reason."""
    notes: tuple[str, ...] = ()
    hints: Mapping[str, str] = field(default_factory=dict)
    """What the file's layout says about its values, such as the decimal mark or an id group."""

    def __len__(self) -> int:
        return sum(len(origin.numbers) for origin in self.origins)

    @property
    def held_bytes(self) -> int:
        """The memory that these rows take, with any lines that are kept for rejects."""
        kept = sum(origin.text is not str for origin in self.origins)
        return kept * BLOCK_BYTES + sum(column.nbytes for column in self.columns.values())

    @property
    def are_edges(self) -> bool:
        """Vertices start with `id`. A name will not do, as either may be the other's attribute."""
        return next(iter(self.columns), None) != "id"

    @property
    def origin(self) -> RowOrigin:
        """The origins as one. They must be batches of one file."""
        return replace(self.origins[0], numbers=np.concatenate([o.array() for o in self.origins]))

    def noting(self, *notes: str) -> RawRows:
        return replace(self, notes=(*self.notes, *notes))

    def where(self, index: int) -> str:
        origin, number = self.locate(index)
        return f"{origin.name}, {origin.unit} {number}"

    def locate(self, index: int) -> tuple[RowOrigin, int]:
        for origin in self.origins:
            if index < len(origin.numbers):
                return origin, int(origin.numbers[index])
            index -= len(origin.numbers)
        raise IndexError(index)

    def filter(self, keep: Mask) -> RawRows:
        if keep.all():
            return self
        mask, origins, start = from_numpy(keep), [], 0
        for origin in self.origins:
            part = keep[start : start + len(origin.numbers)]
            origins.append(replace(origin, numbers=origin.array()[part]))
            start += len(part)
        columns = {name: column.filter(mask) for name, column in self.columns.items()}
        return replace(self, columns=columns, origins=tuple(origins))

    def as_json(self, index: int) -> str:
        cells = {name: column[index : index + 1] for name, column in self.columns.items()}
        values = {name: cell.cast(pa.string())[0].as_py() for name, cell in cells.items()}
        return json.dumps(values, ensure_ascii=False)

    def written(self, index: int) -> str:
        """A row as its file has it, or as JSON if that is not kept."""
        origin, number = self.locate(index)
        return self.as_json(index) if origin.text is str else origin.text(number)

    def checked(self, rejects: RejectFile | None = None) -> RawRows:
        """These rows. A malformed line among them goes to `rejects`, or raises an InputError."""
        if rejects is not None:
            for line, reason in self.malformed:
                rejects.add(self.origins[0].name, line, self.origins[0].text(line), reason)
            return replace(self, malformed=())
        if self.malformed:
            line, reason = min(self.malformed)
            raise InputError(f"{self.origins[0].name}, {self.origins[0].unit} {line}: {reason}")
        return self


def no_rows(name: str, columns: Iterable[str] = ("src", "dst")) -> RawRows:
    return RawRows({column: empty(pa.int64()) for column in columns}, (RowOrigin(name, range(0)),))


def joined(parts: Sequence[RawRows]) -> RawRows:
    """The batches in order. Columns are matched in any letter case, and are null where absent."""
    if len(parts) == 1:
        return parts[0]
    names: dict[str, str] = {}
    for part in parts:
        for name in part.columns:
            names.setdefault(name.lower(), name)
    lowered = [{name.lower(): column for name, column in part.columns.items()} for part in parts]
    sizes = [len(part) for part in parts]
    return RawRows(
        {
            name: _one_type([part.get(key) for part in lowered], sizes)
            for key, name in names.items()
        },
        tuple(origin for part in parts for origin in part.origins),
        frozenset(names[name.lower()] for part in parts for name in part.typed),
        tuple(line for part in parts for line in part.malformed),
        tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        {key: value for part in parts for key, value in part.hints.items()},
    )


def in_line_order(rows: RawRows) -> RawRows:
    """Sorts batches of one file, which were parsed apart, by their line numbers."""
    if len(rows.origins) == 1:
        return rows
    numbers = rows.origin.array()
    order = np.argsort(numbers, kind="stable")
    columns = {name: column.take(from_numpy(order)) for name, column in rows.columns.items()}
    return replace(
        rows, columns=columns, origins=(replace(rows.origins[0], numbers=numbers[order]),)
    )


def _one_type(parts: list[Column | None], sizes: list[int]) -> pa.ChunkedArray:
    filled = [part if part is not None and len(part) > part.null_count else None for part in parts]
    kinds = {part.type for part in filled if part is not None}
    kinds = kinds or {next(part.type for part in parts if part is not None)}

    def cast(kind: pa.DataType) -> pa.ChunkedArray:
        arrays = [
            chunk
            for part, size in zip(filled, sizes, strict=True)
            for chunk in chunks(pa.nulls(size, kind) if part is None else part.cast(kind))
        ]
        return pa.chunked_array(arrays, kind)

    if kinds == {pa.int64(), pa.float64()}:
        try:
            return cast(pa.float64())
        except pa.ArrowInvalid:  # An integer that no float holds exactly.
            return cast(pa.string())
    return cast(kinds.pop() if len(kinds) == 1 else pa.string())


class RowFaults:
    """Where checks report bad rows. It raises at the first or, if tolerant, keeps each reason."""

    def __init__(self, rows: RawRows, *, tolerant: bool = False) -> None:
        self.rows, self.tolerant = rows, tolerant
        self.reasons: dict[int, str] = {}

    @property
    def is_good(self) -> Mask:
        good = np.ones(len(self.rows), np.bool_)
        good[list(self.reasons)] = False
        return good

    def report(self, bad: Mask, reason: Callable[[int], str]) -> None:
        if not bad.any():
            return
        if not self.tolerant:
            index = int(bad.argmax())
            raise InputError(f"{self.rows.where(index)}: {reason(index)}")
        for index in np.flatnonzero(bad).tolist():
            if index not in self.reasons:
                self.reasons[index] = reason(index)


@dataclass(frozen=True)
class RawGraph:
    """The rows of edges and vertices that a format's reader found, for `assemble`."""

    edges: RawRows
    notes: tuple[str, ...]
    vertices: RawRows | None = None
    undirected: bool | Mask = False
    """Whether the file declares its edges undirected: all of them, or row by row."""
    declares_arcs: bool = False
    """Whether the file says that it has directed edges, which a note then mentions."""
