"""What tasks left in XCom for the page. People can edit XComs, so each is checked as it is read."""

from __future__ import annotations

import json
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, Field

from benu_airflow._xcom import FORMAT, Json

Model = TypeVar("Model", bound=BaseModel)

_LATEST = 1e11
"""Later times have no date."""
Seconds = Annotated[float, Field(gt=-_LATEST, lt=_LATEST)]


class Found(BaseModel):
    """A batch's pattern has a count, and a step's has changes."""

    pattern: str
    count: int | None = None
    appeared: int = 0
    disappeared: int = 0
    seconds: Seconds
    out: str | None = None

    @property
    def rows(self) -> int:
        return self.appeared + self.disappeared if self.count is None else self.count


class Lag(BaseModel):
    behind: int = 0
    unit: str = "files"
    seconds: Seconds | None = None


class Cache(BaseModel):
    hits: int = 0
    misses: int = 0


class Report(BaseModel):
    kind: Literal["load", "batch", "stream"]
    store: str
    graph: str
    step: int
    vertices: int
    edges: int
    at: float = Field(ge=0, lt=_LATEST)
    seconds: Seconds
    patterns: list[Found]
    cache: Cache | None = None
    out: str | None = None
    summary: str | None = None
    """The digest of a batch's summary.json."""
    source: str = ""
    position: str = ""
    lag: Lag = Field(default_factory=Lag)
    rows: int = 0
    rejects: int = 0
    reasons: list[str] = Field(default_factory=list)
    reject_samples: list[Json] = Field(default_factory=list)
    """Only for a step without an `out`."""
    warnings: list[str] = Field(default_factory=list)
    losses: list[str] = Field(default_factory=list)
    """What `skip_lost` passed over."""
    earlier: list[Report] = Field(default_factory=list)
    """Steps of earlier runs, which this one was the first to announce."""
    run_id: str = ""
    task_id: str = ""
    map_index: int = -1
    number: int = 0
    """Its place among its run's reports. These last four are filled in when it is read."""

    @property
    def folder(self) -> str | None:
        """The `out` that holds its rows. An earlier release named only each pattern's folder."""
        written = next((found.out for found in self.patterns if found.out), "")
        if self.kind == "stream":
            return self.out or written.rpartition("/step=")[0] or None
        out, _, name = written.rpartition("/")
        return out if name.startswith("pattern=") else None

    def found(self, title: str) -> Found | None:
        return next((found for found in self.patterns if found.pattern == title), None)


class Plans(BaseModel):
    patterns: list[Json]
    """As `portrait` makes them."""


class Samples(BaseModel):
    store: str
    step: int
    patterns: dict[str, str]


class Delivery(BaseModel):
    sink: str
    behind: int
    since: float | None = Field(ge=0, lt=_LATEST)
    cause: str
    is_refused: bool


class Failure(BaseModel):
    message: str


def decoded(model: type[Model], value: Any) -> Model | None:
    """None for what another XCom backend or another release has left."""
    try:
        while isinstance(value, str):
            value = json.loads(value)
        if isinstance(value, dict) and value.get("format") == FORMAT:
            return model.model_validate(value)
    except ValueError:
        pass
    return None
