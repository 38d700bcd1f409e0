import json

import pytest

import benu_core as benu
from benu_core._errors import InputError
from benu_core._formats import InputOptions, read_graph, read_updates
from tests.formats.test_pieces import in_pieces

TRANSFERS = """time,sender,receiver,amount
2024-03-01 09:00,1,2,1500
2024-03-01 10:00,2,3,1400,too many
soon,2,3,1400
2024-03-01 10:00,2,3,1400
2024-03-01 11:00,3,1,1300
Total,,,2900
"""


def kept(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def test_bad_rows_are_set_aside_as_they_were_written(save, tmp_path):
    graph, people = save(TRANSFERS, "t.csv"), save("id,age\n1,30\n,40\n", "v.csv")
    tables = read_graph(graph, InputOptions(rejects=tmp_path / "bad.jsonl", vertices=people))
    assert tables.edges.select(["src", "amount"]).to_pydict() == {
        "src": [1, 2, 3],
        "amount": [1500, 1400, 1300],
    }
    lines = TRANSFERS.split("\n")
    assert [(row["source"], row["line"], row["text"]) for row in kept(tmp_path / "bad.jsonl")] == [
        *((str(graph), line, lines[line - 1]) for line in (3, 4, 7)),
        (str(people), 3, ",40"),
    ]
    assert "4 rows are set aside" in tables.notes[-1]


def test_count_and_load_take_the_option_and_updates_do_not_inherit_it(save, tmp_path):
    graph, bad = save(TRANSFERS, "t.csv"), tmp_path / "bad.jsonl"
    assert benu.open(graph, rejects=bad).count("triangle") == 1
    store = benu.load(graph, tmp_path / "g.benu", rejects=bad)
    assert (store.count("triangle"), len(kept(bad))) == (1, 3)
    store.step([("-", 1, 2)])
    assert store.count("triangle") == 0


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("g.jsonl", '{"src": 1, "dst": 2}\n{"src": 1,\n'),
        ("g.json", '[{"src": 1, "dst": 2}, {"src": 1, "dst": null}]'),
        ("g.gml", "graph [ edge [ source 1 target 2 ]\nedge [ source 1 ] ]"),
    ],
)
def test_other_formats(rows, tmp_path, name, content):
    assert rows(content, name, directed=name != "g.gml", rejects=tmp_path / "bad") == [(1, 2)]
    assert [row["line"] for row in kept(tmp_path / "bad")] == [2]


def test_nothing_is_lost_to_the_option(save, read, tmp_path):
    path = save("1 2\n")
    with pytest.raises(InputError, match="part of the input"):
        read_graph(path, InputOptions(rejects=path))
    with pytest.raises(InputError, match="for reading a graph"):
        read_updates(path, InputOptions(rejects="bad"), id_kind="int", columns={})
    with pytest.raises(InputError, match="every row is malformed"):
        read("src,dst\n1,\n2,\n", rejects=tmp_path / "bad")
    read("1 2\n", rejects=tmp_path / "bad")
    assert kept(tmp_path / "bad") == []


def test_a_row_that_the_filter_drops_may_lack_an_endpoint(save):
    path = save("from_address,to_address,value\n" + "1,2,5\n" * 60 + "1,,0\n")
    for condition in ("to_address IS NOT NULL", "value > 0"):
        options = InputOptions(edges=condition)
        whole = read_graph(path, options).edges
        assert whole.to_pylist() == [{"src": 1, "dst": 2, "value": 5}] * 60
        assert in_pieces(path, options)[1] == whole
        updates = read_updates(path, options, id_kind="int", columns={"value": "int"})
        assert (len(updates.rows), updates.rejects) == (60, ())
    with pytest.raises(InputError, match="line 62: the target is blank"):
        read_graph(path, InputOptions(edges="value < 9"))
    with pytest.raises(InputError, match="line 62: the target is blank"):
        read_updates(path, InputOptions(edges="value < 9"), id_kind="int", columns=None)
