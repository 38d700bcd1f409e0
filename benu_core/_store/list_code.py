"""The compiled routines behind `list_codec`, which describes the format and their arguments."""

from __future__ import annotations

from llvmlite import ir

from benu_core._graph.lists import HEADER_WORDS
from benu_core._native.builder import Code, Int, Pointer, Variable

_GROUP = 8
_LONG = 255
_TASK_WORDS = 5
_NEIGHBOUR = 0xFFFFFFFF


def encode_ir() -> str:
    code = Code(ir.Module("encode"), "search", (64, 64, 64, 8, 64, 0))
    keys, starts, stops, data, bounds, count = code.arguments
    at = Variable(code, 0)
    with code.range(0, count) as half:
        start, stop = starts[half], stops[half]
        data[at.get()] = (stop - start).min(_LONG)
        _store_word(data + at.get() + 1, stop - start)
        at.add((stop - start < _LONG).pick(1, 5))
        with code.when(start < stop):
            vertex = keys[start] >> 32
            previous = Variable(code, ((keys[start] & _NEIGHBOUR) > vertex).pick(vertex, -1))
            with code.range(start, stop, _GROUP) as first:
                _encode_group(keys + first, (stop - first).min(_GROUP), previous, data, at)
        bounds[half + 1] = at.get()
    code.leave()
    return str(code.module)


def _encode_group(
    keys: Pointer, count: Int, previous: Variable, data: Pointer, at: Variable
) -> None:
    code, gaps = keys.code, []
    for index in range(_GROUP):
        # The lanes past the group's end repeat its last neighbour, and get a gap of zero.
        neighbour = keys[(count - 1).min(index)] & _NEIGHBOUR
        gaps.append((neighbour - previous.get() - 1).max(0))
        previous.set(neighbour)
    every_bit = gaps[0]
    for gap in gaps[1:]:
        every_bit |= gap
    width = code.integer(64) - Int(code, code.ir.ctlz(every_bit.value, ir.IntType(1)(0)))
    data[at.get()] = width
    out, pending, bits = data + at.get() + 1, code.integer(0), code.integer(0)
    for gap in gaps:
        pending |= gap << bits
        bits += width
        _store_word(out, pending)
        out, pending, bits = out + (bits >> 3), pending >> (bits & ~7), bits & 7
    at.add(((count * width + 7) >> 3) + 1)


def decode_ir() -> str:
    code = Code(ir.Module("decode"), "search", (64, 0, 0, 0, 0, 0))
    tasks, count = code.arguments[:2]
    with code.range(0, count) as page:
        lower, upper, first, vertices, address = (
            tasks[page * _TASK_WORDS + word] for word in range(_TASK_WORDS)
        )
        out, written = address.pointer(32), Variable(code, vertices)
        lowers, uppers = Variable(code, lower), Variable(code, upper)
        with code.range(0, vertices) as index:
            out[index] = written.get()
            header = out + written.get()
            below = _decode_half(lowers, code.integer(-1), header + HEADER_WORDS)
            above = _decode_half(uppers, first + index, header + HEADER_WORDS + below)
            header[0], header[1] = below + above, below
            written.add(below + above + HEADER_WORDS)
    code.leave()
    return str(code.module)


def _decode_half(address: Variable, origin: Int, out: Pointer) -> Int:
    """Moves the address past one half, and gives that half's length."""
    code = out.code
    length = Variable(code, 0)
    with code.when(address.get().differs(0)):
        word = address.get().pointer(8).word()
        is_long = (word & 0xFF).equals(_LONG)
        length.set(is_long.pick((word >> 8) & _NEIGHBOUR, word & 0xFF))
        address.add(is_long.pick(5, 1))
        previous = Variable(code, origin)
        with code.range(0, length.get(), _GROUP) as first:
            data = address.get().pointer(8)
            width = data[0]
            mask = (code.integer(1) << width) - 1
            for index in range(_GROUP):
                bit = width * index
                previous.add((((data + 1 + (bit >> 3)).word() >> (bit & 7)) & mask) + 1)
                out[first + index] = previous.get()
            address.add((((length.get() - first).min(_GROUP) * width + 7) >> 3) + 1)
    return length.get()


def _store_word(place: Pointer, value: Int) -> None:
    place.store(value.value, 8, align=1)
