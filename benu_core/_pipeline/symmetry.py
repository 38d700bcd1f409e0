"""Telling when a pattern's symmetry multiplies a query's totals."""

from __future__ import annotations

import logging
from dataclasses import replace
from itertools import islice

from benu_core._errors import PatternError
from benu_core._graph.facts import Facts
from benu_core._pipeline.pipeline import Pipeline
from benu_core._plan.logical.query import logical_query
from benu_core._query.check import kinds_in, resolve
from benu_core._query.model import Pattern
from benu_core._query.spelling import spellings

_SPELLINGS_TRIED = 8


def note_symmetry(pipeline: Pipeline, pattern: Pattern, facts: Facts) -> None:
    if (repeats := _repeats_in_groups(pipeline, pattern, facts)) > 1:
        logging.getLogger("benu").warning(
            "note: WITH and RETURN see every assignment, so the pattern's symmetry counts a "
            "match %s%d times in a group's total. Divide by that, or order the interchangeable "
            "vertices, as in WHERE b.id < c.id",
            *("up to " if pattern.paths else "", repeats),
        )


def _repeats_in_groups(pipeline: Pipeline, pattern: Pattern, facts: Facts) -> int:
    """How many assignments of one match a group's count, sum or list takes in, at the most."""
    if (first := pipeline.first_grouping) is None:
        return 1
    place, grouping = first
    if not any(total.counts_repeats and total.function != "AVG" for total in grouping.totals):
        return 1
    # The variables that the key or a filter reads tell assignments apart.
    keys = replace(
        pipeline, operators=pipeline.operators[:place], outputs={k: k for k in grouping.keys}
    )
    told_apart = {column.variable for column in keys.pruned().sources.values()}
    tried = islice(spellings(pattern), _SPELLINGS_TRIED)
    return max((_stabiliser(each.pattern, told_apart, facts) for each in tried), default=1)


def _stabiliser(pattern: Pattern, fixed: set[str], facts: Facts) -> int:
    """The number of automorphisms that keep WHERE, and move none of the fixed variables."""
    resolved = resolve(pattern, facts)
    # A label or type that nothing else has holds its vertex or edge in place.
    labels = tuple(
        ("", name) if name in fixed else label
        for name, label in zip(pattern.names, pattern.labels, strict=True)
    )
    edges = tuple(
        replace(edge, type=("", str(edge.name))) if edge.name in fixed else edge
        for edge in resolved.edges
    )
    marked = replace(resolved, labels=labels, edges=edges)
    try:
        return logical_query(marked, facts, kinds_in(marked, facts), embeddings=False).repeats
    except PatternError:  # WHERE tells so many apart that the user cannot have overlooked them.
        return 1
