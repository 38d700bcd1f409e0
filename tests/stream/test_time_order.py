"""Patterns in time order on a feed that is mostly in order, against brute force."""

import itertools
import operator
import random

import pytest

import benu_core as benu
from benu_core._operations import step
from benu_core._operations.context import Context
from benu_core._operations.options import RunOptions, parse_patterns
from benu_core._store.store import GraphStore
from benu_core._stream.messages import UpdateBatch
from benu_core._stream.stage import StepRequest
from tests.stream.bank import moment

WINDOW, SPAN = 9, 6
COMPARISONS = {"<": operator.lt, "<=": operator.le, "=": operator.eq}


def chains(rows, first, second):
    found = set()
    for x, y, z in itertools.permutations(rows, 3):
        is_chain = x[1] == y[0] and y[1] == z[0] and len({x[0], y[0], z[0], z[1]}) == 4
        if is_chain and first(x[2], y[2]) and second(y[2], z[2]) and z[2] - x[2] <= SPAN:
            found.add((x[3], y[3], z[3]))
    return found


@pytest.mark.parametrize("without", [(), ("time-order",)], ids=["on", "off"])
@pytest.mark.parametrize(("first", "second"), [("<", "<"), ("<=", "<"), ("=", "<=")])
def test_ties_late_rows_and_expiry_lose_no_match(tmp_path, first, second, without):
    text = (
        "(a)-[x]->(b)-[y]->(c)-[z]->(d) "
        f"WHERE x.time {first} y.time AND y.time {second} z.time WITHIN {SPAN}s"
    )
    chance, rows, before, clock, changed = random.Random(4), [], set(), 0, 0
    seed = [{"src": 8, "dst": 9, "time": moment(0), "n": -1}]
    benu.load(seed, tmp_path / "g.benu", directed=True).close()
    request, plans = StepRequest(parse_patterns([text], False)), step.PlanCache()
    with GraphStore(tmp_path / "g.benu") as store:
        context = Context(store, RunOptions(without=without))
        for number in range(24):
            # A step starts before, at or after the latest time of the one before it.
            start = clock + chance.choice([-2, 0, 0, 1, 1])
            new = [(*chance.sample(range(5), 2), start + n // 2, 10 * number + n) for n in range(6)]
            clock = max(clock, start + 2)
            rows = [row for row in rows + new if row[2] > clock - WINDOW]
            updates = [{"src": a, "dst": b, "time": moment(t), "n": n} for a, b, t, n in new]
            batch = UpdateBatch(updates, int(moment(clock - WINDOW).timestamp()) * 10**6)
            (result,) = step.step(context, batch, request, plans)["patterns"]
            after = chains(rows, COMPARISONS[first], COMPARISONS[second])
            wanted = len(after - before), len(before - after)
            assert (result["appeared"], result["disappeared"]) == wanted, number
            before, changed = after, changed + min(wanted)
    assert changed
