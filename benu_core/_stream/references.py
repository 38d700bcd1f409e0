"""What stage, enumerate and merge hand one another. All of it is plain JSON."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from benu_core._store.record import Json


class _Plain:
    def to_dict(self) -> Json:
        return dict(vars(self))

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        return cls(**values)


@dataclass(frozen=True)
class Staged(_Plain):
    """One attempt at a step. Nothing of it is visible until `merge` commits it."""

    uuid: str
    step: int
    token: str
    """It names the attempt, and becomes the record's token."""
    id: str | None
    digest: str | None
    """Of the input and patterns, if there is an id."""
    titles: list[str]
    out: str | None
    embeddings: bool = False
    parent_token: str = ""
    change: Json = field(default_factory=dict)
    """What `reopen` takes."""
    record: Json = field(default_factory=dict)
    """The fields of the commit record that the step sets, beside its state."""
    details: Json = field(default_factory=dict)
    """The fields of its history entry that staging knows."""
    answer: Json | None = None
    """The history entry, if this step's id had been committed before."""

    @property
    def attempt(self) -> str:
        """Its folder's name."""
        return f"{self.uuid}-{self.step}-{self.token}"


@dataclass(frozen=True)
class Found(_Plain):
    """What enumerating one pattern gave."""

    token: str
    pattern: str
    text: str
    appeared: int
    disappeared: int
    seconds: dict[str, float]
    cache: dict[str, int]
    folder: str | None = None
    """Within the attempt's folder."""
    files: int = 0

    def summary(self) -> Json:
        """Its part of a history entry."""
        values = vars(self)
        return {key: values[key] for key in values if key not in ("token", "folder", "files")}
