"""Splitting WHERE into what Arrow works out beforehand and what the search must test.

This is not in the paper, whose graphs have no attributes.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from benu_core._errors import PatternError
from benu_core._plan.logical.views import Condition, Label, Operation, Slot, Value
from benu_core._query.check import KindOf, kind
from benu_core._query.expression import (
    Attribute,
    Binary,
    Constant,
    Expression,
    Member,
    Unary,
    attributes,
    conjunction,
    conjuncts,
)
from benu_core._query.model import Pattern

MAX_VALUES = 64
"""A record keeps one bit for each value's truth and one for its being null."""

_TIME = Attribute("", "time")
_MIRRORED = {">": "<", ">=": "<="}


@dataclass(frozen=True)
class Conditions:
    """A pattern's labels and conditions, sorted by when each can be decided."""

    having: tuple[frozenset[int], ...]
    """For each vertex, the vertex values that must be true."""
    of_rows: tuple[Expression | None, ...]
    """For each named edge, what its row must meet."""
    tests: tuple[Condition, ...]
    """What relates several vertices or rows."""
    earlier: frozenset[tuple[int, int]]
    """Pairs of named edges of which the first cannot be later than the second."""
    strictly_earlier: frozenset[tuple[int, int]]
    """Those of them that cannot have one time either."""


class Lowering:
    """Turns expressions into conditions over slots, and collects the values that those read."""

    def __init__(self, pattern: Pattern, kind_of: KindOf) -> None:
        self._pattern = pattern
        self._kind_of = kind_of
        self._rows = [edge.name for edge in pattern.named_edges]
        self.vertex_values: list[Value] = []
        self.row_values: list[Value] = []
        self.conjuncts = list(map(pointing_left, conjuncts(pattern.where)))

    def scratch(self) -> Lowering:
        """Another of the same pattern, whose values no plan will work out."""
        return Lowering(self._pattern, self._kind_of)

    def kind(self, expression: Expression) -> str:
        return kind(expression, self._kind_of)

    def is_constant(self, slot: Slot) -> bool:
        """Whether the slot holds something like `5 * 1000`, which is the same for every vertex."""
        if slot.of_row or slot.index is None:
            return False
        source = self.vertex_values[slot.index].source
        return not isinstance(source, Label) and not variables_of(source)

    def split(self, rewritten: Mapping[Expression, Condition]) -> Conditions:
        """`rewritten` has the tests of the conjuncts that are not to be evaluated as written."""
        names = self._pattern.names
        own: dict[str | None, list[Expression]] = {name: [] for name in (*names, *self._rows)}
        tests, earlier = [], dict[tuple[int, int], bool]()
        for conjunct in self.conjuncts:
            variables = variables_of(conjunct) or {names[0]}
            if len(variables) == 1:
                own[variables.pop()].append(_anonymous(conjunct))
                continue
            tests.append(rewritten[conjunct] if conjunct in rewritten else self.lower(conjunct))
            match conjunct:
                case Binary("<" | "<=" | "=", Attribute(first, "time"), Attribute(second, "time")):
                    if first in self._rows and second in self._rows and self._has_times():
                        pair = self._rows.index(first), self._rows.index(second)
                        earlier[pair] = earlier.get(pair, False) or conjunct.operator == "<"
        if self._pattern.within is not None:
            for row in self._rows:
                own[row].append(Unary("NOT", Unary("IS NULL", _TIME)))
        having = []
        for name, label in zip(names, self._pattern.labels, strict=True):
            sources = (None if label is None else Label(label), conjunction(own[name]))
            values = [Value(source, "bool") for source in sources if source is not None]
            having.append(frozenset(_index(self.vertex_values, value) for value in values))
        of_rows = tuple(conjunction(own[row]) for row in self._rows)
        strictly = frozenset(filter(earlier.get, earlier))
        return Conditions(tuple(having), of_rows, tuple(tests), frozenset(earlier), strictly)

    def lower(self, expression: Expression) -> Condition:
        """Each largest part that reads at most one variable becomes a value in a slot."""
        match expression:
            # A parameter goes in a slot, so that its value is no part of the kernel.
            case Constant(int(number) | float(number), None) if not isinstance(number, bool):
                return number
        variables = variables_of(expression)
        if len(variables) <= 1:
            return self._slot(variables.pop() if variables else self._pattern.names[0], expression)
        if isinstance(expression, Binary):
            operands = self.lower(expression.left), self.lower(expression.right)
            return Operation(expression.operator, operands)
        assert isinstance(expression, Unary | Member)
        operand = self.lower(expression.operand)
        if isinstance(expression, Unary):
            return Operation(expression.operator, (operand,))
        return Operation("IN", (operand, *map(self.lower, expression.choices)))

    def _slot(self, variable: str, expression: Expression) -> Slot:
        found = kind(expression, self._kind_of)
        value = Value(_anonymous(expression), "int" if found == "time" else found)
        if variable in self._rows:
            index = _index(self.row_values, value)
            return Slot(True, self._rows.index(variable), index, value.kind)
        index = _index(self.vertex_values, value)
        return Slot(False, self._pattern.names.index(variable), index, value.kind)

    def _has_times(self) -> bool:
        return kind(Attribute(str(self._rows[0]), "time"), self._kind_of) == "time"


def pointing_left(expression: Expression) -> Expression:
    """`a > b` as `b < a`, so that equal comparisons look equal."""
    if isinstance(expression, Binary) and expression.operator in _MIRRORED:
        return Binary(_MIRRORED[expression.operator], expression.right, expression.left)
    return expression


def variables_of(expression: Expression) -> set[str]:
    return {attribute.variable for attribute in attributes(expression)}


def _anonymous(expression: Expression) -> Expression:
    """The expression without its variable, so that vertices with one condition share a value."""
    match expression:
        case Attribute(_, column):
            return Attribute("", column)
        case Binary(operator, left, right):
            return Binary(operator, _anonymous(left), _anonymous(right))
        case Unary() | Member():
            return replace(expression, operand=_anonymous(expression.operand))
    return expression


def _index(values: list[Value], value: Value) -> int:
    """The value's place in the list, to which it is added if it is new."""
    if value not in values:
        if len(values) == MAX_VALUES:
            raise PatternError(
                f"the pattern reads more than {MAX_VALUES} different labels and values of its "
                "vertices, or of its edges. Work some of them out in the input instead."
            )
        values.append(value)
    return values.index(value)
