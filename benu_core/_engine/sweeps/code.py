"""The compiled routines of the sweeps. `transposing` and `neighbourhoods` say what they do.

A list is given by its address, as in an address table. `empty` is the address of an empty list.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

from llvmlite import ir

from benu_core._graph.lists import HEADER_WORDS
from benu_core._kernel import primitives
from benu_core._native.builder import Code, Int, Pointer, Variable
from benu_core._native.machine import machine_code

PARTS = ("whole", "lower", "upper")
_AHEAD = 4
"""What a list leads to is read into the CPU's cache this many lists ahead."""
_FIRST_MEMBERS = 16
_MANY_STARTS = 8


@cache
def compiled(name: str) -> Callable[..., int]:
    """It takes the address of an array of 64-bit arguments, and five zeros."""

    def write() -> tuple[str, str]:
        code = Code(ir.Module(name), "search", (64, 0, 0, 0, 0, 0))
        code.leave(_ROUTINES[name](code, code.arguments[0]) or 0)
        return str(code.module), ""

    return machine_code(f"sweep {name}", write)[0]


def _members(address: Int, part: Int) -> tuple[Pointer, Int]:
    header = address.pointer(32)
    skipped = part.equals(PARTS.index("upper")).pick(header[1], 0)
    stop = part.equals(PARTS.index("lower")).pick(header[1], header[0])
    return header + HEADER_WORDS + skipped, stop - skipped


def _prefetch(address: Int, part: Int | int, table: Pointer, *, lists: bool = False) -> None:
    """The entries of a list's first members, or the lists that those entries point to."""
    code = address.code
    items, length = _members(address, code.integer(part))
    with code.range(0, length.min(_FIRST_MEMBERS)) as place:
        entry = table + items[place]
        (entry[0].pointer(8) if lists else entry).prefetch()


def _count(code: Code, given: Pointer) -> Int:
    """Counts each vertex's mentions in the table, until the transposed lists would fill the room.

    Gives how many lists it took. It lowers the room, and raises the bound on the members seen.
    """
    lists, count, part, table, empty = given[0].pointer(64), *(given[i] for i in range(1, 5))
    counts, room, bound = table.pointer(64), Variable(code, given[5]), Variable(code, given[6])
    index = Variable(code, 0)
    with code.while_(lambda: (index.get() < count) & (room.get() > 0)):
        _prefetch(lists[(index.get() + _AHEAD).min(count - 1)], part, counts)
        items, length = _members(lists[index.get()], part)
        with code.range(0, length) as place:
            is_new = (known := counts[items[place]]).equals(empty)
            counts[items[place]] = is_new.pick(0, known) + 1
            room.add(is_new.pick(-4 * (1 + HEADER_WORDS), -4))
            bound.set(bound.get().max(items[place] + 1))
        index.add(1)
    given[5], given[6] = room.get(), bound.get()
    return index.get()


def _lay_out(code: Code, given: Pointer) -> None:
    """Turns each count into the address of a list with that much room. The words are zeros."""
    table, bound, empty, at = given[0].pointer(64), given[1], given[2], Variable(code, given[3])
    with code.range(0, bound) as vertex:
        is_unused = (count := table[vertex]).equals(empty)
        table[vertex] = is_unused.pick(empty, at.get())
        at.add(is_unused.pick(0, (count + HEADER_WORDS) * 4))


def _append(code: Code, given: Pointer) -> None:
    """Appends the owner of each list to its members' transposed lists."""
    lists, count, part, table = given[0].pointer(64), given[1], given[2], given[3].pointer(64)
    first = given[4]
    with code.range(0, count) as index:
        _prefetch(lists[(index + 2 * _AHEAD).min(count - 1)], part, table)
        _prefetch(lists[(index + _AHEAD).min(count - 1)], part, table, lists=True)
        items, length = _members(lists[index], part)
        with code.range(0, length) as place:
            header = table[items[place]].pointer(32)
            header[header[0] + HEADER_WORDS] = first + index
            header[0] = header[0] + 1
            header[1] = header[1] + (first + index < items[place])


def _cut(code: Code, given: Pointer) -> Int:
    """Cuts each vertex's list down to the neighbours with which it shares a start.

    It writes the lists that are not empty to `out`, and each one's place there, or else -1.
    Gives the words written.
    """
    vertices, count = given[0].pointer(32), given[1]
    lists, part = given[2].pointer(64), given[3]
    starts_of, start_lists = given[4].pointer(64), given[5].pointer(64)
    marks, common = given[7].pointer(8), given[8].pointer(32)
    out, places, start_part = given[9].pointer(32), given[10].pointer(64), given[6]
    written = Variable(code, 0)
    with code.range(0, count) as index:
        for ahead in (2 * _AHEAD, _AHEAD):
            coming = starts_of[vertices[(index + ahead).min(count - 1)]]
            _prefetch(coming, PARTS.index("whole"), start_lists, lists=ahead == _AHEAD)
        vertex = vertices[index]
        items, length = _members(lists[index], part)
        starts = starts_of[vertex].pointer(32)
        # Keeping a list whole is never wrong. It is done where it saves more time than it wastes.
        is_shared = starts[0] >= length.max(_MANY_STARTS)
        marked, turn = Variable(code, is_shared.pick(length, 0)), Variable(code, 0)
        with code.while_(lambda: (turn.get() < starts[0]) & (marked.get() * 2 < length)):
            own = _members(start_lists[starts[turn.get() + HEADER_WORDS]], start_part)
            found = primitives.intersect(code, items, length, *own, common, keep=True)
            with code.range(0, found) as place:
                marked.add(marks[common[place]].equals(0))
                marks[common[place]] = 1
            turn.add(1)
        places[index] = marked.get().equals(0).pick(-1, written.get())
        with code.when(marked.get() > 0):
            header, kept, below = out + written.get(), Variable(code, 0), Variable(code, 0)
            with code.range(0, length) as place:
                is_kept = marks[items[place]].differs(0) | (marked.get() * 2 >= length)
                marks[items[place]] = 0
                header[kept.get() + HEADER_WORDS] = items[place]
                kept.add(is_kept)
                below.add(is_kept & (items[place] < vertex))
            header[0], header[1] = kept.get(), below.get()
            written.add(kept.get() + HEADER_WORDS)
    return written.get()


_ROUTINES: dict[str, Callable[[Code, Pointer], Int | None]] = {
    "count": _count,
    "lay out": _lay_out,
    "append": _append,
    "cut": _cut,
}
