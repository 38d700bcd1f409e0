"""Templates as responses, which may load nothing and run only the page's own script."""

from __future__ import annotations

import base64
import hashlib
import time
from typing import Any
from urllib.parse import quote, urlencode

import jinja2
from fastapi.responses import HTMLResponse

from benu_airflow._links import PAGE
from benu_airflow._page import charts, drawings, health, words
from benu_airflow._page.runs import Task

AIRFLOW = PAGE.removesuffix("/benu")

_templates = jinja2.Environment(
    loader=jinja2.PackageLoader("benu_airflow._page"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_SCRIPT = hashlib.sha256(_templates.get_template("frame.js").render().encode()).digest()
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'self'; "
        f"script-src 'sha256-{base64.b64encode(_SCRIPT).decode()}'; frame-ancestors 'self'"
    ),
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
}


def render(template: str, status: int = 200, **values: Any) -> HTMLResponse:
    html = _templates.get_template(template).render({"now": time.time()} | values)
    return HTMLResponse(html.encode(errors="replace"), status, HEADERS)


def page_url(route: str = "", **query: object) -> str:
    return f"{PAGE}/{route}" + (f"?{urlencode(query, errors='replace')}" if query else "")


def airflow_url(dag_id: str, run_id: str | None = None) -> str:
    parts = ("dags", dag_id) if run_id is None else ("dags", dag_id, "runs", run_id)
    return "/".join([AIRFLOW, *(quote(part, safe="") for part in parts)])


def log_url(dag_id: str, task: Task) -> str:
    mapped = f"/mapped/{task.map_index}" if task.map_index >= 0 else ""
    return f"{airflow_url(dag_id, task.run_id)}/tasks/{quote(task.task_id, safe='')}{mapped}"


_templates.filters |= words.FILTERS | {"failure": health.failure}
_templates.globals |= {"charts": charts, "drawings": drawings}
_templates.globals |= {each.__name__: each for each in (page_url, airflow_url, log_url)}
