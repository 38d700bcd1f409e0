"""What tasks leave in XCom. Airflow's transport has no integers beyond 64 bits, and counts do."""

from __future__ import annotations

import base64
import hashlib
import json
import zlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from benu_core._api.results import step_results
from benu_core._errors import InputError

if TYPE_CHECKING:
    from airflow.sdk import Context

    from benu_core._store.history import HistoryEntry

Json = dict[str, Any]

FORMAT = 1
SAMPLE_ROWS = 50
REPORT = "benu_report"
PLANS = "benu_plans"
SAMPLES = "benu_samples"
DELIVERY = "benu_delivery"
MISSING = "benu_missing"
FAILURE = "benu_failure"
"""The keys under which tasks leave JSON text for the /benu page."""


def push(context: Context, key: str, value: Json) -> None:
    """Leave something for the page."""
    context["ti"].xcom_push(key, json.dumps({"format": FORMAT, **value}))


def digest(answers: object) -> str:
    """It tells whether a batch's summary.json is still the one that a run wrote."""
    return hashlib.sha256(json.dumps(answers, sort_keys=True).encode()).hexdigest()[:32]


def pack(value: Json, *shown: str) -> Json:
    """Some of a value's fields for people to read, and all of it for the next task."""
    whole = base64.b64encode(zlib.compress(json.dumps(value).encode())).decode()
    return {key: portable(value[key]) for key in shown} | {"format": FORMAT, "reference": whole}


def unpack(packed: object, what: str) -> Json:
    if not isinstance(packed, Mapping) or "reference" not in packed:
        raise InputError(f"this task needs the output of {what}: clear the run from its start")
    if packed.get("format") != FORMAT:
        raise InputError(f"the output of {what} is another release's: clear the run from its start")
    value: Json = json.loads(zlib.decompress(base64.b64decode(packed["reference"])))
    return value


def step_output(entry: HistoryEntry) -> Any:
    """The objects that `benu step --json` prints."""
    return portable([vars(result) for result in step_results(entry)])


def portable(value: Any) -> Any:
    """The same JSON, with integers beyond 64 bits as decimal text."""
    if isinstance(value, Mapping):
        return {key: portable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [portable(item) for item in value]
    return str(value) if isinstance(value, int) and abs(value) >= 2**63 else value
