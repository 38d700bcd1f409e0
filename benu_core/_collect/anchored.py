"""The matches at some vertices, on a step's snapshots."""

from __future__ import annotations

from dataclasses import dataclass

import pyarrow as pa

from benu_core._collect.rows import MatchRows
from benu_core._engine.passes import Anchors
from benu_core._engine.search import Search


@dataclass(kw_only=True)
class AnchoredRows(MatchRows):
    """Those of the snapshot before the step have a `_change` of -1, and the others of 1."""

    anchors: Anchors

    def collect(self, search: Search) -> pa.RecordBatchReader:
        search.start_from(self.anchors)
        return super().collect(search)
