"""The geometry of drawn patterns and matches. The templates make the SVG, and escape the text."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

from benu_airflow._xcom import Json

Point = tuple[float, float]

_BOW = 0.45
"""How far apart the edges of one pair are, in radii."""
_MAX_SWAPPED = 12


@dataclass(frozen=True)
class Vertex:
    at: Point
    name: str
    label: str | None
    label_at: Point


@dataclass(frozen=True)
class Line:
    path: str
    head: str | None
    is_negated: bool
    label: str
    label_at: Point
    notes: list[str]


@dataclass(frozen=True)
class Drawing:
    vertices: list[Vertex]
    lines: list[Line]
    dot: float


def drawing(portrait: Json, radius: float = 58) -> Drawing:
    """Vertices lie on a circle about the origin. Edges between one pair bow apart."""
    size = len(portrait["names"])
    pairs = [tuple(sorted((edge["source"], edge["target"]))) for edge in portrait["edges"]]
    places = _seats(size, set(pairs))
    first = math.pi if size == 2 else -math.pi / 2 - (size % 2 == 0) * math.pi / size
    angles = [first + 2 * math.pi * place / size for place in places]
    points = [(radius * math.cos(angle), radius * math.sin(angle)) for angle in angles]
    dot = min(13, 2.6 * radius / size)
    vertices = [
        Vertex((x, y), name, label, (1.15 * x, y + (dot + 12) * (1 if y > 0 else -1)))
        for (x, y), name, label in zip(points, portrait["names"], portrait["labels"], strict=True)
    ]
    lines = []
    for index, (edge, pair) in enumerate(zip(portrait["edges"], pairs, strict=True)):
        bow = _BOW * radius * (pairs[:index].count(pair) - (pairs.count(pair) - 1) / 2)
        bow *= 1 if edge["source"] < edge["target"] else -1
        lines.append(_line(edge, points[edge["source"]], points[edge["target"]], bow, dot))
    return Drawing(vertices, lines, dot)


def _line(edge: Json, start: Point, end: Point, bow: float, dot: float) -> Line:
    a, b = complex(*start), complex(*end)
    control = (a + b) / 2 + 1j * bow * (b - a) / abs(b - a)
    leaving, arriving = ((control - p) / abs(control - p) for p in (a, b))
    a, b = a + dot * leaving, b + dot * arriving
    corners = (b, b + arriving * (9 + 4j), b + arriving * (9 - 4j))
    middle = (a + b) / 4 + control / 2
    return Line(
        f"M{_xy(a)} Q{_xy(control)} {_xy(b)}",
        " ".join(map(_xy, corners)) if edge["directed"] else None,
        edge["negated"],
        (edge["name"] or "") + (f":{edge['type']}" if edge["type"] else ""),
        (middle.real, middle.imag),
        edge.get("notes", []),
    )


def _xy(point: complex) -> str:
    return f"{point.real:.1f},{point.imag:.1f}"


def _seats(size: int, pairs: set[tuple[int, ...]]) -> list[int]:
    """Each vertex's place on the circle, swapped for as long as that uncrosses edges."""

    def crossings(seats: list[int]) -> int:
        chords = sorted(sorted((seats[a], seats[b])) for a, b in pairs)
        return sum(a < c < b < d for (a, b), (c, d) in itertools.combinations(chords, 2))

    best = list(range(size))
    least, is_improving = crossings(best), size <= _MAX_SWAPPED
    while least and is_improving:
        is_improving = False
        for a, b in itertools.combinations(range(size), 2):
            seats = best.copy()
            seats[a], seats[b] = seats[b], seats[a]
            if (count := crossings(seats)) < least:
                best, least, is_improving = seats, count, True
    return best
