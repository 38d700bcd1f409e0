"""What the page needs to show a pattern, its plan and its matches without the engine."""

from __future__ import annotations

from benu_airflow._xcom import Json
from benu_core._query.expression import Aggregate, Attribute, BareName, Expression
from benu_core._query.model import Edge, Path, Pattern, alternatives
from benu_core._query.render import render_pattern
from benu_core._query.spelling import pictured


def portrait(pattern: Pattern, plan: str) -> Json:
    drawn = pictured(pattern)
    return {
        "pattern": pattern.title,
        "text": render_pattern(pattern),
        "induced": pattern.induced,
        "names": [name if name in pattern.names else "" for name in drawn.names],
        "labels": ["|".join(alternatives(label)) or None for label in drawn.labels],
        "edges": [_term(edge) for edge in drawn.edges],
        "plan": plan,
        # A match is drawn with its paths at their own lengths.
        "terms": {
            "vertices": list(pattern.names),
            "edges": [_term(edge) for edge in pattern.edges],
            "paths": [_path(path) for path in pattern.paths],
        },
        "origins": _origins(pattern),
    }


def _term(edge: Edge) -> Json:
    return {
        "source": edge.source,
        "target": edge.target,
        "directed": edge.directed,
        "negated": edge.negated,
        "type": "|".join(alternatives(edge.type)) or None,
        "name": edge.name,
    }


def _path(path: Path) -> Json:
    term = _term(Edge(path.left, path.right, path.direction != "any", False, path.type, path.name))
    return term | {"backward": path.direction == "backward"}


def _origins(pattern: Pattern) -> dict[str, str] | None:
    """For a query with stages: each returned name that stands for something of the match.

    `RETURN c AS account, t.amount, collect(s) AS payers` gives {"account": "c", "t.amount":
    "t.amount", "payers": "s"}.
    """
    if not pattern.stages:
        return None
    terms: tuple[Edge | Path, ...] = (*pattern.edges, *pattern.paths)
    scope = {name: name for name in (*pattern.names, *(term.name for term in terms)) if name}
    for stage in pattern.stages:
        found = {item.name: _origin(item.expression, scope) for item in stage.items}
        scope = {name: origin for name, origin in found.items() if origin}
    return scope


def _origin(expression: Expression | None, scope: dict[str, str]) -> str | None:
    match expression:
        case BareName(name):
            return scope.get(name)
        case Attribute(variable, column) if variable in scope:
            return scope[variable] if column.lower() == "id" else f"{scope[variable]}.{column}"
        case Aggregate("COLLECT", operand):
            return _origin(operand, scope)
    return None
