"""Section 5.1.1, "Incremental Pattern Graph and Its Match".

The i-th incremental pattern graph finds the matches whose last changed link is link i: earlier
links may be either, and later ones must be unaltered. So a match is found once, however many of its
edges changed.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from benu_core._plan.logical.partial_order import Order
from benu_core._plan.logical.shape import Link, Shape
from benu_core._plan.logical.views import Version


def incremental_shapes(
    shape: Shape, earlier: Order = frozenset()
) -> Iterator[tuple[Shape, tuple[int, int]]]:
    """The incremental pattern graphs, each with the two vertices that its search starts from.

    Rows that `earlier` orders in time are taken in that order.
    """
    # Links between vertices of high degree go last. The other links of such a vertex then mostly
    # have one version, so a plan reads one list there and not two.
    links = sorted(
        shape.links,
        key=lambda link: (
            link.negated,
            sum(later == link.row for _, later in earlier),
            len(shape.related[link.source]) + len(shape.related[link.target]),
        ),
    )
    for index, changed in enumerate(links):
        # The paper has no negated edges. A match also appears when such an edge is deleted.
        start = _with_version(changed, "undone" if changed.negated else "delta")._replace(
            negated=False
        )
        later = map(_unaltered, links[index + 1 :])
        yield replace(shape, links=(*links[:index], start, *later)), (start.source, start.target)


def unaltered_shape(shape: Shape) -> Shape:
    """Its matches are those that both of a step's snapshots have, as far as edges go."""
    return replace(shape, links=tuple(map(_unaltered, shape.links)))


def _unaltered(link: Link) -> Link:
    return _with_version(link, "ever" if link.negated else "unaltered")


def _with_version(link: Link, version: Version) -> Link:
    return link._replace(view=replace(link.view, version=version))
