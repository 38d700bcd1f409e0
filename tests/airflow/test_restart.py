"""Stopping Airflow's parts. These come last of the tests that share it."""

import pyarrow.parquet as pq
import pytest

from tests.airflow import page
from tests.airflow.support import drop, payments, until

pytestmark = pytest.mark.service


@pytest.mark.slow
def test_a_restart_keeps_the_results_and_the_stream_goes_on(airflow):
    folder, dag = airflow.folder("restarted"), "benu_stream_restarted"
    drop(folder / "drops/1.csv", payments(12, 0))
    runs = [airflow.trigger(dag).ends()]
    airflow.restart()
    drop(folder / "drops/2.csv", payments(12, 1))
    runs.append(airflow.trigger(dag).ends())
    for step, run in enumerate(runs, 1):
        page.assert_shows(airflow, run, pq.read_table(folder / f"out/step={step}/pattern=cycle"))
    assert [extra["step"] for extra in airflow.events("benu://restarted/graph")] == [1, 2]


def test_without_a_scheduler_a_stream_is_late(airflow):
    dag = "benu_stream_paused"
    assert "Paused" in page.states(page.overview_row(airflow, "dag", dag))
    airflow.service.stop("scheduler")
    airflow.pause(dag, False)
    until(lambda: "Late" in page.states(page.overview_row(airflow, "dag", dag)), "a late stream")
    assert "scheduler is not running" in page.overview_row(airflow, "dag", dag)
