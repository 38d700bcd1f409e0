"""Input that could be read in two ways: settled by evidence or by the store, or else refused."""

import datetime as dt
import random
from decimal import Decimal

import networkx as nx
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

import benu_core as benu
from benu_core._errors import InputError
from benu_core._formats import InputOptions, read_graph, read_updates

FALLING = "a-[x]->b-[y]->c WHERE y.v < x.v"


def lines(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def stored(graph, columns=""):
    query = f"(a)-[x]->(b) RETURN a, b{columns} ORDER BY a, b"
    return [tuple(row.values()) for batch in graph.match(query) for row in batch.to_pylist()]


@pytest.fixture
def loaded(save, tmp_path):
    def load(content, **options):
        benu.load(save(content, "first.csv"), tmp_path / "g.benu", directed=True, **options)
        return benu.open(tmp_path / "g.benu")

    return load


def test_updates_find_the_endpoints_by_the_names_of_the_first_file(loaded, save):
    store = loaded("Buyer,Seller\nAnn,Bob\n", header="yes")
    store.step(save("Seller,Buyer\nEve,Dan\n"))
    assert stored(store) == [("Ann", "Bob"), ("Dan", "Eve")]


def test_remembered_positions_do_not_override_a_header(loaded, save):
    store = loaded("1700000000,1,2\n", source="2", target="3", time="1")
    update = save("src,dst,time\n3,4,1700000200\n")
    with pytest.raises(InputError, match="this header names 'src' and 'dst'"):
        store.step(update)
    store.step(update, source="src", target="dst")
    store.step(save("1700000300,5,6\n"))
    seconds = [(a, b, time.timestamp()) for a, b, time in stored(store, ", x.time")]
    assert seconds == [(1, 2, 1700000000), (3, 4, 1700000200), (5, 6, 1700000300)]


def test_updates_follow_the_first_file_where_they_are_in_doubt(loaded, save):
    store = loaded("src;dst;v;time\n1;2;1.200,50;01.13.2024\n")
    store.step(save("src;dst;v;time\n3;4;1.200;02.01.2024\n"))
    store.step(save("src;dst;v;time\n5;6;1.5;31.01.2024\n"))
    found = [(v, time.strftime("%b %d")) for *_, v, time in stored(store, ", x.v, x.time")]
    assert found == [(1200.5, "Jan 13"), (1200, "Feb 01"), (1.5, "Jan 31")]


@pytest.mark.parametrize(
    ("body", "option"),
    [
        ("4,5,5,1700000300000\n5,6,5,1700000400000\n6,7,5,\n", "time_unit"),
        ("4,5,5,1700000300000\n5,6,5,1700000400000\nx\n", "time_unit"),
        ('4,5,"1,200",1700000300\n5,6,"2,500",1700000400\n', "decimal"),
    ],
)
def test_rows_that_one_option_would_mend_are_not_used_up(save, body, option):
    kinds = {"id_kind": "int", "columns": {"v": "int", "time": "time"}}
    with pytest.raises(InputError, match=option):
        read_updates(save("src,dst,v,time\n" + body), InputOptions(), **kinds, tolerant=True)


def test_a_column_that_is_blank_in_the_first_drop_has_no_order(save, tmp_path):
    save("src,dst,v\n1,2,\n", "drops/a.csv")
    with pytest.raises(InputError, match="no value"):
        list(benu.watch(tmp_path / "g.benu", tmp_path / "drops", [FALLING], once=True))


def test_watch_refuses_a_column_that_the_header_lacks(loaded, save, tmp_path):
    loaded("src,dst\n1,2\n")
    with pytest.raises(InputError, match="no column 'when'"):
        list(benu.watch(tmp_path / "g.benu", save("src,dst\n3,4\n"), once=True, time="when"))


DRAWS = {
    "rowid, src, dst": lambda i, r: (i, r.randrange(100), r.randrange(100)),
    "time, src, dst": lambda i, r: (1700000000 + r.randrange(10**6), *r.sample(range(10**5), 2)),
    "key, src, dst": lambda i, r: (f"tx{i}", *(f"user{n}" for n in r.sample(range(10**5), 2))),
    "clock, src, dst": lambda i, r: (f"09:{i // 60}0:{i % 60:02}", f"u{i}", f"u{i + 999}"),
}
EDGE_LISTS = {
    "ratings": lambda i, r: (r.randrange(999), f"m{r.randrange(2000)}", r.randint(1, 5)),
    "actions": lambda i, r: (f"u{r.randrange(999)}", r.randrange(2000), r.choice(["buy", "see"])),
    "tree": lambda i, r: (i + 1, r.randrange(i + 1), r.randint(1, 50)),
    "path": lambda i, r: (i, i + 1, r.randint(1, 60)),
}


@pytest.mark.parametrize("seed", range(3))
def test_long_lists_are_told_from_those_with_another_column_first(read, seed):
    for draw in DRAWS.values():
        generator = random.Random(seed)
        with pytest.raises(InputError, match="may not be the endpoints"):
            read(lines(draw(i, generator) for i in range(100)))
    for draw in EDGE_LISTS.values():
        generator = random.Random(seed)
        assert len(read(lines(draw(i, generator) for i in range(100))).edges) == 100


def test_a_frame_saved_with_its_index_and_no_header(read):
    with pytest.raises(InputError, match="counts the rows"):
        read(nx.to_pandas_edgelist(nx.complete_graph(10)).to_csv(header=False))


def test_names_in_a_comment(rows):
    assert rows("# post pre\n1 2\n") == [(2, 1)]
    assert rows("# idx,node_a,node_b\n0,7,8\n", attributes=()) == [(7, 8)]


@pytest.mark.parametrize(
    "source",
    [
        [[10, 20, 30, 10], [20, 30, 10, 40]],
        [list("abca"), list("bcad")],
        nx.to_dict_of_lists(nx.complete_graph(5)),
        [[1, 0.5, 0.2], [0.5, 1, 0.3], [0.2, 0.3, 1]],
    ],
)
def test_other_shapes_are_not_read_as_edges(source):
    with pytest.raises(InputError, match=r"long rows|neighbours|matrix"):
        read_graph(source)


@pytest.mark.parametrize(
    "top", ["My protein network 2024\n\n", "My network\n\n", "Protein1 Interaction Protein2\n"]
)
def test_sif_below_a_title_or_a_header(rows, top):
    assert rows(top + "a pp b\nb pp c\n", "g.sif", attributes=()) == [("a", "b"), ("b", "c")]


@pytest.mark.parametrize(
    ("content", "options", "warning"),
    [
        ("Payments, 2024\n\nann,bob\nbob,cat\n", {}, "stands apart"),
        ("src,dst,amount\n1,2,3\n", {"ignore": "amont"}, "no column 'amont'"),
    ],
)
def test_doubts_are_warnings(read, content, options, warning):
    notes = read(content, **options).notes
    assert any(note.startswith("warning") and warning in note for note in notes)


def test_numbers_that_are_declared_as_text_bring_a_warning():
    frame = pd.DataFrame({"src": [1, 2], "dst": [2, 3], "v": ["900", "1000"]})
    assert any("declared as text" in note for note in read_graph(frame).notes)


@pytest.mark.parametrize(
    "cells",
    [
        ["9%", "10%", "#DIV/0!"],
        ["900", "#DIV/0!", "#DIV/0!", "#DIV/0!", "1000"],
        ["R$ 900", "R$ 1000"],
        ["US$900", "US$1000"],
        ["900 kr", "1000 kr"],
        ['"1,00,000"', '"9,000"'],
        ["9:30", "10:15"],
        ["900", "1000", "12E345"],
        ["25000000000000000001", "25000000000000000000", "0.5"],
    ],
)
def test_numbers_that_cannot_be_read_exactly_are_not_ordered(save, cells):
    path = save("src,dst,v\n" + lines((i, i + 1, cell) for i, cell in enumerate(cells)))
    with pytest.raises(benu.BenuError, match=r"line \d"):
        benu.open(path).count(FALLING)


def test_whole_decimals_keep_their_digits():
    values = pa.array([Decimal(25 * 10**18 + 1), Decimal(25 * 10**18)], pa.decimal128(38, 9))
    assert benu.open(pa.table({"src": [1, 2], "dst": [2, 3], "v": values})).count(FALLING) == 1


@pytest.mark.parametrize(
    ("content", "name", "options"),
    [
        ("graph [ edge [ source 1 target 2 ] ]", "g.gml", {"source": "target", "target": "source"}),
        ("*Vertices 2\n*Edges\n1 2\n", "g.net", {"columns": "a,b"}),
        ('{"src": 1, "dst": 2}\n', "g.jsonl", {"separator": ";"}),
        ('{"src": 1, "dst": 2, "time": 5}\n', "g.jsonl", {"time": "tmie"}),
        ("a pp b\nc\n", "g.sif", {"label": "kind"}),
        ("1 2\n", "g.txt", {"vertex_header": "yes"}),
    ],
)
def test_an_option_that_cannot_apply_is_refused(read, content, name, options):
    with pytest.raises(InputError, match=next(iter(options))):
        read(content, name, **options)


@pytest.fixture
def sheet(tmp_path):
    def values(cells, formats=(), **options):
        book = openpyxl.Workbook()
        for row in [("src", "dst", "v"), *((i, i + 1, cell) for i, cell in enumerate(cells))]:
            book.active.append(row)
        for row, number_format in enumerate(formats, 2):
            book.active.cell(row, 3).number_format = number_format
        book.save(tmp_path / "g.xlsx")
        return read_graph(tmp_path / "g.xlsx", InputOptions(**options)).edges["v"].to_pylist()

    return values


def test_a_sheet_s_numbers_keep_their_values(sheet):
    assert sheet([1.234, "2,5"], decimal=",") == [1.234, 2.5]
    assert sheet([1.234, "2,5"]) == ["1.2340", "2,5"]
    assert sheet([dt.timedelta(hours=9), dt.timedelta(hours=30)]) == [32400, 108000]
    assert sheet([500, -2.5], ['"$"#,##0', "[$$-409]0"]) == [500, -2.5]
    assert sheet([500, 500], ['"$"#,##0', "[$¥-411]0"]) == ["$500", "¥500"]
    assert sheet([None, 1], ["0.00"]) == [None, 1]
    with pytest.raises(InputError, match="cell C2: the formula has no saved value"):
        sheet(["=1+1"])
