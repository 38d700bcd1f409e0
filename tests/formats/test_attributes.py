import re
from datetime import UTC, datetime

import pytest

from benu_core._errors import InputError
from benu_core._formats import InputOptions, column_kinds, read_updates

MOMENT = datetime(2024, 1, 15, 21, 30, tzinfo=UTC)


def table(name, cells, separator=","):
    lines = [["src", "dst", name], *(["1", "2", f'"{cell}"'] for cell in cells)]
    return "".join(separator.join(line) + "\n" for line in lines)


@pytest.mark.parametrize(
    ("cells", "wanted"),
    [
        (["1", "", "NA", "-3"], [1, None, None, -3]),
        (["1", "2.5", "1e3"], [1.0, 2.5, 1000.0]),
        (["1,5", "1.234,5"], [1.5, 1234.5]),
        (["1,234.5", "$7", "(2)", "\u22123", "\uff14"], [1234.5, 7.0, -2.0, -3.0, 4.0]),
        (["1\u00a0234", "5"], [1234, 5]),
        (["TRUE", "false", ""], [True, False, None]),
        (["$500", "\u00a5500"], ["$500", "\u00a5500"]),
        (["\u20b9900", "1000"], [900, 1000]),
        (["007", "8"], ["007", "8"]),
        (["+4915112345678"], ["+4915112345678"]),
        ([str(2**64), "1"], [str(2**64), "1"]),
        (["NA", "EU", ""], ["NA", "EU", None]),
        (["2024-01-15 21:30"], [MOMENT]),
    ],
)
def test_kinds_are_inferred(read, cells, wanted):
    found = read(table("x", cells)).edges["x"].to_pylist()
    assert found == wanted
    assert type(found[0]) is type(wanted[0])


@pytest.mark.parametrize(
    ("cell", "options"),
    [
        ("2024-01-15T21:30:00Z", {}),
        ("2024-01-16T03:00:00+05:30", {}),
        ("2024-01-15 16:30:00 -0500", {}),
        ("2024/1/15 21:30", {}),
        ("15.01.2024 21:30", {}),
        ("15/01/24 21:30:00", {}),
        ("1/15/2024 9:30 PM", {}),
        ("15-Jan-2024 21:30", {}),
        ("January 15, 2024, 9:30 pm", {}),
        ("Mon, 15 Jan 2024 21:30:00 GMT", {}),
        ("20240115T213000Z", {}),
        ("1705354200", {}),
        ("1705354200.0", {}),
        ("1705354200000", {"time_unit": "ms"}),
        ("45306.8958333333", {"time_unit": "excel"}),
        ("01.15.2024 21:30", {}),
        ("2024-01-15T22:30:00+01:00[Europe/Berlin]", {}),
        ("1705354200000000001", {"time_unit": "ns"}),
    ],
)
def test_spellings_of_one_moment(read, cell, options):
    edges = read(table("When", [cell, ""]), time="when", **options).edges
    assert edges["time"].to_pylist() == [MOMENT, None]


def test_a_date_and_a_clock_between_spaces_are_one_time(rows):
    assert rows("1 2 2024-01-15 21:30:00\n", columns="src,dst,time") == [(1, 2, MOMENT)]


@pytest.mark.parametrize(
    ("name", "cells", "message"),
    [
        ("time", ["01/02/2024"], "line 2: .*date_order="),
        ("time", ["13/02/2024", "14/02/2024", "02/13/2024"], "line 4: "),
        ("time", ["2024-01-15", "2024-02-30"], "line 3: "),
        ("time", ["1705354200000"], "line 2: .*`time_unit`"),
        ("time", ["45352.375", "45400.5"], 'line 2: .*time_unit="excel"'),
        ("time", ["20240131", "20240201"], 'line 2: .*time_unit="yyyymmdd"'),
        ("time", ["13.02.2024", "14.02.2024", "02.13.2024"], "line 4: "),
        ("amount", ["12", "1,234"], "line 3: .*decimal="),
    ],
)
def test_an_unreadable_column_stops_only_those_who_read_it(read, name, cells, message):
    content = table(name, cells)
    with pytest.raises(InputError, match=message):
        read(content, attributes=[name.upper()])
    assert read(content, attributes=()).edges.column_names == ["src", "dst"]
    assert read(content).edges[f"{name}_text"].to_pylist() == cells


def test_other_rows_or_an_option_settle_an_ambiguity(read):
    def first(name, cells, separator=",", **options):
        return read(table(name, cells, separator), **options).edges[name][0].as_py()

    assert first("time", ["01/02/2024", "13/02/2024"]).month == 2
    assert first("time", ["01/02/2024", "02/13/2024"]).month == 1
    assert first("time", ["01/02/2024"], date_order="mdy").month == 1
    assert first("time", ["01.02.2024"]).month == 2
    assert first("time", ["01.02.2024"], date_order="mdy").month == 1
    assert first("x", ["01.02.2024", "02.13.2024"]).month == 1
    assert first("time", ["20240229"], time_unit="yyyymmdd") == datetime(2024, 2, 29, tzinfo=UTC)
    assert (
        first("time", ["45352", "7"]).year == first("time", ["45352"], time_unit="s").year == 1970
    )
    assert first("x", ["1,234"], decimal=".") == 1234
    assert first("x", ["1,234"], ";") == 1.234
    assert first("x", ["1.234"], decimal=",") == 1234


def test_an_unknown_attribute_brings_all_so_that_they_can_be_listed(read):
    content = "src,dst,a,b\n1,2,3,x\n"
    assert column_kinds(read(content, attributes=["B"]).edges) == {"b": "text"}
    assert column_kinds(read(content, attributes=["c"]).edges) == {"a": "int", "b": "text"}


def test_a_header_may_give_the_zone(read):
    cells = ["2024-01-15T22:30:00", "2024-01-15T21:30:00Z", "2024-07-15T23:30:00"]
    times = read(table("at:datetime{timezone:Europe/Stockholm}", cells)).edges["at"].to_pylist()
    assert times == [MOMENT, MOMENT, MOMENT.replace(month=7)]
    with pytest.raises(InputError, match="no time zone 'Mars'"):
        read(table("at:datetime{timezone:Mars}", cells), attributes=["at"])


def test_a_lone_timestamp_is_also_the_time(read, save):
    content = table("Timestamp", ["2024/01/15 21:30"])
    edges = read(content).edges
    assert edges.to_pylist() == [{"src": 1, "dst": 2, "Timestamp": MOMENT, "time": MOMENT}]
    for update in (content, "1,2,2024-01-15 21:30\n"):
        kinds = {"id_kind": "int", "columns": column_kinds(edges)}
        assert read_updates(save(update), InputOptions(), **kinds).rows.drop(["_op"]) == edges
    in_milliseconds = table("Timestamp", ["1705354200000"])
    assert read(in_milliseconds).edges.column_names == ["src", "dst", "Timestamp"]
    with pytest.raises(InputError, match="`time_unit`"):
        read(in_milliseconds, attributes=["time"])


@pytest.mark.parametrize(
    ("cells", "stray"),
    [
        (["1000", "900", "#DIV/0!"], "'#DIV/0!' .*line 4"),
        (["$5", "$70", "\u00a55"], "'\u00a55' .*line 4"),
        (["13/01/2024", "pending", "02/02/2024"], "'pending' .*line 3"),
        (["500 USD", "1000 USD"], "'500 USD' .*line 2"),
        (["02134", "10001", "94110"], None),
        (["red", "blue", "7"], None),
    ],
)
def test_the_cell_that_made_a_column_text_is_kept(read, cells, stray):
    found = read(table("x", cells)).stray_cells
    assert re.match(stray, found["edge.x"]) if stray else not found


def test_updates_keep_their_values_too(save):
    def update(name, kind, cells):
        path = save(table(name, cells))
        return read_updates(path, InputOptions(), id_kind="int", columns={name: kind})

    with pytest.raises(InputError, match=r"line 3: .* is not in \$"):
        update("amount", "float", ["$500", "\u00a5500"])
    with pytest.raises(InputError, match='time_unit="excel"'):
        update("time", "time", ["45352.375"])
    assert update("time", "time", ["45352"]).rows["time"][0].as_py().year == 1970


def test_names_stay_distinct(read):
    edges = read(
        "a,b,src,Time,stamp,w,W\n1,2,3,4,5,6,7\n", source="a", target="b", time="stamp"
    ).edges
    assert edges.column_names == ["src", "dst", "src_2", "time_2", "time", "w", "W_2"]


@pytest.mark.parametrize(
    ("content", "options", "wanted"),
    [
        ("1 red\n9 blue\n", {}, {"id": [1, 9], "label": ["red", "blue"]}),
        ("id,src\n1,web\n", {}, {"id": [1], "src": ["web"]}),
        ("1 4\n1 4\n", {}, {"id": [1], "label": [4]}),
        ("1\n2\n", {}, {"id": [1, 2]}),
        ("1,ID\n2,OR\n", {}, {"id": [1, 2], "label": ["ID", "OR"]}),
        ("who,land\nx,y\n", {"vertex_header": True}, {"id": ["x"], "land": ["y"]}),
        ("x:1\n", {"vertex_columns": "k,id", "vertex_separator": ":"}, {"id": [1], "k": ["x"]}),
        ("Label;ID\nx;1\n", {}, {"id": [1], "label": ["x"]}),
        ("who,kind\n1,x\n", {"label": "kind"}, {"id": [1], "label": ["x"]}),
        ("account_id,land\n1,x\n07,y\n", {}, {"id": ["1", "07"], "land": ["x", "y"]}),
    ],
)
def test_vertex_files(read, save, content, options, wanted):
    tables = read("1 2\n", vertices=save(content, "v.csv"), **options)
    assert tables.vertices.to_pydict() == wanted
    assert tables.edges["src"].type == tables.vertices["id"].type


def test_vertex_files_that_contradict_themselves_or_the_edges(read, save):
    with pytest.raises(InputError, match="line 2: vertex '1' is listed again"):
        read("1 2\n", vertices=save("1 a\n1 b\n", "v.txt"))
    assert "not those of the edges" in read("1 2\n", vertices=save("8 a\n", "v.txt")).notes[-1]
