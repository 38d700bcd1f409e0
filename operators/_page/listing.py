"""A page of one pattern's rows, as the templates show it."""

from __future__ import annotations

from dataclasses import dataclass, field

from benu_airflow._page.results import Results, failing_clearly
from benu_airflow._xcom import Json
from benu_core._errors import BenuError, InputError

PAGE_ROWS = 50
_OPEN_ROWS = 100_000
"""Open alerts are paged from their end, which holds all the newer ones in memory."""


@dataclass(frozen=True)
class Listing:
    title: str
    rows: list[Json] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    vertices: list[str] = field(default_factory=list)
    """The columns that hold ids."""
    total: int | None = None
    has_more: bool = False
    problem: str | None = None
    """Why there is nothing to show. The other patterns may still have rows."""


def listing(results: Results, title: str, size: int = PAGE_ROWS) -> Listing:
    try:
        with failing_clearly():
            found = results.rows(title)
            total: int | None
            if results.asked.show == "open":
                if results.asked.row >= _OPEN_ROWS:
                    raise InputError(f"download the rows to see more than {_OPEN_ROWS:,}")
                table, total = found.page_from_end(results.asked.row, size + 1)
            else:
                table, total = found.page(results.asked.row, size + 1), found.total
            shown = table.slice(0, size).to_pylist()
    except BenuError as error:
        return Listing(title, problem=str(error))
    vertices = [] if results.asked.show == "rejects" else results.vertices(title, found.schema)
    return Listing(title, shown, found.schema.names, vertices, total, table.num_rows > size)
