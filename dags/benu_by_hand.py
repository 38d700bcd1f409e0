"""The Airflow DAGs that are triggered by hand: benu_load, benu_batch and benu_stream."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from airflow.sdk import DAG, Param
from airflow.sdk.definitions.param import DagParam

from benu_dags._wiring import RETRYING, wire_batch, wire_load, wire_stream


class _StableParam(DagParam):
    """Airflow serialises a mapped task's argument as its repr, and calls a change a new version."""

    def __repr__(self) -> str:
        return f"params.{self._name}"


def _text(description: str) -> Param:
    return Param(type="string", description=description)


def _optional(description: str) -> Param:
    return Param(None, type=["null", "string"], description=description)


def _switch(description: str) -> Param:
    return Param(False, type="boolean", description=description)


def _mapping(description: str) -> Param:
    return Param({}, type=["object", "null"], description=description)


def _dag(
    dag_id: str, description: str, wire: Callable[..., None], runs: int, **params: Param
) -> DAG:
    params = {
        "store": _text("NAME, KEYSPACE/NAME, PATH.benu or cassandra://HOST/KEYSPACE/NAME"),
        **params,
        "options": _mapping('How to run, such as {"cache_size": "2GB", "params": {"least": 100}}'),
    }
    with DAG(
        dag_id,
        description=description,
        schedule=None,
        params=params,
        default_args=RETRYING,
        max_active_runs=runs,
        tags=["benu"],
    ) as dag:
        wire(**{name: _StableParam(dag, name) for name in params})
    return dag


_INPUT = 'How to read the source, such as {"time": "sent", "key": "tx", "vertices": "people.csv"}'
_PATTERNS: dict[str, Any] = {
    "items": {"type": "string"},
    "description": "One on each line: triangle, a->b->c->a, NAME=PATTERN",
}
_INDUCED = "Forbid edges that the pattern lacks"
_EMBEDDINGS = "Report every symmetric assignment of a match"

benu_load = _dag(
    "benu_load",
    "Load a graph into a store",
    wire_load,
    runs=16,
    source=_text("A file, or a folder of Parquet files"),
    directed=_switch("Read edges with their direction"),
    replace=_switch("Overwrite the graph that the store holds"),
    input_options=_mapping(_INPUT),
    memory=_optional("The most that the load holds, such as 4GB. Default: half of what is free"),
)
benu_batch = _dag(
    "benu_batch",
    "Count or list patterns in a stored graph",
    wire_batch,
    runs=16,
    patterns=Param(type="array", **_PATTERNS),
    mode=Param("count", enum=["count", "match"], description="Count the matches, or write them"),
    out=_optional("A folder for summary.json and the matches"),
    attributes=Param(
        [],
        type=["array", "null"],
        items={"type": "string"},
        description="Attributes of each vertex to add to the matches, one on each line",
    ),
    induced=_switch(_INDUCED),
    embeddings=_switch(_EMBEDDINGS),
)
benu_stream = _dag(
    "benu_stream",
    "Apply a source's new updates as one step, and find what changed",
    wire_stream,
    runs=1,
    source=_text("A file, a folder of drops, kafka://HOST:PORT/TOPIC or kafka:///TOPIC"),
    patterns=Param([], type=["array", "null"], **_PATTERNS),
    window=_optional("Keep only the rows of the last 24h, say"),
    out=_optional("A folder for the matches that appear and disappear"),
    input_options=_mapping(_INPUT),
    vertex_updates=_optional("A second source, of vertices' ids and attributes"),
    new_columns=Param(
        "error", enum=["error", "add", "ignore"], description="For a column that the store lacks"
    ),
    backfill=_switch("Report the matches that a new or edited pattern has already"),
    sink=_optional("Where to send the rows of out: kafka:///TOPIC, or an http(s):// URL"),
    emit=Param("all", enum=["all", "appeared"], description="Which rows the sink gets"),
    induced=_switch(_INDUCED),
    embeddings=_switch(_EMBEDDINGS),
)
