"""Searching one snapshot for some patterns."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterable, Sequence

import pyarrow as pa

from benu_core._collect import BREAKDOWNS
from benu_core._collect.collector import Breakdown
from benu_core._errors import InputError
from benu_core._execute.graphs import GraphHandle, StoredGraph
from benu_core._execute.inputs import Attributes, GraphInput
from benu_core._graph.facts import Facts
from benu_core._operations.context import Context
from benu_core._operations.options import warn_of_no_effect
from benu_core._operations.query import Answer, Query
from benu_core._output.names import refuse_repeated_titles
from benu_core._query.check import resolve
from benu_core._query.expression import BareName, HopAttribute
from benu_core._query.expression import attributes as attributes_in
from benu_core._query.model import Edge, Path, Pattern


def prepare(
    context: Context,
    patterns: Sequence[Pattern],
    *,
    listing: bool = False,
    shares_direction: bool = False,
    attributes: Sequence[str] = (),
) -> list[Query]:
    """Queries that all see one step of a store. A pattern that does not fit fails them all.

    A file is read with direction only for the patterns that have an arrow or, with
    `shares_direction`, for all of them if one has.
    """
    if not patterns:
        raise InputError("give at least one pattern")
    columns = attributes_read(patterns, listing)
    if columns is not None:
        columns |= set(attributes) - {"id"}
    reads_by_pattern = isinstance(context.subject, GraphInput) and not context.reading.directed
    opened: dict[bool, tuple[GraphHandle, Facts]] = {}
    queries = []
    for pattern in patterns:
        start = time.perf_counter()
        directed = reads_by_pattern and any(
            p.has_arrow for p in (patterns if shares_direction else [pattern])
        )
        if directed not in opened:
            graph = context.graph(directed, columns)
            opened[directed] = graph, context.executor.facts(graph, context.settings)
            _warn_of_cache_size(context, graph)
        graph, facts = opened[directed]
        loading = time.perf_counter() - start
        queries.append(query_for(context, graph, pattern, facts, attributes))
        queries[-1].seconds["load"] = loading
    return queries


def query_for(
    context: Context,
    graph: GraphHandle,
    pattern: Pattern,
    facts: Facts,
    attributes: Sequence[str] = (),
) -> Query:
    """It refuses a pattern that does not fit the graph."""
    if pattern.is_fixed and not attributes:
        resolve(pattern, facts)
        return Query(context, graph, pattern, facts)
    from benu_core._operations.staged_query import StagedQuery

    return StagedQuery(context, graph, pattern, facts, attributes)


def count_by(
    context: Context, patterns: Sequence[Pattern], by: str
) -> tuple[pa.Table, list[Answer]]:
    """One table of the patterns' counts by one of BREAKDOWNS, and each pattern's whole count."""
    distinct = {(pattern, pattern.title): pattern for pattern in patterns}
    refuse_repeated_titles(distinct.values())
    breakdowns, answers = {}, {}
    kind = BREAKDOWNS[by]
    for query in prepare(context, list(distinct.values()), shares_direction=kind.shares_direction):
        breakdowns[query.pattern.title] = breakdown = query.collect(kind())
        answers[query.pattern.title] = query.answer(breakdown.count)
    return _side_by_side(breakdowns), [answers[pattern.title] for pattern in patterns]


def attributes_read(patterns: Iterable[Pattern], listing: bool = False) -> Attributes:
    """The columns that these searches need of a file. Listing a named edge needs all of them."""
    names: set[str] = set()
    for pattern in patterns:
        if listing and _lists_whole_rows(pattern):
            return None
        terms: tuple[Edge | Path, ...] = (*pattern.edges, *pattern.paths)
        has_rows = any(term.name for term in terms)
        staged = [expression for stage in pattern.stages for expression in stage.expressions]
        for expression in (*(term.condition for term in terms), pattern.where, *staged):
            for attribute in attributes_in(expression):
                is_id = attribute.column.lower() == "id"
                is_vertex = attribute.variable in pattern.names or (
                    attribute.variable and not has_rows
                )
                if not (is_id and is_vertex) and not (attribute.column == "via" and pattern.paths):
                    names.add(attribute.column)
        used = {
            "label": any(label is not None for label in pattern.labels),
            "type": any(term.type is not None for term in terms),
            "time": pattern.within is not None,
        }
        names.update(name for name, is_used in used.items() if is_used)
    return frozenset(names)


def _lists_whole_rows(pattern: Pattern) -> bool:
    """Whether the result may hold a named edge or path, and so all its attributes."""
    rows = {edge.name for edge in pattern.named_edges}
    rows |= {path.name for path in pattern.paths if path.is_named}
    for stage in pattern.stages:
        passed: set[str | None] = set()
        for item in stage.items:
            match item.expression:
                case BareName(name) | HopAttribute(name, _, None) if name in rows:
                    passed.add(item.name)
        rows = passed
    return bool(rows)


def _warn_of_cache_size(context: Context, graph: GraphHandle) -> None:
    is_default = context.options.cache_size is None
    if not is_default and not isinstance(graph, StoredGraph):
        warn_of_no_effect("cache_size", "a file is held in memory whole. `load` it into a store")
    if isinstance(graph, StoredGraph) and is_default and not graph.snapshot.facts.fits_in_cache:
        logging.getLogger("benu").warning(
            "warning: the graph's lists exceed the default cache, which slows a search many "
            "times over. --cache-size %dMB would hold them",
            graph.snapshot.budget.needed_bytes // 2**20 + 1,
        )


def _side_by_side(breakdowns: dict[str, Breakdown]) -> pa.Table:
    """Several patterns' tables as one, with columns called PATTERN.COLUMN."""
    if len(breakdowns) == 1:
        return next(iter(breakdowns.values())).table
    joined = None
    for title, breakdown in breakdowns.items():
        names = breakdown.table.column_names
        keys, counts = names[: breakdown.keys], names[breakdown.keys :]
        table = breakdown.table.rename_columns([*keys, *(f"{title}.{name}" for name in counts)])
        joined = table if joined is None else joined.join(table, keys, join_type="full outer")
    assert joined is not None
    # A key that one pattern's table lacks has no match of that pattern.
    columns = [column.fill_null(pa.scalar(0).cast(column.type)) for column in joined.columns]
    return pa.table(columns, joined.column_names).sort_by([(key, "ascending") for key in keys])
