"""Finding the rows that a selection means: in the report's `out`, or else in its samples."""

from __future__ import annotations

import base64
import contextlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import pyarrow as pa

from benu_airflow._page import rows
from benu_airflow._page.matches import vertex_columns
from benu_airflow._page.reports import Found, Report, Samples
from benu_airflow._page.rows import Rows
from benu_airflow._page.selection import SEARCHED_STEPS, Selection
from benu_airflow._xcom import SAMPLE_ROWS, Json, digest
from benu_core._errors import InputError, StoreError
from benu_core._formats import open_location
from benu_core._operations.batch import SUMMARY
from benu_core._output.changes import Parts, StepFolder, files_of
from benu_core._output.names import pattern_folder
from benu_core._stream.publish import REJECTS

_CHANGES = {"appeared": 1, "disappeared": -1}


@dataclass(frozen=True)
class Portraits:
    own: dict[str, Json]
    """By title, the rules of the step that is asked for."""
    earlier: Sequence[Json] = ()
    """Those of the steps before it."""
    is_sure: bool = True
    """False if no run tells of that step, so that `own` has a later step's rules."""


@dataclass(frozen=True)
class Results:
    """The viewer's right to the report's folder has been checked."""

    asked: Selection
    report: Report
    portraits: Portraits
    samples: Sequence[Samples]

    @property
    def step(self) -> int:
        return self.asked.step if self.has_steps and self.asked.step else self.report.step

    @property
    def has_steps(self) -> bool:
        return self.report.kind == "stream" and self.report.folder is not None

    @property
    def has_later(self) -> bool:
        return bool(self._folder.steps(self.step + 1))

    @property
    def spans_steps(self) -> bool:
        """If so, the rows' first column is their step."""
        return self.has_steps and self.asked.spans_steps

    @property
    def searched(self) -> range:
        """Newest first."""
        return range(self.step, max(self.step - SEARCHED_STEPS, 0), -1)

    @property
    def titles(self) -> list[str]:
        if self.asked.pattern is not None:
            return [self.asked.pattern]
        return [found.pattern for found in self.report.patterns]

    def rows(self, title: str) -> Rows:
        asked = self.asked
        if asked.show == "rejects":
            return self._rejects()
        found = self._all_rows(title)
        if asked.show in _CHANGES and self.report.kind == "stream":
            found = found.where(rows.has_value("_change", _CHANGES[asked.show]))
        if asked.match and self.report.kind == "stream":
            found = found.where(rows.has_value("_match_id", asked.match))
        if asked.vertex:
            found = found.where(rows.has_vertex(self.vertices(title, found.schema), asked.vertex))
        return found

    def vertices(self, title: str, schema: pa.Schema) -> list[str]:
        names, portraits = schema.names[self.spans_steps :], self.portraits
        rules = [each for each in portraits.earlier if each["pattern"] == title]
        found = (vertex_columns(rule, names) for rule in (portraits.own.get(title), *rules))
        return sorted(set().union(*found))

    def _all_rows(self, title: str) -> Rows:
        if self.report.folder is None:
            return self._sample(title)
        if not self.has_steps:
            return self._batch(self.report.folder, title)
        if not (files := files_of(self._steps, pattern_folder(title))):
            where = "these steps" if self.spans_steps else f"step {self.step:,}"
            raise InputError(f"{self.report.folder} holds nothing of this pattern for {where}")
        if self.spans_steps:
            return rows.from_reader(self._folder.rows(files, only_open=self.asked.show == "open"))
        opener = self._folder.system.open_input_file
        found = rows.from_parquet([partial(opener, path) for path in files[self.step]])
        told = self.report.found(title)
        if told and self.step == self.report.step and told.rows != found.total:
            raise InputError(
                f"this run reported {told.rows:,} rows, but {self.report.folder} now holds "
                f"{found.total:,} for its step"
            )
        return found

    @cached_property
    def _folder(self) -> StepFolder:
        return StepFolder(str(self.report.folder))

    @cached_property
    def _steps(self) -> dict[int, Parts]:
        if self.asked.show == "open":
            return self._folder.steps()
        numbers = self.searched if self.spans_steps else [self.step]
        return {step: parts for n in numbers for step, parts in self._folder.steps(n).items()}

    def _batch(self, out: str, title: str) -> Rows:
        from pyarrow.fs import FileSelector

        system, root = open_location(out)
        summary = None
        with contextlib.suppress(FileNotFoundError):
            summary = json.loads(system.open_input_file(f"{root}/{SUMMARY}").read())
        if (told := self.report.found(title)) is None:
            raise InputError("this run did not search for that pattern")
        if not _is_its_summary(self.report, told, summary):
            raise InputError(f"a later run has written to {out}, so this run's rows are gone")
        entries = system.get_file_info(FileSelector(f"{root}/{pattern_folder(title)}"))
        paths = sorted(entry.path for entry in entries if entry.base_name.startswith("part-"))
        if not paths:
            raise InputError(f"{out} holds nothing of this pattern")
        return rows.from_parquet([partial(system.open_input_file, path) for path in paths])

    def _sample(self, title: str) -> Rows:
        if self.asked.show == "open":
            raise InputError("only a stream with an `out` keeps the rows that tell what is open")
        own = (self.report.store, self.report.step)
        for kept in self.samples:
            if (kept.store, kept.step) == own and title in kept.patterns:
                content = base64.b64decode(kept.patterns[title])
                found = rows.from_parquet([partial(pa.BufferReader, content)])
                if (found.total or 0) <= SAMPLE_ROWS:
                    return found
        told = self.report.found(title)
        raise InputError("there are no rows" if told and not told.rows else "no sample was kept")

    def _rejects(self) -> Rows:
        if not self.has_steps:
            kept = self.report.reject_samples
            return rows.from_rejects(lambda offset: iter(kept[offset:]), len(kept))
        path = f"{self._folder.root}/{REJECTS}/step-{self.step}.jsonl"
        if not self._folder.system.get_file_info(path).is_file:
            raise InputError(f"{self.report.folder} holds no rejects for step {self.step:,}")
        lines = partial(rows.json_lines, partial(self._folder.system.open_input_file, path))
        return rows.from_rejects(
            lines, self.report.rejects if self.step == self.report.step else None
        )


def _is_its_summary(report: Report, told: Found, summary: object) -> bool:
    if report.summary is not None:
        return digest(summary) == report.summary
    # An earlier release's report has no digest.
    own = {"pattern": told.pattern, "step": report.step, "count": told.count}
    answers = summary if isinstance(summary, list) else []
    return any(isinstance(each, dict) and own.items() <= each.items() for each in answers)


@contextlib.contextmanager
def failing_clearly() -> Iterator[None]:
    """Anything may have happened to a folder since it was written."""
    try:
        yield
    except (OSError, ValueError, pa.ArrowException) as error:
        if isinstance(error, InputError):
            raise
        raise StoreError(f"cannot read the rows: {error}") from None
