"""Which DAGs have written to a result folder.

Whoever may edit an XCom can make it name any folder. So the page goes by the folder's own marks,
which only a task that could write there has left.
"""

from __future__ import annotations

import hashlib

from benu_core._formats import open_location
from benu_core._output.staging import output_errors, staged_file

MARKS = "_airflow"


def mark_owner(out: str, dag_id: str) -> None:
    # A DAG's id may be too long for a file's name.
    name = hashlib.sha256(dag_id.encode()).hexdigest()[:32]
    system, path = open_location(out)
    with output_errors(out):
        if system.get_file_info(f"{path}/{MARKS}/{name}").is_file:
            return
    with staged_file(f"{out}/{MARKS}/{name}") as stream:
        stream.write(dag_id.encode())


def owners(out: str) -> set[str]:
    from pyarrow.fs import FileSelector

    system, path = open_location(out)
    found = set()
    for entry in system.get_file_info(FileSelector(f"{path}/{MARKS}", allow_not_found=True)):
        if entry.is_file and not entry.base_name.startswith("_"):
            with system.open_input_stream(entry.path, compression=None) as stream:
                found.add(stream.read(1024).decode(errors="replace"))
    return found
