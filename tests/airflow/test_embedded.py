"""The DAGs under a real scheduler, with no connections at all."""

import json
import time
from urllib.error import HTTPError

import pyarrow.parquet as pq
import pytest

import benu_core as benu
from tests.airflow import page, troubles
from tests.airflow.support import (
    CYCLE,
    READING,
    READING_FLAGS,
    ROUND_TRIP,
    changes,
    cli,
    counts,
    drop,
    payments,
    people,
    rows,
    side_by_side,
    until,
)

pytestmark = pytest.mark.service

FIVE_TASKS = ("wait", "stage", "plan", "enumerate", "merge")


@pytest.fixture(scope="module")
def surroundings(airflow):
    assert airflow.call("connections")["total_entries"] == 0


def watch(folder, source, *options):
    """The command line's next step, on a store of its own."""
    store, out = folder / "twin.benu", folder / "twin"
    return cli("watch", store, source, *options, "--once", "--batch", 10**6, "--out", out)


def watch_cycles(folder):
    return watch(folder, folder / "drops", CYCLE, *READING_FLAGS)


def load_batch_and_stream_give_the_commands_answers(airflow):
    folder = airflow.folder("bank")
    edges, vertices = drop(folder / "edges.csv", payments(1, 0)), people(folder / "people.csv")
    reading = READING | {"vertices": vertices, "edges": "amount >= 5"}
    flags = [*READING_FLAGS, "--vertices", vertices, "--edges", "amount >= 5", "--directed"]
    (info,) = cli("load", edges, folder / "twin.benu", *flags)
    load = airflow.trigger(
        "benu_load", source=edges, store="bank", directed=True, replace=True, input_options=reading
    ).ends()
    assert load.output("publish")["edges"] == info["edges"]
    assert cli("info", airflow.store("bank")) == [info]

    patterns = [ROUND_TRIP, "a->b, !b->a"]
    batch = airflow.trigger(
        "benu_batch", store="bank", patterns=patterns, mode="match", out=folder / "batch"
    ).ends()
    summary = json.loads((folder / "batch/summary.json").read_text())
    wanted = cli("count", folder / "twin.benu", *patterns)
    assert counts(summary) == counts(wanted) == counts(batch.output("publish"))
    assert summary[0].keys() == wanted[0].keys()
    cli("match", folder / "twin.benu", ROUND_TRIP, "--out", folder / "matches")
    assert rows(folder / "batch/pattern=trip") == rows(folder / "matches") != []
    page.assert_shows(airflow, batch, pq.read_table(folder / "batch/pattern=trip"), pattern="trip")
    assert "Foreach" in batch.log("plan")
    assert "100% done" in batch.log("enumerate")

    stream = {"store": "bank", "source": folder / "drops", "patterns": [ROUND_TRIP]}
    stream |= {"window": "90m", "out": folder / "out"}
    drop(folder / "drops/1.csv", payments(1, 1))
    step = airflow.trigger("benu_stream", **stream).ends()
    (wanted,) = watch(folder, folder / "drops", ROUND_TRIP, "--window", "90m")
    assert wanted["appeared"] and wanted["disappeared"]
    assert changes(step.output("merge")) == changes([wanted])
    assert rows(folder / "out") == rows(folder / "twin")
    idle = airflow.trigger("benu_stream", **stream).ends()
    assert idle.tasks() == dict.fromkeys(FIVE_TASKS, "skipped")

    assert [extra["step"] for extra in airflow.events("benu://bank/graph")] == [0, 1]
    counted, changed = airflow.events("benu://bank/matches/trip")
    assert (counted["step"], counted["count"]) == (0, summary[0]["count"])
    assert changes([changed]) == changes([wanted])
    assert changed["out"] == str(folder / "out/step=1/pattern=trip")

    # Clearing the load must not undo the step, though it was asked to replace the graph.
    load.clear().ends()
    assert cli("info", airflow.store("bank")) == cli("info", folder / "twin.benu")


def each_task_fails_once_and_the_run_is_cleared(airflow):
    folder, dag = airflow.folder("faults"), "benu_stream_faults"
    drop(folder / "drops/1.csv", payments(2, 0))
    for task in FIVE_TASKS:
        airflow.order_fault(dag, task, "raise")
    run = airflow.trigger(dag).ends()
    first = watch_cycles(folder)
    assert run.tasks("try_number") == dict.fromkeys(FIVE_TASKS, 2)
    assert changes(run.output("merge")) == changes(first)
    assert [extra["step"] for extra in airflow.events("benu://faults/graph")] == [1]

    drop(folder / "drops/2.csv", payments(2, 1))
    run.clear().ends()
    assert run.tasks("try_number") == dict.fromkeys(FIVE_TASKS, 3)
    assert changes(run.output("merge")) == changes(first)
    assert benu.open(airflow.store("faults")).info()["step"] == 1

    assert changes(airflow.trigger(dag).ends().output("merge")) == changes(watch_cycles(folder))
    assert rows(folder / "out") == rows(folder / "twin") != []


def a_task_and_a_worker_are_killed(airflow):
    folder, dag = airflow.folder("killed"), "benu_stream_killed"
    drop(folder / "drops/1.csv", payments(3, 0))
    airflow.order_fault(dag, "enumerate", "kill the task")
    airflow.order_fault(dag, "merge", "kill the worker")
    run = airflow.trigger(dag).ends()
    tries = run.tasks("try_number")
    assert (tries["enumerate"], tries["merge"]) == (2, 2)
    assert changes(run.output("merge")) == changes(watch_cycles(folder))
    assert rows(folder / "out") == rows(folder / "twin") != []
    assert cli("info", airflow.store("killed")) == cli("info", folder / "twin.benu")


def a_failed_run_is_overtaken_and_cannot_commit_late(airflow):
    folder, dag = airflow.folder("overtaken"), "benu_stream_overtaken"
    drop(folder / "drops/1.csv", payments(4, 0))
    airflow.order_fault(dag, "enumerate", "raise")
    failed = airflow.trigger(dag).ends("failed")
    assert failed.tasks()["merge"] == "upstream_failed"
    drop(folder / "drops/2.csv", payments(4, 1))
    assert changes(airflow.trigger(dag).ends().output("merge")) == changes(watch_cycles(folder))
    assert "another writer committed" in failed.clear("enumerate").ends("failed").log("enumerate")
    assert rows(folder / "out") == rows(folder / "twin") != []


def a_pause_over_several_intervals_loses_nothing(airflow):
    folder, dag = airflow.folder("paused"), "benu_stream_paused"

    def steps():
        return airflow.events("benu://paused/matches/cycle")

    def is_quiet():
        found = airflow.call(f"dags/{dag}/dagRuns/~/taskInstances")["task_instances"]
        return not any(task["state"] in ("queued", "running") for task in found)

    drop(folder / "drops/0.csv", payments(5, 0))
    wanted = watch_cycles(folder)
    airflow.pause(dag, False)
    until(steps, "the first step")
    airflow.pause(dag)
    for hour in (1, 2, 3):
        time.sleep(5)  # The interval that is missed.
        until(is_quiet, "the last task before the pause")
        drop(folder / f"staging/{hour}.csv", payments(5, hour))
    for file in sorted((folder / "staging").iterdir()):
        file.rename(folder / "drops" / file.name)
    wanted += watch_cycles(folder)
    assert len(steps()) == 1
    airflow.pause(dag, False)
    until(lambda: len(steps()) > 1, "the step after the pause")
    airflow.pause(dag)
    assert changes(steps()) == changes(wanted)
    assert rows(folder / "out") == rows(folder / "twin")


def the_sensor_defers_and_a_commit_starts_a_batch(airflow):
    folder = airflow.folder("waiting")
    airflow.pause("benu_batch_follower", False)
    run = airflow.trigger("benu_stream_waiting")
    until(lambda: run.tasks().get("wait") == "deferred", "the sensor to defer")
    edges = drop(folder / "drops/1.csv", payments(6, 0))
    assert changes(run.ends().output("merge")) == [(1, None, 0, 0)]
    (batch,) = until(lambda: airflow.runs("benu_batch_follower"), "the run on the graph's update")
    wanted = cli("count", edges, "triangle", *READING_FLAGS)
    assert counts(batch.ends().output("publish")) == counts(wanted)
    assert page.states(page.overview_row(airflow, "dag", batch.dag_id)) == ["Up to date"]
    assert len(page.shown_rows(airflow, page.url("rows", batch))) == 50


def bad_input_fails_the_first_task_for_good(airflow):
    folder = airflow.folder("bad")
    edges = drop(folder / "edges.csv", ["1,2", "2,3"], "src,dst")
    benu.load(edges, airflow.store("bad")).close()
    cases = [
        ("benu_load", "load", {"source": edges}, "already holds a graph"),
        ("benu_batch", "plan", {"patterns": ["a-b, c-d"]}, "connected"),
        ("benu_batch", "plan", {"patterns": ["a-b WHERE a.id = '{{ 6 * 7 }}' +"]}, "{{ 6 * 7 }}"),
        ("benu_stream", "wait", {"source": edges, "patterns": ["a->b"]}, "undirected"),
        ("benu_stream", "wait", {"source": edges, "window": "soon"}, "not a duration"),
    ]
    runs = [airflow.trigger(dag, store="bad", **conf) for dag, _, conf, _ in cases]
    for run, (_, task, _, cause) in zip(runs, cases, strict=True):
        assert run.ends("failed").tasks()[task] == "failed"
        assert run.tasks("try_number")[task] == 1
        assert cause in run.log(task)
        history = airflow.fetch(f"/benu/pipeline?dag_id={run.dag_id}")
        said = page.text(page.between(history, f'data-run="{run.run_id}">', "</tr>"))
        assert f"failed bad {task} failed: " in said and cause in said and " --" not in said
    assert not {f'data-dag="{run.dag_id}"' for run in runs} & set(
        airflow.fetch("/benu/").replace(">", " ").split()
    )
    with pytest.raises(HTTPError, match="400") as refusal:
        airflow.trigger("benu_batch", store="bad", patterns=["triangle"], mode="guess")
    assert "mode" in refusal.value.read().decode()


def a_bad_entry_is_reported_by_name(airflow):
    (error,) = until(lambda: airflow.call("importErrors")["import_errors"], "the import error")
    assert "pipeline 'misspelt': unknown field 'pattern'" in error["stack_trace"]
    assert "pipeline 'misspelt': unknown field 'pattern'" in page.text(airflow.fetch("/benu/"))
    assert "/installed/benu_dags/" in airflow.call("dags/benu_stream_faults")["fileloc"]


started, test = side_by_side(
    load_batch_and_stream_give_the_commands_answers,
    each_task_fails_once_and_the_run_is_cleared,
    a_task_and_a_worker_are_killed,
    a_failed_run_is_overtaken_and_cannot_commit_late,
    a_pause_over_several_intervals_loses_nothing,
    the_sensor_defers_and_a_commit_starts_a_batch,
    bad_input_fails_the_first_task_for_good,
    a_bad_entry_is_reported_by_name,
    troubles.a_failed_publish_is_shown_and_then_announced,
    troubles.a_stream_without_an_out_has_several_troubles_at_once,
    troubles.a_step_is_shown_by_the_rule_that_it_had,
    troubles.rules_go_to_a_sink_that_is_down_at_first,
)
