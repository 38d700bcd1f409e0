"""Programs as text, in the notation of section 4.1.1, "Execution Instruction"."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

from benu_core._plan.instructions import instruction_set as ins
from benu_core._plan.instructions.traversal import walk
from benu_core._plan.logical.partial_order import essential, tightest
from benu_core._plan.logical.views import Condition, Label, Operation, Slot, Value, View
from benu_core._plan.program import Plan, Program
from benu_core._query.render import render_expression, render_pattern, render_tag


def describe(program: Program) -> dict[str, Any]:
    """The program as the JSON of `benu explain --json`."""

    def described(plan: Plan) -> dict[str, Any]:
        return {
            "shape": plan.shape,
            "weight": str(Fraction(plan.coefficient, program.denominator)),
            "conditions": [f"f{low + 1} < f{high + 1}" for low, high in essential(plan.order)],
            "instructions": list(_Printer(program, plan).lines(plan.body)),
            "seconds": plan.nanoseconds / 1e9,
            "fetches": round(plan.fetches),
            "skipped": _skipped(plan),
        }

    return {
        "pattern": program.pattern.title or render_pattern(program.pattern),
        "vertices": list(program.pattern.names),
        "goal": program.goal,
        "stream": program.is_step,
        "cost": program.cost,
        "plans": [described(plan) for plan in program.plans],
    }


def _skipped(plan: Plan) -> list[str]:
    """The changed rows for which time order leaves a step's plan nothing to find."""
    latest = ["new rows that are the latest"] if plan.later_gap is not None else []
    return latest + (["expired rows"] if plan.has_earlier else [])


def general_lines(general: Program | None) -> list[str]:
    """The instructions with which a search starts on the general kernel, if it does."""
    if general is None:
        return []
    (plan,) = general.plans
    return list(_Printer(general, plan).lines(plan.body))


def explain(program: Program, general: Program | None = None) -> str:
    found = describe(program)
    vertices = found["vertices"][:: -1 if any(each.is_reversed for each in program.plans) else 1]
    names = ", ".join(f"u{number} = {name}" for number, name in enumerate(vertices, 1))
    scale = ", if every edge changed" if program.is_step else ""
    lines = [
        f"Pattern: {render_pattern(program.pattern)}",
        f"Vertices: {names}",
        f"Estimated cost: {program.cost:.2g} s on one thread{scale}",
    ]
    if general:
        lines += ["", "The general kernel starts, and hands over if the search is long:"]
        lines += [f"  {line}" for line in general_lines(general)]
    for number, plan in enumerate(found["plans"], 1):
        is_weighted = program.goal in ("count", "by_vertex") and not program.gives_credits
        weight = f"{plan['weight']} × " if is_weighted else ""
        lines += [
            "",
            f"Plan {number} of {len(program.plans)}: {weight}{plan['shape']}",
            f"Symmetry conditions: {', '.join(plan['conditions']) or 'none'}",
            f"Estimate: {plan['seconds']:.2g} s, {plan['fetches']:.2g} lists read",
            *(f"Skipped for {rows}" for rows in plan["skipped"]),
            *(f"  {line}" for line in plan["instructions"]),
        ]
    return "\n".join(lines)


class _Printer:
    def __init__(self, program: Program, plan: Plan) -> None:
        self._program = program
        self._plan, self._order = plan, plan.order
        self._counts = not any(isinstance(found, ins.Report) for found in walk(plan.body))
        self._rows = [edge.name for edge in program.pattern.named_edges]
        for path in program.pattern.paths:
            self._rows = [f"{path.name}[{index}]" for index in ins.HOP_INDICES]
        self._deltas = {
            found.target
            for found in walk(plan.body)
            if isinstance(found, ins.GetAdj) and found.view.is_delta
        }

    def lines(self, block: ins.Block, indent: str = "") -> Iterator[str]:
        for instruction in block:
            if self._counts or not isinstance(instruction, ins.Yield):
                yield indent + self._line(instruction)
            if isinstance(instruction, ins.NESTING):
                yield from self.lines(instruction.body, indent + "  ")

    def _line(self, step: ins.Instruction) -> str:
        match step:
            case ins.Init(vertex):
                start = "start, by its id" if self._plan.is_pinned else "start"
                return f"{_f(vertex)} := Init({start})"
            case ins.GetAdj(target, vertex, view):
                return f"{target} := GetAdj({_f(vertex)}{self._view(view)})"
            case ins.Intersect(target, operands, minus):
                if not self._deltas.isdisjoint(operands):
                    self._deltas.add(target)
                sets = ", ".join([*operands, *(f"not {name}" for name in minus)])
                name = "Count" if step.size_only else "Intersect"
                return f"{target} := {name}({sets}){self._filter(step.filter)}"
            case ins.Foreach(target, vertex, source, distinct):
                bound = f"op, {_f(vertex)}" if source in self._deltas else _f(vertex)
                return f"{self._sum(target)}{bound} := Foreach({source}){_where(_apart(distinct))}"
            case ins.ForeachRow():
                return self._row_loop(step)
            case ins.InSetTest(target, vertex, operand, negated):
                tested = ""
                if operand:
                    tested = f", not {operand}" if negated else f", {operand}"
                test = f"InSetTest({_f(vertex)}{tested}){self._filter(step.filter)}"
                return f"{target} := {test}" if target else test
            case ins.Require(condition):
                return f"Require {self._condition(condition)}"
            case ins.Neighbourhood(target, universe):
                return f"{target} := Neighbourhood({universe})"
            case ins.TCache(target, vertex, view, neighbourhood):
                return f"{target} := TCache({neighbourhood}, {_f(vertex)}{self._view(view)})"
            case ins.Localise(target, source, neighbourhood):
                lasting = ", remembered" if step.remembered else ""
                return f"{target} := Localise({neighbourhood}, {source}){lasting}"
            case ins.Tally(target, source, view):
                ending = ", remembered" if step.remembered else self._filter(step.filter)
                return f"{target} := Tally({source}{self._view(view)}){ending}"
            case ins.Lookup(target, tally, vertex):
                return f"{target} := {tally}[{_f(vertex)}]"
            case ins.Cliques(target, source, view, size, distinct):
                counted = f"Cliques({source}, {size}{self._view(view)})"
                return f"{target} := {counted}{_where(_apart(distinct))}"
            case ins.Memo(target, keys, scope):
                lasting = "" if scope is None else f" while {_f(scope)} stays"
                return f"{target} := Memo({', '.join(map(_f, keys))}){lasting}"
            case ins.Formula(target, terms):
                return f"{target} := {_polynomial(terms)}"
            case ins.Amount(target, terms):
                return f"{target} := {_polynomial(terms)}"
            case ins.Owe(account, terms):
                return f"{account} += {_polynomial(terms)}"
            case ins.Credit(column, vertices, directed, amount):
                taker = ("->" if directed else "-").join(map(_f, vertices))
                return f"Credit({taker}, column {column + 1}) += {amount}"
            case ins.When(amounts):
                return f"When({', '.join(amounts)})"
            case ins.Defer(ledger, vertex, amounts):
                return f"{ledger}[{_f(vertex)}] += {', '.join(amounts)}"
            case ins.Recall(ledger, vertex, amounts):
                return f"{', '.join(amounts)} := {ledger}[{_f(vertex)}]"
            case ins.Settle(ledger, vertex, amounts):
                return f"{', '.join([_f(vertex), *amounts])} := Settle({ledger})"
            case ins.Yield(factors):
                return f"Yield({' '.join(factors) or 1})"
            case ins.FollowPath():
                return self._path_loop(step)
            case ins.Reach(view, end, tests, is_joint):
                limits = [*self._ending(end), *map(self._condition, tests)]
                limits += ["from all starts at once"] if is_joint else []
                return f"f2 := Reach(f1{self._view(view)}){_where(limits)}"
            case ins.Backtrack(shape):
                bound = ", ".join(map(_f, range(shape.size)))
                choices = {
                    "candidates filtered": step.filters,
                    "smallest set first": "smallest-first" in step.rules,
                    "failing sets": "failing-sets" in step.rules,
                }
                chosen = [words for words, is_chosen in choices.items() if is_chosen]
                return f"Backtrack({bound}){_where(chosen)}"
            case ins.Report() if self._program.pattern.paths:
                return "f := ReportMatch(the path)"
            case ins.Report(tail):
                parts = [dict(tail).get(v, _f(v)) for v in range(self._program.pattern.size)]
                return f"f := ReportMatch({', '.join([*parts, *map(str, self._rows)])})"

    def _row_loop(self, step: ins.ForeachRow) -> str:
        row, owner, far = self._rows[step.row], _f(step.owner), _f(step.vertex)
        bound, ends = (
            (f"{row}, {far}", owner) if step.view.order == "time" else (row, f"{owner}, {far}")
        )
        limits = [
            *_apart(step.distinct),
            *(f"not before {self._rows[other]}" for other in step.not_before),
            *(f"not after {self._rows[other]}" for other in step.not_after),
            *(f"within {step.within / 1e6:g} s of {self._rows[other]}" for other in step.near),
        ]
        loop = f"ForeachRow({ends}{self._view(step.view)}){_where(limits)}"
        return f"{self._sum(step.target)}{bound} := {loop}"

    def _path_loop(self, step: ins.FollowPath) -> str:
        limits = self._ending(step.end)
        if step.gap is not None:
            limits.append("each hop later" if step.gap else "no hop earlier")
        if step.within is not None:
            limits.append(f"within {step.within / 1e6:g} s")
        for test in step.tests:
            scope = "" if not test.hops else "for some i " if test.is_any else "for all i "
            limits.append(scope + self._condition(test.condition))
        choices = {
            ">f1": step.starts_at_least,
            "first of its images": step.rotates or step.mirrors,
            f"looking back from {'f1' if step.is_closed else 'f2'}": step.looks_back,
            "parallel rows together": step.bundles,
            "only the first": step.stops_at_first,
        }
        limits += [words for words, is_chosen in choices.items() if is_chosen]
        end = "back to f1" if step.is_closed else "to f2"
        return f"FollowPath(f1{self._view(step.view)}) {end}{_where(limits)}"

    def _ending(self, having: frozenset[int]) -> list[str]:
        lengths = self._plan.lengths
        is_range = len(lengths) > 1 and lengths[-1] - lengths[0] + 1 == len(lengths)
        hops = f"{lengths[0]}..{lengths[-1]}" if is_range else " or ".join(map(str, lengths))
        values = [self._program.vertex_values[index] for index in sorted(having)]
        return [f"{hops or 'no'} hops", *(f"f2[{_value(value)}]" for value in values)]

    def _sum(self, target: str) -> str:
        return f"{target} := Sum over " if self._counts else ""

    def _view(self, view: View) -> str:
        words: list[str] = [view.version] if self._program.is_step else []
        words += [view.direction] if view.direction != "any" else []
        words += [f":{render_tag(view.type)}"] if view.type is not None else []
        words += [render_expression(view.condition)] if view.condition is not None else []
        return "".join(f", {word}" for word in words)

    def _filter(self, passing: ins.Filter) -> str:
        above, below = tightest(self._order, passing.above, passing.below)
        values = [self._program.vertex_values[index] for index in sorted(passing.having)]
        bounds = [*(f">{_f(vertex)}" for vertex in above), *(f"<{_f(vertex)}" for vertex in below)]
        return _where([*bounds, *map(_value, values)])

    def _condition(self, condition: Condition) -> str:
        match condition:
            case Slot(of_row, variable, index):
                name = str(self._rows[variable]) if of_row else _f(variable)
                values = self._program.row_values if of_row else self._program.vertex_values
                return name if index is None else f"{name}[{_value(values[index])}]"
            case Operation(operator, (left, right)) if operator != "IN":
                return f"({self._condition(left)} {operator} {self._condition(right)})"
            case Operation(operator, operands):
                return f"{operator}({', '.join(map(self._condition, operands))})"
        return str(condition)


def _f(vertex: int) -> str:
    return f"f{vertex + 1}"


def _polynomial(terms: ins.Polynomial) -> str:
    return " + ".join(map(_product, terms)).replace("+ -", "- ") or "0"


def _apart(vertices: Iterable[int]) -> list[str]:
    return [f"!={_f(vertex)}" for vertex in vertices]


def _where(parts: list[str]) -> str:
    return f" | {', '.join(parts)}" if parts else ""


def _value(value: Value) -> str:
    source = value.source
    return f":{render_tag(source.text)}" if isinstance(source, Label) else render_expression(source)


def _product(term: tuple[int, tuple[tuple[str, int], ...]]) -> str:
    coefficient, factors = term
    parts = [f"({name} - {taken})" if taken else name for name, taken in factors]
    if not parts:
        return str(coefficient)
    return {1: "", -1: "-"}.get(coefficient, f"{coefficient} ") + " ".join(parts)
