"""What is known of a graph without reading its lists."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

MAX_COUNTED_LABELS = 1000

Histogram = Sequence[tuple[int, int]]
"""Pairs of a degree and how many vertices have it, by falling degree."""


@dataclass(frozen=True)
class Clustering:
    """The share of the shortest of some vertices' lists that is in all the others too."""

    in_cliques: tuple[float, ...]
    """For the two ends of an edge, the three corners of a triangle, and so on."""
    near: float
    """For the ends of a path of two edges."""
    far: float
    """For the ends of a path of three edges."""


@dataclass(frozen=True)
class Facts:
    """A graph's schema and statistics. They are plain values, so that they can be stored as JSON.

    A column's kind is "int", "float", "bool", "text", "time" or "wide": whole numbers, some of
    them beyond 64 bits.
    """

    vertices: int
    """Internal ids run from 0 to this, exclusive."""
    edges: int
    """Distinct links without loops: arcs if directed, else unordered pairs."""
    directed: bool
    id_kind: str
    degrees: tuple[tuple[int, int], ...]
    """(degree, how many vertices have it), by falling degree, ignoring direction.

    It only guides planning, so it may lag behind steps.
    """
    step: int = 0
    self_loops: int = 0
    repeated: int = 0
    edge_columns: Mapping[str, str] = field(default_factory=dict)
    """Attribute name to kind, in table order."""
    vertex_columns: Mapping[str, str] = field(default_factory=dict)
    """Likewise, without `id`."""
    key: str | None = None
    """In a store: the edge column whose value no two rows share."""
    label_counts: Mapping[str, int] = field(default_factory=dict)
    """The commonest labels (at most 1,000), for planning."""
    stray_cells: Mapping[str, str] = field(default_factory=dict)
    """For a column such as "edge.amount" or "vertex.age" that would be numbers or times but for a
    few cells, one of those. Such a column has no order."""
    conventions: Mapping[str, str] = field(default_factory=dict, compare=False)
    """What the reader found out without options: "src name", "dst name", "decimal" and
    "date order". A store reads its updates by them."""
    empty_columns: tuple[str, ...] = field(default=(), compare=False)
    """The columns, named likewise, that hold no value. A store has none, as steps may fill them."""
    drops_direction: bool = field(default=False, compare=False)
    """Whether the source has arcs that were read as edges. A store does not remember this."""
    fits_in_cache: bool = field(default=True, compare=False)
    """Of this process and not of the graph, so never stored. If false, plans spare fetches."""


def histogram_of(facts: Facts) -> Histogram:
    """The stored histogram may lag behind steps. This one covers exactly the graph's vertices."""
    runs, left = [], facts.vertices
    for degree, count in (*facts.degrees, (1, left)):
        if taken := min(count, left):
            runs.append((max(degree, 1), taken))
            left -= taken
    return runs
