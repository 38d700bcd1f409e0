"""Scenes in which something goes wrong, and the page must say what. test_embedded.py runs them."""

import pyarrow.parquet as pq

import benu_core as benu
from tests.airflow import page
from tests.airflow.support import CYCLE, READING, RULES, changes, drop, payments, until


def a_failed_publish_is_shown_and_then_announced(airflow):
    folder, dag = airflow.folder("mended"), "benu_stream_mended"
    out, store = folder / "out", airflow.store("mended")
    drop(folder / "drops/1.csv", payments(10, 0))
    benu.watch(store, folder / "drops", [CYCLE], once=True, out=out, window="90m", **READING)
    drop(folder / "drops/2.csv", [*payments(10, 1), *(f"p1,p2,bad{n},5" for n in range(57))])
    out.chmod(0o555)  # Rows can still be staged below it.
    failed = airflow.trigger(dag).ends("failed")
    row = page.overview_row(airflow, "dag", dag)
    assert page.states(row) == ["Failing"]
    assert "merge failed: step 2 is committed, but not yet published" in page.text(row)
    assert "Permission denied" in row
    assert page.links(row, "Log") == [f"/dags/{dag}/runs/{failed.run_id}/tasks/merge"]
    assert airflow.events("benu://mended/graph") == []

    out.chmod(0o755)
    run = airflow.trigger(dag).ends()
    (answer,) = run.output("merge")
    assert [extra["step"] for extra in airflow.events("benu://mended/graph")] == [2]
    assert changes(airflow.events("benu://mended/matches/cycle")) == changes([answer])
    page.assert_shows(airflow, run, pq.read_table(out / "step=2/pattern=cycle"))
    page.assert_shows(airflow, run, pq.read_table(out / "step=1/pattern=cycle"), step=1)
    still_open = benu.changes(out, open=True).read_all()
    assert page.downloaded(airflow, run, show="open").equals(still_open)
    shown = page.shown_rows(airflow, page.url("rows", run, show="open"))
    assert shown == page.as_shown(still_open)[::-1] != []

    row = page.overview_row(airflow, "dag", dag)
    assert page.states(row) == ["Losing input"]
    rejects = page.shown_rows(airflow, page.links(row, "Rejects")[0])
    assert [(each["source"], each["line"]) for each in rejects] == [
        (str(folder / "drops/2.csv"), str(152 + n)) for n in range(57)
    ]
    assert all(f"bad{n}" in each["reason"] for n, each in enumerate(rejects))

    wanted = {"rejects": "57|c", "rows": "150|c", "appeared.cycle": f"{answer['appeared']}|c"}
    until(lambda: f"{dag}.disappeared.cycle" in airflow.metrics, "the step's metrics")
    assert {name: airflow.metrics[f"{dag}.{name}"] for name in wanted} == {
        name: [value] for name, value in wanted.items()
    }
    assert {f"{dag}.step_time", f"{dag}.lag_seconds", f"{dag}.unread"} <= airflow.metrics.keys()


def a_stream_without_an_out_has_several_troubles_at_once(airflow):
    folder, dag = airflow.folder("troubled"), "benu_stream_troubled"
    drop(folder / "drops/1.csv", payments(11, 0))
    airflow.order_fault(dag, "step", "raise")
    first = airflow.trigger(dag).ends("failed")
    sampled = page.shown_rows(airflow, page.url("rows", first))
    twin = benu.open(folder / "drops/1.csv", directed=True, **READING).match(CYCLE).read_all()
    assert len(sampled) == 50 < twin.num_rows
    assert {frozenset(row[name] for name in "abc") for row in sampled} <= {
        frozenset(row.values()) for row in twin.to_pylist()
    }
    said = page.text(airflow.fetch(page.url("rows", first)))
    assert f"This is a sample of the {twin.num_rows} rows" in said

    # The step that failed after its commit is announced along with the next one.
    drop(folder / "drops/2.csv", ["p1,p2,soon,5", *payments(11, 1)])
    drop(folder / "drops/3.csv", payments(11, 2))
    airflow.trigger(dag).ends()
    assert sorted(extra["step"] for extra in airflow.events("benu://troubled/graph")) == [1, 2]

    (folder / "drops/3.csv").unlink()
    (folder / "drops/3.parquet").write_bytes(b"PAR1 cut short")
    airflow.trigger(dag).ends("failed")
    row = page.overview_row(airflow, "dag", dag)
    assert page.states(row) == ["Failing", "Losing input", "Behind"]
    assert "3.parquet" in row and "2.csv:2:" in row and "step 2 left 1 file unread" in row
    (reject,) = page.shown_rows(airflow, page.links(row, "Rejects")[0])
    assert reject["text"] == "p1,p2,soon,5"
    history = airflow.fetch(f"/benu/pipeline?dag_id={dag}")
    assert page.states(page.between(history, "History", "</table>")) == [
        "failed",
        "success",
        "failed",
    ]
    assert "steps 1 to 2" in history


def a_step_is_shown_by_the_rule_that_it_had(airflow):
    folder, runs = airflow.folder("edited"), []
    for name, rule in (("1", "(a)-[x]->(b)"), ("2", "(payee)<-[x]-(payer) WHERE x.amount > 55")):
        drop(folder / f"drops/{name}.csv", [f"p{name},q{name},1700000000,{40 + 10 * int(name)}"])
        runs.append(airflow.trigger("benu_stream_edited", rule=rule).ends())
    drawn = page.text(airflow.fetch(page.url("match", runs[1], step=1)))
    assert "a-[x]->b" in drawn and "> 55" not in drawn
    (found,) = page.shown_rows(airflow, page.url("rows", runs[1], vertex="p1"))
    assert (found["a"], found["b"]) == ("p1", "q1")


def rules_go_to_a_sink_that_is_down_at_first(airflow):
    folder, dag, hook = airflow.folder("rules"), "benu_stream_rules", airflow.webhook
    lines = [f"{line},{tx}" for tx, line in enumerate(payments(13, 0))]
    drop(folder / "drops/1.csv", [*lines, lines[0]], "payer,payee,sent,amount,tx")
    drop(folder / "accounts/1.csv", ["p1,true", "p2,false", "p3,true"], "id,risky")
    hook.status = 503
    run = airflow.trigger(dag).ends()
    twin = {"once": True, "out": folder / "twin", "params": {"least": 3}, "key": "tx", **READING}
    twin["vertex_updates"] = folder / "accounts"
    wanted = benu.watch(folder / "twin.benu", folder / "drops", RULES, **twin)
    assert changes(run.output("merge")) == changes(map(vars, wanted))
    for title in ("fan_in", "ring"):
        table = pq.read_table(folder / f"out/step=1/pattern={title}")
        page.assert_shows(airflow, run, table, pattern=title)
    (alert,) = page.shown_rows(airflow, page.url("rows", run, pattern="fan_in", vertex="p3"))
    assert (alert["c"], alert["_reason"]) == ("p3", "update")
    row = page.overview_row(airflow, "dag", dag)
    assert page.states(row) == ["Sink behind"]
    assert "has yet to take 1 step: it answers 503" in row

    hook.status = 200
    assert airflow.trigger(dag).ends().tasks()["wait"] == "skipped"
    assert page.states(page.overview_row(airflow, "dag", dag)) == ["Done"]
    assert len(hook.rows) == sum(result.appeared for result in wanted)
    until(lambda: airflow.metrics[f"{dag}.sink_behind"] == ["1|g", "0|g"], "the sink's metric")
    for secret in (hook.token, hook.path):
        airflow.assert_keeps_secret(secret)
