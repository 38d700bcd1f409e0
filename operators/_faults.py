"""What is wrong in the file of pipelines, as text that goes from the DAG processor to the page.

Airflow keeps only text of a parse: faults are an import error, and warnings end a description.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

ERRORS_FILE = "benu_pipeline_errors.py"
WARNING = " Warning: "
_ERROR = "InputError: "
_NAMED = re.compile(r".*?:\d+: pipeline ['\"](.*?)['\"]: ")
# A message's own further lines are indented, so a line that is not begins the next fault.
_START = re.compile(r"\n(?! )")


@dataclass(frozen=True)
class Fault:
    text: str
    pipeline: str | None
    """None for a fault of the whole file."""

    @property
    def dag_ids(self) -> tuple[str, ...]:
        """Those that the entry may have: a faulty one does not say which."""
        kinds = ("stream", "batch") if self.pipeline else ()
        return tuple(f"benu_{kind}_{self.pipeline}" for kind in kinds)


def write_faults(faults: list[str]) -> str:
    return "\n".join(fault.replace("\n", "\n ") for fault in faults)


def read_faults(stack_trace: str) -> list[Fault]:
    _, is_ours, written = stack_trace.partition(_ERROR)
    texts = _START.split(written.strip()) if is_ours else [stack_trace.strip()]
    return [
        Fault(text.replace("\n ", "\n"), named[1] if (named := _NAMED.match(text)) else None)
        for text in texts
    ]
