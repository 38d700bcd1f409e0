"""From a plan to LLVM code: one case for each instruction."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import reduce

from llvmlite import ir

from benu_core._checkpoints import checkpoint
from benu_core._kernel import memos, tallies
from benu_core._kernel.abi import Area, Field, Spec
from benu_core._kernel.cliques import count_cliques
from benu_core._kernel.conditions import is_true
from benu_core._kernel.credits import Credits
from benu_core._kernel.frame import BoundVertex, Frame
from benu_core._kernel.list_sets import ListSet
from benu_core._kernel.neighbourhood import Local, in_each_form
from benu_core._kernel.outer_rows import OuterRows
from benu_core._kernel.output import MatchWriter
from benu_core._kernel.paths.breadth_first import BreadthFirst
from benu_core._kernel.paths.depth_first import DepthFirst
from benu_core._kernel.primitives import Upcoming
from benu_core._kernel.rows import each_row
from benu_core._kernel.sets import Named, Sets
from benu_core._native.builder import Int, Variable
from benu_core._plan.instructions import instruction_set as ins
from benu_core._plan.instructions.traversal import bound_by, task_and_ending, walk
from benu_core._plan.logical.views import View

_WORTH_A_SIZE_TEST = 3
"""A loop that must supply this many vertices first tests that its set has them."""
_SLOW = ins.Foreach | ins.ForeachRow | ins.Memo | ins.Tally | ins.GetAdj | ins.Cliques


def lower(spec: Spec) -> tuple[str, tuple[Area, ...]]:
    """The text of a module that defines `search`, and the scratch areas that it expects."""
    module = ir.Module("kernel")
    areas = lower_into(module, "search", spec)
    # llvmlite remembers each instruction's text, so this spreads out the work of `str(module)`.
    for block in module.globals["search"].blocks:
        checkpoint()
        for instruction in block.instructions:
            str(instruction)
    return str(module), areas


def lower_into(module: ir.Module, name: str, spec: Spec) -> tuple[Area, ...]:
    """Adds the kernel to a module, as the function `name`."""
    frame = Frame(module, name, spec)
    _KernelWriter(frame).kernel()
    return tuple(frame.areas.values())


class _KernelWriter:
    """Writes one plan as a nest of loops."""

    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._code = frame.code
        self._sets = Sets(frame)
        self._output = MatchWriter(frame, self._sets) if frame.spec.report else None
        self._breadth_first = None
        if isinstance(frame.spec.path, ins.Reach) and self._output:
            self._breadth_first = BreadthFirst(frame, frame.spec.path, self._output)
        self._outer_rows: OuterRows | None = None
        # Each number comes with its weight.
        self._numbers: dict[str, tuple[Int, int]] = {}
        self._tallies: dict[str, tallies.Tallied] = {}
        self._credits = Credits(frame, lambda name: self._numbers[name][0])
        steps = list(walk(frame.spec.body))
        self._memo_scopes = {step.scope for step in steps if isinstance(step, ins.Memo)}
        # The cache must not evict what the kernel has fetched for these vertices.
        self._pinned = {step.vertex for step in steps if isinstance(step, ins.GetAdj)}
        self._pinned |= {step.owner for step in steps if isinstance(step, ins.ForeachRow)}
        if None in frame.spec.tables:
            self._pinned = set(range(frame.spec.size))

    def kernel(self) -> None:
        frame, code = self._frame, self._code
        context, starts, count, _, _, result = code.arguments
        (start, *body), ending = task_and_ending(frame.spec.body)
        assert isinstance(start, ins.Init)
        bits = 64 * frame.spec.total_words
        total, totals = result.cast(bits), context[Field.TOTALS]
        with code.range(0, count) as index:
            frame.poll()
            found = Variable(code, 0, bits)
            self._bind(
                start.vertex, BoundVertex(starts[index], Upcoming(starts + index, count - index))
            )
            self._block(body, found)
            total[0] = total[0] + found.get()
            with code.when(totals.differs(0), likely=False):
                own = (totals.pointer(64) + index * frame.spec.total_words).cast(bits)
                own[0] = own[0] + found.get()
        if self._breadth_first and frame.spec.is_joint:
            self._breadth_first.search()
        if ending:
            frame.bound = {}
            with code.when(count.equals(0)):
                self._block(ending, Variable(code, 0))
        self._credits.close()
        if self._output:
            self._output.close()
        code.leave()

    def _block(self, block: Sequence[ins.Instruction], total: Variable) -> None:
        """Adds what the block yields to `total`. A failed test skips the rest, but not clean-up."""
        with ExitStack() as rest:
            for index, step in enumerate(block):
                checkpoint()
                if isinstance(step, ins.Neighbourhood):
                    self._neighbourhood(step, block[index + 1 :], total)
                    break
                if (goes_on := self._instruction(step, total, rest)) is not None:
                    rest.enter_context(self._code.when(goes_on))

    def _instruction(
        self, step: ins.Instruction, total: Variable, cleanup: ExitStack
    ) -> Int | None:
        """Writes one instruction. Gives the condition for going on, if there is one."""
        frame, sets = self._frame, self._sets
        match step:
            case ins.GetAdj(target, vertex, view) | ins.TCache(target, vertex, view):
                is_local = isinstance(step, ins.TCache)
                members = sets.list_of(view, frame.bound[vertex], is_local=is_local)
                listed = Named(members, is_local, vertex)
                if frame.spec.credits_edges and not is_local and view == View():
                    assert isinstance(members, ListSet)
                    listed = replace(listed, part_of=(frame.bound[vertex], members.items))
                sets.define(target, listed, cleanup)
            case ins.Localise(target, source):
                outer = sets.named[source].members
                assert self._outer_rows and isinstance(outer, ListSet)
                sets.define(target, Named(self._outer_rows.localise(step, outer), True), cleanup)
            case ins.Intersect(target):
                found = sets.intersect(step)
                if isinstance(found, Int):
                    self._numbers[target] = found, 1
                    return None
                sets.define(target, found, cleanup)
                if step.needed and (is_empty := found.members.is_empty()) is not None:
                    return ~is_empty
            case ins.InSetTest(None):
                return sets.test(step)
            case ins.InSetTest(str(target)):
                self._numbers[target] = sets.test(step).resized(64), 0
            case ins.Require(condition):
                return is_true(frame, condition)
            case ins.Foreach(source=source) if self._credits.can_spread(step, sets.named[source]):
                self._credits.spread(step, sets.named[source])
            case ins.Foreach() | ins.ForeachRow():
                self._numbers[step.target] = self._loop(step), step.weight
            case ins.Tally(target):
                self._tallies[target] = tallied = tallies.tally(frame, sets, step, cleanup)
                # The keys are not sorted, so only a loop may read them as a set.
                keys = ListSet(frame, tallied.keys, tallied.length)
                sets.named[target] = Named(keys, tallied.is_local)
            case ins.Lookup(target, tally, vertex):
                tallied = self._tallies[tally]
                key = sets.key(frame.bound[vertex], tallied.is_local)
                self._numbers[target] = tallied.counts[key], 1
            case ins.Cliques(target):
                self._numbers[target] = count_cliques(frame, sets, step), step.size
            case ins.Memo(target, _, _, body, weight):
                value = memos.memo(frame, step, lambda value: self._block(body, value))
                self._numbers[target] = value, weight
            case ins.Formula(target, terms, weight):
                bits = 64 * frame.spec.words(weight)
                products = [
                    self._product(factors).resized(bits) * times for times, factors in terms
                ]
                self._numbers[target] = reduce(Int.__add__, products), weight
            case ins.Yield(factors):
                if not self._output:
                    total.add(self._product([(name, 0) for name in factors]))
            case ins.Report():
                assert self._output
                self._output.report(step)
            case ins.FollowPath():
                total.add(DepthFirst(frame, step, self._output).search())
            case ins.Reach():
                assert self._breadth_first
                self._breadth_first.add_start(frame.bound[ins.START].vertex)
                if not step.is_joint:
                    self._breadth_first.search()
            case ins.Defer(tally=str(tally)):
                self._credits.defer_in_tally(step, self._tallies[tally])
            case ins.Settle(body=()):
                self._credits.empty(step)
            case ins.Amount() | ins.Owe() | ins.Defer() | ins.Recall() | ins.Credit():
                self._credits.write(step)
            case ins.When(amounts, body):
                with self._code.when(self._credits.is_any_owed(amounts)), self._own_names():
                    self._block(body, total)
            case ins.Settle(_, vertex, _, body):
                with self._own_names(), self._credits.each_deferred(step) as bound:
                    frame.poll()
                    self._bind(vertex, bound)
                    self._block(body, total)
            case _:
                raise NotImplementedError(f"no code for {type(step).__name__} here")
        return None

    def _neighbourhood(
        self, step: ins.Neighbourhood, block: Sequence[ins.Instruction], total: Variable
    ) -> None:
        sets = self._sets
        members = sets.named[step.universe].members
        assert isinstance(members, ListSet)

        def rest(local: Local) -> None:
            sets.local, self._outer_rows = local, OuterRows(self._frame, local)
            with self._credits.within(local), ExitStack() as cleanup:
                sets.define(step.target, Named(local.whole(), True), cleanup)
                self._block(block, total)

        in_each_form(self._frame, members, step.views, rest)

    def _loop(self, step: ins.Foreach | ins.ForeachRow) -> Int:
        frame, code = self._frame, self._code
        total = Variable(code, 0, 64 * frame.spec.words(step.weight))
        _, _, _, part, parts, _ = code.arguments
        wait = Variable(code, part)
        outer = dict(frame.bound), dict(frame.rows)
        with ExitStack() as inside:
            if isinstance(step, ins.Foreach):
                source = self._sets.named[step.source]
                if step.least >= _WORTH_A_SIZE_TEST:
                    inside.enter_context(code.when(source.members.size() >= step.least))
                if step.sliced and frame.spec.ranged:
                    source = replace(source, members=source.members.cut(part, parts))
                reads = next((s.view for s in step.body if isinstance(s, ins.GetAdj)), None)
                bound = inside.enter_context(self._sets.each(source, reads))
            else:
                bound = inside.enter_context(each_row(frame, step))
            if step.sliced and not frame.spec.ranged:
                # A subtask takes every `parts`-th turn. Counting down to it spares a division.
                is_ours = wait.get().equals(0)
                wait.set(is_ours.pick(parts, wait.get()) - 1)
                inside.enter_context(code.when(is_ours, likely=True))
            if _is_slow(step.body):
                frame.poll()
            for other in step.distinct:
                earlier = frame.bound[other]
                both_local = bound.place is not None and earlier.place is not None
                is_new = Sets.key(bound, both_local).differs(Sets.key(earlier, both_local))
                inside.enter_context(code.when(is_new, likely=True))
            if bound_by(step) is not None:
                self._bind(step.vertex, bound)
            self._block(step.body, total)
        frame.bound, frame.rows = outer
        return total.get()

    @contextmanager
    def _own_names(self) -> Iterator[None]:
        """For a block that runs earlier instructions again, whose names must outlive it."""
        frame, sets = self._frame, self._sets
        outer = dict(frame.bound), dict(sets.named), dict(self._numbers), dict(self._tallies)
        yield
        frame.bound, sets.named, self._numbers, self._tallies = outer

    def _bind(self, vertex: int, bound: BoundVertex) -> None:
        context = self._frame.context
        self._frame.bound[vertex] = bound
        if vertex in self._pinned:
            context[Field.BOUND + vertex] = bound.vertex
        if vertex in self._memo_scopes:
            context[Field.EPOCH] = bound.epoch = context[Field.EPOCH] + 1
        if self._output:
            bound.reported = self._output.reported(bound.vertex)

    def _product(self, factors: Sequence[ins.Factor]) -> Int:
        """The product, widened factor by factor.

        Unsigned arithmetic is exact here: in a falling factorial, a zero comes before any negative
        factor.
        """
        product, weight = self._code.integer(1), 0
        for name, taken in factors:
            value, own_weight = self._numbers[name]
            weight += own_weight
            product = product.resized(64 * self._frame.spec.words(weight)) * (value - taken)
        return product


def _is_slow(block: ins.Block) -> bool:
    """Whether one turn can take long enough that the loop should poll the stop flag."""
    return any(
        isinstance(step, _SLOW)
        or (
            isinstance(step, ins.Intersect)
            and len(step.operands) + len(step.minus) > 1
            and not step.size_only
        )
        for step in block
    )
