"""The bounds-checked build: it passes sound kernels, and catches each kind of stray access."""

from dataclasses import replace
from itertools import combinations
from math import comb

import pytest

from benu_core._engine import passes
from benu_core._engine.search import Search
from benu_core._graph.lists import PADDING_WORDS
from benu_core._kernel.listing import llvm_text
from benu_core._native.guard import OutOfBoundsError
from benu_core._plan.explain import explain
from benu_core._plan.planner import considered, plan_search
from benu_core._query.parse import parse_pattern
from tests.engine.support import OnDemand, count, memory_graph

pytestmark = pytest.mark.bounds_checked


def program_with(word, text):
    return next(p for p in considered(parse_pattern(text), None, "count") if word in explain(p))


@pytest.mark.parametrize("leaves", [62, 63, 64, 200, 1200])
def test_every_form_of_neighbourhood_stays_in_bounds(leaves):
    """A hub and a clique of five among its leaves make a clique of six."""
    hub = [(0, leaf) for leaf in range(1, leaves + 1)]
    graph = memory_graph([*hub, *combinations(range(1, 6), 2)])
    program = program_with("Neighbourhood", "clique4")
    assert count(program, graph) == count(program, OnDemand(graph, 600, 500)) == comb(6, 4)


def test_a_list_without_its_padding_is_caught():
    class Unpadded(OnDemand):
        def lists(self, *asked):
            for lists in super().lists(*asked):
                yield replace(lists, words=lists.words[:-PADDING_WORDS])

    graph = memory_graph(combinations(range(6), 2))
    program = plan_search(parse_pattern("triangle"), None, "list", rules=frozenset())
    assert Search(program, OnDemand(graph, None)).batches().read_all().num_rows == comb(6, 3)
    with pytest.raises(OutOfBoundsError, match=r"read \d+ bytes at offset \d+ of a block of table"):
        Search(program, Unpadded(graph, None)).batches().read_all()


def test_a_store_past_a_scratch_area_is_caught_although_the_next_area_lies_there(monkeypatch):
    kernel_for = passes.kernel_for

    def with_a_short_area(spec, *others):
        kernel = kernel_for(spec, *others)
        areas = [
            replace(area, per_vertex=0, fixed=8) if area.name.startswith("tally") else area
            for area in kernel.areas
        ]
        return replace(kernel, areas=tuple(areas))

    graph, program = memory_graph(combinations(range(40), 2)), program_with("Tally", "square")
    assert count(program, graph) == 3 * comb(40, 4)
    monkeypatch.setattr(passes, "kernel_for", with_a_short_area)
    with pytest.raises(OutOfBoundsError, match=r"of the area 'tally .*', which has 8 bytes"):
        count(program, graph)


def test_the_ordinary_build_has_no_checks(monkeypatch):
    program = plan_search(parse_pattern("triangle"), None, "count")
    assert "_check" in llvm_text(program)
    monkeypatch.delenv("BENU_CHECK_BOUNDS")
    assert "_check" not in llvm_text(program)
