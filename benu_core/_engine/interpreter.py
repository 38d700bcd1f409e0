"""What a plan means: the instructions, run on Python sets. The kernel must agree with this."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, reduce
from itertools import product
from math import prod
from typing import Any

import numpy as np

from benu_core._engine.reading import GAINED, Reader, Side
from benu_core._engine.records import has_times, times_of, values_of, vertex_values
from benu_core._graph.snapshot import Change, Snapshot
from benu_core._plan.instructions import instruction_set as ins
from benu_core._plan.instructions.traversal import task_and_ending
from benu_core._plan.logical.views import Condition, Operation, Slot, View
from benu_core._plan.program import Plan, Program
from benu_core._query.conditions import INT64
from benu_core._query.operators import TEXT_OPERATORS, remainder

_OPERATORS: dict[str, Callable[..., Any]] = {
    "=": operator.eq,
    "<>": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "+": operator.add,
    "-": lambda *terms: terms[0] - terms[1] if len(terms) == 2 else -terms[0],
    "*": operator.mul,
    "/": lambda left, right: left / right if right else None,
    "SUM": lambda *terms: reduce(operator.add, _by_magnitude(terms)),
    "PRODUCT": lambda *terms: reduce(operator.mul, _by_magnitude(terms)),
    "NOT": operator.not_,
    "%": remainder,
    "ABS": abs,
    **TEXT_OPERATORS,
    "IN": lambda value, *choices: value in choices,
}


@dataclass(frozen=True)
class _Row:
    neighbour: int
    id: int
    time: int
    values: tuple[Any, ...]


def _by_magnitude(terms: tuple[float, ...]) -> list[float]:
    if any(isinstance(term, float) for term in terms):
        terms = tuple(map(float, terms))
    return sorted(terms, key=lambda term: (abs(term), term < 0))


def _cliques(lists: list[set[int]], members: set[int], size: int) -> int:
    if not size:
        return 1
    return sum(_cliques(lists, {v for v in members & lists[u] if v < u}, size - 1) for u in members)


def condition_value(condition: Condition, read: Callable[[Slot], Any]) -> Any:
    """None stands for null."""
    match condition:
        case Slot():
            return read(condition)
        case Operation(name, operands):
            values = [condition_value(operand, read) for operand in operands]
            if name in ("IS NULL", "IS TRUE"):
                return values[0] is (None if name == "IS NULL" else True)
            if name in ("AND", "ALL", "OR", "ANY"):
                decisive = name in ("OR", "ANY")
                if decisive in values:
                    return decisive
                return None if None in values else not decisive
            result = None if None in values else _OPERATORS[name](*values)
            return None if isinstance(result, int) and result not in INT64 else result
    return condition


def interpret(
    program: Program, graph: Snapshot | Change, side: Side = GAINED
) -> tuple[int, list[tuple[int, ...]]]:
    """The total that `Program.finish` takes, and the rows of vertex numbers and row ids."""
    runs = [_Interpreter(Reader(program, graph), plan, side) for plan in program.plans]
    return sum(run.total() for run in runs), [row for run in runs for row in run.reported]


def interpret_credits(program: Program, graph: Snapshot) -> Counter[tuple[int, tuple[int, ...]]]:
    """For each position and each vertex or link, its count times the program's denominator."""
    found: Counter[tuple[int, tuple[int, ...]]] = Counter()
    for plan in program.plans:
        run = _Interpreter(Reader(program, graph), plan, GAINED)
        run.total()
        for (column, taker), amount in run.credits.items():
            for position, weight in plan.credits[column]:
                found[position, taker] += weight * amount
    return found


class _Interpreter:
    """Runs one plan from every vertex. `_f` is the paper's partial match f."""

    def __init__(self, reader: Reader, plan: Plan, side: Side) -> None:
        self._reader, self._plan, self._side = reader, plan, side
        self._everyone = np.arange(reader.snapshot.facts.vertices, dtype=np.uint32)
        self._lists, self._rows_at = cache(self._read_lists), cache(self._read_rows)
        wanted = reader.program.vertex_values
        columns = vertex_values(reader.snapshot, self._everyone, wanted) if wanted else []
        self._values = [column.to_pylist() for column in columns]
        self._f: dict[int, int] = {}
        self._rows: dict[int, _Row] = {}
        self._named: dict[str, Any] = {}
        self._memos: dict[Any, int] = {}
        self._epochs: Counter[int | None] = Counter()
        self._ledgers: dict[str, dict[int, list[int]]] = {}
        self.credits: Counter[tuple[int, tuple[int, ...]]] = Counter()
        self.reported: list[tuple[int, ...]] = []

    def total(self) -> int:
        (start, *body), ending = task_and_ending(self._plan.body)
        assert isinstance(start, ins.Init)
        total = self._sum(start.vertex, self._everyone.tolist(), (), body)
        self._block(ending)
        return self._plan.coefficient * total

    def _sum(
        self,
        vertex: int,
        choices: Iterable[int],
        distinct: tuple[int, ...],
        body: Iterable[ins.Instruction],
    ) -> int:
        total = 0
        for choice in set(choices) - {self._f[other] for other in distinct}:
            self._f[vertex] = choice
            self._epochs[vertex] += 1
            total += self._block(body)
        return total

    def _block(self, block: Iterable[ins.Instruction]) -> int:
        f, named = self._f, self._named
        for step in block:
            match step:
                case ins.GetAdj(target, vertex, view):
                    named[target] = self._lists(view)[f[vertex]]
                case ins.TCache(target, vertex, view, neighbourhood):
                    named[target] = self._lists(view)[f[vertex]] & named[neighbourhood]
                case ins.Localise(target, source, neighbourhood):
                    named[target] = named[source] & named[neighbourhood]
                case ins.Neighbourhood(target, universe):
                    named[target] = named[universe]
                case ins.Intersect(target, operands, minus, passing):
                    found = set.intersection(*(named[name] for name in operands))
                    found = found.difference(*(named[name] for name in minus))
                    found = {vertex for vertex in found if self._passes(vertex, passing)}
                    if step.needed and not found:
                        return 0
                    named[target] = len(found) if step.size_only else found
                case ins.Foreach(target, vertex, source, distinct, body):
                    choices = named[source] if len(named[source]) >= step.least else ()
                    named[target] = self._sum(vertex, choices, distinct, body)
                case ins.ForeachRow(target):
                    named[target] = self._sum_over_rows(step)
                case ins.InSetTest(result, vertex, operand, negated, passing):
                    holds = self._passes(f[vertex], passing)
                    holds &= not operand or (f[vertex] in named[operand]) != negated
                    if result:
                        named[result] = int(holds)
                    elif not holds:
                        return 0
                case ins.Require(condition):
                    if condition_value(condition, self._slot) is not True:
                        return 0
                case ins.Tally(target, source, view, passing):
                    listed = (v for member in named[source] for v in self._lists(view)[member])
                    named[target] = Counter(v for v in listed if self._passes(v, passing))
                case ins.Lookup(target, tally, vertex):
                    named[target] = named[tally][f[vertex]]
                case ins.Cliques(target, source, view, size, distinct):
                    members = named[source] - {f[other] for other in distinct}
                    named[target] = _cliques(self._lists(view), members, size)
                case ins.Memo(target, keys, scope, body):
                    bound = [f[vertex] for vertex in keys]
                    key = target, self._epochs[scope], *(sorted(bound) if step.symmetric else bound)
                    if key not in self._memos:
                        self._memos[key] = self._block(body)
                    named[target] = self._memos[key]
                case ins.Formula(target, terms) | ins.Amount(target, terms):
                    named[target] = self._polynomial(terms)
                case ins.Yield(factors):
                    return int(prod(named[name] for name in factors))
                case ins.Report(tail):
                    self._report(dict(tail))
                case _:
                    self._crediting(step)
        return 0

    def _crediting(self, step: ins.Instruction) -> None:
        f, named = self._f, self._named
        match step:
            case ins.Owe(account, terms):
                named[account] += self._polynomial(terms)
            case ins.Credit(column, vertices, directed, amount):
                taker = [f[vertex] for vertex in vertices]
                self.credits[column, tuple(taker if directed else sorted(taker))] += named[amount]
            case ins.When(amounts, body) if any(named[name] for name in amounts):
                self._block(body)
            case ins.Defer(ledger, vertex, amounts):
                sums = self._ledgers.setdefault(ledger, {}).setdefault(
                    f[vertex], [0] * len(amounts)
                )
                sums[:] = map(operator.add, sums, [named[name] for name in amounts])
            case ins.Recall(ledger, vertex, amounts):
                sums = self._ledgers.get(ledger, {}).get(f[vertex], [0] * len(amounts))
                named.update(zip(amounts, sums, strict=True))
            case ins.Settle(ledger, vertex, amounts, body):
                for key, sums in self._ledgers.pop(ledger, {}).items():
                    named.update(zip(amounts, sums, strict=True))
                    self._sum(vertex, [key], (), body)

    def _polynomial(self, terms: ins.Polynomial) -> int:
        return sum(
            times * int(prod(self._named[name] - taken for name, taken in factors))
            for times, factors in terms
        )

    def _sum_over_rows(self, step: ins.ForeachRow) -> int:
        total, times = 0, {index: row.time for index, row in self._rows.items()}
        for row in self._rows_at(step.view)[self._f[step.owner]]:
            if (
                (step.view.order == "time" or row.neighbour == self._f[step.vertex])
                and all(row.time >= times[other] for other in step.not_before)
                and all(row.time <= times[other] for other in step.not_after)
                and all(abs(row.time - times[other]) <= step.within for other in step.near)
            ):
                self._rows[step.row] = row
                total += self._sum(step.vertex, [row.neighbour], step.distinct, step.body)
        return total

    def _report(self, tail: dict[int, str]) -> None:
        size = self._plan.size
        rows = [row.id for _, row in sorted(self._rows.items())]
        choices = [self._named[tail[v]] if v in tail else [self._f[v]] for v in range(size)]
        for match in product(*choices):
            if len(set(match)) == size and all(match[a] < match[b] for a, b in self._plan.order):
                self.reported.append((*match, *rows))

    def _passes(self, vertex: int, passing: ins.Filter) -> bool:
        return (
            all(vertex > self._f[other] for other in passing.above)
            and all(vertex < self._f[other] for other in passing.below)
            and all(self._values[index][vertex] for index in passing.having)
        )

    def _slot(self, slot: Slot) -> Any:
        if slot.of_row:
            row = self._rows[slot.variable]
            return row.id if slot.index is None else row.values[slot.index]
        vertex = self._f[slot.variable]
        return vertex if slot.index is None else self._values[slot.index][vertex]

    def _read_lists(self, view: View) -> list[set[int]]:
        found: list[set[int]] = [set() for _ in self._everyone]
        for lists in self._reader.lists(view, self._side[view.version], self._everyone):
            for key in lists.keys().tolist():
                found[key >> 32].add(key & 0xFFFFFFFF)
        return found

    def _read_rows(self, view: View) -> list[list[_Row]]:
        found: list[list[_Row]] = [[] for _ in self._everyone]
        for _, rows in self._reader.rows(view, self._side[view.version], self._everyone):
            columns = [rows[name].to_pylist() for name in ("_vertex", "_neighbour", "_row")]
            columns.append(times_of(rows, has_times(self._reader.snapshot)).tolist())
            columns += [c.to_pylist() for c in values_of(rows, self._reader.program.row_values)]
            for vertex, neighbour, row, time, *values in zip(*columns, strict=True):
                found[vertex].append(_Row(neighbour, row, time, tuple(values)))
        return found
