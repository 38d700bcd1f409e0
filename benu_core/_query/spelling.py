"""A pattern with ranges as the fixed patterns that it spells. Their union defines what it means."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise, product

from benu_core._query.builder import Builder
from benu_core._query.expression import (
    Attribute,
    Binary,
    Constant,
    Expression,
    HopAttribute,
    PathSize,
    Quantifier,
    Unary,
    attributes,
    conjunction,
    conjuncts,
    rebuilt,
)
from benu_core._query.model import Edge, Pattern


@dataclass(frozen=True)
class SpeltPattern:
    """One fixed pattern, in which each path has one of its lengths."""

    pattern: Pattern
    lengths: Mapping[str, int]


def inner_vertex(path: str, index: int) -> str:
    return f"{path}.via[{index}]"


def hop(path: str, index: int) -> str:
    return f"{path}[{index}]"


def spellings(pattern: Pattern) -> Iterator[SpeltPattern]:
    """Shortest first, and without WITH or RETURN. Lengths that WHERE rules out are left out."""
    names = [path.name for path in pattern.paths]
    for lengths in sorted(product(*(path.lengths for path in pattern.paths)), key=sum):
        spelt = spell(pattern, dict(zip(names, lengths, strict=True)))
        parts = list(conjuncts(spelt.where)) if names else []
        if all(_is_true(part, pattern.text) for part in parts if _is_constant(part)):
            where = conjunction([part for part in parts if not _is_constant(part)])
            spelt = replace(spelt, where=where) if names else spelt
            yield SpeltPattern(spelt, dict(zip(names, lengths, strict=True)))


def longest(pattern: Pattern) -> Pattern:
    """The spelling that has every part of the pattern, and so fits a graph only if all do."""
    return spell(pattern, {path.name: path.most for path in pattern.paths})


def pictured(pattern: Pattern) -> Pattern:
    """The spelling that stands for them all in a picture: each path has three hops, if it can."""
    lengths = {path.name: min(path.lengths, key=lambda n: abs(n - 3)) for path in pattern.paths}
    return spell(pattern, lengths)


def spell(pattern: Pattern, lengths: Mapping[str, int]) -> Pattern:
    if not pattern.paths:
        return replace(pattern, stages=())
    builder = Builder(pattern.text)
    for name, label in zip(pattern.names, pattern.labels, strict=True):
        builder.vertex(name, label)
    for edge in pattern.edges:
        builder.edge(edge)
    for path in pattern.paths:
        inner = [builder.vertex(inner_vertex(path.name, n)) for n in range(lengths[path.name] - 1)]
        for index, ends in enumerate(pairwise([path.left, *inner, path.right])):
            source, target = ends[::-1] if path.direction == "backward" else ends
            row = hop(path.name, index) if path.is_named else None
            directed = path.direction != "any"
            builder.edge(Edge(source, target, directed, False, path.type, row, path.condition))
    where = pattern.where and _spelt(pattern.where, lengths, {})
    fixed = builder.finish(where, pattern.within)
    # A lone path may also run as one loop, whose rows start at the lesser end.
    leading = (pattern.paths[0].left,) if len(pattern.paths) == 1 and not pattern.edges else ()
    return replace(fixed, induced=pattern.induced, title=pattern.title, leading=leading)


def _spelt(node: Expression, lengths: Mapping[str, int], hops: Mapping[str, str]) -> Expression:
    """`hops` says which named edge each of a quantifier's variables stands for."""
    match node:
        case Attribute(variable) if variable in hops:
            return replace(node, variable=hops[variable])
        case PathSize(path):
            return Constant(lengths[path], position=node.position)
        case HopAttribute(path, index, str(column)):
            if not -lengths[path] <= index < lengths[path]:
                return Constant(None, position=node.position)
            return Attribute(hop(path, index % lengths[path]), column, position=node.position)
        case Quantifier(kind, path, variables, body):
            tests = [
                _spelt(
                    body, lengths, {name: hop(path, first + n) for n, name in enumerate(variables)}
                )
                for first in range(lengths[path] - len(variables) + 1)
            ]
            if kind == "NONE":
                tests = [Unary("NOT", test, position=node.position) for test in tests]
            if not tests:
                return Constant(kind != "ANY", position=node.position)
            operator = "OR" if kind == "ANY" else "AND"
            return reduce(lambda left, right: Binary(operator, left, right), tests)
    return rebuilt(node, lambda child: _spelt(child, lengths, hops))


def _is_constant(condition: Expression) -> bool:
    return next(attributes(condition), None) is None


def _is_true(condition: Expression, text: str) -> bool:
    if isinstance(condition, Constant):
        return condition.value is True
    from benu_core._query.evaluate import constant_truth

    return constant_truth(condition, text)
