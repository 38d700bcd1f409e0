"""Which rows a request asks for. It names a run's report, and never a path."""

from __future__ import annotations

from typing import Literal

from pydantic import BaseModel, Field

SEARCHED_STEPS = 100
_LARGEST = 2**53


class Selection(BaseModel):
    dag_id: str
    run_id: str
    report: int = Field(0, ge=0)
    """Its place among the run's reports."""
    pattern: str | None = None
    """By default, each of the report's."""
    step: int | None = Field(None, ge=0, le=_LARGEST)
    """Another step of the same `out`."""
    show: Literal["all", "appeared", "disappeared", "open", "rejects"] = "all"
    vertex: str = ""
    match: str = ""
    """A `_match_id`."""
    row: int = Field(0, ge=0, le=_LARGEST)
    """The first to show."""
    format: Literal["csv", "parquet"] = "csv"

    @property
    def spans_steps(self) -> bool:
        return self.show == "open" or bool(self.vertex)

    def query(self, **changes: object) -> dict[str, object]:
        """The parameters of a link to much the same rows, from their start."""
        values = self.model_dump() | {"row": 0, "match": ""} | changes
        fields = type(self).model_fields
        return {name: value for name, value in values.items() if value != fields[name].default}
