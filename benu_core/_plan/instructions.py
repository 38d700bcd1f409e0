"""The instructions of a plan: the paper's, and those that counting and attributes add.

A plan is a block: a tuple of instructions, some of which hold an inner block. A block ends in a
Yield or a Report. Sets and numbers have names. Pattern vertices and named edges have indices.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from benu_core._plan.views import Condition, View


@dataclass(frozen=True, slots=True)
class Filter:
    """Keeps the vertices above and below some bound ones, whose `having` values are true."""

    above: frozenset[int] = frozenset()
    below: frozenset[int] = frozenset()
    having: frozenset[int] = frozenset()

    def __bool__(self) -> bool:
        return bool(self.above or self.below or self.having)

    def __or__(self, other: Filter) -> Filter:
        return Filter(
            self.above | other.above, self.below | other.below, self.having | other.having
        )

    def __and__(self, other: Filter) -> Filter:
        return Filter(
            self.above & other.above, self.below & other.below, self.having & other.having
        )

    def __sub__(self, other: Filter) -> Filter:
        return Filter(
            self.above - other.above, self.below - other.below, self.having - other.having
        )

    @property
    def bounds(self) -> frozenset[int]:
        return self.above | self.below

    def knowing(self, vertices: frozenset[int]) -> Filter:
        """The part that can be tested once these vertices are bound."""
        return Filter(self.above & vertices, self.below & vertices, self.having)


NO_FILTER = Filter()


@dataclass(frozen=True, slots=True)
class Init:
    vertex: int


@dataclass(frozen=True, slots=True)
class GetAdj:
    target: str
    vertex: int
    view: View


@dataclass(frozen=True, slots=True)
class Intersect:
    """What is in all `operands` and no set of `minus`, and passes the filter."""

    target: str
    operands: tuple[str, ...]
    minus: tuple[str, ...] = ()
    filter: Filter = NO_FILTER
    needed: bool = True
    """If it is empty, the rest of the block finds nothing."""
    size_only: bool = False
    """The target is then the set's size."""


@dataclass(frozen=True, slots=True)
class Foreach:
    """Binds the vertex to each member of `source`. The target sums what the body yields."""

    target: str
    vertex: int
    source: str
    distinct: tuple[int, ...]
    body: Block
    weight: int = 0
    """The target counts tuples of this many vertices or rows, which bounds its width."""
    sliced: bool = False
    """A split task takes only its share of this loop."""
    least: int = 1
    """The source has to supply this many vertices, so a smaller one is not worth entering."""


@dataclass(frozen=True, slots=True)
class ForeachRow:
    """Binds a named edge to each row at `owner`.

    A view by pair gives the rows that lead to `vertex`. A view by time gives them all, and binds
    `vertex` to the far end.
    """

    target: str
    row: int
    owner: int
    vertex: int
    view: View
    distinct: tuple[int, ...]
    not_before: tuple[int, ...]
    not_after: tuple[int, ...]
    near: tuple[int, ...]
    """The row's time lies within `within` of these rows' times."""
    within: int
    body: Block
    weight: int = 0
    sliced: bool = False


@dataclass(frozen=True, slots=True)
class InSetTest:
    """Whether a bound vertex passes the filter and is in the operand (or, negated, is not).

    The target is 1 or 0. With no target, failing ends the block.
    """

    target: str | None
    vertex: int
    operand: str | None
    negated: bool = False
    filter: Filter = NO_FILTER


@dataclass(frozen=True, slots=True)
class Require:
    """Ends the block unless the condition is true."""

    condition: Condition


@dataclass(frozen=True, slots=True)
class Neighbourhood:
    """Renumbers `universe` and finds the edges within it. The target is the whole of it.

    Sets made from the target, TCache or Localise are local: they hold the new numbers.
    """

    target: str
    universe: str
    views: tuple[View, ...]


@dataclass(frozen=True, slots=True)
class TCache:
    """The neighbours of a vertex of the neighbourhood, within it."""

    target: str
    vertex: int
    view: View
    neighbourhood: str


@dataclass(frozen=True, slots=True)
class Localise:
    """The part of any list that lies within the neighbourhood."""

    target: str
    source: str
    neighbourhood: str


@dataclass(frozen=True, slots=True)
class Tally:
    """For every vertex that passes the filter: how many members of `source` list it."""

    target: str
    source: str
    view: View
    filter: Filter = NO_FILTER


@dataclass(frozen=True, slots=True)
class Lookup:
    target: str
    tally: str
    vertex: int


@dataclass(frozen=True, slots=True)
class Memo:
    """What the body yields, remembered by `keys` for as long as `scope` stays bound."""

    target: str
    keys: tuple[int, ...]
    scope: int | None
    body: Block
    weight: int
    symmetric: bool = False
    """The order of the keys makes no difference."""


Factor = tuple[str, int]
"""A number's name, and a constant to take from it."""
Polynomial = tuple[tuple[int, tuple[Factor, ...]], ...]
"""A sum of products, each with its coefficient."""


@dataclass(frozen=True, slots=True)
class Formula:
    target: str
    terms: Polynomial
    weight: int


@dataclass(frozen=True, slots=True)
class Yield:
    """The block's value: the product of these numbers."""

    factors: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Report:
    """Reports the bound vertices and rows, and for each vertex of `tail` a whole set."""

    tail: tuple[tuple[int, str], ...] = ()


Instruction = (
    Init
    | GetAdj
    | Intersect
    | Foreach
    | ForeachRow
    | InSetTest
    | Require
    | Neighbourhood
    | TCache
    | Localise
    | Tally
    | Lookup
    | Memo
    | Formula
    | Yield
    | Report
)
Block = tuple[Instruction, ...]
NESTING = (Foreach, ForeachRow, Memo)


def walk(block: Block) -> Iterator[Instruction]:
    """Every instruction, in the order written."""
    for instruction in block:
        yield instruction
        if isinstance(instruction, NESTING):
            yield from walk(instruction.body)


def rewrite(block: Block, change: Callable[[Instruction], Iterable[Instruction]]) -> Block:
    """Replaces each instruction, in the order written, by those that `change` gives."""
    return tuple(
        [
            replace(new, body=rewrite(new.body, change)) if isinstance(new, NESTING) else new
            for old in block
            for new in change(old)
        ]
    )


def target_of(instruction: Instruction) -> str | None:
    return getattr(instruction, "target", None)


def bound_by(instruction: Instruction) -> int | None:
    """The pattern vertex that the instruction binds."""
    if isinstance(instruction, Init | Foreach):
        return instruction.vertex
    if isinstance(instruction, ForeachRow) and instruction.view.order == "time":
        return instruction.vertex
    return None


def inputs(instruction: Instruction) -> tuple[str | int, ...]:
    """The names and vertices that an instruction itself reads, leaving rows and bodies aside."""
    match instruction:
        case Intersect():
            return (*instruction.operands, *instruction.minus, *instruction.filter.bounds)
        case GetAdj():
            return (instruction.vertex,)
        case Foreach():
            return (instruction.source, *instruction.distinct)
        case Formula():
            return tuple([name for _, factors in instruction.terms for name, _ in factors])
        case Yield():
            return instruction.factors
        case TCache():
            return (instruction.vertex, instruction.neighbourhood)
        case Localise():
            return (instruction.source, instruction.neighbourhood)
        case InSetTest():
            operand = (instruction.operand,) if instruction.operand else ()
            return (instruction.vertex, *operand, *instruction.filter.bounds)
        case Neighbourhood():
            return (instruction.universe,)
        case Tally():
            return (instruction.source, *instruction.filter.bounds)
        case Lookup():
            return (instruction.tally, instruction.vertex)
        case Report():
            return tuple([name for _, name in instruction.tail])
    return ()


def prune(block: Block) -> Block:
    """Drops the sets and numbers that nothing reads."""
    read: set[str | int] = set()

    def kept(inner: Block) -> Block:
        result = []
        for instruction in reversed(inner):
            if isinstance(instruction, NESTING):
                instruction = replace(instruction, body=kept(instruction.body))
            elif (target := target_of(instruction)) and target not in read:
                continue
            read.update(inputs(instruction))
            result.append(instruction)
        return tuple(reversed(result))

    return kept(block)


def scopes(block: Block) -> dict[str | int, tuple[int, ...]]:
    """For each name and vertex: the vertices that are bound where it is defined, in order."""
    found: dict[str | int, tuple[int, ...]] = {}

    def visit(inner: Block, bound: tuple[int, ...]) -> None:
        for instruction in inner:
            if target := target_of(instruction):
                found[target] = bound
            deeper = bound
            if (vertex := bound_by(instruction)) is not None:
                found[vertex] = deeper = (*bound, vertex)
            if isinstance(instruction, NESTING):
                visit(instruction.body, deeper)
            else:
                bound = deeper

    visit(block, ())
    return found
