"""Random graphs and patterns, and a brute-force oracle that shares no code with the engine."""

import os
import random
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import combinations, permutations, product

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from networkx.algorithms.isomorphism import DiGraphMatcher, GraphMatcher

from benu_core._engine.search import Search
from benu_core._engine.settings import Settings
from benu_core._formats.graph_tables import GraphTables
from benu_core._graph.lists import pack
from benu_core._graph.memory import MemoryGraph
from benu_core._plan.cost.typical import typical_facts
from benu_core._plan.planner import plan_search
from benu_core._query.parse import parse_pattern


def memory_graph(pairs, directed=False, vertices=None, **columns):
    pairs = list(pairs)
    ends = {
        "src": pa.array([a for a, _ in pairs], pa.int64()),
        "dst": pa.array([b for _, b in pairs], pa.int64()),
    }
    return MemoryGraph(GraphTables(pa.table({**ends, **columns}), vertices, directed))


def random_pairs(rng, vertices, density):
    """Skewed, with loops and repeats, and with ids that are not the engine's numbers."""
    ids = rng.sample(range(-50, 1000), vertices)
    weights = [1 / (rank + 2) ** 0.5 for rank in range(vertices)]
    return [tuple(rng.choices(ids, weights, k=2)) for _ in range(int(density * vertices**2 / 2))]


def random_shape(rng, size, density=None):
    density = rng.random() * 0.7 if density is None else density
    edges = {(rng.randrange(vertex), vertex) for vertex in range(1, size)}
    edges |= {pair for pair in combinations(range(size), 2) if rng.random() < density}
    names = rng.sample(range(size), size)
    return [(names[a], names[b]) for a, b in sorted(edges)]


def shape_text(edges, arrow="-"):
    return ", ".join(f"v{a}{arrow}v{b}" for a, b in edges)


def as_if_large(graph, pattern):
    """Facts under which every optimisation looks worth while. Plans must be right for any facts."""
    large = typical_facts(pattern)
    return replace(graph.facts, degrees=large.degrees, edges=large.edges, vertices=large.vertices)


def count(program, graph, **settings):
    return program.finish(Search(program, graph, Settings(**settings)).count().total)


def count_of(text, graph, **keywords):
    return count(plan_search(parse_pattern(text), graph.facts, "count", **keywords), graph)


def rows_of(reader):
    table = reader.read_all()
    return Counter(zip(*(column.to_pylist() for column in table.columns), strict=True))


def subgraphs(pairs, pattern, directed=False):
    """Each match as its set of edges, and how many assignments there are in all."""
    kind, matcher = (nx.DiGraph, DiGraphMatcher) if directed else (nx.Graph, GraphMatcher)
    shape = kind((edge.source, edge.target) for edge in pattern.edges)
    found = matcher(kind(pair for pair in pairs if pair[0] != pair[1]), shape)
    maps = [{v: u for u, v in m.items()} for m in found.subgraph_monomorphisms_iter()]
    return {edges_of(row, pattern, directed) for row in maps}, len(maps)


def edges_of(row, pattern, directed):
    ends = tuple if directed else frozenset
    return frozenset(ends((row[edge.source], row[edge.target])) for edge in pattern.edges)


class OnDemand:
    """A snapshot whose lists come a few at a time and are the engine's to keep or drop."""

    def __init__(self, graph, spare_bytes, at_a_time=5):
        self._graph, self._at_a_time = graph, at_a_time
        self.spare_bytes = spare_bytes

    def __getattr__(self, name):
        return getattr(self._graph, name)

    def lists(self, direction, vertices, part="whole"):
        (whole,) = self._graph.lists(direction, vertices)
        for some in np.array_split(vertices, len(vertices) // self._at_a_time + 1):
            keys = whole.select(some).keys()
            if part != "whole":
                keys = keys[((keys & 0xFFFFFFFF) < (keys >> 32)) == (part == "lower")]
            yield pack(some, keys)


@dataclass(frozen=True)
class Term:
    source: int
    target: int
    arrow: bool = False
    negated: bool = False
    type: str | None = None
    named: bool = False


@dataclass
class Query:
    """A pattern, as text for the engine and as plain Python for the oracle."""

    size: int
    terms: list
    labels: dict = field(default_factory=dict)
    where: str = ""
    holds: object = None
    """Takes the vertices' attributes and the named edges' rows."""
    within: int | None = None
    induced: bool = False

    @property
    def named(self):
        return [term for term in self.terms if term.named]

    def pattern(self):
        def vertex(index):
            return f"(v{index}:{self.labels[index]})" if index in self.labels else f"(v{index})"

        parts, rows = [], iter(range(99))
        for term in self.terms:
            inside = (f"e{next(rows)}" if term.named else "") + (
                f":{term.type}" if term.type else ""
            )
            edge = f"-[{inside}]-{'>' * term.arrow}"
            parts.append(f"{'!' * term.negated}{vertex(term.source)}{edge}{vertex(term.target)}")
        text = ", ".join(parts) + (f" WHERE {self.where}" if self.where else "")
        text += "" if self.within is None else f" WITHIN {self.within}s"
        return parse_pattern(text, induced=self.induced)

    def symmetries(self):
        """Pairs of a renaming of the vertices and one of the named edges."""

        def moved(term, move):
            ends = move[term.source], move[term.target]
            source, target = ends if term.arrow else sorted(ends)
            return replace(term, source=source, target=target)

        same = range(self.size)
        unnamed = [term for term in self.terms if not term.named]
        for move in permutations(same):
            if any(self.labels.get(v) != self.labels.get(move[v]) for v in same):
                continue
            if {moved(term, move) for term in unnamed} != {moved(term, same) for term in unnamed}:
                continue
            images = [
                [j for j, other in enumerate(self.named) if moved(other, same) == moved(term, move)]
                for term in self.named
            ]
            for rows in product(*images):
                if len(set(rows)) == len(rows):
                    yield move, rows

    def assignments(self, rows, vertices, directed):
        """Every valid (vertices, row numbers). `rows` maps a number to a dict with src and dst."""
        between = {}
        for number, row in rows.items():
            between.setdefault((row["src"], row["dst"]), []).append(number)

        def fitting(term, chosen):
            pair = chosen[term.source], chosen[term.target]
            found = between.get(pair, [])
            if not (term.arrow and directed):
                found = found + between.get(pair[::-1], [])
            return [number for number in found if term.type in (None, rows[number].get("type"))]

        allowed = {(t.source, t.target) for t in self.terms if not t.negated}
        allowed |= {(t.target, t.source) for t in self.terms if not t.negated and not t.arrow}
        if not directed:
            allowed |= {pair[::-1] for pair in allowed}

        def extend(chosen):
            last = len(chosen) - 1
            if chosen and (
                self.labels.get(last) not in (None, vertices[chosen[last]].get("label"))
                or any(
                    bool(fitting(term, chosen)) == term.negated
                    for term in self.terms
                    if max(term.source, term.target) == last
                )
                or any(
                    self.induced and (a, b) not in allowed and (chosen[a], chosen[b]) in between
                    for other in range(last)
                    for a, b in ((other, last), (last, other))
                )
            ):
                return
            if len(chosen) < self.size:
                for vertex in vertices.keys() - set(chosen):
                    yield from extend((*chosen, vertex))
                return
            for numbers in product(*(fitting(term, chosen) for term in self.named)):
                bound = [rows[number] for number in numbers]
                times = [row.get("time") for row in bound]
                if len(set(numbers)) < len(numbers):
                    continue
                if self.within is not None and (
                    None in times or max(times) - min(times) > self.within
                ):
                    continue
                if not self.holds or self.holds([vertices[v] for v in chosen], bound):
                    yield chosen, numbers

        return set(extend(()))

    def classes(self, assignments):
        """Maps each assignment to one name for all that are the same match."""
        symmetries = list(self.symmetries())
        return {
            (chosen, numbers): min(
                (tuple(chosen[v] for v in move), tuple(numbers[r] for r in rows))
                for move, rows in symmetries
            )
            for chosen, numbers in assignments
        }

    def read(self, table):
        """The engine's rows as assignments. The column `number` identifies an edge row."""
        vertices = [table[f"v{index}"].to_pylist() for index in range(self.size)]
        numbers = [table[f"e{index}.number"].to_pylist() for index in range(len(self.named))]
        return [
            (tuple(column[at] for column in vertices), tuple(column[at] for column in numbers))
            for at in range(table.num_rows)
        ]


def known(*values):
    return None not in values


_VERTEX_CONDITIONS = [
    ("v0.age < v1.age", lambda v: known(v[0]["age"], v[1]["age"]) and v[0]["age"] < v[1]["age"]),
    ("v1.age >= 2", lambda v: known(v[1]["age"]) and v[1]["age"] >= 2),
    ("v0.age > 0 AND v1.age > 0", lambda v: all(known(x["age"]) and x["age"] > 0 for x in v[:2])),
    ("v0.name = v2.name", lambda v: known(v[0]["name"]) and v[0]["name"] == v[2]["name"]),
    (
        "v0.name STARTS WITH v1.name",
        lambda v: known(v[0]["name"], v[1]["name"]) and v[0]["name"].startswith(v[1]["name"]),
    ),
    (
        "(v0.age IS NULL OR v2.name < v1.name)",
        lambda v: (
            v[0]["age"] is None
            or (known(v[1]["name"], v[2]["name"]) and v[2]["name"] < v[1]["name"])
        ),
    ),
    (
        "NOT (v0.age / v2.age >= 1)",
        lambda v: known(v[0]["age"]) and bool(v[2]["age"]) and v[0]["age"] / v[2]["age"] < 1,
    ),
    (
        "v0.age - v1.age IN [0, 2]",
        lambda v: known(v[0]["age"], v[1]["age"]) and v[0]["age"] - v[1]["age"] in (0, 2),
    ),
    ("v1.id > v2.id", lambda v: v[1]["id"] > v[2]["id"]),
]
_ROW_CONDITIONS = [
    (
        "e0.time < e1.time",
        lambda e: known(e[0]["time"], e[1]["time"]) and e[0]["time"] < e[1]["time"],
    ),
    (
        "e1.time <= e0.time",
        lambda e: known(e[0]["time"], e[1]["time"]) and e[1]["time"] <= e[0]["time"],
    ),
    ("e0.amount > 0.3", lambda e: e[0]["amount"] > 0.3),
    ("e0.amount * 0.8 <= e1.amount", lambda e: e[0]["amount"] * 0.8 <= e[1]["amount"]),
]


def random_query(rng, directed):
    size = rng.choice([3, 3, 4])
    edges = random_shape(rng, size)
    arrows, types, names = (
        rng.choice(options) for options in ([0, 0.7, 1], [0, 0, 0.4], [0, 0, 0.5, 1])
    )
    edges += [rng.choice(edges)[::-1]] * (rng.random() < 0.25)
    terms = [
        Term(
            *edge,
            arrow=directed and rng.random() < arrows,
            type=rng.choice("xy") if rng.random() < types else None,
            named=index < 4 and rng.random() < names,
        )
        for index, edge in enumerate(edges)
    ]
    if rng.random() < 0.3:
        terms.append(Term(*rng.sample(range(size), 2), directed, True, rng.choice([None, "x"])))
    query = Query(size, terms, induced=rng.random() < 0.25)
    if rng.random() < 0.3:
        query.labels = {v: rng.choice("AAB") for v in range(size) if rng.random() < 0.6}
    of_vertices = rng.sample(_VERTEX_CONDITIONS, rng.choice([0, 0, 1, 2]))
    of_rows = rng.sample(_ROW_CONDITIONS, rng.randrange(3)) if len(query.named) > 1 else []
    query.where = " AND ".join(text for text, _ in of_vertices + of_rows)
    query.holds = lambda v, e: all(f(v) for _, f in of_vertices) and all(f(e) for _, f in of_rows)
    query.within = rng.choice([None, 6]) if query.named else None
    return query


def random_vertices(rng, count):
    return {
        vertex: {
            "id": vertex,
            "label": rng.choice(["A", "A", "B", None]),
            "age": rng.choice([0, 1, 2, 3, None]),
            "name": rng.choice(["a", "ab", "b", "é", None]),
        }
        for vertex in rng.sample(range(100), count)
    }


def random_row(rng, vertices, number):
    source, target = rng.choices(list(vertices), k=2)
    time = rng.choice([*range(12), None])
    amount = rng.randrange(10) / 10
    attributes = {"time": time, "type": rng.choice("xy"), "amount": amount}
    return {"src": source, "dst": target, "number": number, **attributes}


def edge_table(rows):
    kinds = {"src": pa.int64(), "dst": pa.int64(), "number": pa.int64(), "type": pa.string()}
    columns = {name: pa.array([row[name] for row in rows], kind) for name, kind in kinds.items()}
    times = pa.array([row["time"] for row in rows], pa.timestamp("s", "UTC"))
    amounts = pa.array([row["amount"] for row in rows], pa.float64())
    return pa.table({**columns, "time": times.cast(pa.timestamp("us", "UTC")), "amount": amounts})


def vertex_table(vertices):
    schema = pa.schema(
        [("id", pa.int64()), ("label", pa.string()), ("age", pa.int64()), ("name", pa.string())]
    )
    return pa.Table.from_pylist(list(vertices.values()), schema)


def seeds(default):
    """A fifth as many again run on bounds-checked kernels. BENU_SEEDS multiplies them all."""
    count = default * int(os.environ.get("BENU_SEEDS", "1"))
    checked = [
        pytest.param(seed, marks=pytest.mark.bounds_checked, id=f"{seed}-checked")
        for seed in range(count, count + count // 5)
    ]
    return [*range(count), *checked]


def generator(*seed):
    return random.Random(repr(seed))
