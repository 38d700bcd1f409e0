"""One thread's run of one kernel: its context, its scratch memory and its callbacks."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benu_core._engine.address_tables import AddressTables
from benu_core._engine.memory import (
    address_of,
    borrow,
    expect_full_use,
    give_back,
    roomy,
    zero_words,
)
from benu_core._engine.passes import Pass
from benu_core._engine.thread_pool import ThreadPool
from benu_core._graph.facts import Facts
from benu_core._graph.snapshot import Vertices
from benu_core._kernel.abi import BATCH_ROWS, COLUMN_STRIDE, CREDITS, GUARD_AREA, Area, Field
from benu_core._native.guard import BoundsChecker, Buffers, callback_address

_NEED = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 4)
_FLUSH = ctypes.CFUNCTYPE(None)
_MAX_UPCOMING = 1 << 20
"""The most vertices that one miss may ask for."""
_MANY_VERTICES = 500_000
"""From this size on, a graph's scratch areas are worth huge pages."""


@dataclass(frozen=True)
class MatchColumns:
    """A batch of matches as a kernel wrote it, in vertex numbers and row ids."""

    columns: NDArray[np.int64]
    """A line for each pattern vertex and named edge, with an entry for each match."""
    tails: dict[int, NDArray[np.int64]]
    """In compressed output: each tail vertex's sets, end to end. Its line says where each ends."""
    source: Pass | None
    """None for matches that were sampled."""

    def offsets(self, vertex: int) -> NDArray[np.int64]:
        """Where each match's set of a tail vertex begins, and where the last one ends."""
        return np.append(0, self.columns[vertex])

    def select(self, is_kept: NDArray[np.bool_]) -> MatchColumns:
        columns, tails = np.ascontiguousarray(self.columns[:, is_kept]), {}
        for vertex, members in self.tails.items():
            sizes = np.diff(self.offsets(vertex))
            tails[vertex] = members[np.repeat(is_kept, sizes)]
            columns[vertex] = np.cumsum(sizes[is_kept])
        return MatchColumns(columns, tails, self.source)


@dataclass(frozen=True)
class MatchSink:
    """Where a listing's matches go. `take` is called on the workers' threads."""

    take: Callable[[MatchColumns], None]
    batch_rows: int = BATCH_ROWS
    user_ids: NDArray[np.int64] | None = None
    """Each vertex's id, for kernels that were compiled to report those."""


@dataclass(frozen=True)
class CreditSink:
    """Where the credits go. `take` gets each thread's, by row, column and 64-bit word."""

    take: Callable[[Pass, NDArray[np.uint64]], None]
    lists: tuple[NDArray[np.int64], Vertices] | None = None
    """For credits to edges: the graph's lists in CSR form, whose places are then the rows."""


class Worker:
    """One thread's state for one pass: the kernel's context, scratch memory and output.

    `search` runs a group of tasks, and may be called many times. The kernel calls back into this
    object to load a list that it misses and to flush a full output. `finish` then gives the sum of
    all yields.
    """

    def __init__(
        self,
        run: Pass,
        facts: Facts,
        tables: AddressTables,
        pool: ThreadPool[Any],
        sink: MatchSink | None,
        credits: CreditSink | None = None,
    ) -> None:
        self.run = run
        self._tables = tables
        self._pool = pool
        self._sink = sink
        self._total = np.zeros(run.kernel.spec.total_words, np.uint64)
        self._areas = self._allocate(facts)
        addresses = [tables.addresses(source) for source in run.sources]
        arrays = [*addresses, *self._areas.values()]
        self._context = context = np.zeros(Field.TABLES + len(arrays), np.int64)
        context[Field.TABLES :] = [address_of(array) for array in arrays]
        context[Field.AREAS] = Field.TABLES + len(addresses)
        context[Field.STOP] = address_of(pool.flag)
        context[Field.HASH_MASK] = run.hash_slots - 1
        context[Field.VERTICES] = facts.vertices
        context[Field.WITHIN] = run.kernel.spec.within
        context[Field.LENGTHS] = sum(1 << length for length in run.plan.lengths)
        context[Field.MOST_HOPS] = max(run.plan.lengths, default=0)
        if run.pinned_ends is not None:
            context[Field.PINNED_ENDS] = address_of(run.pinned_ends)
            context[Field.PINNED_END_COUNT] = len(run.pinned_ends)
        self._callbacks: tuple[Any, ...] = _NEED(self._need), _FLUSH(self._flush)
        for place, callback in zip((Field.NEED, Field.FLUSH), self._callbacks, strict=True):
            context[place] = callback_address(callback)
        if sink:
            context[Field.CAPACITY] = sink.batch_rows
            context[Field.USER_IDS] = 0 if sink.user_ids is None else address_of(sink.user_ids)
            self._new_output()
        self._lists = credits.lists if credits else None
        if self._lists:
            context[[Field.LIST_FIRSTS, Field.NEIGHBOURS]] = (
                address_of(self._lists[0]),
                address_of(self._lists[1]),
            )
        self._facts = facts
        self._arguments: dict[str, NDArray[Any] | None] = {}
        self._checker: BoundsChecker | None = None
        if run.kernel.spec.checked:
            self._checker = BoundsChecker(self._areas[GUARD_AREA.name], self._buffers, pool.fail)

    def search(
        self, starts: Vertices, part: int, parts: int, totals: NDArray[np.uint64] | None = None
    ) -> None:
        """Runs subtask `part` of `parts` from each start. `totals` gains each start's own yield."""
        self._arguments = {"the start vertices": starts, "the totals by start": totals}
        self._buffers_changed()
        self._context[Field.TOTALS] = 0 if totals is None else address_of(totals)
        arguments = address_of(starts), len(starts), part, parts, address_of(self._total)
        self.run.kernel.search(address_of(self._context), *arguments)

    def settle(self) -> None:
        """Pays the credits that the tasks so far have deferred."""
        self.search(np.empty(0, np.uint32), 0, 1)

    def credits(self) -> NDArray[np.uint64]:
        """What has been credited and settled, as `CreditSink` takes it."""
        spec = self.run.kernel.spec
        rows = len(self._lists[1]) if self._lists else self._facts.vertices
        shape = rows, spec.credit_columns, spec.credit_words
        return self._areas[CREDITS][: prod(shape)].view(np.uint64).reshape(shape)

    def flush(self) -> None:
        """Hands the matches written so far to the sink."""
        used = int(self._context[Field.USED])
        if not used or self._pool.is_stopped:
            return
        assert self._sink
        tails = {}
        for name, area in self._areas.items():
            if name.startswith("tail "):
                tails[int(name.split()[1])] = area[1 : 1 + area[0]].copy()
                area[0] = 0
        columns = self._output[:, :used]
        # A small batch is copied, so that it does not keep a whole buffer alive.
        if used < BATCH_ROWS // 2:
            columns = columns.copy()
            self._context[Field.USED] = 0
        else:
            self._new_output()
        self._sink.take(MatchColumns(columns, tails, self.run))

    @property
    def reads(self) -> int:
        """How many lists the kernel has read."""
        return int(self._context[Field.READS])

    def finish(self) -> int:
        self.flush()
        # The callbacks hold this object, which would keep its memory until the next collection.
        self._callbacks, self._checker = (), None
        # A kernel that ran to its end has cleared its marks, and a step's kernels keep nothing.
        if self.run.is_incremental and not self._pool.is_stopped:
            give_back(self._layout, self._memory)
        return int.from_bytes(self._total.tobytes(), "little")

    def _allocate(self, facts: Facts) -> dict[str, NDArray[np.int64]]:
        """The kernel's scratch areas, by name. Those of this thread alone share one mapping."""
        vertices, edges = roomy(facts.vertices), roomy(facts.edges + facts.repeated)

        def words(area: Area) -> int:
            """Rounded up to whole cache lines."""
            return area.size(vertices, edges, self.run.hash_slots) // 64 * 8 + 8

        given = self.run.given_areas
        own = [a for a in self.run.kernel.areas if not a.per_hash_slot and a.name not in given]
        self._layout = tuple((area.name, words(area)) for area in own)
        size = sum(count for _, count in self._layout) + 1
        is_step = self.run.is_incremental
        self._memory = memory = borrow(self._layout, size) if is_step else zero_words(size)
        if not is_step and facts.vertices > _MANY_VERTICES:
            expect_full_use(memory)
        areas = {}
        for area in self.run.kernel.areas:
            if area.name in given:
                areas[area.name] = given[area.name]
            elif area.per_hash_slot:
                expect_full_use(table := zero_words(words(area)))
                areas[area.name] = self.run.shared_areas.setdefault(area.name, table)
            else:
                areas[area.name], memory = memory[: words(area)], memory[words(area) :]
        return areas

    def _new_output(self) -> None:
        spec = self.run.kernel.spec
        # Arrow's pool reuses what consumers have released, where numpy would fault in new pages.
        buffer = pa.allocate_buffer(8 * COLUMN_STRIDE * spec.columns)
        self._output = np.frombuffer(buffer, np.int64).reshape(-1, COLUMN_STRIDE)
        self._context[Field.OUTPUT] = buffer.address
        self._context[Field.USED] = 0

    def _need(self, table: int, vertices: int, count: int, stride: int) -> None:
        # ctypes would swallow an exception, and the search would go on without the list.
        try:
            if not self._pool.is_stopped:
                size = 4 * (1 + stride * (min(count, _MAX_UPCOMING) - 1))
                upcoming = np.frombuffer(ctypes.string_at(vertices, size), np.uint32)[::stride]
                source, pinned = self.run.sources[table], self._context[Field.BOUND : Field.TABLES]
                self._tables.load(source, upcoming, pinned)
                self._buffers_changed()
                if not self._tables.addresses(source)[upcoming[0]]:
                    raise RuntimeError(f"the graph gave nothing for vertex {upcoming[0]}")
        except BaseException as error:
            self._pool.fail(error)

    def _flush(self) -> None:
        try:
            self.flush()
            self._buffers_changed()
        except BaseException as error:
            self._pool.fail(error)

    def _buffers_changed(self) -> None:
        if self._checker:
            self._checker.forget()

    def _buffers(self) -> Buffers:
        """All that a bounds-checked kernel may touch."""
        given = {"the context": self._context, "the total": self._total, **self._arguments}
        given |= {"the stop flag": self._pool.flag, "the pinned ends": self.run.pinned_ends}
        if self._sink:
            given |= {"the output": self._output, "the user ids": self._sink.user_ids}
        if self._lists:
            given |= {"the lists' starts": self._lists[0], "the neighbours": self._lists[1]}
        yield from ((name, array) for name, array in given.items() if array is not None)
        # An area is held to the size that the kernel asked for, although it was given more.
        edges = self._facts.edges + (self._facts.repeated if self.run.kernel.spec.path else 0)
        for area in self.run.kernel.areas:
            size = area.size(self._facts.vertices, edges, self.run.hash_slots)
            yield f"the area {area.name!r}", self._areas[area.name].view(np.uint8)[:size]
        for index, source in enumerate(self.run.sources):
            yield f"table {index}", self._tables.addresses(source)[: self._facts.vertices]
            for array in self._tables.buffers(source):
                yield f"a block of table {index}", array
