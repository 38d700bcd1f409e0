"""A rule's rows as alerts: their ids and reasons, backfills, and reading them."""

import json
import random

import numpy as np
import pytest

import benu_core as benu
from benu_core._output.signed_rows import still_open
from tests.store.support import benu_command, tuples

FAN_IN = "(s)-[t]->(c) WITH c, count(DISTINCT s) AS n WHERE n >= {} RETURN c"


def watched(tmp_path, lines, patterns, **options):
    """Each step's rows of the first pattern. A blank line ends a step."""
    drops = tmp_path / "drops"
    drops.mkdir(exist_ok=True)
    for text in lines.split("\n\n") if lines else ():
        (drops / f"{len(list(drops.iterdir())):03}.txt").write_text(text + "\n")
    options |= {"columns": "src,dst,time", "window": "10s", "out": tmp_path / "out"}
    results = benu.watch(tmp_path / "g.benu", drops, patterns, once=True, **options)
    return [result.rows().read_all() for result in results]


def plain(tables):
    return [tuples(table.drop_columns("_match_id")) for table in tables]


def test_a_group_gives_one_alert_and_keeps_its_id(tmp_path):
    lines = "1 9 1\n2 9 2\n\n3 9 3\n\n4 9 4\n4 9 4\n\n7 8 11\n\n4 9 12\n\n- 3 9\n5 9 13\n6 9 13"
    totals = watched(tmp_path, lines, FAN_IN.format(3) + ", n")
    assert plain(totals) == [
        [],
        [(9, 3, 1, "update")],
        [(9, 3, -1, "update"), (9, 4, 1, "update")],
        [(9, 4, -1, "expiry"), (9, 3, 1, "expiry")],
        [(9, 3, -1, "expiry")],
        [(9, 3, 1, "update")],
    ]
    assert len({id for table in totals for id in table["_match_id"].to_pylist()}) == 1


def test_the_first_reason_that_applies_is_given(tmp_path):
    lines = "1 2 1\n2 3 5\n4 5 1\n5 6 5\n5 6 6\n8 9 1\n9 8 5\n\n- 2 3\n- 5 6 5\n7 7 11"
    _, lost = plain(watched(tmp_path, lines, "a->b->c"))
    assert sorted(lost) == [(1, 2, 3, -1, "update"), (4, 5, 6, -1, "expiry")]
    assert plain(watched(tmp_path, "7 7 12", "a->b, !b->a"))[0] == []
    _, gained = plain(watched(tmp_path, "8 9 13\n\n7 7 15", "a->b, !b->a"))
    assert (8, 9, 1, "expiry") in gained


def test_float_totals_cancel_exactly(tmp_path):
    chance, out = random.Random(3), tmp_path / "out"
    rule = "(s)-[t]->(c) RETURN c, sum(t.w) AS total, avg(t.w) AS mean, collect(DISTINCT s) AS all"
    with benu.load([(1, 0, 0.1)], tmp_path / "g.benu", columns="src,dst,w", directed=True) as store:
        for _ in range(8):
            rows = [
                (chance.randrange(1, 99), 0, chance.uniform(-1, 1) * 10 ** chance.randrange(20))
                for _ in range(50)
            ]
            store.step(rows, rule, out=out, backfill=True)
        (wanted,) = store.match(rule).read_all().to_pylist()
    (row,) = benu.changes(out, open=True).read_all().to_pylist()
    assert (row["total"], row["all"]) == (pytest.approx(wanted["total"]), wanted["all"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a->b RETURN count(*)", "one vertex of the pattern in the key of every grouping"),
        ("(a)-[t]->(b) RETURN DISTINCT t.w", "one vertex"),
        ("a->b WITH a, b, count(*) AS n WITH a, sum(n) AS m RETURN m, count(*)", "one vertex"),
        ("a->b RETURN a ORDER BY a", "no ORDER BY, SKIP or LIMIT"),
        ("a->b WITH a SKIP 1 RETURN a", "no ORDER BY, SKIP or LIMIT"),
        ("a->b RETURN a AS _change", "its own column _change"),
    ],
)
def test_queries_that_a_step_cannot_follow_are_refused(tmp_path, text, message):
    with benu.load([(1, 2, 3)], tmp_path / "g.benu", columns="src,dst,w", directed=True) as store:
        with pytest.raises(benu.PatternError, match=message):
            store.step([(2, 3, 1)], text)
        assert store.info()["step"] == 0


def test_an_edit_is_warned_of_and_can_be_backfilled_later(tmp_path, caplog):
    def run(lines, least, **options):
        caplog.clear()
        return plain(watched(tmp_path, lines, f"fan={FAN_IN.format(least)}", **options))

    assert run("1 8 1\n2 8 1\n1 9 1\n2 9 1\n3 9 1", 3) == [[(9, 1, "update")]]
    assert "backfill" not in caplog.text
    assert run("1 7 2\n2 7 2", 2) == [[(7, 1, "update")]]
    assert "'fan' has been edited" in caplog.text
    assert run("", 2, backfill=True) == [[(8, 1, "rule")]]
    assert run("", " 2", backfill=True) == []
    (rows,) = run("3 7 3", 3, backfill=True)
    assert (rows, "backfill" in caplog.text) == ([(8, -1, "rule")], False)


def test_a_new_rule_or_parameter_is_backfilled_once(location, caplog):
    rule = "big=(a)-[t]-(b) WHERE t.w >= $least"
    with benu.load([(1, 2, 5), (2, 3, 9)], location, columns="src,dst,w") as store:

        def counts(least, **options):
            (result,) = store.step(None, rule, params={"least": least}, **options)
            return result.appeared, result.disappeared

        store.step(None, "triangle")
        assert not caplog.text
        assert counts(1) == (0, 0) and "'big' is new to this store" in caplog.text
        backfills = [counts(least, backfill=True) for least in (1, 1, 7, 1)]
        assert backfills == [(2, 0), (0, 0), (0, 1), (1, 0)]


def test_the_changes_command(tmp_path):
    out, long = tmp_path / "out", "a-b WHERE " + " AND ".join(f"a.id <> {n}" for n in range(50, 70))
    with benu.load([(1, 2), (2, 3)], tmp_path / "g.benu") as store:
        for updates in [("-", 1, 2)], [(1, 2), (1, 3)], [("-", 1, 3)]:
            store.step(updates, ["t=triangle", long], out=out)
        with pytest.raises(benu.InputError, match="has no rows"):
            store.step(None, "triangle")[0].rows()
    (out / "step=9/pattern=t").mkdir(parents=True)
    (out / "step=9/pattern=t/part-00000.parquet").write_text("half written")
    lines = benu_command("changes", out, "--pattern", "t").stdout.splitlines()
    assert [line.split(",")[::4] for line in lines] == [
        ["step", "_change"],
        ["2", "1"],
        ["3", "-1"],
    ]
    file = tmp_path / "open.csv"
    done = benu_command("changes", out, "--pattern", long, "--open", "--out", file, "--json")
    assert json.loads(done.stdout)["rows"] == 1
    for folder, title, message in [
        (out, None, f"several patterns. Choose with `pattern`: '{long}', 't'"),
        (out, "x", "no pattern 'x'"),
        (tmp_path, None, "is not a folder that"),
    ]:
        with pytest.raises(benu.InputError, match=message):
            benu.changes(folder, title)


def test_open_rows_against_a_stack():
    chance = random.Random(4)
    events = [(chance.randrange(12), chance.choice([1, -1])) for _ in range(500)]
    stacks = {key: [] for key, _ in events}
    for place, (key, sign) in enumerate(events):
        stacks[key] = [*stacks[key], place] if sign > 0 else stacks[key][:-1]
    keys, signs = np.array(events).T
    found = still_open(np.stack([keys // 3, keys]).astype(np.uint64), signs)
    assert np.flatnonzero(found).tolist() == sorted(p for stack in stacks.values() for p in stack)
