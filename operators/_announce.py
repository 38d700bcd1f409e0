"""Telling Airflow what a task did: its log, asset events, metrics, and a report for the page."""

from __future__ import annotations

import logging
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from airflow.sdk import Asset

from benu_airflow._base import for_page
from benu_airflow._metrics import measure_batch, measure_step
from benu_airflow._missed import missed_steps
from benu_airflow._names import ALIAS, graph_asset, graph_name, matches_asset
from benu_airflow._xcom import PLANS, REPORT, SAMPLES, Json, digest, portable, push
from benu_core._output.names import pattern_folder
from benu_core._spelling import respelt

if TYPE_CHECKING:
    from airflow.sdk import Context

    from benu_airflow._fields import TaskFields
    from benu_core._operations.batch import BatchResult
    from benu_core._store.history import HistoryEntry

_log = logging.getLogger("benu")
_SHOWN_REJECTS = 3


def with_alias(kwargs: Json) -> Json:
    """An operator's keywords, with BENU's alias beside the outlets that its user gave."""
    outlets = kwargs.get("outlets") or []
    outlets = list(outlets) if isinstance(outlets, list | tuple) else [outlets]
    return kwargs | {"outlets": outlets if ALIAS in outlets else [*outlets, ALIAS]}


def announce_plans(context: Context, portraits: Sequence[Json | None]) -> None:
    shown = [portrait for portrait in portraits if portrait]
    for portrait in shown:
        _log.info("Plan for %s:\n%s", portrait["pattern"], portrait["plan"])
    push(context, PLANS, {"patterns": shown})


def announce_samples(context: Context, store: str, step: int, samples: Mapping[str, str]) -> None:
    if samples:
        push(context, SAMPLES, {"store": store, "step": step, "patterns": samples})


def announce_load(context: Context, store: str, entry: HistoryEntry) -> None:
    _emit(context, graph_asset(store), _graph_extra(store, entry))
    times = {"at": entry["committed"], "seconds": entry["seconds"]["stage"]}
    push(context, REPORT, _report("load", store, **_size(entry), **times, patterns=[]))


def announce_batch(context: Context, results: Sequence[BatchResult]) -> None:
    store, step, out = results[0]["store"], results[0]["step"], results[0]["out"]
    patterns: list[Json] = []
    cache: Counter[str] = Counter()
    for result in results:
        title, answer = result["pattern"], result["answer"]
        found = {"pattern": title, "count": answer["count"], "out": result["matches"] or out}
        _log.info("%s: %d matches at step %d", title, answer["count"], step)
        _emit(context, matches_asset(store, title), found | {"step": step})
        patterns.append(found | {"seconds": sum(answer["seconds"].values())})
        cache.update(answer["cache"])
    report = _report(
        "batch",
        store,
        **_size(results[0]),
        at=time.time(),
        seconds=sum(found["seconds"] for found in patterns),
        cache=cache,
        patterns=patterns,
        summary=digest([result["answer"] for result in results]),
    )
    if results[0]["matches"]:
        _mark(context, out)
    measure_batch(context["ti"].dag_id, report)
    push(context, REPORT, report)


def announce_step(
    context: Context, task: TaskFields, entry: HistoryEntry, warnings: Sequence[str]
) -> None:
    """Announce a step, and before it any of this DAG's that were committed but never announced."""
    missed = missed_steps(context, task)
    earlier: list[HistoryEntry] = [
        {**each, "replayed": True} for each in missed if each["step"] < entry["step"]
    ]
    reports = [_announce_one(context, task.store, each) for each in (*earlier, entry)]
    for report in reports:
        # A cleared run must not count its step again.
        if any(each["step"] == report["step"] for each in missed):
            measure_step(context["ti"].dag_id, report)
    push(context, REPORT, reports[-1] | {"warnings": list(warnings), "earlier": reports[:-1]})


def _announce_one(context: Context, store: str, entry: HistoryEntry) -> Json:
    """Log a step and update its assets. It gives the step's report."""
    step, replayed = entry["step"], entry.get("replayed", False)
    _log.info("Step %d %s", step, "was committed before" if replayed else "is committed")
    _mark(context, entry["out"])
    _emit(context, graph_asset(store), _graph_extra(store, entry))
    patterns: list[Json] = []
    for summary in entry["patterns"]:
        title, appeared, disappeared = (
            summary["pattern"],
            summary["appeared"],
            summary["disappeared"],
        )
        out = entry["out"] and f"{entry['out']}/step={step}/{pattern_folder(title)}"
        found = {"pattern": title, "appeared": appeared, "disappeared": disappeared, "out": out}
        _log.info("%s: %d appeared, %d disappeared", title, appeared, disappeared)
        if appeared or disappeared:
            _emit(
                context, matches_asset(store, title), found | {"step": step, "replayed": replayed}
            )
        patterns.append(found | {"seconds": sum(summary["seconds"].values())})
    rejects = [
        f"{reject['source'].rpartition('/')[2]}:{reject['line']}: {respelt(reject['reason'])}"
        for reject in entry["reject_samples"][:_SHOWN_REJECTS]
    ]
    if entry["rejects"]:
        _log.warning("%d rows were rejected, such as %s", entry["rejects"], "; ".join(rejects))
    status = entry["extra"]
    assert status is not None  # Airflow's steps all come from a source.
    return _report(
        "stream",
        store,
        **_size(entry),
        cache=entry["cache"],
        rejects=entry["rejects"],
        source=status["source"],
        position=status["position"],
        lag=status["lag"],
        at=entry["committed"],
        rows=entry["updates"]["rows"],
        reasons=rejects,
        losses=[for_page(loss) for loss in status.get("losses", ())],
        reject_samples=[] if entry["out"] else entry["reject_samples"],
        out=entry["out"],
        seconds=sum(entry["seconds"].values()) + sum(found["seconds"] for found in patterns),
        patterns=patterns,
    )


def _mark(context: Context, out: str | None) -> None:
    from benu_airflow._owners import mark_owner

    if out:
        mark_owner(out, context["ti"].dag_id)


def _graph_extra(store: str, entry: HistoryEntry) -> Json:
    replayed = entry.get("replayed", False)
    return _size(entry) | {"out": entry["out"], "store": store, "replayed": replayed}


def _size(graph: HistoryEntry | BatchResult) -> Json:
    return {"step": graph["step"], "vertices": graph["vertices"], "edges": graph["edges"]}


def _emit(context: Context, asset: Asset, extra: Json) -> None:
    context["outlet_events"][ALIAS].add(asset, extra=portable(extra))


def _report(kind: str, store: str, **fields: Any) -> Json:
    return {"kind": kind, "store": store, "graph": graph_name(store), **fields}
