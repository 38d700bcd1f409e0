"""What Airflow asks of a provider."""

from typing import Any


def provider_info() -> dict[str, Any]:
    return {
        "package-name": "benu-graph",
        "name": "BENU",
        "description": "Exact subgraph matching on large and changing graphs",
        "connection-types": [
            {"connection-type": "benu", "hook-class-name": "benu_airflow._hook.BenuHook"}
        ],
        "extra-links": ["benu_airflow._links.PlanLink", "benu_airflow._links.ResultsLink"],
    }
