"""A store of format 1 is searched as it is, and its first write upgrades it."""

import itertools

import benu_core as benu
from benu_core._store import log
from benu_core._store.store import GraphStore
from tests.release import scenes
from tests.release.restoring import Restored
from tests.release.scenes import TRIANGLE, links_after, triangles
from tests.release.test_stored import bag, links_in
from tests.store.crashing import was_killed


def format_of(location):
    with GraphStore(location) as store:
        return store.backend.read_record().format


def next_step(location):
    with benu.open(location) as graph:
        graph.step(scenes.plain_steps()[9], [TRIANGLE], id="the next")


def test_only_the_first_write_upgrades_and_it_says_so(release, caplog):
    location = release.store("plain")
    with benu.open(location) as graph:
        rows = bag(graph.match(TRIANGLE))
        assert bag(graph.match(TRIANGLE, cache_size=1)) == rows
        assert format_of(location) == 1 and "upgraded" not in caplog.text
        assert [graph.step([])[0].step for _ in range(2)] == [10, 11]
        assert format_of(location) == 2 and caplog.text.count("to store format 2") == 1
        assert bag(graph.match(TRIANGLE)) == rows


def test_pages_of_both_formats_serve_together(release, monkeypatch):
    monkeypatch.setattr(log, "COMPACTION_BOUNDS", (0, 0))
    location, wanted = (
        release.store("plain"),
        links_after(scenes.plain_edges(), *scenes.plain_steps()),
    )
    next_step(location)
    with benu.open(location) as graph:
        monkeypatch.setattr(log, "COMPACTION_SHARE", 10**9)
        graph.step([])
        for cache_size in (1, "1GB"):
            found = bag(graph.match(TRIANGLE, cache_size=cache_size))
            assert set(map(frozenset, found)) == triangles(wanted)
    assert links_in(location) == wanted


def test_a_killed_upgrade_leaves_the_old_store_or_the_new(tmp_path):
    steps, formats = scenes.plain_steps(), set()
    wanted = {1: links_after(scenes.plain_edges(), *steps[:9])}
    wanted[2] = links_after(scenes.plain_edges(), *steps)
    for writes in itertools.count(1):
        location = Restored(tmp_path / str(writes)).store("plain")
        was_cut_short = was_killed(writes, next_step, location)
        formats.add(found := format_of(location))
        assert links_in(location) == wanted[found]
        if not was_cut_short:
            break
    assert formats == {1, 2}
