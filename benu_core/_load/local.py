"""A load in this process. A small graph is written in one piece, and a larger one by stages."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

from benu_core._formats import GraphTables, InputOptions
from benu_core._formats.graph import GraphSource
from benu_core._load.budget import LoadBudget
from benu_core._output.notes import log_notes
from benu_core._store.loading import LoadTicket, WrittenPages, write_tables
from benu_core._store.store import GraphStore


def write_source(
    store: GraphStore,
    ticket: LoadTicket,
    source: Any,
    options: InputOptions,
    budget: LoadBudget,
    reached: Callable[[float], None],
) -> WrittenPages:
    """Read the source and write all its pages. `reached` is told the fraction done."""
    with contextlib.ExitStack() as stack:
        opened = GraphSource(source, options, stack, budget.batch)
        # The tables are handed on in a list, so that whoever takes them can free them.
        held = list(filter(None, [opened.read_within(budget.whole)]))
        if held and _size_of(held[0]) <= budget.whole:
            log_notes(held[0].notes)
            return write_tables(store, ticket, held.pop, reached)
        from benu_core._load.staged import StagedLoad

        load = stack.enter_context(contextlib.closing(StagedLoad(store, ticket, budget, reached)))
        if held:
            load.take_tables(held.pop())
        else:
            load.take_stream(opened)
        return load.write()


def _size_of(tables: GraphTables) -> int:
    return sum(table.nbytes for table in (tables.edges, tables.vertices) if table is not None)
