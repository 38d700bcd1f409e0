"""The operators that must see every row before they give one: grouping and sorting."""

from __future__ import annotations

from dataclasses import dataclass, replace

from benu_core._engine.settings import Settings
from benu_core._pipeline.relation import DECIMAL, WEIGHT, Relation, Typing, list_of, member_kind
from benu_core._pipeline.spilling import SpilledSelect
from benu_core._query.expression import Attribute, Binary, Constant
from benu_core._query.scanner import error_at


@dataclass(frozen=True)
class Total:
    """An aggregate of one column, or without a column of the rows."""

    name: str
    function: str
    column: str | None = None
    distinct: bool = False
    position: int = 0

    @property
    def counts_repeats(self) -> bool:
        """Whether it changes when a row comes twice."""
        return not self.distinct and self.function not in ("MIN", "MAX")

    def __str__(self) -> str:
        operand = ("DISTINCT " if self.distinct else "") + (self.column or "*")
        return f"{self.name} := {self.function.lower()}({operand})"


@dataclass(frozen=True)
class Group:
    """Without totals it is DISTINCT. Without keys it gives one row, even for no input."""

    keys: tuple[str, ...]
    totals: tuple[Total, ...] = ()
    is_repeatable: bool = False
    """Whether floats are added in sorted order, so that equal groups have equal sums to the bit."""

    @property
    def reads(self) -> set[str]:
        return {*self.keys, *(total.column for total in self.totals if total.column)}

    def takes_weights(self, typing: Typing) -> bool:
        """Whether a row may stand for many. A list would need them all, and so do wide sums."""
        return not any(
            total.function == "COLLECT" or typing.kinds.get(total.column or "") == "wide"
            for total in self.totals
            if total.counts_repeats
        )

    def typed(self, typing: Typing) -> Typing:
        result = typing.keeping(self.keys)
        for total in self.totals:
            like = total.column if total.function in ("MIN", "MAX") else None
            result = result.adding(total.name, _kind_of(total, typing), like=like)
        return result

    def apply(self, relation: Relation, settings: Settings) -> Relation:
        given, typing = relation.typing, self.typed(relation.typing)
        columns = [name for name in given.kinds if name in self.reads or name == WEIGHT]
        columns = columns or list(given.kinds)[:1]
        places = {name: f"c{n}" for n, name in enumerate(columns)}
        keys = [places[name] for name in self.keys]
        totals = (_total_sql(total, given, places, self.is_repeatable) for total in self.totals)
        parts = [*keys, *totals]
        selected = ", ".join(f"{part} AS r{n}" for n, part in enumerate(parts))
        grouping = f" GROUP BY {', '.join(keys)}" if keys else ""
        # Without weights, no sum of a small input can fail, so the reading may work it out.
        select, may_repeat = f"SELECT {selected} FROM input{grouping}", WEIGHT not in columns
        result = SpilledSelect(select, relation, columns, settings, may_repeat=may_repeat)
        outputs = [f"r{n}" for n in range(len(keys))]
        for number, total in enumerate(self.totals, len(keys)):
            output = f"r{number}"
            is_sum = total.function == "SUM" or (total.function == "COUNT" and WEIGHT in columns)
            if is_sum and typing.kinds[total.name] != "float":
                # An exact sum is an int64 column if all its values fit, and otherwise a wide one.
                low, high = result.row(
                    f"SELECT min({output})::TEXT, max({output})::TEXT FROM result"
                )
                is_wide = not -(2**63) <= int(low or 0) <= int(high or 0) < 2**63
                typing = typing.adding(total.name, "wide" if is_wide else "int")
                if is_wide and max(len(low), len(high)) <= DECIMAL.precision:
                    typing = replace(typing, decimals=typing.decimals | {total.name})
                exact = is_wide or "BIGNUM" in parts[number]
                output += "::TEXT" if exact else ""
                output += "" if is_wide else "::BIGINT"
            outputs.append(output)
        return Relation(typing, result.tables(f"SELECT {', '.join(outputs)} FROM result", typing))

    def __str__(self) -> str:
        keys = ", ".join(self.keys)
        if not self.totals:
            return f"Distinct {keys}"
        return f"Group{f' by {keys}' if keys else ''}: {', '.join(map(str, self.totals))}"


@dataclass(frozen=True)
class SortColumn:
    column: str
    descending: bool
    position: int


@dataclass(frozen=True)
class Sort:
    """As in Cypher, null comes after every value."""

    keys: tuple[SortColumn, ...]
    skip: int
    limit: int | None
    kept: tuple[str, ...] = ()
    """The columns that later operators read."""

    @property
    def reads(self) -> set[str]:
        return {*self.kept, *(key.column for key in self.keys)}

    def typed(self, typing: Typing) -> Typing:
        for key in self.keys:
            _check_order(key.column, key.position, typing)
        return typing

    def apply(self, relation: Relation, settings: Settings) -> Relation:
        kinds = relation.typing.kinds
        columns = [name for name in kinds if name in self.reads]
        order = ", ".join(
            _as_ordered(f"c{columns.index(key.column)}", kinds[key.column])
            + (" DESC NULLS FIRST" if key.descending else " ASC NULLS LAST")
            for key in self.keys
        )
        select = f"SELECT * FROM input ORDER BY {order}"
        # DuckDB refuses larger numbers, which no relation reaches anyway.
        if self.limit is not None:
            select += f" LIMIT {min(self.limit, 2**61)}"
        result = SpilledSelect(
            f"{select} OFFSET {min(self.skip, 2**61)}", relation, columns, settings
        )
        typing = relation.typing.keeping(columns)
        return Relation(typing, result.tables("SELECT * FROM result", typing))

    def __str__(self) -> str:
        keys = ", ".join(key.column + (" DESC" if key.descending else "") for key in self.keys)
        skip = f", skip {self.skip}" if self.skip else ""
        return f"Sort by {keys}{skip}" + ("" if self.limit is None else f", keep {self.limit}")


def _kind_of(total: Total, typing: Typing) -> str:
    if total.function == "COUNT" or total.column is None:
        return "int"
    kind, operand = typing.kinds[total.column], Attribute("", total.column, position=total.position)
    if total.function in ("MIN", "MAX", "COLLECT"):
        if total.function != "COLLECT":
            _check_order(total.column, total.position, typing)
        return list_of(kind) if total.function == "COLLECT" else kind
    if kind == "time":
        fix = "Take their min or max, or add up differences, such as y.time - x.time."
        raise error_at(typing.text, total.position, "times cannot be added up", fix)
    _, number = typing.value(Binary("+", operand, Constant(0)))
    return "float" if total.function == "AVG" or number == "float" else "int"


def _check_order(column: str, position: int, typing: Typing) -> None:
    """Refuses a column that a stray cell has made text, as a comparison does."""
    if typing.kinds[column] == "text":
        operand = Attribute("", column, position=position)
        typing.condition(Binary("<", operand, operand))


def _total_sql(total: Total, typing: Typing, places: dict[str, str], is_repeatable: bool) -> str:
    weight = places.get(WEIGHT) if total.counts_repeats else None
    if total.column is None:
        return _exact_sum(weight, typing.kinds[WEIGHT]) if weight else "count(*)"
    place, kind = places[total.column], typing.kinds[total.column]
    distinct, known = "DISTINCT " if total.distinct else "", f" FILTER ({place} IS NOT NULL)"
    as_text = "::TEXT" if kind == "wide" else "::TEXT[]" if member_kind(kind) == "wide" else ""
    match total.function:
        case "COUNT" if weight:
            return _exact_sum(weight, typing.kinds[WEIGHT], known)
        case "COUNT":
            return f"count({distinct}{place})"
        case "MIN" | "MAX":
            return f"{total.function}({_as_ordered(place, kind)}){as_text}"
        case "COLLECT":
            listed = f"list_sort(list({distinct}{_as_ordered(place, kind)}){known})"
            return f"coalesce({listed}{as_text and as_text + '[]'}, [])"
    if kind == "text":  # Only a column without any value gets this far.
        place, kind = "NULL::BIGINT", "int"
    if kind == "float" and is_repeatable:
        terms = f"list_sort(list({distinct}{place}){known})"
        if total.function == "AVG":
            return f"list_aggregate({terms}, 'favg')"
        return f"coalesce(list_aggregate({terms}, 'fsum'), 0)"
    if total.function == "AVG":
        if weight:
            return f"fsum({place}::DOUBLE * {weight}::DOUBLE) / fsum({weight}::DOUBLE){known}"
        if kind == "wide":
            return f"sum({distinct}{place}::BIGNUM)::DOUBLE / count({distinct}{place})"
        return f"{'favg' if kind == 'float' else 'avg'}({distinct}{place})"
    if kind == "float":
        return f"coalesce(fsum({distinct}{place}{f' * {weight}::DOUBLE' if weight else ''}), 0)"
    if weight:
        return _exact_sum(f"{place}::HUGEINT * {weight}::HUGEINT", "int")
    return _exact_sum(distinct + place, kind)


def _exact_sum(operand: str, kind: str, condition: str = "") -> str:
    """DuckDB adds int64 values in 128 bits. As in Cypher, the sum of nothing is 0."""
    cast = "::BIGNUM" if kind == "wide" else ""
    return f"coalesce(sum({operand}{cast}){condition}, 0{cast})"


def _as_ordered(place: str, kind: str) -> str:
    if "wide" not in (kind, member_kind(kind)):
        return place
    return f"{place}::BIGNUM" if kind == "wide" else f"{place}::BIGNUM[]"
