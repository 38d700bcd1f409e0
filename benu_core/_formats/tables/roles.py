"""Which column is which: endpoints, operation, time, type, label and the other attributes."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import pyarrow as pa

from benu_core._arrays import scalar
from benu_core._errors import InputError, as_written
from benu_core._formats import arrays
from benu_core._formats.arrays import Column
from benu_core._formats.bytes.text import shown
from benu_core._formats.options import InputOptions
from benu_core._formats.request import ReadRequest, find_column, simplified
from benu_core._formats.tables.column_names import (
    endpoint_pairs,
    lone_timestamp,
    neo4j_declaration,
    neo4j_role,
    numbered_pair,
    weakly_named_pair,
)

ID_COLUMNS = ("src", "dst", "id")
GEPHI_TYPE = "_gephi_type"
"""Gephi's `Type`, which is a direction or an edge type depending on its values."""
IMPLIED_TIME = "implied time"
"""The hint that `time` repeats a lone timestamp column, which also stays under its own name."""
ID_NAME = "id name"
"""The hint, and the convention, that says what a table of vertices calls its ids."""
NO_ENDS = "no ends"
"""The hint that says why no endpoints were found, which deletes by --key do without."""
_RESERVED = ("_op", "_row", "_vertex", "_neighbour", GEPHI_TYPE)


@dataclass(frozen=True)
class ColumnRoles:
    """Which of a file's columns are read, and under what names."""

    columns: Mapping[str, tuple[int, ...]]
    """Each final name, and the file's columns that make it."""
    typed: frozenset[str] = frozenset()
    hints: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def used(self) -> list[int]:
        return sorted({index for indices in self.columns.values() for index in indices})

    def apply(self, columns: Mapping[int, Column]) -> dict[str, Column]:
        return {
            name: columns[indices[0]] if len(indices) == 1 else _key([columns[i] for i in indices])
            for name, indices in self.columns.items()
        }


def _key(parts: list[Column]) -> Column:
    """Columns joined by colons, escaped so that different keys stay different."""
    escaped = []
    for part in parts:
        part = part.cast(pa.string())
        part = arrays.null_where(part, arrays.is_among(part, ("",)))
        escaped.append(arrays.replace(part, r"([:\\])", r"\\\1"))
    return arrays.call("binary_join_element_wise", *escaped, scalar(":"))


def assign_roles(
    names: Sequence[str], has_header: bool, request: ReadRequest, file: str
) -> ColumnRoles:
    """Decides each column's role from the options and `names`, which are blank if unknown."""
    names = _distinct([name.strip() for name in names])
    if not has_header:
        request = replace(request, insisted=frozenset())
    elif request.purpose == "updates" and request.known is not None:
        request = replace(request, options=_for_header_of_updates(names, request, file))
    options = request.options
    special = {role: index for index, name in enumerate(names) if (role := neo4j_role(name))}
    chosen: dict[str, tuple[int, ...]] = {}
    notes: list[str] = []
    hints = {
        f"{role}_group": found[3]
        for role, index in special.items()
        if (found := neo4j_declaration(names[index])) and found[3]
    }
    if request.purpose == "vertices":
        index = id_column(names, request, file)
        chosen["id"] = (index,)
        if has_header and names and names[index].lower() != "id":
            hints[ID_NAME] = names[index]
        named = {"label": options.label}
    else:
        if request.purpose == "updates":
            lowered = [name.lower() for name in names]
            if operation := next(filter(lowered.__contains__, request.op_names), None):
                chosen["_op"] = (lowered.index(operation),)
        key = find_column(names, options.key or "") if "_op" in chosen else None
        try:
            taken = chosen if key is None else chosen | {"key": (key,)}
            chosen |= _endpoints(names, has_header, request, file, taken)
        except InputError as error:
            if key is None:
                raise
            hints[NO_ENDS] = as_written(error)
        named = {"time": options.time, "type": options.type}
        if has_header and NO_ENDS not in hints:
            ends = ["+".join(names[index] for index in chosen[end]) for end in ("src", "dst")]
            hints |= {"src name": ends[0], "dst name": ends[1]}
            notes.append(f"edges run from column {shown(ends[0])} to {shown(ends[1])}")
        elif request.purpose == "edges" and len(names) > 2 and not any(names):
            notes.append(f"edges run from column {chosen['src'][0] + 1} to {chosen['dst'][0] + 1}")
        if request.purpose == "edges" and "_start" in names and "_id" in names:
            hints["apoc"] = "yes"
            chosen["_id"] = (names.index("_id"),)
            named["label"] = options.label
    for role, name in named.items():
        indices = _named(names, name, f"--{role}", request, file) if name else None
        if indices is None and role in special:
            indices = (special[role],)
        if indices is not None:
            chosen[role] = indices
    roles = _with_attributes(names, chosen, request, hints, notes)
    if not has_header or request.purpose != "edges" or options.vertices is not None:
        return roles
    absent = [n for n in options.ignore or () if find_column([*names, *chosen], n) is None]
    warnings = (f"warning: {file} has no column {shown(name)} for --ignore" for name in absent)
    return replace(roles, warnings=tuple(warnings))


def id_column(names: Sequence[str], request: ReadRequest, file: str) -> int:
    """Among a vertex's columns. An update names it as the store's first table did, or else `id`."""
    named = (
        find_column(names, request.conventions.get(ID_NAME, "")),
        next((index for index, name in enumerate(names) if neo4j_role(name) == "id"), None),
        find_column(names, "id"),
    )
    if not request.id_is_first and (found := [index for index in named if index is not None]):
        return found[0]
    if not request.known:
        return next((index for index, name in enumerate(names) if name), 0)
    attributes = [*request.known, request.options.label or ""]
    others = [index for index, n in enumerate(names) if n and find_column(attributes, n) is None]
    if len(others) > 1:
        ignored = request.options.ignore or ()
        others = [index for index in others if find_column(ignored, names[index]) is None]
    if not others:
        raise InputError(f"{file} has no column of ids. It has: {_listed(names)}")
    if len(others) > 1 and others[0] > 0:
        raise InputError(
            f"{file} has several columns that may hold the ids: "
            f"{_listed([names[index] for index in others])}. Leave the others out with --ignore"
        )
    return others[0]


def _for_header_of_updates(names: Sequence[str], request: ReadRequest, file: str) -> InputOptions:
    """The options, with the names and positions of the store's first file set against a header."""
    options, conventions = request.options, request.conventions

    def remembered_position(option: str) -> int | None:
        value = getattr(options, option) or ""
        is_position = value.isdecimal() and find_column(names, value) is None
        return int(value) - 1 if is_position and f"--{option}" not in request.insisted else None

    for role in ("time", "type"):
        if remembered_position(role) is not None and find_column(names, role) is not None:
            options = replace(options, **{role: None})  # type: ignore[arg-type]
    if request.insisted & {"--source", "--target"}:
        return options
    source, target = (conventions.get(key, "") for key in ("src name", "dst name"))
    if None not in (find_column(names, source), find_column(names, target)):
        return replace(options, source=source, target=target)
    positions = remembered_position("source"), remembered_position("target")
    if None not in positions and (pairs := endpoint_pairs(names)) and positions not in pairs:
        raise InputError(
            f"{file}: the store's edges run from column {options.source} to {options.target}, but "
            f"this header names {shown(names[pairs[0][0]])} and {shown(names[pairs[0][1]])}. "
            "Name the endpoints with --source and --target"
        )
    return options


def _distinct(names: list[str]) -> list[str]:
    """A repeated name gains _2, _3 and so on."""
    seen: dict[str, int] = {}
    return [_unused(name, seen) if name else "" for name in names]


def _unused(name: str, seen: dict[str, int]) -> str:
    result = name
    while result.lower() in seen:
        seen[name.lower()] += 1
        result = f"{name}_{seen[name.lower()]}"
    seen[result.lower()] = 1
    return result


def _named(
    names: Sequence[str], name: str, flag: str, request: ReadRequest, file: str
) -> tuple[int, ...] | None:
    def locate(part: str) -> int | None:
        index = find_column(names, part)
        position = re.fullmatch(r"(?:column)?([0-9]{1,5})", part.strip().lower())
        if index is None and position and 0 < int(position[1]) <= len(names):
            return int(position[1]) - 1
        return index

    for parts in ([name], name.split("+")):
        indices = [index for part in parts if (index := locate(part)) is not None]
        if len(indices) == len(parts):
            return tuple(indices)
    # A store remembers its first file's names, which its updates need not repeat.
    may_lack = request.known is not None or flag in ("--time", "--type")
    if request.changes_store and may_lack and flag not in request.insisted:
        return None
    if not any(names):
        raise InputError(
            f"{file} has no column {shown(name)} for {flag}, as it has no header. Name the columns "
            "with --columns, or give a position from 1"
        )
    raise InputError(f"{file} has no column {shown(name)} for {flag}. It has: {_listed(names)}")


def _listed(names: Sequence[str]) -> str:
    present = [name for name in names if name]
    return ", ".join(map(shown, present[:40])) + (", ..." if len(present) > 40 else "")


def _endpoints(
    names: Sequence[str],
    has_header: bool,
    request: ReadRequest,
    file: str,
    taken: Mapping[str, tuple[int, ...]],
) -> dict[str, tuple[int, ...]]:
    options = request.options
    source = _named(names, options.source, "--source", request, file) if options.source else None
    target = _named(names, options.target, "--target", request, file) if options.target else None
    if source is None or target is None:
        given = {*(source or ()), *(target or ())}
        busy = {index for indices in taken.values() for index in indices} | given
        for name in filter(None, (options.time, options.type)):
            busy.add(-1 if (index := find_column(names, name)) is None else index)
        free = [i for i, name in enumerate(names) if i not in busy and (name or not has_header)]
        pairs = endpoint_pairs(names) or list(filter(None, [numbered_pair(names)]))
        if not pairs and [name.lower() for name in names[:2]] == ["u", "v"]:
            pairs = [(0, 1)]
        if not pairs and (pair := weakly_named_pair(names)):
            pairs = [pair]
        if len(pairs) > 1:
            choices = "; ".join(f"{shown(names[a])} and {shown(names[b])}" for a, b in pairs)
            raise InputError(
                f"{file}: several pairs of columns could be the endpoints ({choices}). "
                "Choose with --source and --target"
            )
        if pairs:
            rest = [index for index in pairs[0] if index not in given]
            if len(rest) == 2 and given:
                rest = [pairs[0][source is not None]]
        else:
            rest = free
            missing = (source is None) + (target is None)
            if len(free) < missing:
                raise InputError(
                    f"{file}: an edge needs two columns, but found: {_listed(names) or 'one'}. "
                    "Check --separator, --format and --source"
                )
            if has_header and len(free) > missing:
                raise InputError(
                    f"{file}: cannot tell which columns are the endpoints. Name them with --source "
                    f"and --target. The columns are: {_listed(names)}"
                )
        source, target = source or (rest[0],), target or (rest[source is None],)
    if source == target:
        raise InputError(f"{file}: --source and --target name the same column")
    return {"src": source, "dst": target}


def _with_attributes(
    names: Sequence[str],
    chosen: dict[str, tuple[int, ...]],
    request: ReadRequest,
    hints: dict[str, str],
    notes: list[str],
) -> ColumnRoles:
    keys = [name for name in ("_op", *ID_COLUMNS, "_id") if name in chosen]
    columns = {name: chosen[name] for name in keys}
    busy = {index for name in keys for index in chosen[name]}
    role_at = {indices[0]: role for role, indices in chosen.items() if role not in keys}
    seen = dict.fromkeys((*_RESERVED, *chosen), 1)
    is_gephi = "src" in chosen and simplified(names[chosen["src"][0]]) == "source"
    typed = set()
    for index, written in enumerate(names):
        declared = neo4j_declaration(written)
        if index in role_at:
            name = role_at[index]
        elif index in busy or (declared and declared[2].lower() == "ignore"):
            continue
        else:
            name = (declared and declared[1]) or written or f"column{index + 1}"
            name = name.lower() if name.lower() in ("time", "type", "label") else name
            name = _unused(name, seen)
        if name == "type" and is_gephi and "type" not in chosen:
            if request.options.directed or request.wants(name):
                columns[GEPHI_TYPE] = (index,)
        elif request.wants(name):
            columns[name] = chosen[name] if index in role_at else (index,)
            if declared and declared[2].lower() in ("string", "char"):
                typed.add(name)
            if not written:
                hints[f"unnamed {name}"] = "yes"
            if declared and (zone := re.search(r"(?i)timezone\s*:\s*['\"]?([^'\",}\s]+)", written)):
                hints[f"zone {name}"] = zone[1]
    stamp = lone_timestamp(names)
    lacks_time = "src" in chosen and "time" not in seen and request.known is None
    if lacks_time and stamp is not None and stamp not in {*busy, *role_at}:
        is_ignored = find_column(request.options.ignore or (), names[stamp]) is not None
        if request.wants("time") and not is_ignored:
            columns["time"], hints[IMPLIED_TIME] = (stamp,), names[stamp]
    return ColumnRoles(columns, frozenset(typed), hints, tuple(notes))
