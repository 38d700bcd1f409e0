"""Handles on graphs. An executor opens one in this process, or tells others where to find it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from benu_core._execute.inputs import Attributes, GraphInput
from benu_core._formats import InputOptions
from benu_core._graph.snapshot import Change, Snapshot

if TYPE_CHECKING:
    from benu_core._store.record import State
    from benu_core._store.snapshot import StoreSnapshot
    from benu_core._store.store import GraphStore


@dataclass(frozen=True)
class InputGraph:
    """A file or an object, read in one way."""

    input: GraphInput
    options: InputOptions
    attributes: Attributes

    @property
    def snapshot(self) -> Snapshot:
        return self.input.read(self.options, self.attributes)

    @property
    def is_read(self) -> bool:
        return self.input.known(self.options, self.attributes) is not None

    def open(self) -> Snapshot:
        return self.snapshot


@dataclass(frozen=True)
class StoredGraph:
    """A store at one step or, with a `parent`, the change that leads from there to that step."""

    store: GraphStore
    state: State
    parent: State | None = None

    @cached_property
    def snapshot(self) -> StoreSnapshot:
        return self.store.snapshot(self.state)

    def open(self) -> Snapshot | Change:
        return self.snapshot if self.parent is None else self.change

    @cached_property
    def change(self) -> Change:
        assert self.parent is not None
        return self.store.change(self.parent, self.state)


GraphHandle = InputGraph | StoredGraph
