"""A file that is read a batch at a time gives the rows, notes and errors of one read whole."""

import gzip
import io
import json
import logging

import pytest

import benu_core as benu
from benu_core._formats import InputOptions, read_graph
from benu_core._formats.graph import GraphSource
from benu_core._formats.streaming import GraphStream
from benu_core._graph.memory import MemoryGraph
from benu_core._spelling import respelt
from benu_core._store.store import GraphStore
from tests.store.test_reading import assert_same


def body(line, count=500):
    return "".join(line.format(i % 97, i * 7 % 89, i) + "\n" for i in range(count))


def around(header, line, *odd):
    """The odd lines lie far from the top, from the bottom and from each other."""
    return header + body(line) + "".join(each + "\n" + body(line) for each in odd)


def outcome(read, caplog):
    caplog.clear()
    try:
        with caplog.at_level(logging.INFO, "benu"):
            return read()
    except benu.InputError as error:
        return str(error)


@pytest.fixture
def check(tmp_path, tiny_tasks, caplog, monkeypatch):
    """`check(content, **options)` compares both readings, and gives the whole one's outcome."""

    def compare(content, name="g.txt", *, is_whole=False, source=None, **options):
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        if "vertices" in options:
            (tmp_path / "v.csv").write_text(options["vertices"])
            options["vertices"] = tmp_path / "v.csv"
        source, store = source or path, tmp_path / "g.benu"
        wanted = outcome(lambda: read_graph(source, InputOptions(**options)), caplog)
        rejects = options.get("rejects") and options["rejects"].read_text()
        if not is_whole:
            monkeypatch.delattr(GraphSource, "read")
        found = outcome(lambda: benu.load(source, store, memory="1MB", **options).close(), caplog)
        if isinstance(wanted, str):
            assert (found, store.exists()) == (wanted, False)
            return wanted
        assert (found, caplog.messages) == (None, list(map(respelt, wanted.notes)))
        assert rejects == (options.get("rejects") and options["rejects"].read_text())
        with GraphStore(store) as opened:
            assert_same(opened.snapshot(), MemoryGraph(wanted))
            assert opened.snapshot().facts.conventions == wanted.conventions
        return " ".join(wanted.notes)

    return compare


CASES = {
    "shortfall": ("# Nodes: 97 Edges: 5000\n" + body("{} {}", 900), {}, "may be cut short"),
    "text id": (around("", "{} {}", "1 x", "07 1"), {}, "because of '07' (g.txt, line 1002)"),
    "totals": ("src,dst\n" + body("{},{}", 900) + "Total,5\n", {}, "line 902: 'Total' looks like"),
    "no totals": (around("src,dst\n", "{},{}", "Total,5"), {}, "ids are text"),
    "blank id": (around("src,dst\n", "{},{}", "1,", ",1"), {}, "line 1003: the source is blank"),
    "ragged": (around("src,dst\n", "{},{}", "1,", "1,2,3"), {}, "line 1003: the header has 2"),
    "float": (around("src,dst,w\n", "{},{},{}", "1,2,0.5"), {"edges": "w < 400"}, "read as"),
    "stray": (around("src,dst,w\n", "{},{},{}", "1,2,NA", "1,2,x", "1,2,y"), {}, "line 1003"),
    "wide": (around("src,dst,w\n", "{},{},5", f"1,2,{2**70}"), {}, "read as"),
    "comma": (around("src;dst;w\n", "{};{};1.234", "1;2;0,5"), {}, "decimal comma"),
    "date order": (around("src,dst,time\n", "{},{},01/02/2024", "1,2,02/13/2024"), {}, "read as"),
    "no order": (around("src,dst,time\n", "{},{},01/02/2024", "1,2,"), {}, "kept time as text"),
    "gephi": (
        around("Source,Target,Type\n", "{},{},Directed", "1,2,Undirected"),
        {"directed": True},
        "two arcs",
    ),
    "konect": ("% bip positive\n" + body("{} {} 1", 900), {}, "gain L or R"),
    "dicts": (around("", "{} {} {{'w': {}}}", "1 2 {'k': 'a'}"), {}, "read as"),
}


@pytest.mark.parametrize(("content", "options", "said"), CASES.values(), ids=CASES)
def test_late_rows_decide_as_in_a_whole_file(check, tmp_path, content, options, said):
    assert said in check(content, **options).replace(f"{tmp_path}/", "")


@pytest.mark.parametrize(
    "content",
    [
        "120 900\n" + body("{} {}", 900),
        "% sym unweighted\n" + body("{} {} 1 {}", 900) + "1 7 -1 999\n",
    ],
    ids=["size line", "deletes"],
)
def test_rows_that_depend_on_each_other_are_read_whole(check, content):
    check(content, is_whole=True)


def test_compressed_json_lines_with_a_late_column(check):
    lines = around("", '{{"src": {}, "dst": {}}}', json.dumps({"src": 1, "dst": 2, "w": 0.5}))
    assert "JSON Lines" in check(gzip.compress(lines.encode()), "g.jsonl.gz")


def test_a_folder(check, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/part-0.csv").write_text("src,dst\n" + body("{},{}"))
    check("src,dst,w\n" + body("{},{},{}"), "parts/part-1.csv", source=tmp_path / "parts")


def test_rejects(check, tmp_path):
    content = around("src,dst,time\n", "{},{},17{}", "1,,5", "1,2,3,4", "1,2,soon")
    assert "3 rows are set aside" in check(content, rejects=tmp_path / "bad.jsonl")


@pytest.mark.parametrize(
    ("stretches", "are_rejects"),
    [((700, 600, 700), True), ((0, 300, 1500), True), ((0, 900, 300), False)],
)
def test_a_stretch_of_bad_values_is_judged_by_the_whole_table(
    check, tmp_path, monkeypatch, stretches, are_rejects
):
    passes, batches = [], GraphStream.batches
    monkeypatch.setattr(GraphStream, "batches", lambda self: passes.append(1) or batches(self))
    lines = ("{},{},17{}", "{},{},soon{}", "{},{},18{}")
    content = "src,dst,time\n" + "".join(map(body, lines, stretches))
    said = check(content, rejects=tmp_path / "bad.jsonl")
    assert ("rows are set aside" in said) == are_rejects and len(passes) <= 3


@pytest.mark.parametrize(
    ("last", "said"),
    [
        ("5,:A,5\n", "read as"),
        ("x,plain,0.5\n", "read as"),
        ("400,:A,7\n", "line 902: vertex '400' is listed again with another age"),
    ],
)
def test_a_large_table_of_vertices(check, last, said):
    vertices = "id,label,age\n" + body("{2},:A,{2}", 900) + last
    assert said in check("src,dst\n" + body("{},{}", 50), vertices=vertices)


def test_standard_input(tmp_path, tiny_tasks, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO(around("", "{} {}", "1 x")))
    monkeypatch.delattr(GraphSource, "read")
    with benu.load("-", tmp_path / "g.benu", memory="1MB") as store:
        assert store.info()["vertices"] == 98
