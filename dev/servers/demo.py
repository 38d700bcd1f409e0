"""Airflow with a demo: invented payments arrive as files, and a pipeline finds round trips."""

from __future__ import annotations

import json
from pathlib import Path

from dev.servers import airflow
from dev.servers.framework import LOOPBACK, Service

ROUND_TRIP = (
    "round_trip=(a)-[x]->(b)-[y]->(c)-[z]->(a) WHERE x.time < y.time AND y.time < z.time WITHIN 2m"
)


def up(service: Service) -> None:
    drops, pipelines = service.folder / "drops", service.folder / "pipelines.yaml"
    drops.mkdir()
    entries = {
        "payments": {
            "schedule": "30s",
            "store": "payments",
            "source": str(drops),
            "patterns": [ROUND_TRIP, "unanswered=a->b, !b->a"],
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
