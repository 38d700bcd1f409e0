"""Programs as JSON: how they are saved, and how Airflow's tasks and Spark's executors share them.

This is a stored format, so its keys are spelled out in `_STORED` and never derived from the code.
"""

from __future__ import annotations

import base64
import json
from dataclasses import replace
from typing import Any

import pyarrow as pa

from benu_core._errors import InputError
from benu_core._plan.instructions import instruction_set as ins
from benu_core._plan.logical import views
from benu_core._plan.program import Plan, Program
from benu_core._query import expression, model

FORMAT_VERSION = 1

# Each stored name has its class and its keys. A key is also the name of the class's field, unless
# it is written `key=field`, which is how a field is renamed. A new field needs a default.
_STORED: dict[str, tuple[type, str]] = {
    "Program": (
        Program,
        "pattern goal plans denominator is_step recount vertex_values row_values positions edges "
        "edge_positions rising links is_anchored",
    ),
    "Plan": (
        Plan,
        "body size order shape nanoseconds fetches coefficient column is_pinned lengths "
        "is_reversed credits later_gap has_earlier",
    ),
    "Pattern": (
        model.Pattern,
        "names edges labels where within induced title text paths stages leading",
    ),
    "Edge": (model.Edge, "source target directed negated type name condition"),
    "Path": (model.Path, "left right direction least most type name is_named condition"),
    "Attribute": (expression.Attribute, "position variable column"),
    "Constant": (expression.Constant, "position value parameter"),
    "Binary": (expression.Binary, "position operator left right"),
    "Unary": (expression.Unary, "position operator operand"),
    "Member": (expression.Member, "position operand choices listed"),
    "BareName": (expression.BareName, "position name"),
    "PathSize": (expression.PathSize, "position path"),
    "HopAttribute": (expression.HopAttribute, "position path index column is_relative"),
    "Quantifier": (expression.Quantifier, "position kind path variables body"),
    "Aggregate": (expression.Aggregate, "position function operand distinct"),
    "Projection": (model.Projection, "items distinct order skip limit where"),
    "Item": (model.Item, "expression name"),
    "SortKey": (model.SortKey, "expression descending"),
    "View": (views.View, "direction type condition named version order"),
    "Label": (views.Label, "text"),
    "Value": (views.Value, "source kind"),
    "Slot": (views.Slot, "of_row variable index kind"),
    "Operation": (views.Operation, "operator operands"),
    "Filter": (ins.Filter, "above below having"),
    "Init": (ins.Init, "vertex"),
    "GetAdj": (ins.GetAdj, "target vertex view"),
    "Intersect": (ins.Intersect, "target operands minus filter needed size_only"),
    "Foreach": (ins.Foreach, "target vertex source distinct body weight sliced least"),
    "ForeachRow": (
        ins.ForeachRow,
        "target row owner vertex view distinct not_before not_after near within body weight sliced",
    ),
    "InSetTest": (ins.InSetTest, "target vertex operand negated filter"),
    "Require": (ins.Require, "condition"),
    "Neighbourhood": (ins.Neighbourhood, "target universe views"),
    "TCache": (ins.TCache, "target vertex view neighbourhood"),
    "Localise": (ins.Localise, "target source neighbourhood remembered"),
    "Tally": (ins.Tally, "target source view filter remembered"),
    "Lookup": (ins.Lookup, "target tally vertex"),
    "Cliques": (ins.Cliques, "target source view size distinct"),
    "Memo": (ins.Memo, "target keys scope body weight symmetric"),
    "Formula": (ins.Formula, "target terms weight"),
    "Yield": (ins.Yield, "factors"),
    "Report": (ins.Report, "tail"),
    "HopTest": (ins.HopTest, "condition hops is_any"),
    "FollowPath": (
        ins.FollowPath,
        "view is_closed start end tests gap within starts_at_least rotates mirrors looks_back "
        "bundles stops_at_first reports_hops body",
    ),
    "Reach": (ins.Reach, "view end tests is_joint body"),
    "Amount": (ins.Amount, "target terms"),
    "Owe": (ins.Owe, "account terms"),
    "Credit": (ins.Credit, "column vertices directed amount"),
    "When": (ins.When, "amounts body"),
    "Defer": (ins.Defer, "ledger vertex amounts tally"),
    "Recall": (ins.Recall, "ledger vertex amounts"),
    "Settle": (ins.Settle, "ledger vertex amounts body"),
}
_NAME_OF = {kind: name for name, (kind, _) in _STORED.items()}
_FIELD_OF = {
    name: {key.split("=")[0]: key.split("=")[-1] for key in keys.split()}
    for name, (_, keys) in _STORED.items()
}


def to_json(program: Program) -> str:
    """Equal programs give the same text, in any process."""
    document = {"format": FORMAT_VERSION, "program": encode(program)}
    return json.dumps(document, separators=(",", ":"))


def from_json(text: str) -> Program:
    try:
        document = json.loads(text)
        if document["format"] != FORMAT_VERSION:
            raise InputError(
                f"this plan has format {document['format']}, and this BENU reads format "
                f"{FORMAT_VERSION}. Plan again with the release that runs the search."
            )
        found = _decode(document["program"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"this is not a BENU plan: {error!r}") from None
    if not isinstance(found, Program):
        raise InputError("this is not a BENU plan")
    return found


def encode(value: Any, conditions: dict[Any, int] | None = None) -> Any:
    """Any part of a program, as values that `json` can write.

    Given `conditions`, it leaves out what a kernel takes as data: each view's condition is written
    only as its number among them, and a span of time as 0.
    """
    if conditions is not None and isinstance(value, ins.ForeachRow | ins.FollowPath):
        value = value if value.within is None else replace(value, within=0)
    if conditions is not None and isinstance(value, views.View) and value.condition is not None:
        number = conditions.setdefault(value.condition, len(conditions))
        value = replace(value, condition=expression.Constant(number))
    if isinstance(value, tuple):
        return [encode(item, conditions) for item in value]
    if isinstance(value, expression.ValueList):
        rows = pa.RecordBatch.from_arrays([value.values], [value.name])
        data = rows.schema.serialize().to_pybytes() + rows.serialize().to_pybytes()
        return {"list": [base64.b64encode(data).decode(), value.is_from_file]}
    if isinstance(value, frozenset):
        return {"set": sorted(value)}
    if name := _NAME_OF.get(type(value)):
        fields = _FIELD_OF[name].items()
        return {name: {key: encode(getattr(value, field), conditions) for key, field in fields}}
    return value


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item) for item in value)
    if isinstance(value, dict):
        ((name, content),) = value.items()
        if name == "list":
            rows = pa.ipc.open_stream(base64.b64decode(content[0])).read_next_batch()
            return expression.ValueList(rows.schema.names[0], rows.column(0), content[1])
        if name == "set":
            return frozenset(_decode(content))
        kind, field_of = _STORED[name][0], _FIELD_OF[name]
        return kind(**{field_of[key]: _decode(part) for key, part in content.items()})
    return value
