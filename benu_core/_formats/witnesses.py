"""Reading a table a batch at a time by the rules that hold for all of it.

Kinds, notes and errors depend on whole columns, but few rows decide them: the first ones, and any
that is the first to break a rule, such as a word among numbers. Those are kept as witnesses. Each
batch is assembled together with them, so `assemble` stays the one place that knows the rules.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from benu_core._arrays import NOTHING, Integers
from benu_core._errors import InputError
from benu_core._formats.assemble import Trace, assemble
from benu_core._formats.graph_tables import GraphTables
from benu_core._formats.rejects import RejectFile
from benu_core._formats.request import ReadRequest
from benu_core._formats.rows import RawGraph, RawRows, joined
from benu_core._formats.values.kinds import column_kinds

_FEW_ROWS = 64

BatchKey = tuple[bool, int]
"""Whether a batch holds edges or vertices, and its number among those."""


@dataclass(frozen=True)
class Verdict:
    """All that `assemble` concluded from some rows."""

    form: object
    """What decides how a row is converted, or the error's message."""
    remarks: object = None


@dataclass(frozen=True)
class Trial:
    """A batch as it was assembled with the witnesses."""

    verdict: Verdict
    table: pa.Table | None = None
    """The batch's own rows, unless there was an error."""
    places: Integers | None = None
    """For vertices, each row's place in the batch."""
    rejects: RejectFile | None = None
    bad_lead: int = 0
    """With --rejects: the batch's rows that have a value of the wrong kind, less the others."""


@dataclass(frozen=True)
class Witnesses:
    request: ReadRequest
    interpret: Callable[[RawRows], RawGraph]
    kept: Mapping[BatchKey, tuple[Integers, RawRows]]
    """The places of the witnesses in each batch that has some, and their rows."""

    def rows(self, are_edges: bool) -> list[RawRows]:
        return [self.kept[key][1] for key in sorted(self.kept) if key[0] == are_edges]

    def with_rows(self, key: BatchKey, batch: RawRows, places: Integers) -> Witnesses:
        chosen = np.zeros(len(batch), np.bool_)
        chosen[places] = chosen[self.kept[key][0] if key in self.kept else NOTHING] = True
        entry = np.flatnonzero(chosen), batch.filter(chosen)
        return replace(self, kept={**self.kept, key: entry})

    def assembled(self, request: ReadRequest, trace: Trace | None = None) -> GraphTables:
        listed = self.rows(False)
        parsed = self.interpret(joined(self.rows(True)))
        return assemble(parsed, joined(listed) if listed else None, request, trace)

    def verdict(self) -> Verdict:
        return self._judged()[0]

    def trial(self, key: BatchKey, batch: RawRows) -> Trial:
        together = replace(self, kept={**self.kept, key: (NOTHING, batch)})
        verdict, tables, trace, rejects = together._judged()
        are_edges = key[0]
        first = sum(
            len(rows) for k, (_, rows) in self.kept.items() if k[0] == are_edges and k < key
        )
        sound, bad = (
            int(((indices >= first) & (indices < first + len(batch))).sum())
            for indices in trace.values.get(are_edges, (NOTHING, NOTHING))
        )
        if tables is None:
            return Trial(verdict, bad_lead=2 * bad - sound)
        table, places = (
            (tables.edges, trace.edges) if are_edges else (tables.vertices, trace.vertices)
        )
        assert table is not None
        bounds = np.array([first, first + len(batch)])
        low, high = (bounds if places is None else places.searchsorted(bounds)).tolist()
        own = None
        if not are_edges:
            own = np.arange(len(batch)) if places is None else places[low:high] - first
        return Trial(verdict, table[low:high], own, rejects, 2 * bad - sound)

    def agreeing_with(self, key: BatchKey, batch: RawRows, wanted: Verdict) -> Witnesses:
        """With enough of the batch's rows to reach `wanted`, the verdict with all of them."""
        witnesses = self
        while (verdict := witnesses.verdict()) != wanted:
            low, high = 0, len(batch)
            while high - low > _FEW_ROWS:
                for start, stop in ((low, (low + high) // 2), ((low + high) // 2, high)):
                    if witnesses.with_rows(key, batch, np.arange(start, stop)).verdict() != verdict:
                        low, high = start, stop
                        break
                else:
                    break
            witnesses = witnesses.with_rows(key, batch, np.arange(low, high))
        return witnesses

    def _judged(self) -> tuple[Verdict, GraphTables | None, Trace, RejectFile | None]:
        request, trace = self.request.drafting(), Trace()
        try:
            tables = self.assembled(request, trace)
        except InputError as error:
            return Verdict(str(error)), None, trace, None
        filled = [table for table in (tables.edges, tables.vertices) if table is not None]
        form = [(table.schema, column_kinds(table)) for table in filled], trace.spellings
        remarks = tables.notes, tables.stray_cells, tables.conventions, trace.has_rows
        return Verdict(form, remarks), tables, trace, request.rejects
