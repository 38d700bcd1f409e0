"""The page's reading of result folders, which needs no Airflow."""

import csv
import importlib.util
import io
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import benu_core as benu
from benu_airflow._portrait import portrait
from benu_airflow._xcom import digest
from benu_core._query.parse import parse_pattern

if importlib.util.find_spec("pydantic"):
    from benu_airflow._page import rows
    from benu_airflow._page.downloads import as_csv, as_parquet, file_name
    from benu_airflow._page.drawings import drawing
    from benu_airflow._page.listing import listing
    from benu_airflow._page.matches import filled_in, vertex_columns
    from benu_airflow._page.reports import Report, decoded
    from benu_airflow._page.results import Portraits, Results
    from benu_airflow._page.selection import Selection

pytestmark = pytest.mark.usefixtures("has_airflow")

RING = pa.table({"src": [1, 2, 3, 4], "dst": [2, 3, 4, 1], "amount": [10, 20, 30, 40]})
USUAL = {"store": "g", "graph": "g", "vertices": 0, "edges": 0, "at": 0, "seconds": 0}


def results(report, **asked):
    return Results(Selection(dag_id="d", run_id="r", **asked), report, Portraits({}), [])


@pytest.fixture
def stream(tmp_path):
    """Three steps, and the report of the last as the first release wrote it."""
    with benu.load(RING, tmp_path / "g.benu", directed=True) as store:
        for update in (("+", 5, 6, 1), ("+", 6, 7, 2.5), ("-", 5, 6, 1)):
            table = pa.table(dict(zip(("op", "src", "dst", "amount"), zip(update), strict=True)))
            store.step(table, ["pay=(a)-[x]->(b)"], out=tmp_path / "out")
    found = {"pattern": "pay", "appeared": 0, "disappeared": 1, "seconds": 0}
    found["out"] = f"{tmp_path}/out/step=3/pattern=pay"
    return decoded(Report, {"format": 1, "kind": "stream", "step": 3, "patterns": [found]} | USUAL)


@pytest.mark.parametrize(
    ("asked", "wanted"),
    [
        ({}, [(5, -1)]),
        ({"show": "appeared"}, []),
        ({"step": 2}, [(6, 1)]),
        ({"show": "open"}, [(6, 1)]),
        ({"vertex": "6"}, [(5, -1), (6, 1), (5, 1)]),
        ({"vertex": "6", "step": 2, "row": 1}, [(5, 1)]),
        ({"vertex": "5", "show": "open"}, []),
        ({"vertex": "1"}, []),  # That is a step's number and an amount, but no id here.
        ({"vertex": "six"}, []),
        ({"vertex": "9" * 30}, []),
    ],
)
def test_a_selection(stream, asked, wanted):
    found = listing(results(stream, **asked), "pay")
    assert found.problem is None
    assert [(row["a"], row["_change"]) for row in found.rows] == wanted


def test_a_folder_that_has_changed_says_so(stream, tmp_path):
    def problem(**asked):
        return listing(results(stream, **asked), "pay").problem

    assert "nothing of this pattern for step 4" in problem(step=4)
    (part,) = (tmp_path / "out/step=3/pattern=pay").iterdir()
    pq.write_table(pq.ParquetFile(part).read().slice(0, 0), part)
    assert "reported 1 rows, but" in problem()
    part.write_bytes(b"PAR1")
    assert "cannot read" in problem() and "cannot read" in problem(show="open")


def test_a_batch_does_not_show_a_later_runs_rows(tmp_path):
    benu.open(RING).match("a-b", out=tmp_path / "pattern=p")
    (tmp_path / "summary.json").write_text(json.dumps([{"count": 4}]))
    found = {"pattern": "p", "count": 4, "seconds": 0, "out": f"{tmp_path}/pattern=p"}
    report = Report(kind="batch", step=0, patterns=[found], summary=digest([{"count": 4}]), **USUAL)
    assert listing(results(report), "p").total == 4
    (tmp_path / "summary.json").write_text(json.dumps([{"count": 5}]))
    assert "a later run has written" in listing(results(report), "p").problem


def test_a_first_releases_batch_is_told_by_its_step_and_count(tmp_path):
    benu.open(RING).match("a-b", out=tmp_path / "pattern=p")
    (tmp_path / "summary.json").write_text(json.dumps([{"pattern": "p", "step": 3, "count": 4}]))
    found = {"pattern": "p", "count": 4, "seconds": 0, "out": f"{tmp_path}/pattern=p"}
    own, older = (Report(kind="batch", step=step, patterns=[found], **USUAL) for step in (3, 2))
    assert listing(results(own), "p").total == 4
    assert "a later run has written" in listing(results(older), "p").problem


def test_open_alerts_are_paged_only_so_far(stream):
    assert "download the rows" in listing(results(stream, show="open", row=2**40), "pay").problem


@pytest.mark.parametrize("seconds", [float("inf"), float("nan"), 1e300])
def test_a_report_with_impossible_seconds_is_passed_over(seconds):
    sound = {"format": 1, "kind": "stream", "step": 1, "patterns": []} | USUAL
    assert decoded(Report, sound | {"lag": {"seconds": 1}})
    assert decoded(Report, sound | {"lag": {"seconds": seconds}}) is None


def test_a_path_that_is_not_returned_is_said_to_be_of_any_length():
    shown = portrait(parse_pattern("(a)-[t*2..5]->(a) RETURN a, size(t) AS hops"), "")
    assert filled_in(shown, {"a": 1, "hops": 5})["unmeasured"] == ["t"]


def test_pages_and_downloads_cross_files_and_row_groups(tmp_path):
    table = pa.table({"n": range(100)})
    for name, part in enumerate((table[:35], table[:0], table[35:])):
        pq.write_table(part, tmp_path / str(name), row_group_size=8)
    found = rows.from_parquet([lambda n=n: pa.OSFile(str(tmp_path / str(n))) for n in range(3)])
    for offset in range(0, 110, 7):
        assert found.page(offset, 11).equals(table.slice(offset, 11))
        last, total = found.page_from_end(offset, 11)
        assert (last["n"].to_pylist(), total) == (list(range(100))[::-1][offset : offset + 11], 100)
    assert pq.read_table(io.BytesIO(b"".join(as_parquet(found)))).equals(table)
    assert b"".join(as_csv(found)).split() == [b"n", *(b"%d" % n for n in range(100))]


def test_text_stays_text_in_a_spreadsheet_and_a_file_name():
    table = pa.table({"=a": ["@b", "-1"], "via": [["=c"], []]})
    written = b"".join(as_csv(rows.from_reader(table.to_reader()))).decode()
    assert list(csv.reader(written.splitlines())) == [
        ["'=a", "via"],
        ["'@b", '["=c"]'],
        ["-1", "[]"],
    ]
    assert file_name("../a", 'b"\r\nc: d', "", "é") == "a-b_c_d"


def test_a_reject_that_is_no_text_is_shown():
    reject = {"line": 1, "text": "a\udcffb", "reason": "why"}
    stored = {"format": 1, "kind": "stream", "step": 1, "patterns": [], "reject_samples": [reject]}
    report = decoded(Report, json.dumps(stored | USUAL | {"reasons": ["\udcff"]}))
    assert listing(results(report, show="rejects"), "").rows[0]["text"] == "a?b"


@pytest.mark.parametrize(
    ("text", "vertices", "ids", "arcs"),
    [
        (
            "(a)-[t*2..6]->(a) WHERE t[0].amount = 10",
            ["a", "t.via"],
            ["1", "2", "3", "4"],
            {("1", "2", 10), ("2", "3", 20), ("3", "4", 30), ("4", "1", 40)},
        ),
        (
            "(a {id: 3})<-[t*2]-(b)",
            ["a", "b", "t.via"],
            ["3", "1", "2"],
            {("1", "2", 10), ("2", "3", 20)},
        ),
        (
            "(s)-[t]->(c {id: 2}) WITH c AS k, t, collect(s) AS payers, count(*) AS n "
            "RETURN k, t, payers, n",
            ["k", "payers"],
            ["1", "2"],
            {("1", "2", 10)},
        ),
    ],
)
def test_a_match_is_drawn_with_its_own_values(text, vertices, ids, arcs):
    (row,) = benu.open(RING, directed=True).match(text).read_all().to_pylist()
    shown = json.loads(json.dumps(portrait(parse_pattern(text), "")))
    assert sorted(vertex_columns(shown, row)) == vertices
    drawn = filled_in(shown, row)
    assert [vertex.label for vertex in drawing(drawn).vertices] == ids
    assert {(ids[e["source"]], ids[e["target"]], *e["notes"]) for e in drawn["edges"]} == {
        (source, target, f"amount {amount}") for source, target, amount in arcs
    }
