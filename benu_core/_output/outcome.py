"""What a finished search reports."""

from __future__ import annotations

from dataclasses import dataclass

from benu_core._graph.snapshot import Traffic


@dataclass(frozen=True)
class Outcome:
    count: int
    """Matches counted, or rows written."""
    compile_seconds: float
    search_seconds: float
    traffic: Traffic
