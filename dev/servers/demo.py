"""Airflow with a demo: invented payments arrive as files, and a pipeline finds fraud in them."""

from __future__ import annotations

import json
from pathlib import Path

from dev.servers import airflow
from dev.servers.framework import LOOPBACK, Service

RING = "ring=(a)-[t*2..5]->(a) WHERE all(x, y IN pairs(t) WHERE x.time < y.time) WITHIN 1m"
FAN_IN = (
    "fan_in=(s)-[t]->(c) WHERE t.amount >= $large "
    "WITH c, count(DISTINCT s) AS senders, sum(t.amount) AS total WHERE senders >= 5 "
    "RETURN c, senders, total"
)


def up(service: Service) -> None:
    drops, pipelines = service.folder / "drops", service.folder / "pipelines.yaml"
    drops.mkdir()
    entries = {
        "payments": {
            "schedule": "30s",
            "store": "payments",
            "source": str(drops),
            "patterns": [RING, FAN_IN],
            "options": {"params": {"large": 900}},
            "window": "5m",
            "out": str(service.folder / "alerts"),
        },
        "motifs": {
            "schedule": "on_update",
            "store": "payments",
            "patterns": ["triangle", "diamond"],
        },
    }
    pipelines.write_text(json.dumps(entries, indent=2))  # JSON is YAML
    script = Path(__file__).parents[1] / "payments.py"
    service.start("payments", [airflow.find_python(), "-I", script, drops])
    airflow.start(service, airflow.PORT, {"BENU_PIPELINES": str(pipelines)})
    airflow.tell_login(service, airflow.PORT)
    print(f"then open BENU in the side bar, or http://{LOOPBACK}:{airflow.PORT}/benu")
