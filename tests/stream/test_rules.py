"""Queries, paths, keys and vertex updates in steps, against SQL on both snapshots."""

import os
import random
from collections import Counter

import pytest

import benu_core as benu
from benu_core._operations import step
from benu_core._operations.context import Context
from benu_core._operations.options import RunOptions, parse_patterns
from benu_core._store.store import GraphStore
from benu_core._stream.messages import UpdateBatch
from benu_core._stream.stage import StepRequest
from tests.stream.bank import RULES, Bank, cells

SEEDS = int(os.environ.get("BENU_SEEDS", "1"))
MARKS = ("step", "_change", "_match_id", "_reason")


def opened_bank(location, seed, name):
    bank = Bank(random.Random(seed), name)
    edges = [row for row in bank.updates(12) if row.pop("op") == "+" and row["tx"] in bank.payments]
    bank.vertices = {name(0): {"risky": True, "country": "de"}}
    vertices = [{"id": name(0), "risky": True, "country": "de"}]
    benu.load(edges, location, vertices=vertices, key="tx", directed=True).close()
    return bank


def signed(rows, names=None):
    bags = {1: Counter(), -1: Counter()}
    for row in rows:
        bags[row["_change"]][cells(row, names or [n for n in row if n not in MARKS])] += 1
    return bags[1], bags[-1]


def follow_rules(location, out, seed, name, steps, **running):
    bank = opened_bank(location, seed, name)
    chance, store = bank.chance, GraphStore(location, cache_size=running.get("cache_size"))
    context, plans = Context(store, RunOptions(**running)), step.PlanCache()
    chosen = {title: chance.choice(texts) for title, texts in RULES.items()}
    reported, names = {title: Counter() for title in RULES}, {title: {} for title in RULES}
    reasons = Counter()
    for number in range(1, steps + 1):
        bank.clock += chance.choice([0, 3, 9])
        bank.has_memo |= number == steps // 2
        if chance.random() < 0.3:
            title = chance.choice(list(RULES))
            chosen[title] = chance.choice(RULES[title])
        updates, vertex_updates = bank.updates(chance.choice([0, 4, 9])), bank.vertex_updates(2)
        batch = UpdateBatch(updates, bank.expire(), vertex_updates=vertex_updates)
        patterns = parse_patterns([f"{title}={text}" for title, (text, _) in chosen.items()], False)
        request = StepRequest(patterns, out=out, new_columns="add", backfill=True)
        entry = step.step(context, batch, request, plans)
        for summary, (title, (_, sql)) in zip(entry["patterns"], chosen.items(), strict=True):
            columns, present = bank.rows(sql)
            names[title] |= dict.fromkeys(columns)
            wanted = present - reported[title], reported[title] - present
            counts = summary["appeared"], summary["disappeared"]
            assert counts == (wanted[0].total(), wanted[1].total()), (number, title)
            if out:
                rows = [
                    r
                    for r in benu.changes(out, title).read_all().to_pylist()
                    if r["step"] == number
                ]
                assert signed(rows, names[title]) == wanted, (number, title)
                reasons.update(row["_reason"] for row in rows)
            reported[title] = present
    store.close()
    return chosen, reasons


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("name", [int, "k{}".format], ids=["int", "text"])
def test_each_step_is_the_difference_of_its_rules_rows(location, tmp_path, tiny_pages, seed, name):
    out = str(tmp_path / "out")
    chosen, reasons = follow_rules(location, out, seed + 100 * (name is int), name, 16)
    assert set(reasons) == {"update", "expiry", "attribute", "rule"}
    with benu.open(location) as store:
        for title, (text, _) in chosen.items():
            final = store.match(text).read_all()
            wanted = Counter(map(cells, _without_null_lists(final.to_pylist())))
            rows = benu.changes(out, title).read_all().to_pylist()
            appeared, disappeared = signed(_without_null_lists(rows))
            assert (appeared - disappeared, disappeared - appeared) == (wanted, Counter())
            still = benu.changes(out, title, open=True).read_all().to_pylist()
            assert signed(_without_null_lists(still)) == (wanted, Counter())


def _without_null_lists(rows):
    """Before the store had a column, a path had no list for it. Afterwards it has one of nulls."""
    return [
        {n: v for n, v in row.items() if not isinstance(v, list) or any(v) or n == "t.via"}
        for row in rows
    ]


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("running", [{}, {"cache_size": 600}], ids=["cached", "small cache"])
def test_steps_without_out_count_the_same(tmp_path, tiny_pages, seed, running):
    follow_rules(tmp_path / "g.benu", None, seed + 7, int, 10, **running)


@pytest.mark.parametrize(
    "text",
    [
        "(a)-[*2..4]->(a)",
        "(a)-[*3..4]-(a)",
        "(a)-[*1..3]-(b)",
        "(a)-[t*2..3]-(a)",
        "(a)-[t*1..3]-(b) WHERE all(x IN t WHERE x.amount > 2)",
        "(a)-[t*2..3]->(a) WHERE a.risky IS NOT NULL",
        "(a)-[*1..2]->(b)-[*1..2]->(c) WHERE c.risky",
        "a-b WHERE a.risky",
    ],
)
def test_a_symmetric_match_is_the_row_that_match_gives(tmp_path, text):
    location, out = tmp_path / "g.benu", tmp_path / "out"
    bank = opened_bank(location, 3, int)
    with benu.open(location) as store:
        for _ in range(3):
            updates, vertex_updates = bank.updates(7), bank.vertex_updates(3)
            store.step(updates, text, vertex_updates=vertex_updates, out=out, backfill=True)
        wanted = Counter(map(cells, store.match(text).read_all().to_pylist()))
    assert wanted
    assert signed(benu.changes(out, open=True).read_all().to_pylist()) == (wanted, Counter())
