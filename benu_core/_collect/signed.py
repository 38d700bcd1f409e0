"""A step's matches as a stream, for the process that works a query's rows out of them."""

from __future__ import annotations

from dataclasses import dataclass

import pyarrow as pa

from benu_core._collect.rows import MatchRows
from benu_core._engine.passes import Anchors
from benu_core._engine.search import Search


@dataclass(kw_only=True)
class SignedRows(MatchRows):
    """Those of the snapshot before the step have a `_change` of -1, and the others of 1."""

    marks: tuple[str, ...]
    anchors: Anchors | None
    """For an anchored program."""

    def collect(self, search: Search) -> pa.RecordBatchReader:
        if self.anchors is not None:
            search.start_from(self.anchors)
        return search.batches(None, self.columns, self.marks)
