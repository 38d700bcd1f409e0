"""A query's pipeline, as a step needs it. This is not in the paper.

No state is kept between steps. The matches that changed name the groups that they belong to, and
those groups are worked out on both snapshots.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pyarrow as pa

from benu_core._engine.settings import Settings
from benu_core._errors import PatternError
from benu_core._graph.facts import Facts
from benu_core._graph.snapshot import CHANGE, MATCH_ID, REASON
from benu_core._pipeline.computing import Derive
from benu_core._pipeline.grouping import Group
from benu_core._pipeline.pipeline import Operator, Pipeline
from benu_core._pipeline.planning import plan_pipeline
from benu_core._pipeline.relation import Relation, Typing
from benu_core._query.check import resolve
from benu_core._query.model import Pattern
from benu_core._query.spelling import longest

ANCHOR = "_anchor"
"""The id of the vertex that is in every grouping's key."""


@dataclass(frozen=True)
class StepPipeline:
    rows: Pipeline
    """The query's own, whose groupings keep the two snapshots apart by `_change`."""
    keys: Pipeline
    """Gives each match's values in the columns that depend on no aggregate, and its ANCHOR."""
    anchor: str | None
    """The vertex that is in every grouping's key, if there is any grouping."""

    @cached_property
    def key_names(self) -> list[str]:
        return [name for name in self.keys.outputs if name != ANCHOR]

    @cached_property
    def schema(self) -> pa.Schema:
        typing = self.rows.typing_before(len(self.rows.operators))
        return self.rows.reader(Relation(typing, iter(()))).schema


def step_pipeline(pattern: Pattern, facts: Facts) -> StepPipeline:
    """It refuses a query whose change cannot be found from the matches that changed."""
    resolve(longest(pattern), facts)
    pipeline = plan_pipeline(pattern, facts)
    if any(stage.order or stage.skip or stage.limit is not None for stage in pattern.stages):
        raise PatternError(
            "a step takes no ORDER BY, SKIP or LIMIT, since one new row could then move any other. "
            "Use a threshold, as in WITH c, count(*) AS n WHERE n >= 5"
        )
    if taken := [name for name in (CHANGE, MATCH_ID, REASON, ANCHOR) if name in pipeline.outputs]:
        raise PatternError(f"a step has its own column {taken[0]}. Rename the query's with AS")
    anchor, totals = _anchor(pipeline, pattern), set[str]()
    row_wise: list[Operator] = []
    for operator in pipeline.operators:
        if isinstance(operator, Group):
            totals |= {total.name for total in operator.totals}
        elif not operator.reads & totals:
            row_wise.append(operator)
        elif isinstance(operator, Derive):
            totals.add(operator.name)
    outputs = {name: at for name, at in pipeline.outputs.items() if at not in totals}
    outputs |= {} if anchor is None else {ANCHOR: anchor}
    keys = replace(pipeline, operators=tuple(row_wise), outputs=outputs).pruned()
    sided = tuple(
        replace(each, keys=(*each.keys, CHANGE), is_repeatable=True)
        if isinstance(each, Group)
        else each
        for each in pipeline.operators
    )
    rows = replace(pipeline, operators=sided, typing=pipeline.typing.adding(CHANGE, "int"))
    return StepPipeline(rows, keys, None if anchor is None else pipeline.sources[anchor].variable)


def run_marked(
    pipeline: Pipeline, marks: Sequence[str], tables: Iterable[pa.Table], settings: Settings
) -> Iterator[pa.Table]:
    """The pipeline's outputs, and after them these columns of its input, which it passes on."""
    typing = pipeline.typing
    for name in marks:
        typing = typing.adding(name, "int" if name == CHANGE else "text")
    marked = replace(pipeline, outputs={**pipeline.outputs, **{name: name for name in marks}})
    relation = marked.run(Relation(typing, _as_typed(tables, typing)), settings)
    return (pa.Table.from_batches([batch]) for batch in marked.reader(relation))


def _as_typed(tables: Iterable[pa.Table], typing: Typing) -> Iterator[pa.Table]:
    for table in tables:
        columns = [table[name] for name in typing.kinds]
        place = list(typing.kinds).index(CHANGE)
        columns[place] = columns[place].cast(pa.int64())
        yield pa.Table.from_arrays(columns, list(typing.kinds))


def _anchor(pipeline: Pipeline, pattern: Pattern) -> str | None:
    groups = [operator for operator in pipeline.operators if isinstance(operator, Group)]
    if not groups:
        return None
    for name, column in pipeline.sources.items():
        is_id = column.attribute == "id" and column.variable in pattern.names
        if is_id and all(name in group.keys for group in groups):
            return name
    raise PatternError(
        "a step needs one vertex of the pattern in the key of every grouping and DISTINCT, as c is "
        "in WITH c, count(*). It works out only the groups at the vertices that it touches, and "
        "any other total would take the whole graph"
    )
