"""Airflow's page, over many pipelines with long histories and over a step with very many rows."""

from __future__ import annotations

import io
import json
import math
import os
import shutil
import statistics
import tempfile
import urllib.request
from datetime import UTC, datetime, timedelta
from pathlib import Path
from uuid import UUID

import psutil
import pyarrow.parquet as pq
import sqlalchemy as sa

from benchmarks.support import check, parser, print_table, scratch, timed
from dev.servers import airflow, postgresql
from dev.servers.framework import Service, free_port

DATABASES = ("postgresql", "sqlite")
RUN = "real"
REPEATS = 5


def main() -> None:
    arguments = parser(__doc__, DATABASES).parse_args()
    pipelines, steps, leaves = (5, 200, 300) if arguments.small else (50, 10_000, 4_473)
    for database in arguments.parts:
        with tempfile.TemporaryDirectory(dir=scratch()) as name:
            service = Service("airflow", Path(name, "airflow"))
            try:
                client, url = prepare(service, database, pipelines, leaves)
                fill(url, pipelines, steps)
                repeat_step(Path(name, "p0-out"), steps)
                measure(service, client, f"{database}: {pipelines} pipelines", steps, leaves)
            finally:
                service.stop()


def prepare(
    service: Service, database: str, pipelines: int, leaves: int
) -> tuple[airflow.Client, str]:
    """Run one small step and one large one. Each makes a star, and lists its pairs of edges."""
    folder = service.folder.parent
    service.folder.mkdir()
    entries = {
        name: {
            "schedule": None if name in ("large", "p0") else "5m",
            "store": name,
            "source": str(folder / f"{name}.txt"),
            "patterns": ["path3"],
            "out": str(folder / f"{name}-out"),
            "single_task": True,
        }
        for name in ("large", *(f"p{n}" for n in range(pipelines)))
    }
    (folder / "pipelines.yaml").write_text(json.dumps(entries))
    url = postgresql.start(service, free_port()) if database == "postgresql" else None
    settings = {
        "BENU_PIPELINES": str(folder / "pipelines.yaml"),
        "AIRFLOW__CORE__DAGS_ARE_PAUSED_AT_CREATION": "True",
    }
    airflow.start(service, port := free_port(), settings, database=url)
    client = airflow.Client(service, port)
    service.wait_until(lambda: client.call("dags")["total_entries"] == len(entries) + 3, "DAGs")
    for name, size in (("p0", 5), ("large", leaves)):
        (folder / f"{name}.txt").write_text("".join(f"0 {n + 1}\n" for n in range(size)))
        dag = f"dags/benu_stream_{name}"
        client.call(dag, {"is_paused": False}, "PATCH")
        client.call(f"{dag}/dagRuns", {"dag_run_id": RUN, "logical_date": None})
        service.wait_until(lambda d=dag: client.call(f"{d}/dagRuns/{RUN}")["end_date"], "step")
    service.stop("scheduler", "dag-processor", "triggerer")
    return client, url or f"sqlite:///{service.folder}/airflow.db"


def fill(url: str, pipelines: int, steps: int) -> None:
    """Give each pipeline its history: copies of the small step's run, task and XComs."""
    engine, tables = sa.create_engine(url), sa.MetaData()
    tables.reflect(engine, only=["dag_run", "task_instance", "xcom"])
    runs, tasks, xcoms = (tables.tables[name] for name in ("dag_run", "task_instance", "xcom"))
    columns = {"id": sa.Integer, "step": sa.Integer, "dag_id": sa.Text, "run_id": sa.Text}
    columns |= {"due": runs.c.run_after.type, "task": sa.Uuid}
    copies = sa.Table("copies", tables, *(sa.Column(*each) for each in columns.items()))
    first = datetime.now(UTC) - steps * timedelta(minutes=5)
    is_sqlite = engine.dialect.name == "sqlite"
    with engine.begin() as connection:
        copies.create(connection)
        for step in range(1, steps + 1):
            ids = range(100 + step * pipelines, 100 + (step + 1) * pipelines)
            due = first + step * timedelta(minutes=5)
            rows = [
                (id, step, f"benu_stream_p{n}", f"step{step}", due, UUID(int=id))
                for n, id in enumerate(ids)
            ]
            connection.execute(copies.insert(), [dict(zip(columns, r, strict=True)) for r in rows])
        new = copies.c
        numbered = sa.func.replace(
            sa.cast(xcoms.c.value, sa.Text),
            'step\\": 1,',
            sa.literal('step\\": ') + sa.cast(new.step, sa.Text) + ",",
        )
        times = ("run_after", "logical_date", "data_interval_start", "data_interval_end")
        changes = {
            runs: {"id": new.id, "run_type": sa.literal("scheduled")}
            | dict.fromkeys(times, new.due),
            tasks: {"id": new.task},
            xcoms: {
                "dag_run_id": new.id,
                "value": numbered if is_sqlite else sa.cast(numbered, xcoms.c.value.type),
            },
        }
        for table, changed in changes.items():
            changed |= {"dag_id": new.dag_id, "run_id": new.run_id}
            source = sa.select(*(changed.get(column.name, column) for column in table.c))
            source = source.select_from(copies.join(table, sa.true())).order_by(new.id)
            source = source.where(table.c.dag_id == "benu_stream_p0", table.c.run_id == RUN)
            connection.execute(table.insert().from_select(list(table.c), source))
        connection.execute(sa.text("update dag set is_paused = false"))
        if not is_sqlite:  # Its autovacuum would have, in the weeks that these steps stand for.
            connection.execute(sa.text("analyze"))
    engine.dispose()


def repeat_step(out: Path, steps: int) -> None:
    for step in range(2, steps + 1):
        shutil.copytree(out / "step=1", out / f"step={step}", copy_function=os.link)


def measure(service: Service, client: airflow.Client, title: str, steps: int, leaves: int) -> None:
    total = math.comb(leaves, 2)
    large = f"dag_id=benu_stream_large&run_id={RUN}"
    long = f"dag_id=benu_stream_p0&run_id=step{steps}"
    pages = {
        "the overview": ("", f"step {steps:,}<"),
        "a pipeline": ("pipeline?dag_id=benu_stream_p1", f"to {steps:,}, peak"),
        f"the first page of {total:,} rows": (f"rows?{large}", f"1 to 50 of {total:,}"),
        "their last page": (f"rows?{large}&row={total - 50}", f"to {total:,} of"),
        "a vertex that is in none of them": (f"rows?{large}&vertex=-1", "there are no rows"),
        "a vertex in the last 100 small steps": (f"rows?{long}&vertex=1", "rows 1 to 50"),
        "what is open after all the small steps": (f"rows?{long}&show=open", f"of {10 * steps:,}"),
    }
    server = psutil.Process(service.processes()["api-server"])
    rows: list[tuple[object, ...]] = []
    for name, (path, wanted) in pages.items():
        found = [timed(lambda p=path: client.fetch(f"/benu/{p}")) for _ in range(REPEATS)]
        check(name, wanted in found[-1][0], True)
        rows.append((name, found[0][1], statistics.median(each[1] for each in found), ""))
    for format in ("csv", "parquet"):
        address = f"{client.address}/benu/download?{large}&format={format}"
        (content, growth), seconds = timed(lambda a=address: download(a, client.token, server))
        is_csv = format == "csv"
        count = content.count(b"\n") - 1 if is_csv else pq.read_table(io.BytesIO(content)).num_rows
        check(format, count, total)
        rows.append((f"a download of {len(content) >> 20:,} MB of {format}", seconds, "", growth))
    header = ("request", "seconds, first", f"median of {REPEATS}", "the server's growth, MB")
    print_table(f"{title} of {steps:,} steps each", header, rows)


def download(address: str, token: str, server: psutil.Process) -> tuple[bytes, int]:
    """The content, and by how many MB the server grew at most meanwhile."""

    def size() -> int:
        return sum(each.memory_info().rss for each in (server, *server.children(recursive=True)))

    request = urllib.request.Request(address, headers={"Authorization": f"Bearer {token}"})
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    parts, sizes = [], [size()]
    with direct.open(request) as response:
        while part := response.read(4 << 20):
            parts.append(part)
            sizes.append(size())
    return b"".join(parts), (max(sizes) - sizes[0]) >> 20


if __name__ == "__main__":
    main()
