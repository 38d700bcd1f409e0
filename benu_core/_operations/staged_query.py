"""A search whose matches pass through a pipeline: one with stages, ranges or `--attributes`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import pyarrow as pa

from benu_core._arrays import from_values
from benu_core._collect.rows import first_rows
from benu_core._errors import InputError
from benu_core._execute.graphs import GraphHandle
from benu_core._graph.facts import Facts
from benu_core._operations.context import Context
from benu_core._operations.matching import Matcher
from benu_core._operations.misfits import warn_before_search
from benu_core._operations.query import Answer, Query
from benu_core._pipeline.pipeline import Pipeline
from benu_core._pipeline.planning import plan_pipeline
from benu_core._pipeline.pushdown import Feeding, choose_feeding
from benu_core._pipeline.relation import WEIGHT, Relation
from benu_core._pipeline.symmetry import note_symmetry
from benu_core._query.check import resolve
from benu_core._query.model import Column, Pattern
from benu_core._query.spelling import longest


class StagedQuery(Query):
    """Making one checks the whole query. One timeout covers all its searches and its stages."""

    def __init__(
        self,
        context: Context,
        graph: GraphHandle,
        pattern: Pattern,
        facts: Facts,
        attributes: Sequence[str] = (),
    ) -> None:
        super().__init__(context, graph, pattern, facts)
        if attributes and pattern.stages:
            raise InputError("--attributes adds to plain matches. With RETURN, name them there")
        resolve(longest(pattern), facts)
        self.pipeline = plan_pipeline(pattern, facts, attributes)
        # With stages the input is every assignment, as in Cypher and SQL.
        self.matcher = Matcher(self, context.options.embeddings or bool(pattern.stages))

    @property
    def outputs(self) -> Mapping[str, Column]:
        sources = self.pipeline.sources
        return {name: sources[at] for name, at in self.pipeline.outputs.items() if at in sources}

    def count(self) -> Answer:
        pipeline = self.pipeline.for_counting()
        with self._accounted():
            if pipeline.operators:
                count = sum(map(len, self._run_pipeline(pipeline, None).tables))
            else:
                self._begin()
                count = self.matcher.count()
        return self.answer(count)

    def rows(self, limit: int | None = None) -> pa.RecordBatchReader:
        """Groups and sorted rows are worked out now, and any others as they are read."""
        note_symmetry(self.pipeline, self.pattern, self.facts)
        reader = self.pipeline.reader(self._run_pipeline(self.pipeline, limit))
        return pa.RecordBatchReader.from_batches(reader.schema, first_rows(reader, limit))

    def write(
        self,
        out: str | os.PathLike[str],
        *,
        limit: int | None = None,
        compressed: bool = False,
        escape_formulas: bool = False,
    ) -> Answer:
        if compressed:
            raise InputError("--compressed takes a pattern without ranges, RETURN or --attributes")
        with self._accounted():
            rows = self._write_all(self.rows(limit), os.fspath(out), escape_formulas)
        return self.answer(rows)

    def feeding(self, pipeline: Pipeline) -> Feeding:
        return choose_feeding(pipeline, self.pattern, self.context.options.rules)

    def _begin(self) -> None:
        self.settings = self.context.settings.started()
        warn_before_search(self.context, self.graph, longest(self.pattern), self.facts)

    def _run_pipeline(self, pipeline: Pipeline, limit: int | None) -> Relation:
        self._begin()
        feeding = self.feeding(pipeline)
        if not pipeline.sources and feeding.way != "count":
            # A table without columns would forget how many rows it has.
            typing = pipeline.typing.adding("#any", self.facts.id_kind)
            sources = {"#any": Column(self.pattern.names[0], "id")}
            pipeline = replace(pipeline, sources=sources, typing=typing)
        if not pipeline.operators:
            feeding = replace(feeding, limit=limit)
        return pipeline.run(self._matches(pipeline, feeding), self.settings)

    def _matches(self, pipeline: Pipeline, feeding: Feeding) -> Relation:
        typing, columns = pipeline.typing, list(pipeline.sources.values())
        batches: Iterable[Sequence[pa.Array]] | None = None
        if feeding.way == "count":
            count = self.matcher.count()
            typing = typing.adding(WEIGHT, "wide")
            batches = [[from_values([str(count)], "text")]] if count else []
        elif feeding.way == "counts by vertex":
            attributes = [column.attribute for column in columns]
            tables = self.matcher.counts_by(columns[0].variable, attributes)
            is_wide = any(table[WEIGHT].type != pa.int64() for table in tables)
            typing = typing.adding(WEIGHT, "wide" if is_wide else "int")
            batches = [table.columns for table in tables]
        elif feeding.way == "shortest":
            batches = self.matcher.shortest(columns)
        if batches is None:
            weighted = feeding.takes_weights and self.context.executor.is_remote
            typing = typing.adding(WEIGHT, "int") if weighted else typing
            batches = self.matcher.rows(columns, feeding.limit, weighted=weighted)
        schema = typing.schema
        return Relation(typing, (pa.Table.from_arrays(list(b), schema=schema) for b in batches))
